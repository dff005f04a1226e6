"""What every distribution offers, and how a family declares its parameters."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from relcli.numerics import normal
from relcli.numerics.arrays import LOG_HALF, Array, at, either, log_complement


class ParameterError(ValueError):
    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


class Distribution:
    """Worked in logarithms of probability, so that neither tail loses digits.

    A subclass defines logpdf, one of logcdf and logsf, and that one's inverse.
    """

    parameters: Mapping[str, float]
    lower = -math.inf
    upper = math.inf
    mean: float  # infinite where it does not exist, as is std
    std: float
    moments_reach = math.inf  # in u. Where mean and std may not exist, they are those of x held within this
    stacks = False  # from_u, to_u and slope also work with a column of values for each attribute
    is_exact = True  # its tails can be relied on
    has_atoms = False  # some value has a probability of its own, so x(u) has flat steps, on which its slope is 0
    is_smooth = True  # x(u) has no step or jump, so an even grid integrates it
    one_draw: "Distribution | None" = None  # under max_of, min_of or events

    def scenarios(self) -> "list[tuple[float, Distribution | float]]":
        """The cases that FORM takes one by one, each with its probability. Most distributions have none."""
        return []

    def logpdf(self, x: Array) -> Array:
        raise NotImplementedError

    def logcdf(self, x: Array) -> Array:
        return log_complement(self.logsf(x))

    def logsf(self, x: Array) -> Array:
        return log_complement(self.logcdf(x))

    def from_logcdf(self, log_p: Array) -> Array:
        return self.from_logsf(log_complement(log_p))

    def from_logsf(self, log_q: Array) -> Array:
        return self.from_logcdf(log_complement(log_q))

    def from_u(self, u: Array) -> Array:
        """The value with the same probability below it as the standard normal u."""
        return either(
            u < 0, u, lambda u: self.from_logcdf(normal.logcdf(u)), lambda u: self.from_logsf(normal.logcdf(-u))
        )

    def to_u(self, x: Array) -> Array:
        return normal.from_logcdf(self.logcdf(x))

    def slope(self, u: Array) -> Array:
        """dx/du, which is the std of the equivalent normal."""
        return np.exp(normal.logpdf(u) - self.logpdf(self.from_u(u)))

    def quantile(self, p: float) -> float:
        return at(self.from_logcdf, math.log(p))

    def _inside(self, x: Array, log_density: Array) -> Array:
        return np.where((x < self.lower) | (x > self.upper), -np.inf, log_density)


class DirectDistribution(Distribution):
    """A distribution that is quicker to draw from a uniform number than from a normal one."""

    def from_uniform(self, p: Array) -> Array:
        """Turn uniform draws into draws of this distribution; not necessarily in increasing order."""
        raise NotImplementedError


class ByLowerTail(DirectDistribution):
    """A family whose CDF has a simple logarithm."""

    def from_u(self, u: Array) -> Array:
        return self.from_logcdf(normal.logcdf(u))

    def from_uniform(self, p: Array) -> Array:
        return self.from_logcdf(np.log(p))


class ByUpperTail(DirectDistribution):
    """A family whose survival function has a simple logarithm."""

    def from_u(self, u: Array) -> Array:
        return self.from_logsf(normal.logcdf(-u))

    def from_uniform(self, p: Array) -> Array:
        return self.from_logsf(np.log(p))


class ByBothTails(Distribution):
    """A family with a formula for each tail, each trusted only on its own side of the median."""

    def log_below(self, x: Array) -> Array:
        raise NotImplementedError

    def log_above(self, x: Array) -> Array:
        raise NotImplementedError

    def from_log_below(self, log_p: Array) -> Array:
        raise NotImplementedError

    def from_log_above(self, log_q: Array) -> Array:
        raise NotImplementedError

    def logcdf(self, x: Array) -> Array:
        return self._log_tail(x, self.log_below, self.log_above)

    def logsf(self, x: Array) -> Array:
        return self._log_tail(x, self.log_above, self.log_below)

    def from_logcdf(self, log_p: Array) -> Array:
        return either(log_p < LOG_HALF, log_p, self.from_log_below, lambda p: self.from_log_above(log_complement(p)))

    def from_logsf(self, log_q: Array) -> Array:
        return either(log_q < LOG_HALF, log_q, self.from_log_above, lambda q: self.from_log_below(log_complement(q)))

    def _log_tail(self, x: Array, own: Callable[[Array], Array], other: Callable[[Array], Array]) -> Array:
        x = np.clip(x, self.lower, self.upper)
        result = own(x)
        past_median = result > LOG_HALF
        if past_median.any():
            result[past_median] = log_complement(other(x[past_median]))
        return result


class ByNormalImage(Distribution):
    """One whose from_u and to_u give both of its tails."""

    def logcdf(self, x: Array) -> Array:
        return normal.logcdf(self.to_u(x))

    def logsf(self, x: Array) -> Array:
        return normal.logcdf(-self.to_u(x))

    def from_logcdf(self, log_p: Array) -> Array:
        return self.from_u(normal.from_logcdf(log_p))

    def from_logsf(self, log_q: Array) -> Array:
        return self.from_u(-normal.from_logcdf(log_q))


class ParameterSet(NamedTuple):
    """One way to state a distribution. `build` takes the required names, and any optional ones, as keywords."""

    required: tuple[str, ...]
    build: Callable[..., Distribution]
    optional: tuple[str, ...] = ()


class Family(NamedTuple):
    name: str
    sets: tuple[ParameterSet, ...]  # the native one first
    synonyms: tuple[str, ...] = ()
    starts_at_zero: bool = False  # and so takes `shift`

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for way in self.sets for name in way.required + way.optional))


def require_positive(**parameters: float) -> None:
    for name, value in parameters.items():
        if not value > 0:
            raise ParameterError(f"{name} must be above 0, and is {value:.6g}.", name)


def require_ordered(lower: float, upper: float) -> None:
    if not lower < upper:
        raise ParameterError(f"lower ({lower:.6g}) must be below upper ({upper:.6g}).", "lower")


def require_mode_between(lower: float, mode: float, upper: float) -> None:
    require_ordered(lower, upper)
    if not lower <= mode <= upper:
        raise ParameterError(f"mode ({mode:.6g}) must lie from lower ({lower:.6g}) to upper ({upper:.6g}).", "mode")


def exp_or_infinity(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf
