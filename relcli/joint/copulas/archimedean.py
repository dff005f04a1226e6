"""The Archimedean copulas, C = ψ(t₁ + t₂ + …), where each variable's probability is ψ of its own t.

Given k earlier variables whose t add up to S, the next has the probability ψ⁽ᵏ⁾(S + t) / ψ⁽ᵏ⁾(S). Each family writes
minus the logarithm of that as a sum of positive terms, so that nothing cancels.

A probability p is held as its level, log(−log p), which is about log(1 − p) near 1 and so resolves both tails.
All but the conversions from and to z are plain formulas, which can be traced.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from relcli.formula.graph import Graph
from relcli.joint.copulas.base import Copula, Drawing, Rising
from relcli.joint.draws import traced
from relcli.joint.program import FromNormalImage
from relcli.numerics import normal
from relcli.numerics.arrays import LOG_HALF, Array, at, log_sum, quiet
from relcli.numerics.roots import find_root

_FAR = 100.0  # e to the minus this is nothing beside 1
_MEDIAN_LEVEL = math.log(math.log(2))


def proportional_near_zero(function: Callable[[Array], Array], log_x: Array) -> Array:
    """For log f(x) as a function of log x, where f is proportional to a small x that might underflow."""
    result: Array = function(np.maximum(log_x, -_FAR)) + np.minimum(log_x + _FAR, 0.0)
    return result


def log_add(a: Array, b: Array | float) -> Array:
    """log(exp a + exp b)."""
    result: Array = np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b)))
    return result


def log_log1p(log_x: Array) -> Array:
    """log(log(1 + x))."""
    return proportional_near_zero(lambda log_x: np.log(log_add(log_x, 0.0)), log_x)


def log_expm1(log_x: Array) -> Array:
    """log(exp x − 1), the inverse of log_log1p."""
    result: Array = np.exp(log_x) + log_rest(log_x)
    return result


def log_rest(log_x: Array) -> Array:
    """log(1 − exp(−x)): from the level of p, log(1 − p)."""
    return proportional_near_zero(lambda log_x: -np.log1p(1 / np.expm1(np.exp(log_x))), log_x)


def opposite(level: Array) -> Array:
    """From the level of p, that of 1 − p."""
    result: Array = np.log(-log_rest(np.minimum(level, math.log(_FAR)))) - np.maximum(np.exp(level) - _FAR, 0.0)
    return result


def level_of(z: Array) -> Array:
    of_tail = np.log(-normal.logcdf(-np.abs(z)))
    return np.where(z < 0, of_tail, opposite(of_tail))


def z_at(level: Array) -> Array:
    is_upper = level < _MEDIAN_LEVEL
    z = normal.from_logcdf(np.where(is_upper, log_rest(level), -np.exp(level)))
    return np.where(is_upper, -z, z)


_TOLERANCE, _MOST_STEPS = 4e-15, 100  # of a level, as a share of it where it is above 1
# The engines look z up in one of two tables, which run to a probability of 2e-18 at each end.
_MIDDLE_LEVEL, _LEVELS_IN_A_UNIT, _LOG_ODDS_IN_A_UNIT = -18.6, 2.5, 4.55
_Z_BY_LEVEL = FromNormalImage(Rising(lambda place: z_at(_MIDDLE_LEVEL - _LEVELS_IN_A_UNIT * place)))
_Z_BY_ODDS = FromNormalImage(Rising(lambda place: z_at(log_log1p(-_LOG_ODDS_IN_A_UNIT * place))))
_LEAST_DRAWN = 2.0**-54  # half the step between uniform draws
_LARGEST_TOTAL = 300.0
_FRANK_SERIES_BELOW, _DEBYE_TERMS = 0.1, 400


class Archimedean(Copula):
    """Every t, and their sum S, is held as its logarithm, and every probability as its level."""

    def _log_t(self, level: Array) -> Array:
        raise NotImplementedError

    def _level(self, log_t: Array) -> Array:
        raise NotImplementedError

    def _level_given(self, k: int, log_total: Array, log_t: Array) -> Array:
        raise NotImplementedError

    def _log_t_given(self, k: int, log_total: Array, level: Array) -> Array:
        raise NotImplementedError

    def z_of(self, u: Array) -> Array:
        with quiet():
            levels, log_t = level_of(u), np.empty(u.shape)
            total = log_t[0] = self._log_t(levels[0])
            for k in range(1, len(u)):
                log_t[k] = proportional_near_zero(partial(self._log_t_given, k, total), levels[k])
                total = log_add(total, log_t[k])
            return np.vstack([u[0], z_at(self._level(log_t[1:]))])

    def u_of(self, z: Array) -> Array:
        with quiet():
            log_t = self._log_t(level_of(z))
            totals = np.logaddexp.accumulate(log_t)
            return np.vstack(
                [z[0], z_at(np.array([self._level_given(k, totals[k - 1], log_t[k]) for k in range(1, len(z))]))]
            )


class Clayton(Archimedean):
    """ψ(t) = (1 + t)^(−1/θ)."""

    @staticmethod
    def tau_of(theta: float) -> float:
        return theta / (theta + 2)

    @staticmethod
    def theta_of(tau: float) -> float:
        return 2 * tau / (1 - tau)

    def _log_t(self, level: Array) -> Array:
        return log_expm1(level + math.log(self.theta))

    def _level(self, log_t: Array) -> Array:
        return log_log1p(log_t) - math.log(self.theta)

    def _level_given(self, k: int, log_total: Array, log_t: Array) -> Array:
        return log_log1p(log_t - log_add(log_total, 0.0)) + math.log(1 / self.theta + k)

    def _log_t_given(self, k: int, log_total: Array, level: Array) -> Array:
        return log_add(log_total, 0.0) + log_expm1(level - math.log(1 / self.theta + k))

    def trace(self, graph: Graph, draw: Drawing, size: int) -> list[int]:
        """The same steps, shortened for draws, which never come near underflow. `total` is log(1 + S)."""
        total, images = graph.constant(0.0), []
        for k in range(size):
            step = traced(graph, partial(self._drawn_step, k), draw("uniform", k))
            level = self._drawn_level if k else lambda _, step: np.log(step * (1 / self.theta))
            images.append(_traced_z(graph, level, total, step))
            total = graph.apply("+", total, step)
        return images

    def _drawn_step(self, k: int, p: Array) -> Array:
        return np.log(p) * (-1 / (1 / self.theta + k))

    def _drawn_level(self, total: Array, step: Array) -> Array:
        """From log(1 + t), with t = (1 + S)(exp step − 1). Where that would overflow, the 1 is nothing beside it."""
        within = np.minimum(total, _LARGEST_TOTAL)
        result: Array = np.log((np.log1p(np.exp(within) * np.expm1(step)) + (total - within)) * (1 / self.theta))
        return result


class GumbelCopula(Archimedean):
    """ψ(t) = exp(−t^α), with α = 1/θ. Its steps are in δ = log(1 + t/S)."""

    spare = 2

    @staticmethod
    def tau_of(theta: float) -> float:
        return 1 - 1 / theta

    @staticmethod
    def theta_of(tau: float) -> float:
        return 1 / (1 - tau)

    def _log_t(self, level: Array) -> Array:
        return level * self.theta

    def _level(self, log_t: Array) -> Array:
        return log_t / self.theta

    def _level_given(self, k: int, log_total: Array, log_t: Array) -> Array:
        return proportional_near_zero(self._level_by_step(k, log_total), log_log1p(log_t - log_total))

    def _log_t_given(self, k: int, log_total: Array, level: Array) -> Array:
        def step_at_which_a_term_is(level: Array, rate: float) -> Array:
            return np.minimum(log_log1p(level - log_total / self.theta) + math.log(self.theta), level - math.log(rate))

        rates = self._rates(k)
        bounds = step_at_which_a_term_is(level + LOG_HALF, rates[0]), step_at_which_a_term_is(level, rates[-1])
        return log_total + log_expm1(_solved(self._level_by_step(k, log_total), level, *bounds))

    def _rates(self, k: int) -> Array:
        """k − jα, for j from 1 to k."""
        return (k * (self.theta - 1) + np.arange(k - 1.0, -1, -1)) / self.theta

    def _level_by_step(self, k: int, log_total: Array) -> Callable[[Array], Array]:
        """ψ⁽ᵏ⁾(t) is ψ(t) times a sum of the powers t^(jα − k)."""
        log_y, terms = log_total / self.theta, np.zeros(1)
        for order in range(1, k):
            raised, kept = terms - math.log(self.theta), terms + np.log(self._rates(order))
            terms = np.logaddexp(np.append(-np.inf, raised), np.append(kept, -np.inf))
        decay = _decay(terms[:, None] + np.arange(k)[:, None] * log_y, self._rates(k))

        def level(log_step: Array) -> Array:
            step = np.exp(log_step)
            growth = log_y + step / self.theta + np.log(-np.expm1(-step / self.theta))
            return np.logaddexp(growth, np.log(decay(step)))

        return level

    def trace(self, graph: Graph, draw: Drawing, size: int) -> list[int]:
        """Marshall and Olkin's way: each t is an exponential draw over a shared one whose Laplace transform is ψ."""
        shared = traced(graph, self._shared_level, draw("uniform", size), draw("uniform", size + 1))
        return [
            _traced_z(graph, lambda p, shared: self._level(np.log(-np.log(p))) - shared, draw("uniform", k), shared)
            for k in range(size)
        ]

    def _shared_level(self, p: Array, q: Array) -> Array:
        """α times the logarithm of a positive stable draw, by Kanter's formula."""
        alpha, rest, angle = 1 / self.theta, (self.theta - 1) / self.theta, p * math.pi
        whole = np.sin(angle)
        result: Array = alpha * np.log(np.sin(alpha * angle) / whole) + rest * np.log(
            np.sin(rest * angle) / (whole * -np.log(q))
        )
        return result


