"""The first-order reliability method: β is the distance from the origin to the nearest point of g = 0.

That is the index of Hasofer and Lind (1974). The iteration itself is in search/iteration.py.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from relcli.errors import listing
from relcli.events.event import Event, FailureRegion, Finding, Searched
from relcli.formula.alternatives import can_jump
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import length
from relcli.results.first_order import FormResult, Plane
from relcli.results.result import NoAnswer, Status
from relcli.search.iteration import Search, Step
from relcli.search.safeguards import JUMP
from relcli.search.start import alpha_in_u, design_point_of, first_search, importance_at, iteration_of
from relcli.search.survey import Survey
from relcli.space.space import Space

_WORTH_A_WARNING_TOGETHER = 0.1  # the pf of all the other design points, as a share of the nearest one's
_CLEARLY_NEARER = 0.01  # standard deviations
_CUT_OFF = (Status.OUT_OF_ITERATIONS, Status.OUT_OF_EVALUATIONS)


class Solution(NamedTuple):
    result: FormResult
    survey: Survey

    @property
    def plane(self) -> Plane:
        if self.result.beta is None:
            return Plane(self.result)
        alpha = alpha_in_u(self.survey.space, self.survey.design_points[0].end)
        return Plane(self.result, alpha, self.survey.centres)


def run(event: Event, study: Study) -> Finding:
    return run_with(solve, event, study)


def run_with(solver: Callable[[Space, Options], Solution], event: Event, study: Study) -> Finding:
    options = study.options._replace(check=study.wants_check(event.space.effort))
    if event.model.system is not None:
        from relcli.methods.systems.planes import run_by_planes

        return run_by_planes(event, study.method, lambda space, own: solver(space, own).plane, options)
    result, survey = solver(event.space, options)
    return Finding(result, FailureRegion([Searched(survey)]))


def solve(space: Space, options: Options) -> Solution:
    first = first_search(space, options.start, options.max_iter)
    survey = Survey(space, [first])
    cut_off = first.no_answer is not None and first.no_answer.status in _CUT_OFF
    notices: tuple[Notice, ...] = ()
    with suppress(BudgetSpent):
        notices = space.limit_state.doubts_at(first.end)
        if not cut_off and (options.check or not space.effort.expensive):
            survey.explore()
    points = survey.design_points
    result = FormResult(
        problem=space.name,
        method="form",
        evaluations=space.evaluations,
        warnings=notices,
        iterations=tuple(iteration_of(space.joint, step) for step in _steps(space, first, points[:1])),
    )
    if not points:
        no_answer = first.no_answer if cut_off or not survey.saw_other_side else _no_design_point(space)
        return Solution(replace(result, no_answer=no_answer), survey)
    design_points = tuple(design_point_of(space, found.end) for found in points)
    result = replace(
        result,
        beta=design_points[0].beta,
        pf=normal.cdf(-design_points[0].beta),
        warnings=notices + _several_points(survey) + _nearer_failure(survey),
        design_point=design_points[0].point,
        alpha=design_points[0].alpha,
        importance=importance_at(space, points[0].end),
        design_points=design_points,
    )
    return Solution(result, survey)


def _steps(space: Space, first: Search, nearest: list[Search]) -> list[Step]:
    """The search from the user's start, and after it the one that found the nearest point if that was another."""
    if not nearest or nearest[0] is first:
        return first.steps
    restart = nearest[0].steps[0].start
    return [*first.steps, Step("restart", first.end, restart, space.side * length(restart.u)), *nearest[0].steps]


def _no_design_point(space: Space) -> NoAnswer:
    reason = JUMP if can_jump(space.tape) else "FORM found no design point, though g does change sign."
    return NoAnswer(f"{reason} Use --method auto.")


def _several_points(survey: Survey) -> tuple[Notice, ...]:
    if not (rivals := survey.rivals):
        if (share := survey.others_share) < _WORTH_A_WARNING_TOGETHER:
            return ()
        message = (
            f"There are {len(survey.found) + len(survey.points) - 1:,} other design points, each too weak to matter"
        )
        return (Notice(Code.MULTIPLE_DESIGN_POINTS, f"{message} alone. Together they may add {share:.0%} to pf."),)
    betas = listing((f"{survey.space.side * distance:.3f}" for distance in [survey.nearest, *rivals]), most=6)
    message = f"There are design points at β = {betas}. Only the first is in pf."
    if len(rivals) > 1 and max(rivals) - survey.nearest < 1e-4:
        beta = survey.space.side * survey.nearest
        message = f"There are {len(rivals) + 1} or more equal design points at β = {beta:.3f}. Only one is in pf."
    return (Notice(Code.MULTIPLE_DESIGN_POINTS, message),)


def _nearer_failure(survey: Survey) -> tuple[Notice, ...]:
    distance = min(map(length, survey.dead_ends), default=math.inf)
    if distance > survey.nearest - _CLEARLY_NEARER:
        return ()
    message = f"g also changes sign at a distance of {distance:.3f}, at a jump or an edge that has no design point."
    return (Notice(Code.NEARER_FAILURE, f"{message} Use --method auto."),)
