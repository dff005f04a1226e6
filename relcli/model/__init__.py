"""The mathematics of a problem: expressions, distributions, correlation, and the map from u to x."""
