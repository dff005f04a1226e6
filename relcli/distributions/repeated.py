"""Truncation, and the largest or smallest of several draws, for any distribution: with atoms and gaps too."""

import math
from itertools import pairwise

import numpy as np

from relcli.distributions.base import ByBothTails, Distribution, ParameterError
from relcli.distributions.discrete import Discrete
from relcli.distributions.mixture import Case, cases_of, mixed
from relcli.distributions.modifiers import Affine, Largest, Truncated, Wrapper
from relcli.distributions.quadrature import moments
from relcli.numerics.arrays import LOG_HALF, Array, at, log_complement

_NEVER = math.log(1e-20)  # a time without events that is rarer than this gets no atom
_LOWEST = 1e-6  # the fractile that stands for the lower end of a distribution that has none
_MOST_STRETCHES = 50


def truncated(whole: Distribution, low: float, high: float) -> Distribution:
    """An atom on either end is kept."""
    if not (whole.scenarios() and low < high):
        return Truncated(whole, low, high)
    cases = _between(cases_of(whole), low, high)
    if not cases:
        raise ParameterError(f"truncate leaves nothing: no value lies from {low:.6g} to {high:.6g}.", "truncate")
    return mixed(cases)


def largest(one: Distribution, count: float) -> Distribution:
    """F(x)^count."""
    if not one.scenarios():
        return Largest(one, count)
    cases: list[Case] = []
    for before, after, piece in _pieces(one):
        log_rest = min(before - after, 0.0)
        weight = math.exp(count * after) * -math.expm1(count * log_rest)
        if weight > 0 and isinstance(piece, Distribution):
            share = -math.expm1(log_rest)
            piece = Largest(piece, count) if before == -math.inf else AtLeastOne(piece, count * share, log_rest)
        cases.append((weight, piece))
    return mixed(cases)


def smallest(one: Distribution, count: float) -> Distribution:
    return _mirrored(largest(_mirrored(one), count))


def among_events(one: Distribution, rate: float) -> Distribution:
    """exp(-rate·(1 - F(x))). With no event, the value is the lower end."""
    floor = one.lower if math.isfinite(one.lower) else min(0.0, one.quantile(_LOWEST))
    cases: list[Case] = [(math.exp(-rate) if -rate > _NEVER else 0.0, floor)]
    for before, after, piece in _pieces(one):
        own_rate = rate * math.exp(after) * -math.expm1(min(before - after, 0.0))
        weight = math.exp(rate * math.expm1(after)) * -math.expm1(-own_rate)
        cases.append((weight, AtLeastOne(piece, own_rate) if weight > 0 and isinstance(piece, Distribution) else piece))
    return mixed(cases)


def _mirrored(whole: Distribution) -> Distribution:
    if cases := whole.scenarios():
        return mixed((weight, _mirrored(x) if isinstance(x, Distribution) else 0.0 - x) for weight, x in cases)
    return Affine(whole, 0.0, -1.0)


def _between(cases: list[Case], low: float, high: float) -> list[Case]:
    kept: list[Case] = []
    for weight, case in cases:
        if not isinstance(case, Distribution):
            kept += [(weight, case)] if low <= case <= high else []
        elif low <= case.lower and case.upper <= high:
            kept.append((weight, case))
        elif case.lower < high and low < case.upper and at(case.logcdf, high) + at(case.logsf, low) > -math.inf:
            cut = Truncated(case, low, high)
            kept.append((weight * math.exp(cut.log_mass), cut))
    return [case for case in kept if case[0] > 0]


def _pieces(whole: Distribution) -> list[tuple[float, float, Distribution | float]]:
    """Its atoms, and the stretches between atoms and gaps, in order. Each has logcdf before it and after it."""
    cases = cases_of(whole)
    spread: list[Case] = [case for case in cases if isinstance(case[1], Distribution)]
    parts = [part for _, part in spread if isinstance(part, Distribution)]
    found: list[tuple[float, float, Distribution | float]]  # where it starts, its probability, and the piece
    found = [(value, weight, value) for weight, value in cases if not isinstance(value, Distribution)]
    cuts = {start for start, _, _ in found if any(part.lower <= start <= part.upper for part in parts)}
    cuts |= {part.upper for part in parts if not any(other.lower <= part.upper < other.upper for other in parts)}
    if len(cuts) > _MOST_STRETCHES:
        fix = "Make the discrete part a continuous one, or put the modifier on the parts."
        raise ParameterError(f"more than {_MOST_STRETCHES} discrete values lie within its continuous parts. {fix}")
    for low, high in pairwise(sorted(cuts | {-math.inf, math.inf})):
        if inside := _between(spread, low, high):
            stretch = mixed(inside)
            found.append((stretch.lower, math.fsum(weight for weight, _ in inside), stretch))
    found.sort(key=lambda piece: piece[0])  # an atom stays before the stretch that starts at it
    ranks = Discrete(range(len(found)), (weight for _, weight, _ in found))
    steps = zip(pairwise(ranks.log_below.tolist()), ranks.values.tolist(), strict=True)
    return [(before, after, found[int(rank)][2]) for (before, after), rank in steps]


class AtLeastOne(Wrapper, ByBothTails):
    """The largest draw from `parent`, given that there is one. `rate` is their mean number.

    That number is binomial, where a trial gives no draw with the probability exp(log_rest); in the limit of 0, Poisson.
    """

    def __init__(self, parent: Distribution, rate: float, log_rest: float = 0.0) -> None:
        super().__init__(parent)
        self.rate, self._share, self._rest = rate, -math.expm1(log_rest), math.exp(log_rest)
        self._log_none = rate * log_rest / self._share if self._share else -rate
        self._log_any = at(log_complement, self._log_none)
        self.mean, self.std = moments(self)

    def log_below(self, x: Array) -> Array:
        log_none_above, gain = self._exponents(x)
        return log_none_above + log_complement(-gain) - self._log_any

    def log_above(self, x: Array) -> Array:
        return log_complement(self._exponents(x)[0]) - self._log_any

    def from_log_below(self, log_p: Array) -> Array:
        log_p = log_p + self._log_any
        return self._place(np.logaddexp(self._log_none, log_p), np.logaddexp(0, log_p - self._log_none))

    def from_log_above(self, log_q: Array) -> Array:
        log_none_above = log_complement(log_q + self._log_any)
        return self._place(log_none_above, log_none_above - self._log_none)

    def logpdf(self, x: Array) -> Array:
        one_trial = self._rest + self._share * np.exp(self.parent.logcdf(x))
        return self._exponents(x)[0] + np.log(self.rate / one_trial) + self.parent.logpdf(x) - self._log_any

    def _exponents(self, x: Array) -> tuple[Array, Array]:
        """The log probability that no draw is above x, and by how much that exceeds the one of no draw at all."""
        below, above = np.exp(self.parent.logcdf(x)), np.exp(self.parent.logsf(x))
        gain = self.rate * self._bent(np.log1p, below / self._rest)
        return np.where(above < below, self.rate * self._bent(np.log1p, -above), self._log_none + gain), gain

    def _place(self, log_none_above: Array, gain: Array) -> Array:
        log_q = np.log(-self._bent(np.expm1, log_none_above / self.rate))
        is_high = log_q < LOG_HALF
        x = np.empty_like(log_q)
        x[is_high] = self.parent.from_logsf(log_q[is_high])
        x[~is_high] = self.parent.from_logcdf(np.log(self._rest * self._bent(np.expm1, gain[~is_high] / self.rate)))
        return x

    def _bent(self, function: np.ufunc, y: Array) -> Array:
        return np.asarray(function(self._share * y) / self._share) if self._share else y
