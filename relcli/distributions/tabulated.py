"""A distribution given by a table, such as a hazard curve or a fragility curve."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.bounded import Uniform
from relcli.distributions.extreme import Exponential
from relcli.distributions.gaussian import Normal
from relcli.distributions.modifiers import Wrapper
from relcli.numerics import normal
from relcli.numerics.arrays import Array, Mask, at, length, quiet

# The distributions of Φ⁻¹(cdf), of -ln(exceedance), and of the cdf itself.
NORMAL, LOG, LINEAR = Normal(0.0, 1.0), Exponential(1.0), Uniform(0.0, 1.0)
_LINEAR_FROM_ABOVE = Uniform(-1.0, 0.0)  # of minus the exceedance, which keeps the digits of a small one

_REACH, _GAUSS_POINTS = 12, 8  # for the moments


class Tabulated(Distribution):
    """Straight lines through `values` against `levels`, which are their normal images unless `scale` says otherwise.

    Both are finite and in increasing order. The end pieces go on beyond the table.
    """

    def __init__(self, values: Array, levels: Array, scale: Distribution = NORMAL) -> None:
        from relcli.numerics.piecewise import lines_through

        self.parameters, self.scale = {}, scale
        self.value_at, self.level_at = lines_through(levels, values), lines_through(values, levels)
        self.first, self.last = float(values[0]), float(values[-1])
        self.lower, self.upper = at(self.value_at, scale.lower), at(self.value_at, scale.upper)
        self.has_atoms = bool((np.diff(values) == 0).any())
        self.is_smooth = not self.has_atoms and bool(np.diff(levels).all())
        with quiet():
            self.kinks = scale.to_u(levels)
            self.mean, self.std = _moments(self.from_u, self.kinks)

    def logpdf(self, x: Array) -> Array:
        return self._inside(x, self.scale.logpdf(self.level_at(x)) + np.log(self.level_at.slope(x)))

    def logcdf(self, x: Array) -> Array:
        return self.scale.logcdf(self._level(x))

    def logsf(self, x: Array) -> Array:
        return self.scale.logsf(self._level(x))

    def from_logcdf(self, log_p: Array) -> Array:
        return self.value_at(self.scale.from_logcdf(log_p))

    def from_logsf(self, log_q: Array) -> Array:
        return self.value_at(self.scale.from_logsf(log_q))

    def from_u(self, u: Array) -> Array:
        return self.value_at(self.scale.from_u(u))

    def to_u(self, x: Array) -> Array:
        return self.scale.to_u(self._level(x))

    def slope(self, u: Array) -> Array:
        return self.value_at.slope(self.scale.from_u(u)) * self.scale.slope(u)

    def _level(self, x: Array) -> Array:
        return np.where(x < self.lower, -np.inf, np.where(x >= self.upper, np.inf, self.level_at(x)))


class Closed(Distribution):
    """A table with a probability of 0 or 1, which its scale cannot reach. The piece next to that row is linear."""

    def __init__(self, inner: Tabulated, linear: Tabulated, closed_below: bool, closed_above: bool) -> None:
        """`inner` lacks that row, and `linear` has them all."""
        self.parameters, self.inner, self.linear = {}, inner, linear
        self.first, self.last = linear.first, linear.last
        self.low, self.lower = (inner.first, linear.lower) if closed_below else (-math.inf, inner.lower)
        self.high, self.upper = (inner.last, linear.upper) if closed_above else (math.inf, inner.upper)
        self.span = inner.kinks[0] if closed_below else -math.inf, inner.kinks[-1] if closed_above else math.inf
        self.has_atoms, self.is_smooth = linear.has_atoms, linear.is_smooth
        with quiet():
            self.mean, self.std = _moments(self.from_u, inner.kinks)

    def logpdf(self, x: Array) -> Array:
        return np.where(self._is_linear(x), self.linear.logpdf(x), self.inner.logpdf(x))

    def logcdf(self, x: Array) -> Array:
        return np.where(self._is_linear(x), self.linear.logcdf(x), self.inner.logcdf(x))

    def logsf(self, x: Array) -> Array:
        return np.where(self._is_linear(x), self.linear.logsf(x), self.inner.logsf(x))

    def from_logcdf(self, log_p: Array) -> Array:
        return self.from_u(normal.from_logcdf(log_p))

    def from_logsf(self, log_q: Array) -> Array:
        return self.from_u(-normal.from_logcdf(log_q))

    def from_u(self, u: Array) -> Array:
        return np.where((u < self.span[0]) | (u > self.span[1]), self.linear.from_u(u), self.inner.from_u(u))

    def slope(self, u: Array) -> Array:
        return np.where((u < self.span[0]) | (u > self.span[1]), self.linear.slope(u), self.inner.slope(u))

    def _is_linear(self, x: Array) -> Mask:
        return (x < self.low) | (x >= self.high)


AnyTable: TypeAlias = Tabulated | Closed


def from_rows(values: Array, z: Array, scale: Distribution) -> AnyTable:
    """The first and the last of the normal images `z` may be infinite."""
    finite = z[np.isfinite(z)]
    uniform = _LINEAR_FROM_ABOVE if finite.size and finite[-1] > -finite[0] else LINEAR
    scale = uniform if scale is LINEAR else scale
    with quiet():
        levels, probabilities = scale.from_u(z), uniform.from_u(z)
    on_scale = np.isfinite(levels)
    if on_scale.all():
        return Tabulated(values, levels, scale)
    linear = Tabulated(values, probabilities, uniform)
    if np.count_nonzero(on_scale) < 2:
        return linear
    return Closed(Tabulated(values[on_scale], levels[on_scale], scale), linear, not on_scale[0], not on_scale[-1])


def table_under(distribution: Distribution) -> AnyTable | None:
    """The table that it is, or that it is made from by modifiers."""
    if isinstance(distribution, Tabulated | Closed):
        return distribution
    return table_under(distribution.parent) if isinstance(distribution, Wrapper) else None


def _moments(from_u: Callable[[Array], Array], kinks: Array) -> tuple[float, float]:
    """By Gauss's rule between the kinks, across which an even grid would lose digits."""
    edges = np.sort(np.append(np.arange(-_REACH, _REACH + 1.0), np.clip(kinks, -_REACH, _REACH)))
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    halves = np.diff(edges)[:, None] / 2
    u = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    shares, x = (halves * weights).ravel() * np.exp(normal.logpdf(u)), from_u(u)
    centre = at(from_u, 0.0)
    mean = centre + float(shares @ (x - centre))
    return mean, length((x - mean) * np.sqrt(shares))
