"""Wrappers that shift, scale, exponentiate or truncate a distribution, or take the largest of several draws."""

import math

import numpy as np

from relcli.distributions.base import ByBothTails, Distribution, ParameterError
from relcli.distributions.quadrature import moments
from relcli.numerics import normal
from relcli.numerics.arrays import LOG_HALF, Array, at, log_complement

# A slice that holds less than this share of the tail beside it is measured by its density: subtracting two nearly
# equal probabilities would lose more digits than Gauss's two-point rule does.
_LOG_THIN = math.log(1e-3)
_GAUSS_POINT = 0.5 - 0.5 / math.sqrt(3)


class Wrapper(Distribution):
    """Like its parent, but for what a subclass changes."""

    def __init__(self, parent: Distribution) -> None:
        self.parent, self.parameters, self.lower, self.upper = parent, parent.parameters, parent.lower, parent.upper
        self.has_atoms, self.is_smooth = parent.has_atoms, parent.is_smooth


class Shifted(Distribution):
    def __init__(self, parent: Distribution, shift: float) -> None:
        self.parent, self.shift = parent, shift
        self.parameters = {**parent.parameters, "shift": shift}
        self.lower, self.upper = parent.lower + shift, parent.upper + shift
        self.mean, self.std = parent.mean + shift, parent.std

    def logpdf(self, x: Array) -> Array:
        return self.parent.logpdf(x - self.shift)

    def logcdf(self, x: Array) -> Array:
        return self.parent.logcdf(x - self.shift)

    def logsf(self, x: Array) -> Array:
        return self.parent.logsf(x - self.shift)

    def from_logcdf(self, log_p: Array) -> Array:
        return self.parent.from_logcdf(log_p) + self.shift

    def from_logsf(self, log_q: Array) -> Array:
        return self.parent.from_logsf(log_q) + self.shift

    def from_u(self, u: Array) -> Array:
        return self.parent.from_u(u) + self.shift

    def slope(self, u: Array) -> Array:
        return self.parent.slope(u)


class Affine(Wrapper):
    """loc + scale·parent. A negative scale swaps the tails."""

    def __init__(self, parent: Distribution, loc: float, scale: float) -> None:
        super().__init__(parent)
        self.loc, self.scale = loc, scale
        self.lower, self.upper = sorted((loc + scale * parent.lower, loc + scale * parent.upper))
        self.mean = loc + scale * parent.mean if math.isfinite(parent.mean) else math.inf
        self.std = abs(scale) * parent.std

    def logpdf(self, x: Array) -> Array:
        return self.parent.logpdf((x - self.loc) / self.scale) - math.log(abs(self.scale))

    def logcdf(self, x: Array) -> Array:
        return (self.parent.logcdf if self.scale > 0 else self.parent.logsf)((x - self.loc) / self.scale)

    def logsf(self, x: Array) -> Array:
        return (self.parent.logsf if self.scale > 0 else self.parent.logcdf)((x - self.loc) / self.scale)

    def from_logcdf(self, log_p: Array) -> Array:
        return self.loc + self.scale * (self.parent.from_logcdf if self.scale > 0 else self.parent.from_logsf)(log_p)

    def from_logsf(self, log_q: Array) -> Array:
        return self.loc + self.scale * (self.parent.from_logsf if self.scale > 0 else self.parent.from_logcdf)(log_q)

    def slope(self, u: Array) -> Array:
        return abs(self.scale) * self.parent.slope(u if self.scale > 0 else -u)


class ByLogarithm(Distribution):
    """e to the power of its parent."""

    def __init__(self, parent: Distribution) -> None:
        self.parent, self.parameters = parent, parent.parameters

    def logpdf(self, x: Array) -> Array:
        return np.where(x <= 0, -np.inf, self.parent.logpdf(np.log(x)) - np.log(x))

    def logcdf(self, x: Array) -> Array:
        return self.parent.logcdf(np.log(np.maximum(x, 0)))

    def logsf(self, x: Array) -> Array:
        return self.parent.logsf(np.log(np.maximum(x, 0)))

    def from_logcdf(self, log_p: Array) -> Array:
        return np.exp(self.parent.from_logcdf(log_p))

    def from_logsf(self, log_q: Array) -> Array:
        return np.exp(self.parent.from_logsf(log_q))


class Exponentiated(ByLogarithm):
    """Of a parent whose tails are too heavy for it to have a mean, or a table of its own."""

    lower, mean, std = 0.0, math.inf, math.inf