class Frank(Archimedean):
    """ψ(t) = −log(1 − exp(−s)) / θ, with s = t − log(1 − exp(−θ)) and θ > 0.

    Its steps are in m = log((exp(s + t) − 1) / (exp s − 1)), with s that of the sum.
    """

    spare = 2
    strongest = 0.994  # beyond which exp θ overflows in `trace`

    def __init__(self, theta: float) -> None:
        super().__init__(theta)
        self._log_theta = math.log(theta)
        self._log_offset, self._log_span = at(opposite, self._log_theta), at(log_expm1, self._log_theta)

    @staticmethod
    def tau_of(theta: float) -> float:
        if theta < 0:
            return -Frank.tau_of(-theta)
        if theta < _FRANK_SERIES_BELOW:
            return theta / 9 - theta**3 / 900 + theta**5 / 52920
        beyond = math.fsum(math.exp(-k * theta) * (theta / k + 1 / k**2) for k in range(1, _DEBYE_TERMS))
        return 1 - 4 / theta * (1 - (math.pi**2 / 6 - beyond) / theta)

    @staticmethod
    def theta_of(tau: float) -> float:
        if tau < 0:
            return -Frank.theta_of(-tau)
        return find_root(lambda theta: Frank.tau_of(theta) - tau, 8 * tau, 5 / (1 - tau)) if tau else 0.0

    def _log_t(self, level: Array) -> Array:
        # The odds of exp(−t) have a formula that holds in both tails.
        log_odds = log_rest(self._log_theta - np.exp(level)) + self.theta - log_expm1(self._log_theta + log_rest(level))
        return log_log1p(-log_odds)

    def _level(self, log_t: Array) -> Array:
        below, above = opposite(log_add(log_t, self._log_offset)), log_log1p(log_rest(log_t) + self._log_span)
        return log_log1p(above - below)

    def _level_given(self, k: int, log_total: Array, log_t: Array) -> Array:
        log_s = log_add(log_total, self._log_offset)
        return proportional_near_zero(self._level_by_step(k, log_s), log_log1p(log_expm1(log_t) - log_rest(log_s)))

    def _log_t_given(self, k: int, log_total: Array, level: Array) -> Array:
        log_s = log_add(log_total, self._log_offset)
        log_step = level if k == 1 else _solved(self._level_by_step(k, log_s), level, level - math.log(k), level)
        return log_log1p(log_rest(log_s) + log_expm1(log_step))

    def _level_by_step(self, k: int, log_s: Array) -> Callable[[Array], Array]:
        """θψ⁽ᵏ⁾ is w / (1 − w)ᵏ times an Eulerian polynomial in w = exp(−s)."""
        terms = _log_eulerian(k - 1)
        powers = np.arange(len(terms), dtype=float)
        decay, rest = _decay(terms[:, None] - powers[:, None] * np.exp(log_s), powers), log_rest(log_s)

        def level(log_step: Array) -> Array:
            t = np.exp(log_log1p(rest + log_expm1(log_step)))
            result: Array = np.log(k * np.exp(log_step) - (k - 1) * t + decay(t))
            return result

        return level

    def trace(self, graph: Graph, draw: Drawing, size: int) -> list[int]:
        """Marshall and Olkin's way, as for Gumbel's. Two variables have a formula that is twice as quick."""
        p = [draw("uniform", k) for k in range(size)]
        if size == 2:
            drawn = [p[0], traced(graph, self._second, *p)]
        else:
            shared = traced(graph, self._shared, draw("uniform", size), draw("uniform", size + 1))
            drawn = [traced(graph, self._given_shared, each, shared) for each in p]
        return [graph.call(_Z_BY_ODDS, traced(graph, _place_by_odds, each)) for each in drawn]

    def _second(self, first: Array, p: Array) -> Array:
        weighed = p * math.exp(-self.theta) + (1 - p) * np.exp(first * -self.theta)
        return np.log1p(p * -math.expm1(-self.theta) / weighed) * (1 / self.theta)

    def _shared(self, p: Array, q: Array) -> Array:
        """A draw from the logarithmic series, by Kemp's formula."""
        return np.floor(1 + np.log(q) / np.log1p(-np.exp(p * -self.theta)))

    def _given_shared(self, p: Array, shared: Array) -> Array:
        return np.log1p(1 / np.expm1(math.exp(self._log_offset) - np.log(p) / shared)) * (1 / self.theta)


