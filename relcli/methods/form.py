"""The first-order reliability method: β is the distance from the origin to the nearest point of g = 0."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from relcli.errors import listing
from relcli.methods.differences import space_of
from relcli.methods.options import Options
from relcli.methods.result import Named, Result
from relcli.methods.search.columns import Column, Search
from relcli.methods.search.iterate import JUMP, search
from relcli.methods.search.record import DesignPoint, Iteration, design_point_of, importance_at, iteration_of
from relcli.methods.search.start import starting_point
from relcli.methods.search.survey import Survey
from relcli.methods.self_check import CUT_SHORT, Check, check_if_wanted
from relcli.methods.space import Space
from relcli.model import normal
from relcli.model.arrays import length
from relcli.model.expression.alternatives import can_jump
from relcli.model.external import BudgetSpent
from relcli.model.model import Model, Notice

_WORTH_A_WARNING = 0.01  # another design point's pf, as a share of the nearest one's


@dataclass(frozen=True, kw_only=True)
class FormResult(Result):
    design_point: Named[float] | None = None
    alpha: Named[float] | None = None
    importance: Named[float] | None = None
    iterations: tuple[Iteration, ...] = ()
    design_points: tuple[DesignPoint, ...] = ()
    check: Check | None = None


class Solution(NamedTuple):
    result: FormResult
    survey: Survey


def run(model: Model, options: Options) -> Result:
    return checked(solve(space_of(model), options), options)


def solve(space: Space, options: Options) -> Solution:
    model = space.model
    first = search(space, starting_point(space, options.start or {}), options.max_iter)
    survey = Survey(space, first, quick=options.quick)
    notices: tuple[Notice, ...] = ()
    try:
        notices = space.notices_at(first.end)
        if not first.exhausted and (options.check or not space.is_external):
            survey.explore()
    except BudgetSpent:
        notices += (CUT_SHORT,)
    points = survey.design_points
    result = FormResult(
        problem=model.name,
        method="form",
        evaluations=space.evaluations,
        warnings=notices,
        iterations=tuple(iteration_of(model, column) for column in _columns(space, first, points[:1])),
    )
    if not points:
        return Solution(replace(result, reason=_why_no_answer(survey)), survey)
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


def checked(solution: Solution, options: Options) -> FormResult:
    result, survey = solution
    if result.pf is None:
        return result
    claimed = result.pf
    check, notices = check_if_wanted(
        survey.space, lambda: survey, result, options, lambda check: _likely_cause(survey, claimed, check)
    )
    return replace(result, check=check, warnings=(*notices, *result.warnings), evaluations=survey.space.evaluations)


def _columns(space: Space, first: Search, nearest: list[Search]) -> list[Column]:
    """The search from the user's start, and after it the one that found the nearest point if that was another."""
    if not nearest or nearest[0] is first:
        return first.columns
    restart = nearest[0].columns[0].start
    return [*first.columns, Column(first.end, "restart", restart, space.side * length(restart.u)), *nearest[0].columns]


def _why_no_answer(survey: Survey) -> str:
    if survey.first.exhausted or not survey.saw_other_side:
        return f"{survey.first.reason}."
    reason = JUMP if can_jump(survey.space.tape) else "FORM found no design point, though g does change sign"
    return f"{reason}. Use --method auto."


def _rivals(survey: Survey) -> list[float]:
    least = _WORTH_A_WARNING * normal.cdf(-survey.nearest)
    return [found.distance for found in survey.design_points[1:] if normal.cdf(-found.distance) >= least]


def _several_points(survey: Survey) -> tuple[Notice, ...]:
    if not (rivals := _rivals(survey)):
        return ()
    betas = listing((f"{survey.space.side * distance:.3f}" for distance in [survey.nearest, *rivals]), most=6)
    return (Notice("multiple-design-points", f"There are design points at β = {betas}. Only the first is in pf."),)


def _nearer_failure(survey: Survey) -> tuple[Notice, ...]:
    distance = min(map(length, survey.dead_ends), default=math.inf)
    if distance > survey.nearest - 0.01:
        return ()
    message = f"g also changes sign at a distance of {distance:.3f}, at a jump or an edge that has no design point."
    return (Notice("nearer-failure", f"{message} Use --method auto."),)


def _likely_cause(survey: Survey, claimed: float, check: Check) -> str:
    too_low = (check.pf or 0) > claimed
    if too_low and any(length(point) < survey.nearest + 1 for point in survey.dead_ends):
        return "a jump in g, behind which lies a failure region that its slope does not show"
    if too_low and sum(normal.cdf(-distance) for distance in _rivals(survey)) > 0.3 * claimed:
        return "another failure region"
    if survey.design_points[0].on_corner:
        return "a corner in the failure surface at the design point"
    if can_jump(survey.space.tape):
        return "a jump in g, or curvature of the failure surface"
    return "curvature of the failure surface" + ("" if too_low else ", or a narrow failure region")
