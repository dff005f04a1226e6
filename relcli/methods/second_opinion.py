"""A short sampling estimate of pf that does not rest on the design point, and what it says of an approximation."""

from collections.abc import Callable

import numpy as np

from relcli.estimators import binomial
from relcli.estimators.estimate import FEW_SAMPLES
from relcli.estimators.importance import (
    Adaptation,
    adapt,
    around,
    best_of,
    first_mixture,
    plain_mixture,
    relative_weights,
    weigh,
)
from relcli.estimators.mixture import COMMON, FEW_VARIABLES, SamplingDensity
from relcli.estimators.subset import SubsetSimulation, simulate_subsets
from relcli.methods import METHODS
from relcli.methods.options import Options
from relcli.model.budget import BudgetSpent
from relcli.notices import Code, Notice
from relcli.numerics.arrays import length
from relcli.results.first_order import Check
from relcli.results.result import Result
from relcli.sampling.streams import Draws, Stream
from relcli.search.survey import Survey, beyond_a_plane
from relcli.space.effort import LIGHT
from relcli.space.space import Space

_WRONG = 1.4  # the whole interval must lie beyond this factor, which puts the estimate near 1.5 or more
_RIGHT = 1.8  # the whole interval must lie within this factor
_FAR_OFF = 1.5  # an undecided check whose estimate is beyond this factor is taken to disagree
_TOO_SMALL_TO_SEE = 1e-290

_COV = 0.06  # which nearly always decides between those factors
_PLAIN_SAMPLES = 6000  # for a pf that counting can measure; a quarter as many only guard against a gross error
_COUNTABLE = 0.01
_ENOUGH_FAILURES = 200  # for a cov of 7 %
_WEIGHED, _MOST_ROUNDS = 4000, 6
_EXPENSIVE_COV, _EXPENSIVE_WEIGHED, _EXPENSIVE_ROUNDS = 0.15, 400, 3
_ADAPTING_WORK, _LEVEL_WORK = 1e9, 4_000_000  # counted nanoseconds
_MISSED_SHARE = 0.1
_LEAST_LEVEL, _MOST_LEVEL = 2000, 20_000
_NEGLIGIBLE = 1e-8  # subset simulation gives up at this share of the pf claimed
_CLEARLY = 3.5  # standard errors
_JUST_PAST = (1.005, 1.05)  # times a design point; a prediction that denies the first is over a tenth short at β = 5
_NEARLY_BEYOND = 0.6  # as a share of the distance to a tangent plane

NOT_CHECKED = Notice(
    Code.NOT_CHECKED,
    "To save evaluations, FORM has not been checked by sampling, nor has it looked for other design points. "
    "--check does both, with 300 to 5,000 more.",
)


def wants_check(space: Space, options: Options) -> bool:
    return not space.effort.expensive if options.check is None else options.check


def check_if_wanted(
    space: Space, survey: Callable[[], Survey], result: Result, options: Options, cause: Callable[[Check], str]
) -> tuple[Check | None, list[Notice]]:
    """The check of an approximate result and its warnings, or the notice that says why there is none."""
    if result.pf is None or options.check is False or space.was_cut_short:
        return None, []
    if not wants_check(space, options):
        return None, [NOT_CHECKED]
    try:
        check, notices = self_check(survey(), result.pf)
    except BudgetSpent:
        return None, []
    return check, warnings_of(check, result.pf, METHODS[result.method].title, cause(check)) + notices


