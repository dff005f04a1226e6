"""A variable that follows one of several distributions, each with a probability."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from relcli.distributions.base import Distribution, Family, ParameterSet
from relcli.distributions.discrete import ROUNDING, Discrete, Stepped
from relcli.numerics.arrays import LOG_HALF, Array, either, length, log_complement, log_sum, quiet

Case: TypeAlias = tuple[float, Distribution | float]  # with its probability

_KNOTS = np.arange(-37.5, 37.6, 0.125)  # in each part's own u
_MOST_STEPS = 60
_SETTLED = 1e-14  # of the logarithm of a tail


def cases_of(whole: Distribution | float) -> list[Case]:
    """Its scenarios, or else itself."""
    return (whole.scenarios() if isinstance(whole, Distribution) else []) or [(1.0, whole)]


def mixed(parts: Iterable[Case]) -> Distribution:
    """The simplest distribution that these make. The weights are scaled to add up to 1."""
    cases = [(weight * share, case) for weight, part in parts for share, case in cases_of(part) if weight * share > 0]
    spread = [(weight, case) for weight, case in cases if isinstance(case, Distribution)]
    points = [(weight, case) for weight, case in cases if not isinstance(case, Distribution)]
    if not points:
        return Mixture(spread) if spread[1:] else spread[0][1]
    atoms = Discrete((value for _, value in points), (weight for weight, _ in points))
    return Mixture([(math.fsum(weight for weight, _ in points), atoms), *spread]) if spread else atoms


class Mixture(Stepped):
    """The first part may be discrete, and the others have no scenarios. `mixed` sees to that."""

    is_smooth = False

    def __init__(self, parts: Sequence[tuple[float, Distribution]]) -> None:
        total = math.fsum(weight for weight, _ in parts)
        self.weights = [weight / total for weight, _ in parts]
        self.parts = [part for _, part in parts]
        self.parameters = {}
        self.lower, self.upper = min(part.lower for part in self.parts), max(part.upper for part in self.parts)
        self.atoms = self.parts[0].values if isinstance(self.parts[0], Discrete) else np.empty(0)
        self.has_atoms = any(part.has_atoms for part in self.parts)
        means, stds = np.array([(part.mean, part.std) for part in self.parts]).T
        self.mean = float(means @ self.weights) if np.isfinite(means).all() else math.inf
        has_std = np.isfinite(stds).all()
        self.std = length(np.hypot(stds, means - self.mean) * np.sqrt(self.weights)) if has_std else math.inf

    def scenarios(self) -> list[Case]:
        weighted = zip(self.weights, self.parts, strict=True)
        return [(weight * share, case) for weight, part in weighted for share, case in cases_of(part)]

    def logpdf(self, x: Array) -> Array:
        return self._sum("logpdf", x)

    def logcdf(self, x: Array) -> Array:
        return self._smaller_tail_first(x, "logcdf", "logsf")

    def logsf(self, x: Array) -> Array:
        return self._smaller_tail_first(x, "logsf", "logcdf")

    def from_logcdf(self, log_p: Array) -> Array:
        return either(log_p <= LOG_HALF, log_p, self._from_below, lambda p: self._from_above(log_complement(p)))

    def from_logsf(self, log_q: Array) -> Array:
        return either(log_q < LOG_HALF, log_q, self._from_above, lambda q: self._from_below(log_complement(q)))

    def slope(self, u: Array) -> Array:
        return np.where(np.isin(self.from_u(u), self.atoms), 0.0, super().slope(u))

    def _smaller_tail_first(self, x: Array, own: str, other: str) -> Array:
        tail = self._sum(own, x)
        return np.where(tail > LOG_HALF, log_complement(np.minimum(self._sum(other, x), 0)), tail)

    def _sum(self, method: str, x: Array) -> Array:
        with quiet():
            weighted = zip(self.weights, self.parts, strict=True)
            return log_sum(np.array([getattr(part, method)(x) + math.log(weight) for weight, part in weighted]))

    @cached_property
    def _knots(self) -> tuple[Array, Array, Array]:
        """Values between which the CDF is nearly straight, with logcdf and minus logsf there. Both of those rise."""
        with quiet():
            each = [np.append(part.from_u(_KNOTS), (part.lower, part.upper)) for part in self.parts]
        x = np.unique(np.concatenate([*each, self.atoms, np.nextafter(self.atoms, -np.inf)]))
        x = x[np.isfinite(x)]
        return x, np.fmax.accumulate(self._sum("logcdf", x)), np.fmax.accumulate(-self._sum("logsf", x))

    def _from_below(self, log_p: Array) -> Array:
        return self._least_x(log_p, self._knots[1], lambda x: self._sum("logcdf", x))

    def _from_above(self, log_q: Array) -> Array:
        return self._least_x(-log_q, self._knots[2], lambda x: -self._sum("logsf", x))

    def _least_x(self, wanted: Array, levels: Array, rising: Callable[[Array], Array]) -> Array:
        """Where `rising` reaches the wanted level, by Newton's method between two knots. An atom's are neighbours."""
        knots, shape, wanted = self._knots[0], wanted.shape, wanted.ravel()
        with quiet():
            after = np.searchsorted(levels, wanted * (1 - ROUNDING * np.sign(wanted))).clip(1, len(knots) - 1)
            low, high = knots[after - 1], knots[after]
            share = np.nan_to_num((wanted - levels[after - 1]) / (levels[after] - levels[after - 1]), nan=0.5)
            is_beyond, is_jump = wanted <= levels[0], np.nextafter(low, np.inf) == high
            x = np.where(is_beyond, low, np.where(is_jump | (share >= 1), high, low + share * (high - low)))
            open_ = np.flatnonzero(~is_beyond & ~is_jump & (share < 1))
            for _ in range(_MOST_STEPS):
                if not open_.size:
                    break
                here = x[open_]
                reached = rising(here)
                miss = wanted[open_] - reached
                low[open_], high[open_] = np.where(miss > 0, here, low[open_]), np.where(miss > 0, high[open_], here)
                there = here + miss * np.exp(-np.abs(reached) - self.logpdf(here))
                there = np.where((low[open_] <= there) & (there <= high[open_]), there, (low + high)[open_] / 2)
                moves = (np.abs(miss) > _SETTLED * np.abs(wanted[open_])) & (there != here)
                open_ = open_[moves]
                x[open_] = there[moves]
        return np.where(np.isnan(wanted), np.nan, x).reshape(shape)


MIXTURE = Family("mixture", (ParameterSet(("parts",), mixed),), ("mixed",))
