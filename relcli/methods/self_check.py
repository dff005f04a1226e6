"""A short sampling estimate of pf that does not rest on the design point, and what it says of an approximation."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from relcli.methods import METHODS, binomial
from relcli.methods.options import Options
from relcli.methods.rare.estimate import Estimate
from relcli.methods.rare.levels import descend
from relcli.methods.rare.mixture import Mixture
from relcli.methods.rare.proposal import adapt, around, best_of, first_mixture, frugal_mixture
from relcli.methods.rare.weighing import weigh
from relcli.methods.result import Result
from relcli.methods.search.survey import Survey
from relcli.methods.space import Space
from relcli.model.arrays import Array
from relcli.model.external import BudgetSpent
from relcli.model.model import Notice
from relcli.sampling.streams import Draws

_WRONG = 1.4  # the whole interval must lie beyond this factor, which puts the estimate near 1.5 or more
_RIGHT = 1.8  # the whole interval must lie within this factor
_PLAIN_SAMPLES = 6000
_COV = 0.06
_FEW_VARIABLES = 6  # with more, the distance of a widely drawn sample says little of its region

_NOT_CHECKED = Notice(
    "not-checked",
    "To save evaluations, FORM has not been checked by sampling, nor has it looked for other design points. "
    "--check does both, with 500 to 1,500 more.",
)
CUT_SHORT = Notice("budget-reached", "The evaluations ran out, so FORM's answer has not been checked by sampling.")


class Check(NamedTuple):
    method: str
    pf: float | None
    ci: tuple[float, float]
    verdict: Literal["agrees", "agrees if undefined fails", "disagrees", "undecided"] = "undecided"


def check_if_wanted(
    space: Space, survey: Callable[[], Survey], result: Result, options: Options, cause: Callable[[Check], str]
) -> tuple[Check | None, list[Notice]]:
    """The check of an approximate result and its warnings, or the notice that says why there is none."""
    if result.pf is None or options.check is False or CUT_SHORT in result.warnings:
        return None, []
    if space.is_external and not options.check:
        return None, [_NOT_CHECKED]
    try:
        check, notices = self_check(survey(), result.pf)
    except BudgetSpent:
        return None, [CUT_SHORT]
    return check, _warnings(check, result.pf, METHODS[result.method].title, cause(check)) + notices


def self_check(survey: Survey, claimed: float) -> tuple[Check, list[Notice]]:
    """If g is undefined where it matters, the interval's upper end counts that as failure, and a notice says so."""
    space = survey.space
    check = _sampled(survey, claimed)
    if not space.undefined or space.frugal:
        return check, []
    gloomy = Survey.from_samples(Space(space.model, space.tape, undefined_fails=True), quick=True, known=survey.found)
    with_them = _sampled(gloomy, claimed)
    space.evaluations += gloomy.space.evaluations
    if with_them.ci[0] <= check.ci[1]:
        return check, []
    message = (
        f"g is undefined with a probability of about {(with_them.pf or 0) - (check.pf or 0):.2g}. "
        f"pf is about {check.pf or 0:.2g} if that is safe, and {with_them.pf:.2g} if it is failure."
    )
    verdict = "agrees if undefined fails" if with_them.verdict == "agrees" != check.verdict else check.verdict
    return check._replace(ci=(check.ci[0], with_them.ci[1]), verdict=verdict), [Notice("undefined-samples", message)]


