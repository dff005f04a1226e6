"""The distribution of a conditional variable by itself, for tables and figures. No method's answer rests on it."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from relcli.distributions.base import ByNormalImage, Distribution
from relcli.formula.operations import normal_cdf
from relcli.joint.program import Program
from relcli.numerics import normal
from relcli.numerics.arrays import Array, quiet

_FOR_MOMENTS, _FOR_FRACTILES, _MOST_NUMBERS = 20_000, 300_000, 3_000_000
_KNOTS, _FEW_DRAWS = 4000, 8
_LOGISTIC_SCALE, _WIDENING = 0.57, 6.0  # that of the nearest logistic to a normal; the fewer the draws, the wider
_LAST_DRAW, _LAST_U, _SMOOTHING = 8.0, 6.0, 0.15  # in standard deviations


class Unconditional(ByNormalImage):
    """From evenly spread points with weights. With a few given variables its figures hold three or four digits."""

    is_exact = False
    program: Callable[[], Program] | None = None  # from the draws to it; the joint distribution sets this

    def __init__(self, parameters: Mapping[str, float], has_atoms: bool) -> None:
        self.parameters, self.has_atoms = parameters, has_atoms

    @cached_property
    def _few(self) -> tuple[Array, Array]:
        return self._sample(_FOR_MOMENTS)

    def _sample(self, count: int) -> tuple[Array, Array]:
        """The values in order, and their weights. Those that are undefined are left out."""
        assert self.program is not None
        program = self.program()
        u, weights = _weighted_points(len(program.draws), min(count, _MOST_NUMBERS // len(program.draws)))

        def draw(index: int) -> Array:
            row = np.clip(u[index], -_LAST_DRAW, _LAST_DRAW)
            return row if program.draws[index].kind == "normal" else np.asarray(normal_cdf(row))

        x = program.tape.evaluate(draw, len(weights))
        order = np.argsort(x)
        order = order[np.isfinite(x[order]) & (weights[order] > 0)]
        return x[order], weights[order] / weights[order].sum()

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return float(np.dot(*self._few))

    @cached_property
    def std(self) -> float:  # type: ignore[override]
        x, weights = self._few
        with quiet():
            return math.sqrt(np.square(x - self.mean) @ weights)

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """u and x, which go on in a straight line where the points thin out."""
        x, weights = self._sample(_FOR_FRACTILES)
        below, above = np.cumsum(weights) - weights / 2, np.cumsum(weights[::-1])[::-1] - weights / 2
        x, below, above = (each[:: len(weights) // _KNOTS + 1] for each in (x, below, above))
        u = normal.from_log_tails(np.log(below), np.log(above))
        low, near_low, near_high, high = np.interp([-_LAST_U, -2.0, 2.0, _LAST_U], u, x)
        inner, far = np.abs(u) < _LAST_U, 10.0
        u = np.r_[-_LAST_U - far * (_LAST_U - 2), -_LAST_U, u[inner], _LAST_U, _LAST_U + far * (_LAST_U - 2)]
        return u, np.r_[low + far * (low - near_low), low, x[inner], high, high + far * (high - near_high)]

    def scenarios(self) -> list[tuple[float, Distribution | float]]:
        x, weights = self._few
        values, places = np.unique(x, return_inverse=True)
        return list(zip(np.bincount(places, weights).tolist(), values.tolist(), strict=True)) if self.has_atoms else []

    def from_u(self, u: Array) -> Array:
        return np.interp(u, *self._curve)

    def to_u(self, x: Array) -> Array:
        return np.interp(x, self._curve[1], self._curve[0])

    def slope(self, u: Array) -> Array:
        return np.asarray(self.from_u(u + _SMOOTHING) - self.from_u(u - _SMOOTHING)) / (2 * _SMOOTHING)

    def logpdf(self, x: Array) -> Array:
        return np.asarray(normal.logpdf(u := self.to_u(x)) - np.log(self.slope(u)))


def _weighted_points(size: int, count: int) -> tuple[Array, Array]:
    """A Kronecker sequence, spread as a logistic distribution is so that it reaches the tails."""
    golden = max(np.roots([1, *[0] * (size - 1), -1, -1]).real) if size <= _FEW_DRAWS else 0.0
    steps = golden ** -np.arange(1.0, size + 1) if golden else np.sqrt(_primes(size))
    t = np.clip((0.5 + np.outer(steps, np.arange(count))) % 1, 1e-12, 1 - 1e-12)
    u = _LOGISTIC_SCALE * math.sqrt(1 + _WIDENING / size) * np.log(t / (1 - t))
    log_weights = (normal.logpdf(u) - np.log(t * (1 - t))).sum(axis=0)
    return u, np.exp(log_weights - log_weights.max())


def _primes(count: int) -> list[int]:
    return [n for n in range(2, 10 * count + 20) if all(n % k for k in range(2, math.isqrt(n) + 1))][:count]
