"""Systems of limit states, to first order."""