def _sampled(survey: Survey, claimed: float) -> Check:
    space = survey.space
    draws = Draws(0, 2)
    if space.frugal:
        mixture = Mixture(space.size) if claimed > 0.3 else frugal_mixture(space, survey.landmarks, survey.failures)
        estimate = best_of(adapt(space, draws, mixture, 400, 3, lambda sums: sums.estimate.reaches(0.15))).sums.estimate
        low, high = estimate.interval
        check = _judged(Check("is", estimate.pf or None, (low, high)), claimed)._replace(
            ci=(low, min(high + estimate.undefined, 1.0))
        )
        return check._replace(verdict="undecided") if estimate.undefined > high and check.verdict == "agrees" else check
    g = space.values(draws.normal(space.size, _PLAIN_SAMPLES if claimed > 0.01 else _PLAIN_SAMPLES // 4))
    failures = int(np.count_nonzero(g < 0))
    counted = _judged(Check("mc", failures / len(g) or None, binomial.interval(failures, len(g))), claimed)
    if failures >= 200 or (counted.verdict == "disagrees" and claimed > 0.1):
        return counted
    weighed = _by_importance(survey, draws)
    descent = survey.descent
    if weighed.reaches(2 * _COV) and not (descent and descent.estimate.within(3.5)[0] > weighed.pf):
        agrees_with_count = failures < 3 or counted.ci[0] < 2 * weighed.pf
        return _judged(Check("is", weighed.pf, weighed.interval), claimed) if agrees_with_count else counted
    descent = descend(space, draws, max(min(20_000, 4_000_000 // space.cost), 2000), max(1e-8 * claimed, 1e-300))
    by_levels = Check("subset", descent.estimate.pf, descent.estimate.interval)
    if weighed.pf and (not descent.estimate.pf or weighed.interval[0] > by_levels.ci[1]):
        return _judged(Check("is", weighed.pf, weighed.interval), claimed)
    return _judged(
        by_levels if descent.estimate.pf else Check("subset", None, (0.0, min(10 * descent.reached, 1.0))), claimed
    )


def _by_importance(survey: Survey, draws: Draws) -> Estimate:
    space, points, size = survey.space, survey.landmarks, 4000
    # In few variables a wide lobe weighs any other region well enough to show it, by its pf or by its noise.
    by_wide_lobe = survey.quick and space.size <= _FEW_VARIABLES
    well_behaved = points and (by_wide_lobe or all(_accounted_for(points, part) for part in survey.failures))
    if well_behaved and (estimate := weigh(space, around(points), draws, size).sums.estimate).reaches(1.5 * _COV):
        return estimate
    mixture = first_mixture(space, draws, points, survey.failures)
    rounds = adapt(space, draws, mixture, size, 6, lambda sums: sums.estimate.reaches(_COV))
    return best_of(rounds).sums.estimate


def _accounted_for(points: Sequence[Array], failures: Array) -> bool:
    """Whether every failure that is near enough to matter lies beyond, or nearly beyond, some tangent plane."""
    centres = np.array(points)
    reaches = np.square(centres).sum(axis=1, keepdims=True)
    size, nearest = len(failures), float(reaches.min())
    if size <= _FEW_VARIABLES:
        failures = failures[:, np.square(failures).sum(axis=0) < nearest + 12 + 4 * size]
    return bool((centres @ failures > 0.6 * reaches).any(axis=0).all())


def _judged(check: Check, claimed: float) -> Check:
    low, high = check.ci
    if low > _WRONG * claimed or high < claimed / _WRONG:
        return check._replace(verdict="disagrees")
    nothing_to_see = claimed < 1e-290 and not check.pf
    if nothing_to_see or (claimed / _RIGHT < low and high < _RIGHT * claimed):
        return check._replace(verdict="agrees")
    return check._replace(verdict="undecided")


def _warnings(check: Check, claimed: float, title: str, cause: str) -> list[Notice]:
    remedy = "Run it again with --method auto."
    if check.verdict.startswith("agrees"):
        return []
    found = f"pf = {check.pf:.3g}" if check.pf else f"pf < {check.ci[1]:.3g}"
    if check.verdict == "disagrees":
        message = f"{title} gives pf = {claimed:.3g}, but sampling gives {found}. The likely cause is {cause}."
        return [Notice("form-inaccurate", f"{message} {remedy}")]
    message = (
        f"The sampling check could not confirm {title}'s pf = {claimed:.3g}: it gives {found}, too roughly to decide."
    )
    far_off = not claimed / 1.5 < (check.pf or 0) < 1.5 * claimed
    return [Notice("form-inaccurate" if far_off else "check-undecided", f"{message} {remedy}")]
