"""Variables that take separate values, each with a probability of its own."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Literal

import numpy as np

from relcli.distributions.base import Distribution, Family, Law, ParameterError, ParameterSet
from relcli.distributions.gaussian import Normal
from relcli.numerics import normal
from relcli.numerics.arrays import LOG_HALF, Array, length, quiet

MOST_VALUES = 2_000_000
TOO_MANY_VALUES = f"it has more than {MOST_VALUES:,} values that matter. Use a continuous distribution."
ROUNDING = 1e-12  # of a sum of probabilities: the 95 % fractile must not turn on the last digit of 0.9 + 0.05
_LEAST = 1e-305  # a less likely value is left out
_SUM_TOLERANCE = 2e-6  # three times 0.333333 passes
_STDS, _MORE = 40, 500  # so far from its mean, a count is less likely than _LEAST, by Bernstein's inequality


class Stepped(Distribution):
    """A distribution that may have atoms. logcdf counts the atom at x, and logsf does not."""

    def to_u(self, x: Array) -> Array:
        """The middle of a value's step, by probability."""
        before = np.nextafter(x, -np.inf)
        with quiet():
            below, above = (np.logaddexp(tail(before), tail(x)) + LOG_HALF for tail in (self.logcdf, self.logsf))
            return normal.from_log_tails(below, above)


class Discrete(Stepped):
    """The values may come in any order, and repeat. The probabilities are scaled to add up to 1."""

    has_atoms, is_smooth = True, False

    def __init__(self, values: Iterable[float], probabilities: Iterable[float]) -> None:
        distinct, place = np.unique(np.fromiter(values, float), return_inverse=True)
        shares = np.bincount(place, np.fromiter(probabilities, float))
        shares = shares / shares.sum()
        self.values: Array = distinct[shares > _LEAST]
        self.probabilities: Array = shares[shares > _LEAST]
        self.parameters = {}
        self.lower, self.upper = float(self.values[0]), float(self.values[-1])
        mode = float(self.values[self.probabilities.argmax()])
        self.mean = mode + float((self.values - mode) @ self.probabilities)
        self.std = length((self.values - self.mean) * np.sqrt(self.probabilities))
        # Each has an entry for every gap between values, and for both ends.
        below = np.append(0.0, np.cumsum(self.probabilities))
        above = np.append(np.cumsum(self.probabilities[::-1])[::-1], 0.0)
        with quiet():
            self.log_below: Array = np.where(below < above, np.log(below), np.log1p(-above))
            self.log_above: Array = np.where(below < above, np.log1p(-below), np.log(above))

    def stated_by(self, parameters: Mapping[str, float]) -> "Discrete":
        self.parameters = parameters
        return self

    @cached_property
    def edges(self) -> Array:
        """The u at which each value gives way to the next."""
        return normal.from_log_tails(self.log_below[1:-1], self.log_above[1:-1])

    def scenarios(self) -> list[tuple[float, Distribution | float]]:
        return list(zip(self.probabilities.tolist(), self.values.tolist(), strict=True))

    def logpdf(self, x: Array) -> Array:
        """No probability is spread between the values."""
        return np.full_like(x, -np.inf)

    def logcdf(self, x: Array) -> Array:
        return _look_up(self.values, x, self.log_below, "right")

    def logsf(self, x: Array) -> Array:
        return _look_up(self.values, x, self.log_above, "right")

    def from_logcdf(self, log_p: Array) -> Array:
        return _look_up(self.log_below[1:-1], log_p * (1 + ROUNDING), self.values, "left")

    def from_logsf(self, log_q: Array) -> Array:
        return _look_up(-self.log_above[1:-1], -log_q * (1 - ROUNDING), self.values, "left")

    def from_u(self, u: Array) -> Array:
        return _look_up(self.edges, u, self.values, "left")

    def slope(self, u: Array) -> Array:
        return np.zeros_like(u)


def _look_up(edges: Array, at: Array, results: Array, side: Literal["left", "right"]) -> Array:
    return np.where(np.isnan(at), np.nan, results[np.searchsorted(edges, at, side)])


def require_shares(shares: Mapping[str, float], what: str) -> None:
    """Each under the name of its parameter."""
    for name, share in shares.items():
        _require_probability(name, share)
    if abs((total := math.fsum(shares.values())) - 1) > _SUM_TOLERANCE:
        fix = "Make them add up to 1. Fractions such as 1/3 may be written."
        raise ParameterError(f"the {what} add up to {total:.7g}. {fix}", next(iter(shares)))


def _require_probability(name: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise ParameterError(f"{name} must be from 0 to 1 (0.05 for 5 %), and is {value:.6g}.", name)


def _bernoulli(p: float) -> Discrete:
    _require_probability("p", p)
    return Discrete([0, 1], [1 - p, p]).stated_by({"p": p})


def _binomial(n: float, p: float) -> Discrete:
    _require_probability("p", p)
    if n < 0 or n != round(n):
        raise ParameterError(f"n is a number of trials, so it must be whole and not negative, and is {n:.10g}.", "n")
    if p in (0, 1):
        return Discrete([n * p], [1]).stated_by({"n": n, "p": p})
    counts = _likely_counts(n * p, math.sqrt(n * p * (1 - p)), n)
    return _by_ratios(counts, (n - counts[:-1]) / counts[1:] * (p / (1 - p))).stated_by({"n": n, "p": p})


def _poisson(mean: float) -> Discrete:
    if mean < 0:
        raise ParameterError(f"the mean is a number of events, so it cannot be negative, and is {mean:.6g}.", "mean")
    counts = _likely_counts(mean, math.sqrt(mean), math.inf)
    return _by_ratios(counts, mean / counts[1:]).stated_by({"mean": mean})


def _likely_counts(mean: float, std: float, most: float) -> Array:
    reach = _STDS * std + _MORE
    if 2 * reach > MOST_VALUES or mean + 1 == mean:
        raise ParameterError(f"{TOO_MANY_VALUES} A normal with mean {mean:.6g} and std {std:.6g} is very close.")
    return np.arange(math.floor(max(mean - reach, 0)), min(mean + reach, most) + 1, dtype=float)


def _by_ratios(counts: Array, ratios: Array) -> Discrete:
    """From each probability over the one before, outwards from the mode. Large factorials would lose digits."""
    mode = np.count_nonzero(ratios > 1)
    with quiet():
        return Discrete(counts, [*np.cumprod(1 / ratios[:mode][::-1])[::-1], 1.0, *np.cumprod(ratios[mode:])])


def listed_family(count: int) -> Family:
    """For one variable with so many values."""
    names = tuple(f"{name}[{number}]" for name in ("values", "probabilities") for number in range(1, count + 1))
    return DISCRETE._replace(sets=(ParameterSet(names, _listed),))


def _listed(**numbers: float) -> Discrete:
    places = range(1, len(numbers) // 2 + 1)
    shares = {name: numbers[name] for name in (f"probabilities[{number}]" for number in places)}
    require_shares(shares, "probabilities")
    return Discrete((numbers[f"values[{number}]"] for number in places), shares.values()).stated_by(numbers)


BERNOULLI = Family(
    "bernoulli",
    (ParameterSet(("p",), _bernoulli),),
    law=Law(partial(Normal, 0.0, 1.0), "positive = 0 <= p <= 1", x="Phi(-w) < p", is_discrete=True),
)
BINOMIAL = Family(
    "binomial",
    (ParameterSet(("n", "p"), _binomial),),
    ("binom",),
    law=Law(None, "", "n p", "binom", x="w", is_discrete=True),
)
POISSON = Family(
    "poisson", (ParameterSet(("mean",), _poisson),), law=Law(None, "", "mean", "poisson", x="w", is_discrete=True)
)
DISCRETE = Family("discrete", (ParameterSet(("values", "probabilities"), Discrete),), ("categorical",))
COUNTS = (BERNOULLI, BINOMIAL, POISSON)
