"""The standard normal distribution, accurate in both tails.

Short arrays go through the standard library, because importing scipy.special takes longer than a whole FORM run.
"""

import math
from collections.abc import Callable

import numpy as np

from relcli.numerics.arrays import LOG_HALF, Array

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
Z_95 = 1.959963984540054
SHORT = 20_000  # values in an array

_ROOT_HALF = math.sqrt(0.5)
_LAST_U = 37.5  # beyond this, Φ(-u) is no longer a normal floating-point number
_LAST_LOG = -700.0

try:  # what statistics itself calls, without the five milliseconds of importing that
    from _statistics import _normal_dist_inv_cdf  # type: ignore[import-not-found]
except ImportError:
    from statistics import _normal_dist_inv_cdf  # type: ignore[attr-defined]


def cdf(u: float) -> float:
    return 0.5 * math.erfc(-u * _ROOT_HALF)


def pdf(u: float) -> float:
    return math.exp(-0.5 * u * u - LOG_ROOT_2PI)


def quantile(p: float) -> float:
    if 0 < p < 1:
        return float(_normal_dist_inv_cdf(p, 0.0, 1.0))
    return -math.inf if p <= 0 else math.inf if p >= 1 else math.nan


def beta_of(pf: float) -> float:
    return 0.0 - quantile(pf)


def logpdf(u: Array) -> Array:
    return -0.5 * u * u - LOG_ROOT_2PI


def logcdf(u: Array) -> Array:
    if u.size > SHORT:
        from scipy.special import log_ndtr

        return log_ndtr(u)
    if u.shape == (1,) and abs(value := float(u[0])) < _LAST_U:  # a search asks for one value at a time
        return np.array([math.log(cdf(value)) if value < 0 else math.log1p(-cdf(-value))])
    tail = 0.5 * each(math.erfc, np.abs(u) * _ROOT_HALF)
    result = np.where(u < 0, np.log(tail), np.log1p(-tail))
    far = u < -_LAST_U
    if far.any():
        result[far] = _far_logcdf(u[far])
    return result


def from_logcdf(log_p: Array) -> Array:
    if log_p.size > SHORT or (np.isfinite(log_p) & (log_p < _LAST_LOG)).any():
        from scipy.special import ndtri_exp

        return ndtri_exp(log_p)
    below = log_p < LOG_HALF
    u = each(quantile, np.where(below, np.exp(log_p), -np.expm1(log_p)))
    return np.where(below, u, -u)


def from_log_tails(log_below: Array, log_above: Array) -> Array:
    """From whichever tail is the smaller, and so holds the digits."""
    return np.where(log_below < log_above, 1.0, -1.0) * from_logcdf(np.minimum(log_below, log_above))


def each(function: Callable[[float], float], values: Array) -> Array:
    return np.fromiter(map(function, values.ravel().tolist()), float, values.size).reshape(values.shape)


def _far_logcdf(u: Array) -> Array:
    r = 1 / (u * u)
    return logpdf(u) - np.log(-u) + np.log1p(r * (-1 + r * (3 + r * (-15 + r * (105 - 945 * r)))))
