"""The logarithm of each copula's density for two variables, as a function of θ. None overflows where θ is large."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from relcli.numerics.arrays import Array


def log_density(family: str, u: Array, df: float | None = None) -> Callable[[float], Array]:
    """`u` has a row of probabilities for each variable."""
    if df is not None:
        distinct, places = np.unique(u, return_inverse=True)  # both rows hold much the same ranks
        t = special.stdtrit(df, distinct).astype(float)[places].reshape(u.shape)
        gammas = math.lgamma(df / 2 + 1) + math.lgamma(df / 2) - 2 * math.lgamma((df + 1) / 2)
        return partial(_student, t, df, gammas + (df + 1) / 2 * np.log1p(t * t / df).sum(axis=0))
    if family == "gaussian":
        return partial(_gaussian, special.ndtri(u))
    if family == "frank":
        return partial(_frank, u)
    return partial(_clayton if family == "clayton" else _gumbel, -np.log(u))


def _distance(z: Array, theta: float) -> Array:
    """Mahalanobis's, squared."""
    result: Array = z[0] ** 2 + (z[1] - theta * z[0]) ** 2 / (1 - theta**2)
    return result


def _gaussian(z: Array, theta: float) -> Array:
    result: Array = ((z * z).sum(axis=0) - _distance(z, theta) - math.log1p(-(theta**2))) / 2
    return result


def _student(t: Array, df: float, margins: Array, theta: float) -> Array:
    return margins - (df / 2 + 1) * np.log1p(_distance(t, theta) / df) - math.log1p(-(theta**2)) / 2


def _clayton(x: Array, theta: float) -> Array:
    both = np.logaddexp(*(theta * x))
    result: Array = (
        math.log1p(theta) + (1 + theta) * x.sum(axis=0) - (2 + 1 / theta) * (both + np.log1p(-np.exp(-both)))
    )
    return result


def _gumbel(x: Array, theta: float) -> Array:
    logs = np.log(x)
    log_sum = np.logaddexp(*(theta * logs))
    root = np.exp(log_sum / theta)
    powers = (theta - 1) * logs.sum(axis=0) + (1 / theta - 2) * log_sum
    result: Array = x.sum(axis=0) - root + powers + np.log(root + theta - 1)
    return result


def _frank(u: Array, theta: float) -> Array:
    if theta == 0:
        return np.zeros(u.shape[1])
    second, theta = u[1] if theta > 0 else 1 - u[1], abs(theta)
    high, gap = np.maximum(u[0], second), np.abs(u[0] - second)
    below = -np.expm1(-theta * high) - np.exp(-theta * gap) * np.expm1(-theta * (1 - high))
    result: Array = math.log(-theta * math.expm1(-theta)) - theta * gap - 2 * np.log(below)
    return result