def self_check(survey: Survey, claimed: float) -> tuple[Check, list[Notice]]:
    """If g is undefined where it matters, the interval's upper end counts that as failure, and a notice says so."""
    space = survey.space
    if space.effort.expensive:
        return _of_an_expensive_model(survey, claimed), []
    check = _sampled(survey, claimed)
    if check.agrees and check.method != "mc" and survey.suspects_more(check.pf or 0.0, survey.subsets):
        check = check._replace(verdict="undecided")
    if not space.undefined:
        return check, []
    with_them = _sampled(Survey(space.failing_where_undefined().with_effort(LIGHT), survey.found).explore(), claimed)
    if with_them.ci[0] <= check.ci[1]:
        return check, []
    message = (
        f"g is undefined with a probability of about {(with_them.pf or 0) - (check.pf or 0):.2g}. "
        f"pf is about {check.pf or 0:.2g} if that is safe, and {with_them.pf:.2g} if it is failure."
    )
    if with_them.verdict == "agrees" and check.verdict != "agrees":
        check = check._replace(verdict="agrees if undefined fails")
    return check._replace(ci=(check.ci[0], with_them.ci[1])), [Notice(Code.UNDEFINED_SAMPLES, message)]


def _of_an_expensive_model(survey: Survey, claimed: float) -> Check:
    from relcli.surrogate.guided import guided, learning_for

    space, draws = survey.space, Draws(0, Stream.CHECK)
    if survey.found and not survey.suspects_more(claimed, None) and (learning := learning_for(space, 0, _COV)):
        past = np.array([share * point for share in _JUST_PAST for point in survey.centres]).T
        failures = [*survey.failures, past[:, space.values(past) < 0]] if space.side > 0 else []
        if found := guided(learning, _COV, failures):
            return judged(Check("surrogate", found.pf, found.interval), claimed)
    mixture = SamplingDensity(space.dimension)
    if claimed <= COMMON:
        mixture = plain_mixture(space.dimension, survey.centres, survey.failures)
    rounds = adapt(
        space, draws, mixture, _EXPENSIVE_WEIGHED, _EXPENSIVE_ROUNDS, lambda sums: sums.estimate.reaches(_EXPENSIVE_COV)
    )
    mixture, trial = best_of(rounds)
    estimate, method = trial.estimate, "is"
    is_sound, subsets = estimate.freedom >= FEW_SAMPLES, None
    if mixture.components and not (is_sound and _all_accounted_for(survey)):
        subsets = simulate_subsets(space, draws, space.effort.subset_level, max(_NEGLIGIBLE * claimed, 1e-300))
        if subsets.estimate.pf > estimate.pf and not (
            is_sound and _reaches(mixture, subsets, estimate.pf, trial.samples)
        ):
            estimate, method, is_sound = subsets.estimate, "subset", False
    low, high = estimate.interval
    check = judged(Check(method, estimate.pf or None, (low, high)), claimed)
    is_sound = is_sound and not survey.suspects_more(estimate.pf, subsets)
    if check.verdict == "agrees" and (estimate.undefined > high or not is_sound):
        check = check._replace(verdict="undecided")
    return check._replace(ci=(low, min(high + estimate.undefined, 1.0)))


