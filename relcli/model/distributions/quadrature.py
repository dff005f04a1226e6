"""Expectations over a distribution, as integrals over u.

x(u) is smooth and the normal weight decays fast, so the trapezoidal rule converges faster than any power of its step.
"""

import math
from functools import cache

import numpy as np

from relcli.model import normal
from relcli.model.arrays import Array, length, quiet
from relcli.model.distributions.base import Distribution

_STEP = 1 / 64
_REACH = 37


@cache
def grid() -> tuple[Array, Array]:
    """The nodes, and the square roots of their weights."""
    u = np.arange(-_REACH, _REACH + _STEP / 2, _STEP, dtype=float)
    return u, np.exp(normal.logpdf(u) / 2) * math.sqrt(_STEP)


def values_on_grid(distribution: Distribution) -> Array:
    with quiet():
        return distribution.from_u(grid()[0])


def moments(distribution: Distribution) -> tuple[float, float]:
    """The mean and std; infinite where the integrand has not died away at the last node that has a value."""
    x = values_on_grid(distribution)
    known = np.isfinite(x)
    x, root_weight = x[known], grid()[1][known]
    if not x.size:
        return math.inf, math.inf
    with quiet():
        centre = distribution.quantile(0.5)
        first = (x - centre) * root_weight * root_weight
        if max(abs(first[0]), abs(first[-1])) > 1e-10 * np.abs(first).sum():
            return math.inf, math.inf
        mean = centre + float(first.sum())
        second = (x - mean) * root_weight
    std = length(second)
    return mean, std if max(abs(second[0]), abs(second[-1])) <= 1e-5 * std else math.inf
