"""The compiled Monte Carlo kernel, which needs Numba: the extra named `fast`."""
