"""Expectations over a distribution, as integrals over u.

x(u) is smooth and the normal weight decays fast, so the trapezoidal rule converges faster than any power of its step.
Where x(u) has steps or jumps, Boole's rule is used on panels that are halved around them.
"""

import math
from functools import cache

import numpy as np

from relcli.distributions.base import Distribution
from relcli.numerics import normal
from relcli.numerics.arrays import Array, length, quiet

_STEP = 1 / 64
_REACH = 37
_PANEL, _BOOLE, _FOURTH_DIFFERENCE = 1 / 8, np.array([7, 32, 12, 32, 7]) / 90, np.array([1, -4, 6, -4, 1])
_TOLERANCE = 1e-10  # of one panel, as a share of the variance
_MOST_HALVINGS, _MOST_PANELS = 30, 20_000


@cache
def grid() -> tuple[Array, Array]:
    """The nodes, and the square roots of their weights."""
    u = np.arange(-_REACH, _REACH + _STEP / 2, _STEP, dtype=float)
    return u, np.exp(normal.logpdf(u) / 2) * math.sqrt(_STEP)


def _held(distribution: Distribution, u: Array) -> Array:
    return np.clip(u, -distribution.moments_reach, distribution.moments_reach)


def values_on_grid(distribution: Distribution) -> Array:
    with quiet():
        return distribution.from_u(_held(distribution, grid()[0]))


def uneven_grid(distribution: Distribution, mean: float, std: float) -> tuple[Array, Array, Array]:
    """The nodes, x there, and their weights. The mean and std need only be roughly right."""
    starts, width, done = np.arange(-_REACH, _REACH, _PANEL), _PANEL, []
    for halvings_left in reversed(range(_MOST_HALVINGS)):
        u = starts[:, None] + width * np.linspace(0, 1, len(_BOOLE))
        with quiet():
            x = distribution.from_u(_held(distribution, u.ravel())).reshape(u.shape)
            x, weights = np.where(np.isfinite(x), x, mean), np.exp(normal.logpdf(u)) * _BOOLE * width
            y = (x - mean) / std
            is_rough = np.abs(y @ _FOURTH_DIFFERENCE) * (weights * (1 + np.abs(y))).sum(axis=1) > _TOLERANCE
        is_rough &= halvings_left > 0 and len(starts) < _MOST_PANELS
        done.append(np.array([u, x, weights])[:, ~is_rough].reshape(3, -1))
        if not is_rough.any():
            break
        width /= 2
        starts = np.append(starts[is_rough], starts[is_rough] + width)
    u, x, weights = np.hstack(done)
    return u, x, weights


def moments(distribution: Distribution) -> tuple[float, float]:
    mean, std = _moments_on_even_grid(distribution)
    if distribution.is_smooth or not 0 < std < math.inf:
        return mean, std
    _, x, weights = uneven_grid(distribution, mean, std)
    mean += float((x - mean) @ weights)
    return mean, length((x - mean) * np.sqrt(weights))


def _moments_on_even_grid(distribution: Distribution) -> tuple[float, float]:
    """Infinite where the integrand has not died away at the last node that has a value."""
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
