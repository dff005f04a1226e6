"""A short sampling estimate of pf, for any event, that does not rest on the answer which it is to be compared with."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

import numpy as np

from relcli.estimators import binomial, importance
from relcli.estimators.estimate import FEW_SAMPLES
from relcli.estimators.importance import Adaptation
from relcli.estimators.mixture import COMMON, FEW_VARIABLES, SamplingDensity
from relcli.estimators.subset import SubsetSimulation, simulate_subsets
from relcli.events.event import Event, FailureRegion, summed
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.numerics.arrays import Array
from relcli.results.first_order import Check
from relcli.results.result import TimelineRow
from relcli.sampling.streams import Draws, Stream
from relcli.search.survey import Survey

_WRONG = 1.4  # the whole interval must lie beyond this factor, which puts the estimate near 1.5 or more
_RIGHT = 1.8  # the whole interval must lie within this factor
_TOO_SMALL_TO_SEE = 1e-290

_COV = 0.06  # which nearly always decides between those factors
_PLAIN_SAMPLES = 6000  # for a pf that counting can measure; a quarter as many only guard against a gross error
_COUNTABLE = 0.01
_ENOUGH_FAILURES = 200  # for a cov of 7 %
_WEIGHED, _MOST_ROUNDS = 4000, 6
_EXPENSIVE_COV, _EXPENSIVE_WEIGHED, _EXPENSIVE_ROUNDS = 0.15, 400, 3
_ADAPTING_WORK, _LEVEL_WORK = 1e9, 4_000_000  # counted nanoseconds
_MISSED_SHARE = 0.1
_MATTERS = 0.01  # a scenario's share of pf
_LEAST_LEVEL, _MOST_LEVEL = 2000, 20_000
_NEGLIGIBLE = 1e-8  # subset simulation gives up at this share of the pf claimed
_CLEARLY = 3.5  # standard errors
_JUST_PAST = (1.005, 1.05)  # times a design point; a prediction that denies the first is over a tenth short at β = 5


class Opinion(NamedTuple):
    check: Check  # with its verdict on the pf that was claimed
    region: FailureRegion
    timeline: tuple[TimelineRow, ...] | None = None

    def undecided_if(self, is_in_doubt: bool) -> "Opinion":
        return (
            self._replace(check=self.check._replace(verdict="undecided")) if is_in_doubt and self.check.agrees else self
        )


def second_opinion(
    event: Event, region: FailureRegion, claimed: float, study: Study, undefined_fails: bool = False
) -> Opinion:
    """It goes on from the searches that the region has."""
    if region.shares:
        return _summed(region, claimed, study, undefined_fails)
    if event.model.life is not None:
        of_a_life: Callable[..., Opinion] = import_module("relcli.methods.life.run").opinion
        return of_a_life(event, region, claimed, study, undefined_fails)
    space, survey = event.space, region.searches[0].survey if region.searches else None
    if undefined_fails:
        survey = Survey(space.failing_where_undefined(), survey.found if survey else ())
    elif survey is None or (METHODS[study.method].samples and survey.space.side < 0):
        survey = Survey(space.facing_failure(), seed=study.options.seed)
    return opinion_on(survey.explore(), claimed)


def _summed(region: FailureRegion, claimed: float, study: Study, undefined_fails: bool) -> Opinion:
    """The scenarios' intervals are added end to end."""
    total, shares, deciding = np.array([0.0, 0.0, region.left_out]), [], []
    for share in region.shares:
        found = np.full(3, share.pf)
        if share.event is not None:
            check, own, _ = second_opinion(share.event, share.region, share.pf, study, undefined_fails)
            found, share = np.array([check.pf or 0.0, *check.ci]), share._replace(pf=check.pf or 0.0, region=own)
            deciding += [check] * (share.probability * check.ci[1] >= _MATTERS * claimed)
        total += share.probability * found
        shares.append(share)
    pf, low, high = np.minimum(total, 1.0).tolist()
    check = judged(Check(deciding[0].method if deciding else "count", pf or None, (low, high)), claimed)
    opinion = Opinion(check, summed(shares, region.left_out))
    return opinion.undecided_if(any(each.verdict == "undecided" for each in deciding))


def opinion_on(survey: Survey, claimed: float) -> Opinion:
    """Of an ordinary event."""
    if survey.space.effort.expensive:
        return _of_an_expensive_model(survey, claimed)
    opinion = _sampled(survey, claimed)
    check = opinion.check
    return opinion.undecided_if(check.method != "mc" and survey.suspects_more(check.pf or 0.0, survey.subsets))


def _opinion(
    survey: Survey, claimed: float, check: Check, failures: tuple[Array, Array], samples: float = 1
) -> Opinion:
    return Opinion(judged(check, claimed), FailureRegion.of(survey.space.joint, survey, [failures], samples))


def _by_weights(survey: Survey, claimed: float, best: Adaptation) -> Opinion:
    estimate = best.sums.estimate
    check = Check("is", estimate.pf or None, estimate.interval)
    return _opinion(survey, claimed, check, best.batch.weighted, best.sums.samples)


def _by_levels(survey: Survey, claimed: float, subsets: SubsetSimulation) -> Opinion:
    estimate = subsets.estimate
    interval = estimate.interval if estimate.pf else (0.0, min(10 * subsets.reached, 1.0))
    return _opinion(survey, claimed, Check("subset", estimate.pf or None, interval), subsets.weighted)


