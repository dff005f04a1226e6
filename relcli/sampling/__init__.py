"""Random streams, the evaluation of blocks of samples, and where those blocks run."""
