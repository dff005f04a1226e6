"""Functions of numbers that are held as their logarithms, without overflow or loss of digits at either end.

A probability p is held as its level, log(−log p), which is about log(1 − p) near 1 and so resolves both tails.
All but the conversions from and to z are plain formulas, which can be traced.
"""

import math
from collections.abc import Callable

import numpy as np

from relcli.numerics import normal
from relcli.numerics.arrays import Array

_FAR = 100.0  # e to the minus this is nothing beside 1
_MEDIAN_LEVEL = math.log(math.log(2))


def proportional_near_zero(function: Callable[[Array], Array], log_x: Array) -> Array:
    """For log f(x) as a function of log x, where f is proportional to a small x that might underflow."""
    result: Array = function(np.maximum(log_x, -_FAR)) + np.minimum(log_x + _FAR, 0.0)
    return result


def log_add(a: Array, b: Array | float) -> Array:
    """log(exp a + exp b)."""
    result: Array = np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b)))
    return result


def log_log1p(log_x: Array) -> Array:
    """log(log(1 + x))."""
    return proportional_near_zero(lambda log_x: np.log(log_add(log_x, 0.0)), log_x)


def log_expm1(log_x: Array) -> Array:
    """log(exp x − 1), the inverse of log_log1p."""
    result: Array = np.exp(log_x) + log_rest(log_x)
    return result


def log_rest(log_x: Array) -> Array:
    """log(1 − exp(−x)): from the level of p, log(1 − p)."""
    return proportional_near_zero(lambda log_x: -np.log1p(1 / np.expm1(np.exp(log_x))), log_x)


def opposite(level: Array) -> Array:
    """From the level of p, that of 1 − p."""
    result: Array = np.log(-log_rest(np.minimum(level, math.log(_FAR)))) - np.maximum(np.exp(level) - _FAR, 0.0)
    return result


def level_of(z: Array) -> Array:
    of_tail = np.log(-normal.logcdf(-np.abs(z)))
    return np.where(z < 0, of_tail, opposite(of_tail))


def z_at(level: Array) -> Array:
    is_upper = level < _MEDIAN_LEVEL
    z = normal.from_logcdf(np.where(is_upper, log_rest(level), -np.exp(level)))
    return np.where(is_upper, -z, z)
