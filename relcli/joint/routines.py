"""The operations on a conditional variable's tape that have no formula. They work on arrays of every argument."""

import math
import warnings
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from relcli.formula.tape import Routine
from relcli.numerics import normal
from relcli.numerics.arrays import Array, log_complement
from relcli.numerics.roots import bisect

_STEP, _LEAST_SIZE = 1e-3, 0.05  # a step is this share of an argument's size
_OFFSETS, _WEIGHTS = np.array([-2.0, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12  # good to about twelve digits
_HALVINGS = 60


class Numerical(Routine):
    """A smooth function, whose derivatives are differences of the fourth order."""

    cost = 400

    def __init__(self, function: Callable[..., Array]) -> None:
        self.function = function

    def __call__(self, *arguments: Array) -> Array:
        return self.function(*(np.array(each, dtype=float, ndmin=1) for each in np.broadcast_arrays(*arguments)))

    def first(self, *point: float) -> list[float]:
        return [self._derivative(point[:-1], (index,)) for index in range(len(point) - 1)]

    def second(self, *point: float) -> list[float]:
        return [self._derivative(point[:-1], pair) for pair in combinations_with_replacement(range(len(point) - 1), 2)]

    def _derivative(self, point: tuple[float, ...], by: tuple[int, ...]) -> float:
        points, weights = np.array(point)[:, None], np.ones(1)
        for index in by:
            step = _STEP * max(abs(point[index]), _LEAST_SIZE)
            points, weights = np.repeat(points, len(_OFFSETS), axis=1), np.outer(weights, _WEIGHTS / step).ravel()
            points[index] += step * np.resize(_OFFSETS, len(weights))
        derivative = float(weights @ self(*points))
        return derivative if math.isfinite(derivative) else 0.0  # at an infinite bound, or at the edge of a range


class SciPyFamily(NamedTuple):
    """With a shape for each value."""

    name: str

    def from_u(self, u: Array, *shapes: Array) -> Array:
        x, tail = np.full_like(u, np.nan), np.exp(normal.logcdf(-np.abs(u)))
        for side, method in ((u < 0, "ppf"), (u >= 0, "isf")):
            x[side] = self._call(method, tail[side], *(shape[side] for shape in shapes))
        return x

    def to_u(self, x: Array, *shapes: Array) -> Array:
        below, above = self._call("cdf", x, *shapes), self._call("sf", x, *shapes)
        return normal.from_log_tails(np.log(below), np.log(above))

    def mean(self, *shapes: Array) -> Array:
        return self._call("mean", *shapes)

    def std(self, *shapes: Array) -> Array:
        return self._call("std", *shapes)

    def _call(self, method: str, *arguments: Any) -> Array:
        from scipy import stats

        with warnings.catch_warnings(action="ignore"):
            return np.asarray(getattr(getattr(stats, self.name), method)(*arguments), dtype=float)


def largest(u: Array, count: Array) -> Array:
    """This and the next three give the parent's normal image from that of the modified variable."""
    return normal.from_logcdf(np.where(count > 0, normal.logcdf(u) / count, np.nan))


def smallest(u: Array, count: Array) -> Array:
    return -largest(-u, count)


def among_events(u: Array, rate: Array) -> Array:
    return -normal.from_logcdf(np.minimum(np.log(np.where(rate > 0, -normal.logcdf(u) / rate, np.nan)), 0))


def between(u: Array, low: Array, high: Array) -> Array:
    def log_below(u: Array, low: Array, high: Array) -> Array:
        log_p = normal.logcdf(u)
        return np.logaddexp(log_p + normal.logcdf(high), log_complement(log_p) + normal.logcdf(low))

    below, above = log_below(u, low, high), log_below(-u, -high, -low)
    return normal.from_log_tails(np.where(low < high, below, np.nan), above)


def power_with_cov(cov: Array, limit: Array) -> Array:
    """The power of a unit exponential, between 0 and the limit, that has this cov."""
    from scipy.special import gammaln

    wanted = np.log1p(cov * cov)
    near, far = bisect(lambda power: gammaln(1 + 2 * power) - 2 * gammaln(1 + power) < wanted, 0.0, limit, _HALVINGS)
    return np.where((near != 0) & (far != limit), far, np.nan)
