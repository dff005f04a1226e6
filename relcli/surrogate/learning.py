"""The rounds of active learning: evaluate, learn and weigh, until what is in doubt is a small part of pf."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relcli.errors import SolverBroken
from relcli.estimators.estimate import FEW_SAMPLES, Estimate
from relcli.estimators.importance import adapt, best_of, first_mixture
from relcli.estimators.mixture import COMMON, SamplingDensity
from relcli.estimators.scouting import spread_out, wide_failures
from relcli.estimators.subset import simulate_subsets
from relcli.numerics.arrays import Array
from relcli.numerics.normal import beta_of
from relcli.sampling.streams import Draws, Stream
from relcli.surrogate.choosing import first_points, most_telling, tests_of
from relcli.surrogate.emulator import STDS, Band, Crashing, Emulator, Failing

_LEVEL, _FLOOR = 1000, 1e-15
_IN_A_ROW = 3  # rounds with a narrow band
_UNHURRIED, _SHARE_OF_A_ROUND = 60, 12  # beyond so many calls, a round takes one in so many more
_RECENT, _MOST_INFLATION = 8, 3.0
_SURPRISE, _CLEARLY = 4.0, 2.5  # stds
_MOST_BLIND_ROUNDS = 8
_SCATTERED, _ADAPTING, _WEIGHED, _MOST_WEIGHED = 1000, 2000, 10_000, 150_000
_COV = 0.015


class Round(NamedTuple):
    calls: int
    pf: float | None
    band: tuple[float, float]
    purpose: str  # of the calls that led to it: start, learn or test


class Weighed(NamedTuple):
    """Samples of a mixture around all that may fail."""

    u: Array
    weights: Array  # whose mean over those in an event is its probability
    band: Band
    mixture: SamplingDensity

    def estimate(self, g: Array) -> Estimate:
        if not (weights := self.weights[g < 0]).any():
            return Estimate()
        shares = weights / weights.sum()
        squares = float(shares @ shares)
        cov = max(squares - 1 / len(g), 0) ** 0.5
        return Estimate(min(float(weights.sum()) / len(g), 1.0), cov, squares**2 / float((shares**4).sum()))

    @property
    def weighted(self) -> tuple[Array, Array]:
        """Those that are predicted to fail, and the probability that each stands for."""
        fails = self.band.mean < 0
        return self.u[:, fails], self.weights[fails] / len(fails)

    def drawn(self, g: Array, count: int) -> Array:
        """Points at which g is negative, by their own probability."""
        ends = np.cumsum(np.where(g < 0, self.weights, 0))
        if not ends[-1]:
            return self.u[:, :0]
        return self.u[:, np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])]


class Learning:
    """It ends once the band of pf is narrower than `width` times pf, and `tests` calls have held no surprise."""

    def __init__(self, emulator: Emulator, seed: int, batch: int, width: float, tests: int, cov: float = _COV) -> None:
        self.emulator, self.batch, self.width, self.tests, self.cov = emulator, batch, width, tests, cov
        self.draws, self.rounds = Draws(seed, Stream.SURROGATE), list[Round]()
        self.calls, self.has_converged = 0, False
        self.weighed: Weighed | None = None
        self._errors: list[float] = []  # in stds, of the latest predictions
        self._population = self._failures = np.empty((emulator.space.dimension, 0))

    def run(self, most: int, on_round: Callable[[Round], None] = lambda _: None) -> None:
        """With at most so many calls in all. It can be run again, to go on."""
        emulator = self.emulator
        purpose, is_tested = "learn" if self.rounds else "start", False
        if not self.rounds:
            self._start(most)
        narrow = blind = 0  # the latest rounds in a row with a narrow band, and with no failure in sight
        while True:
            emulator.learn()
            pf, low, high = self._by_levels()
            narrow = narrow + 1 if high - low < self.width * pf else 0
            blind = 0 if high else blind + 1
            is_spent, is_lost = self.calls >= most, blind > _MOST_BLIND_ROUNDS
            is_taking_shape = self.weighed is None and high < 3 * low
            if is_taking_shape or is_spent or is_lost or narrow >= (1 if is_tested else _IN_A_ROW):
                pf, low, high = self.weigh(high, _MOST_WEIGHED if is_tested or is_spent else _WEIGHED)
                narrow = narrow if high - low < self.width * pf else 0
            self.rounds.append(Round(self.calls, pf or None, (low, high), purpose))
            on_round(self.rounds[-1])
            self.has_converged = is_tested and narrow > 0
            if self.has_converged or is_spent or (is_lost and not high):
                return
            if narrow >= _IN_A_ROW and self.calls + self.tests <= most:
                failing = self._population[:, emulator.band(self._population).high < 0]
                purpose, points = "test", tests_of(emulator, self.draws, beta_of(pf), self.tests, failing)
                is_tested = not self._is_surprised_at(points)
                narrow = narrow if is_tested else 0
            else:
                count = min(max(self.batch, (self.calls - _UNHURRIED) // _SHARE_OF_A_ROUND), most - self.calls)
                purpose, points = "learn", most_telling(emulator, self._population, count)
                is_tested &= not self._is_surprised_at(points)

    def _start(self, most: int) -> None:
        """The first points, and random ones in place of those at which the model fails."""
        emulator = self.emulator
        self.evaluate(first_points(emulator, self.draws)[:, :most])
        while emulator.worked.sum() < min(emulator.varying.sum() + 2, most // 2) and self.calls < most // 2:
            self.evaluate(self.draws.normal(emulator.space.dimension, max(self.batch, 4)))
        if emulator.worked.sum() < 2:
            raise SolverBroken("The model failed at nearly every point, so there is nothing to learn from.")

    def evaluate(self, u: Array) -> Array:
        g = self.emulator.evaluate(u) if u.size else np.empty(0)
        self.calls += len(g)
        if len(u) == len(self._failures):  # over a life, later points are given as values of the variables
            self._failures = np.c_[self._failures, u[:, g < 0]]
        return g

    @cached_property
    def crashes(self) -> float:
        """The probability of the region where g is undefined, or where the model fails. It is asked for at the end."""
        if (weighed := self.weighed) is None:
            return 0.0
        undefined = float(weighed.weights[np.isnan(weighed.band.mean)].sum()) / len(weighed.weights)
        if self.emulator.worked.all():
            return undefined
        return undefined + simulate_subsets(Crashing(self.emulator), self.draws, 2000, 1e-15).estimate.pf

    def _is_surprised_at(self, u: Array) -> bool:
        """Evaluates them. A surprise is failure, or nearly, where the prediction was sure of safety, or the reverse."""
        if not u.size:
            return False
        band = self.emulator.band(u)
        g = self.evaluate(u)
        reach = np.where(g < band.mean, band.mean - band.low, band.high - band.mean)
        errors = np.nan_to_num(STDS * np.abs(g - band.mean) / reach, posinf=1e3)
        # The band is widened while the errors near g = 0 are larger than it says.
        self._errors += (errors * self.emulator.inflation)[(band.doubt < 2 * STDS) & np.isfinite(g)].tolist()
        recent = np.minimum(self._errors[-max(_RECENT, 2 * len(g)) :] or [0.0], 2 * _MOST_INFLATION)
        self.emulator.inflation = float(np.clip(np.sqrt(np.square(recent).mean()), 1, _MOST_INFLATION))
        return bool(((errors > _SURPRISE) & (band.doubt > STDS) & (g / band.mean < 0.5)).any())

    def _by_levels(self) -> tuple[float, float, float]:
        """pf and its band, roughly. The population is then of the points that may fail."""
        event, estimate, population = Failing(self.emulator, perhaps=True), Estimate(), self._population[:, :0]
        if self.weighed is not None:  # its mixture is the more precise, and reaches regions that levels can miss
            other = self._weighed(self.weighed.mixture, _ADAPTING)
            estimate, population = other.estimate(other.band.low), other.drawn(other.band.low, _LEVEL // 2)
        if estimate.freedom < FEW_SAMPLES or len(self.rounds) % _IN_A_ROW == 0:
            found = simulate_subsets(event, self.draws, _LEVEL, _FLOOR)
            if estimate.freedom < FEW_SAMPLES / 3 or found.estimate.within(_CLEARLY)[0] > estimate.pf:
                estimate, population = found.estimate, found.failures
        self._population, high = population if population.size else event.latest, estimate.pf
        band = self.emulator.band(self._population)
        return high * float(np.mean(band.mean < 0)), high * float(np.mean(band.high < 0)), high

    def _weighed(self, mixture: SamplingDensity, count: int) -> Weighed:
        u = mixture.sample(self.draws, count)
        return Weighed(u, mixture.weights(u), self.emulator.band(u), mixture)

    def weigh(self, last: float, most: int = _MOST_WEIGHED) -> tuple[float, float, float]:
        """The same precisely, by importance sampling from every failure that has been seen or predicted.

        `last` is roughly the probability of all that may fail.
        """
        mixture = self._around_failure(last) if last < COMMON else SamplingDensity(self.emulator.space.dimension)
        weighed = self._weighed(mixture, _WEIGHED)
        needed = _WEIGHED * (weighed.estimate(weighed.band.mean).cov / self.cov) ** 2
        if (more := int(min(needed, most)) - _WEIGHED) > 0:
            other = self._weighed(mixture, more)
            band = Band(*map(np.concatenate, zip(weighed.band, other.band, strict=True)))
            weighed = Weighed(np.c_[weighed.u, other.u], np.r_[weighed.weights, other.weights], band, mixture)
        self.weighed = weighed
        if (population := weighed.drawn(weighed.band.low, _LEVEL)).size:
            self._population = population
        high, pf, low = (weighed.estimate(g).pf for g in weighed.band)
        return pf, low, high

    def _around_failure(self, last: float) -> SamplingDensity:
        draws = self.draws
        fails, may_fail = Failing(self.emulator, perhaps=False), Failing(self.emulator, perhaps=True)
        scattered = wide_failures(fails, draws, _SCATTERED, beta_of(last) if last else None)
        seen = [each[:, fails.values(each) < 0] for each in (self._failures, self._population, scattered)]
        starts = [*(each for each in seen if each.size), spread_out(self._population, 200)]
        mixture = first_mixture(may_fail, draws, [], starts)
        return best_of(adapt(may_fail, draws, mixture, _ADAPTING, 4, lambda sums: sums.unit_variance < 8)).mixture