class Truncated(Wrapper, ByBothTails):
    def __init__(self, parent: Distribution, low: float, high: float) -> None:
        if not low < high:
            raise ParameterError(f"truncate needs its low end ({low:.6g}) below its high end ({high:.6g}).", "truncate")
        super().__init__(parent)
        self.lower, self.upper = max(low, parent.lower), min(high, parent.upper)
        self.log_mass = at(self._log_slice_from_lower, self.upper) if self.lower < self.upper else -math.inf
        if not math.isfinite(self.log_mass):
            message = f"truncate leaves nothing: the distribution has no probability from {low:.6g} to {high:.6g}."
            raise ParameterError(message, "truncate")
        self.mean, self.std = moments(self)

    def logpdf(self, x: Array) -> Array:
        return self._inside(x, self.parent.logpdf(x) - self.log_mass)

    def log_below(self, x: Array) -> Array:
        return self._log_slice_from_lower(x) - self.log_mass

    def log_above(self, x: Array) -> Array:
        return self._log_slice(x, np.full_like(x, self.upper)) - self.log_mass

    def from_log_below(self, log_p: Array) -> Array:
        return self._advance(self.lower, 1, log_p + self.log_mass)

    def from_log_above(self, log_q: Array) -> Array:
        return self._advance(self.upper, -1, log_q + self.log_mass)

    def _log_slice_from_lower(self, x: Array) -> Array:
        return self._log_slice(np.full_like(x, self.lower), x)

    def _log_slice(self, left: Array, right: Array) -> Array:
        """The parent's log probability from left to right, taken from the tail that they are in."""
        parent = self.parent
        below_left = parent.logcdf(left)
        in_upper_half = below_left > LOG_HALF
        outer = np.where(in_upper_half, parent.logsf(left), parent.logcdf(right))
        inner = np.where(in_upper_half, parent.logsf(right), below_left)
        share = log_complement(np.minimum(inner - outer, 0))
        by_density = self._log_mean_density(left, right - left) + np.log(right - left)
        return np.where(np.isneginf(outer), -np.inf, np.where(share < _LOG_THIN, by_density, outer + share))

    def _advance(self, end: float, direction: int, log_slice: Array) -> Array:
        """The point that lies a given parent probability inward from one end."""
        parent = self.parent
        sides = [(parent.logcdf, parent.from_logcdf), (parent.logsf, parent.from_logsf)]
        (behind, from_behind), (ahead, from_ahead) = sides[::direction]
        log_tail = at(behind, end)
        if log_tail < LOG_HALF:
            x = from_behind(np.logaddexp(log_tail, log_slice))
        else:
            log_tail = at(ahead, end)
            x = from_ahead(log_tail + log_complement(log_slice - log_tail))
        thin = log_slice - log_tail < _LOG_THIN
        if thin.any():
            width = np.zeros(np.count_nonzero(thin))
            for _ in range(5):
                width = np.exp(log_slice[thin] - self._log_mean_density(end, direction * width))
            x[thin] = end + direction * width
        inside: Array = np.clip(x, self.lower, self.upper)
        return inside

    def _log_mean_density(self, start: Array | float, width: Array) -> Array:
        near, far = (self.parent.logpdf(start + share * width) for share in (_GAUSS_POINT, 1 - _GAUSS_POINT))
        return np.logaddexp(near, far) + LOG_HALF


class Largest(Wrapper):
    """The largest of `count` independent draws: F(x)^count."""

    def __init__(self, parent: Distribution, count: float) -> None:
        super().__init__(parent)
        self.count = count
        self.mean, self.std = moments(self)

    def logcdf(self, x: Array) -> Array:
        return self.count * self.parent.logcdf(x)

    def from_logcdf(self, log_p: Array) -> Array:
        return self.parent.from_logcdf(log_p / self.count)

    def from_u(self, u: Array) -> Array:
        return self.from_logcdf(normal.logcdf(u))

    def logpdf(self, x: Array) -> Array:
        others = (self.count - 1) * self.parent.logcdf(x) if self.count != 1 else 0.0
        log_density = self.parent.logpdf(x)
        return np.where(np.isneginf(log_density), -np.inf, math.log(self.count) + others + log_density)


def unshifted(distribution: Distribution) -> Distribution:
    return distribution.parent if isinstance(distribution, Shifted) else distribution
