"""What every distribution offers, and how a family declares its parameters."""

import math
from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from relcli.numerics import normal
from relcli.numerics.arrays import LOG_HALF, Array, Mask, at, either, log_complement


class ParameterError(ValueError):
    def __init__(self, message: str, parameter: str = "") -> None:
        super().__init__(message)
        self.parameter = parameter


class Distribution:
    """Worked in logarithms of probability, so that neither tail loses digits.

    A subclass defines logpdf, one of logcdf and logsf, and that one's inverse. A family that can be fitted also takes
    arrays for its parameters, and is then many distributions at once. Those are not checked, and may have no moments.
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

    @cached_property
    def is_many(self) -> bool:
        return any(isinstance(value, np.ndarray) for value in self.parameters.values())

    def among(self, chosen: Mask) -> Self:
        """Of many distributions, those that go with the chosen values."""
        if not self.is_many or chosen.all():
            return self
        some, arrays = copy(self), {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        vars(some).update({name: np.broadcast_to(each, chosen.shape)[chosen] for name, each in arrays.items()})
        return some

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

    def from_u(self, u: Array) -> Array:
        return either(
            is_low := u < 0,
            normal.logcdf(-np.abs(u)),
            lambda log_p: self.among(is_low).from_log_below(log_p),
            lambda log_q: self.among(~is_low).from_log_above(log_q),
        )

    def logcdf(self, x: Array) -> Array:
        return self._log_tail(x, type(self).log_below, type(self).log_above)

    def logsf(self, x: Array) -> Array:
        return self._log_tail(x, type(self).log_above, type(self).log_below)

    def from_logcdf(self, log_p: Array) -> Array:
        return either(log_p < LOG_HALF, log_p, self.from_log_below, lambda p: self.from_log_above(log_complement(p)))

    def from_logsf(self, log_q: Array) -> Array:
        return either(log_q < LOG_HALF, log_q, self.from_log_above, lambda q: self.from_log_below(log_complement(q)))

    def _log_tail(self, x: Array, own: Callable[[Self, Array], Array], other: Callable[[Self, Array], Array]) -> Array:
        x = np.clip(x, self.lower, self.upper)
        result = own(self, x)
        past_median = result > LOG_HALF
        if past_median.any():
            past = x if past_median.all() else x[past_median]
            result[past_median] = log_complement(other(self.among(past_median), past)).ravel()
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


class Law(NamedTuple):
    """The family as a formula of its parameters and of a standard variable w, so that any parameter may be random."""

    standard: Callable[..., Distribution] | None  # of w, from the shapes
    rules: str = ""  # each gives a name that is not yet known, once those that it needs are
    shapes: str = ""
    in_scipy: str = ""  # w's family, where a shape is random
    x: str = "loc + scale*w"
    w: str = "(x - loc)/scale"
    is_discrete: bool = False
    cov_limit: float = 0.0  # where the rules need the power of an exponential that has the cov


ON_A_RANGE = "loc = lower; scale = upper - lower"


class Family(NamedTuple):
    name: str
    sets: tuple[ParameterSet, ...]  # the native one first
    synonyms: tuple[str, ...] = ()
    starts_at_zero: bool = False  # and so takes `shift`
    law: Law | None = None

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(name for way in self.sets for name in way.required + way.optional))


def require_positive(**parameters: float) -> None:
    for name, value in parameters.items():
        if not (isinstance(value, np.ndarray) or value > 0):
            raise ParameterError(f"{name} must be above 0, and is {value:.6g}.", name)


def require_ordered(lower: float, upper: float) -> None:
    if not (isinstance(upper, np.ndarray) or lower < upper):
        raise ParameterError(f"lower ({lower:.6g}) must be below upper ({upper:.6g}).", "lower")


def require_mode_between(lower: float, mode: float, upper: float) -> None:
    require_ordered(lower, upper)
    if not (isinstance(mode, np.ndarray) or lower <= mode <= upper):
        raise ParameterError(f"mode ({mode:.6g}) must lie from lower ({lower:.6g}) to upper ({upper:.6g}).", "mode")


def exp_or_infinity(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf
