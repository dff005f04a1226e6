"""Active learning of a model, and an unbiased pf from few evaluations: the prediction's, corrected by true values."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relcli.errors import SolverBroken
from relcli.estimators.estimate import FEW_SAMPLES, Estimate
from relcli.estimators.importance import adapt, best_of, first_mixture
from relcli.estimators.mixture import COMMON, SamplingDensity
from relcli.estimators.scouting import spread_out, varied, wide_failures
from relcli.estimators.subset import simulate_subsets
from relcli.formula.operations import normal_cdf, normal_quantile
from relcli.numerics.arrays import Array
from relcli.numerics.normal import beta_of
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import Space
from relcli.surrogate.emulator import STDS, Band, Crashing, Emulator, Failing

_LEAST_POINTS, _SPARE_POINTS = 12, 6
_ON_NEW_GROUND = 3  # points, however many are known for other values of a constant
_FEW_VARIABLES = 10
_FURTHEST = 5.0  # standard deviations, in any one variable; a solver may not survive more
_MOST_COMPARED, _CANDIDATES = 350, 1000
_LEAST_LEFT = 0.05  # of a point's variance, below which a batch has as good as evaluated it
_LEVEL, _FLOOR = 1000, 1e-15
_IN_A_ROW = 3  # rounds with a narrow band
_UNHURRIED, _SHARE_OF_A_ROUND = 60, 12  # beyond so many calls, a round takes one in so many more
_RECENT, _MOST_INFLATION = 8, 3.0
_SURPRISE, _CLEARLY = 4.0, 2.5  # stds
_MOST_BLIND_ROUNDS = 8
_SCATTERED, _ADAPTING, _WEIGHED, _MOST_WEIGHED = 1000, 2000, 10_000, 150_000
_COV = 0.015
_MOST_INPUTS, _MOST_VARIABLES = 60, 2400  # a model's inputs may be formulas of many variables
_SPARE_CALLS, _CALLS_AN_INPUT = 80, 6  # that the learning may take
_BATCH, _WIDTH, _TESTS = 2, 0.6, 3
_SHARES = (0.5, 0.25, 0.25)  # of the true values: where the sign is in doubt, where it fails, and where it is safe
_PER_COV, _MOST_ROUNDS = 5, 4  # a round of true values takes so many over the cov
_MOST_LESSONS, _IN_A_LESSON = 3, 12  # of failures that the prediction has denied
_FAR_FROM_FAILING = 0.25  # as a share of g at the median


def first_points(emulator: Emulator, draws: Draws) -> Array:
    """The median and a wide Latin hypercube, or as many of those as the points already known leave wanting."""
    size, inputs = emulator.space.dimension, int(emulator.varying.sum())
    count = max(_LEAST_POINTS, min(inputs, size) + _SPARE_POINTS)
    shares = (np.argsort(draws.uniform(size, count - 1), axis=1) + 0.5) / (count - 1)
    width = 2.0 if inputs <= _FEW_VARIABLES else 1.5
    u: Array = np.c_[np.zeros(size), np.clip(width * normal_quantile(shares), -_FURTHEST, _FURTHEST)]
    if not emulator.borrowed:
        return u
    points, known = emulator.placed(u), emulator.known[emulator.worked]
    spread_out = len(furthest_first(known, known[:1], count, apart=inputs**0.5 / 2))
    least = _ON_NEW_GROUND if emulator.is_new_ground else 0
    return u[:, furthest_first(points, known, max(count - spread_out, least))]


def furthest_first(points: Array, known: Array, count: int, apart: float = 0.0) -> list[int]:
    """The rows of `points` that are each furthest from the known ones and from those before."""
    points, known = np.nan_to_num(points), np.nan_to_num(known)
    squares = np.square(points).sum(axis=1)
    gaps = (np.square(known).sum(axis=1) - 2 * points @ known.T).min(axis=1, initial=np.inf) + squares
    chosen: list[int] = []
    while len(chosen) < count and gaps.max(initial=0) > apart**2 + 1e-9:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(axis=1))
    return chosen


def most_telling(emulator: Emulator, population: Array, count: int) -> Array:
    """Those that would settle the sign of most of the population, each allowing for the ones before it."""
    works = emulator.nearer_a_crash(population) >= 0
    population = population[:, works] if works.any() else population
    wrong = normal_cdf(-emulator.band(population).doubt) + 1e-300
    # A sample of the population, by the chance of a wrong sign.
    shares = (np.arange(_MOST_COMPARED) + 0.5) / _MOST_COMPARED
    places = np.unique(np.searchsorted(np.cumsum(wrong), shares * wrong.sum()))
    u = population[:, places]
    weights, left = np.maximum(wrong[places], wrong.sum() / _MOST_COMPARED), emulator.correlation(u)
    chosen = []
    for _ in range(count):
        variances = left.diagonal()
        gains = np.where(variances > _LEAST_LEFT, weights @ np.square(left) / np.maximum(variances, _LEAST_LEFT), 0)
        if not gains.max() > 0:
            break
        chosen.append(best := int(gains.argmax()))
        left = left - np.outer(left[best], left[best]) / variances[best]
    return u[:, chosen or [0]]


def tests_of(emulator: Emulator, draws: Draws, beta: float, count: int, failing: Array) -> Array:
    """Points that are far from all that is known: most of them where failure would matter and none is expected."""
    size = emulator.space.dimension
    rays = draws.normal(size, _CANDIDATES)
    # In many variables only a wide normal reaches as far as β in any one direction.
    radius = max(max(beta, 1.5) + 1, min(max(beta, 3), 2 * _FURTHEST) / 2 * size**0.5)
    reach = max(beta + 1, _FURTHEST)
    around = np.clip(rays * radius / np.linalg.norm(rays, axis=0), -reach, reach)
    around = around[:, (emulator.band(around).low > 0) & (emulator.nearer_a_crash(around) > 0)]
    chosen = around[:, furthest_first(emulator.placed(around), emulator.known, count - 1)]
    return np.hstack([chosen, failing[:, furthest_first(emulator.placed(failing), emulator.known, 1)]])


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


def learning_for(space: Space, seed: int, cov: float, width: float = _WIDTH) -> Learning | None:
    """None where a surrogate is no help, as for a formula."""
    if space.limit_state.exact or not space.effort.validation_level:
        return None
    if len(space.limit_state.variables) > _MOST_VARIABLES:
        return None
    emulator = Emulator(space, f"guided {seed} {cov}")
    if emulator.varying.sum() > _MOST_INPUTS or not emulator.names:
        return None
    return Learning(emulator, seed, _BATCH, width, _TESTS, 0.7 * cov)


def guided(learning: Learning, cov: float, failures: Sequence[Array] = (), scattered: int = 0) -> Estimate | None:
    """None if the prediction does not serve. `failures` are true ones; `scattered` samples look for more."""
    emulator, space = learning.emulator, learning.emulator.space
    most = _SPARE_CALLS + _CALLS_AN_INPUT * min(int(emulator.varying.sum()), 20)
    for lesson in range(_MOST_LESSONS + 1):
        learning.run(most + lesson * _SPARE_CALLS // 2)
        if not (learning.has_converged and emulator.worked.all() and (weighed := learning.weighed)):
            return None
        predicted = weighed.estimate(weighed.band.mean)
        if scattered and not lesson:
            failures = [*failures, wide_failures(space, learning.draws, scattered, beta_of(predicted.pf))]
        if not (denied := _denied(emulator, failures)).size:
            return _corrected(learning, weighed, predicted, cov) if predicted.reaches(cov) else None
        learning.evaluate(varied(denied, _IN_A_LESSON))  # the model has been run there already
    return None


def _denied(emulator: Emulator, failures: Sequence[Array]) -> Array:
    """Those points that truly fail, and at which the prediction is sure of safety."""
    u = np.hstack([np.zeros((emulator.space.dimension, 1)), *failures])  # the median comes first
    band = emulator.band(u)
    is_sure = (band.doubt > 1) | (band.mean > _FAR_FROM_FAILING * abs(band.mean[0]))
    return u[:, 1:][:, ((band.mean > 0) & is_sure)[1:]]


def _corrected(learning: Learning, weighed: Weighed, predicted: Estimate, cov: float) -> Estimate | None:
    """Adds the difference between the true and the predicted pf, from true values at some of the samples."""
    space = learning.emulator.space
    fails, count = weighed.band.mean < 0, len(weighed.weights)
    parts = weighed.weights * np.sqrt(normal_cdf(-weighed.band.doubt)) + 1e-300, weighed.weights * fails, ~fails + 1e-9
    chances = np.asarray(sum(share * part / part.sum() for share, part in zip(_SHARES, parts, strict=True)))
    terms = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        chosen = np.searchsorted(np.cumsum(chances)[:-1], learning.draws.uniform(math.ceil(_PER_COV / cov)))
        if np.isnan(g := space.values(weighed.u[:, chosen])).any():
            return None
        terms = np.r_[terms, ((g < 0) * 1.0 - fails[chosen]) * weighed.weights[chosen] / chances[chosen] / count]
        pf = predicted.pf + float(terms.mean())
        # A part that is wrongly taken to fail could have escaped them all.
        errors = predicted.cov * predicted.pf, float(terms.std()) / len(terms) ** 0.5, predicted.pf / len(terms)
        if np.abs(terms).max() / len(terms) > cov * predicted.pf:  # one value decides it
            return None
        if math.hypot(*errors) <= cov * pf:
            return Estimate(min(pf, 1.0), math.hypot(*errors) / pf, min(predicted.freedom, len(terms)))
    return None