def _place_by_odds(p: Array) -> Array:
    """Near 1, a probability is no finer than the draws are, and may have been rounded past it."""
    return np.log(p / np.maximum(1 - p, _LEAST_DRAWN)) * (1 / _LOG_ODDS_IN_A_UNIT)


def _traced_z(graph: Graph, level: Callable[..., Array], *nodes: int) -> int:
    place = traced(graph, lambda *values: (level(*values) - _MIDDLE_LEVEL) * (-1 / _LEVELS_IN_A_UNIT), *nodes)
    return graph.call(_Z_BY_LEVEL, place)


@cache
def _log_eulerian(order: int) -> Array:
    numbers = [1]
    for n in range(2, order + 1):
        numbers = [(j + 1) * a + (n - j) * b for j, (a, b) in enumerate(zip([*numbers, 0], [0, *numbers], strict=True))]
    return np.array([math.log(number) for number in numbers])


def _decay(log_terms: Array, rates: Array) -> Callable[[Array], Array]:
    """How far the logarithm of a sum has fallen after a step, in which each term falls at its own rate."""
    if len(rates) == 1:
        return lambda step: rates[0] * step
    log_shares = log_terms - log_sum(log_terms)
    shares = np.exp(log_shares)

    def fall(step: Array) -> Array:
        each = -rates[:, None] * step
        change = (shares * np.expm1(each)).sum(axis=0)
        return np.where(change > -0.5, -np.log1p(change), -log_sum(log_shares + each))

    return fall


def _solved(rising: Callable[[Array], Array], target: Array, a: Array, b: Array) -> Array:
    """Where the function meets each target, between a and b, by the Pegasus form of regula falsi."""
    miss_a, miss_b = rising(a) - target, rising(b) - target
    for _ in range(_MOST_STEPS):
        step = np.where(miss_a == miss_b, 0.0, miss_b * (a - b) / (miss_b - miss_a))
        if not (is_open := np.abs(step) > _TOLERANCE * np.maximum(np.abs(b), 1)).any():
            break
        new = b + np.where(is_open, step, 0.0)
        miss = rising(new) - target
        crossed = miss * miss_b < 0
        a = np.where(crossed, b, a)
        miss_a = np.where(crossed, miss_b, miss_a * np.where(is_open, miss_b / (miss_b + miss), 1))
        b, miss_b = new, miss
    return b