def _sampled(survey: Survey, claimed: float) -> Check:
    """By counting if that is enough, else by importance sampling if nothing contradicts it, else by subsets."""
    space, draws = survey.space, Draws(0, Stream.CHECK)
    g = space.values(draws.normal(space.dimension, _PLAIN_SAMPLES if claimed > _COUNTABLE else _PLAIN_SAMPLES // 4))
    failures = int(np.count_nonzero(g < 0))
    counted = judged(Check("mc", failures / len(g) or None, binomial.interval(failures, len(g))), claimed)
    if failures >= _ENOUGH_FAILURES or (counted.verdict == "disagrees" and claimed > 10 * _COUNTABLE):
        return counted
    mixture, trial = _by_importance(survey, draws)
    weighed = trial.estimate
    by_weights = judged(Check("is", weighed.pf, weighed.interval), claimed)
    if weighed.reaches(2 * _COV) and (
        survey.subsets is None or _reaches(mixture, survey.subsets, weighed.pf, trial.samples)
    ):
        count_saw_more = failures >= 3 and counted.ci[0] >= 2 * weighed.pf
        return counted if count_saw_more else by_weights
    level = space.level_size(max(min(_MOST_LEVEL, _LEVEL_WORK // space.cost), _LEAST_LEVEL))
    subsets = simulate_subsets(space, draws, level, max(_NEGLIGIBLE * claimed, 1e-300))
    if weighed.pf and (not subsets.estimate.pf or weighed.interval[0] > subsets.estimate.interval[1]):
        return by_weights
    if not subsets.estimate.pf:
        return judged(Check("subset", None, (0.0, min(10 * subsets.reached, 1.0))), claimed)
    return judged(Check("subset", subsets.estimate.pf, subsets.estimate.interval), claimed)


def _reaches(mixture: SamplingDensity, subsets: SubsetSimulation, pf: float, samples: int) -> bool:
    """Whether importance sampling, which gave this pf, has seen all that an independent subset simulation has."""
    if not subsets.failures.size:
        return True
    missed = np.mean(relative_weights(mixture, subsets.failures, pf) > samples / 2)
    return bool(missed < _MISSED_SHARE and subsets.estimate.within(_CLEARLY)[0] <= pf)


def _by_importance(survey: Survey, draws: Draws) -> Adaptation:
    space, points = survey.space, survey.centres
    # In few variables the wide normal weighs any other region well enough to show it, by its pf or by its noise.
    wide_will_do = space.effort.light and space.dimension <= FEW_VARIABLES
    if points and (wide_will_do or _all_accounted_for(survey)):
        trial = Adaptation(mixture := around(points), weigh(space, mixture, draws, _WEIGHED).sums)
        if trial.sums.estimate.reaches(1.5 * _COV):
            return trial
    mixture = first_mixture(space, draws, points, survey.failures)
    rounds = int(np.clip(_ADAPTING_WORK / (_WEIGHED * (space.cost + mixture.cost)), 2, _MOST_ROUNDS))
    return best_of(adapt(space, draws, mixture, _WEIGHED, rounds, lambda sums: sums.estimate.reaches(_COV)))


def _all_accounted_for(survey: Survey) -> bool:
    """Whether every failure that is near enough to matter lies beyond, or nearly beyond, some tangent plane."""
    points, size = survey.centres, survey.space.dimension
    failures = np.hstack([np.empty((size, 0)), *survey.failures])
    if points and size <= FEW_VARIABLES:  # with more, the distance of a widely drawn sample says little of its region
        # 12 in |u|² is a factor of 400 in density, and each variable's own scatter adds up to 4.
        failures = failures[:, np.square(failures).sum(axis=0) < length(points[0]) ** 2 + 12 + 4 * size]
    return bool(beyond_a_plane(points, failures, _NEARLY_BEYOND).all())


def judged(check: Check, claimed: float) -> Check:
    low, high = check.ci
    if low > _WRONG * claimed or high < claimed / _WRONG:
        return check._replace(verdict="disagrees")
    nothing_to_see = claimed < _TOO_SMALL_TO_SEE and not check.pf
    if nothing_to_see or (claimed / _RIGHT < low and high < _RIGHT * claimed):
        return check._replace(verdict="agrees")
    return check._replace(verdict="undecided")


def warnings_of(check: Check, claimed: float, title: str, cause: str) -> list[Notice]:
    remedy = "Run it again with --method auto."
    if check.agrees:
        return []
    found = f"pf = {check.pf:.3g}" if check.pf else f"pf < {check.ci[1]:.3g}"
    if check.verdict == "disagrees":
        message = f"{title} gives pf = {claimed:.3g}, but sampling gives {found}. The likely cause is {cause}."
        return [Notice(Code.FORM_INACCURATE, f"{message} {remedy}")]
    message = (
        f"The sampling check could not confirm {title}'s pf = {claimed:.3g}: it gives {found}, too roughly to decide."
    )
    far_off = not claimed / _FAR_OFF < (check.pf or 0) < _FAR_OFF * claimed
    return [Notice(Code.FORM_INACCURATE if far_off else Code.CHECK_UNDECIDED, f"{message} {remedy}")]