def _of_an_expensive_model(survey: Survey, claimed: float) -> Opinion:
    from relcli.surrogate.learning import guided, learning_for

    space, draws = survey.space, Draws(0, Stream.CHECK)
    if survey.found and not survey.suspects_more(claimed, None) and (learning := learning_for(space, 0, _COV)):
        past = np.array([share * point for share in _JUST_PAST for point in survey.centres]).T
        failures = [*survey.failures, past[:, space.values(past) < 0]] if space.side > 0 else []
        if found := guided(learning, _COV, failures):
            assert learning.weighed is not None
            check = Check("surrogate", found.pf, found.interval)
            return _opinion(survey, claimed, check, learning.weighed.weighted)
    mixture = SamplingDensity(space.dimension)
    if claimed <= COMMON:
        mixture = importance.plain_mixture(space.dimension, survey.centres, survey.failures)
    rounds = importance.adapt(
        space, draws, mixture, _EXPENSIVE_WEIGHED, _EXPENSIVE_ROUNDS, lambda sums: sums.estimate.reaches(_EXPENSIVE_COV)
    )
    best = importance.best_of(rounds)
    estimate, opinion = best.sums.estimate, _by_weights(survey, claimed, best)
    is_sound, subsets = estimate.freedom >= FEW_SAMPLES, None
    if best.mixture.components and not (is_sound and survey.accounts_for_all):
        subsets = simulate_subsets(space, draws, space.effort.subset_level, max(_NEGLIGIBLE * claimed, 1e-300))
        if subsets.estimate.pf > estimate.pf and not (is_sound and _reaches(best, subsets)):
            estimate, opinion, is_sound = subsets.estimate, _by_levels(survey, claimed, subsets), False
    return allowing_for(estimate.undefined, opinion).undecided_if(
        not is_sound or survey.suspects_more(estimate.pf, subsets)
    )


def allowing_for(undefined: float, opinion: Opinion) -> Opinion:
    """An expensive model has no second run in which its undefined points fail. Their probability is added instead."""
    low, high = opinion.check.ci
    widened = opinion._replace(check=opinion.check._replace(ci=(low, min(high + undefined, 1.0))))
    return widened.undecided_if(undefined > high)


def _sampled(survey: Survey, claimed: float) -> Opinion:
    """By counting if that is enough, else by importance sampling if nothing contradicts it, else by subsets."""
    space, draws = survey.space, Draws(0, Stream.CHECK)
    samples = _PLAIN_SAMPLES if claimed > _COUNTABLE else _PLAIN_SAMPLES // 4
    u = draws.normal(space.dimension, samples)
    failures = (u := u[:, space.values(u) < 0]).shape[1]
    check = Check("mc", failures / samples or None, binomial.interval(failures, samples))
    counted = _opinion(survey, claimed, check, (u, np.ones(failures)), samples)
    if failures >= _ENOUGH_FAILURES or (counted.check.verdict == "disagrees" and claimed > 10 * _COUNTABLE):
        return counted
    best = _by_importance(survey, draws)
    weighed = best.sums.estimate
    if weighed.reaches(2 * _COV) and (survey.subsets is None or _reaches(best, survey.subsets)):
        count_saw_more = failures >= 3 and check.ci[0] >= 2 * weighed.pf
        return counted if count_saw_more else _by_weights(survey, claimed, best)
    level = space.level_size(max(min(_MOST_LEVEL, _LEVEL_WORK // space.cost), _LEAST_LEVEL))
    subsets = simulate_subsets(space, draws, level, max(_NEGLIGIBLE * claimed, 1e-300))
    if weighed.pf and (not subsets.estimate.pf or weighed.interval[0] > subsets.estimate.interval[1]):
        return _by_weights(survey, claimed, best)
    return _by_levels(survey, claimed, subsets)


def _reaches(best: Adaptation, subsets: SubsetSimulation) -> bool:
    """Whether importance sampling has seen all that an independent subset simulation has."""
    if not subsets.failures.size:
        return True
    pf = best.sums.estimate.pf
    missed = np.mean(importance.relative_weights(best.mixture, subsets.failures, pf) > best.sums.samples / 2)
    return bool(missed < _MISSED_SHARE and subsets.estimate.within(_CLEARLY)[0] <= pf)


def _by_importance(survey: Survey, draws: Draws) -> Adaptation:
    space, points = survey.space, survey.centres
    # In few variables the wide normal weighs any other region well enough to show it, by its pf or by its noise.
    wide_will_do = space.effort.light and space.dimension <= FEW_VARIABLES
    if points and (wide_will_do or survey.accounts_for_all):
        trial = Adaptation(mixture := importance.around(points), importance.weigh(space, mixture, draws, _WEIGHED))
        if trial.sums.estimate.reaches(1.5 * _COV):
            return trial
    mixture = importance.first_mixture(space, draws, points, survey.failures)
    rounds = int(np.clip(_ADAPTING_WORK / (_WEIGHED * (space.cost + mixture.cost)), 2, _MOST_ROUNDS))
    return importance.best_of(
        importance.adapt(space, draws, mixture, _WEIGHED, rounds, lambda sums: sums.estimate.reaches(_COV))
    )


def judged(check: Check, claimed: float) -> Check:
    low, high = check.ci
    if low > _WRONG * claimed or high < claimed / _WRONG:
        return check._replace(verdict="disagrees")
    nothing_to_see = claimed < _TOO_SMALL_TO_SEE and not check.pf
    if nothing_to_see or (claimed / _RIGHT < low and high < _RIGHT * claimed):
        return check._replace(verdict="agrees")
    return check._replace(verdict="undecided")
