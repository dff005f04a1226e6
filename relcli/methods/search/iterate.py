"""One run of the FORM iteration, from a starting point to a design point."""

import math
from collections.abc import Callable

from relcli.methods.result import ALWAYS_FAILS, BUDGET_SPENT, NEVER_FAILS
from relcli.methods.search.columns import Column, Search, out_of_iterations
from relcli.methods.search.linearised import search_linearised
from relcli.methods.search.lines import REACH
from relcli.methods.search.sqp import POINT_TOLERANCE, SurfaceWalk
from relcli.methods.search.steps import Step, descent_step, lecture_step, probe_step
from relcli.methods.space import Local, Space
from relcli.model.arrays import Array, length
from relcli.model.external import BudgetSpent

BETA_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-6  # |g| over the length of its gradient in u
_SLOW = 0.7  # a lecture step is slow if it is more than this share of the one before
_MOST_SLOW_STEPS = 4
_MOST_DESCENTS = 20

JUMP = "g jumps across zero, or has no slope there, so FORM has no design point to find"


class _Stepper:
    """Takes the lecture's step while that makes progress, and a safeguarded one otherwise."""

    def __init__(self, space: Space, lecture: bool, probe: bool) -> None:
        self.space, self.walk, self.lecture = space, SurfaceWalk(space), lecture
        self.last_move = math.inf
        self.slow_steps = self.descents = 0
        self.probed = not probe

    def step(self, local: Local, came_by: str) -> Step | None:
        if local.usable:
            if self.lecture and (step := self._lecture(local, arrived=bool(came_by) and local.gap <= GAP_TOLERANCE)):
                return step
            if local.gap <= GAP_TOLERANCE:
                return self.walk.step(local)
            self.descents += 1
            if self.descents <= _MOST_DESCENTS and (step := descent_step(self.space, local)):
                return step
        if self.probed:
            return None
        self.probed, self.descents = True, 0
        return probe_step(self.space, local)

    def _lecture(self, local: Local, arrived: bool) -> Step | None:
        step = lecture_step(self.space, local)
        if step is None or step.reached is None or step.reached.gap > GAP_TOLERANCE:
            return None
        move = length(step.u - local.u)
        if arrived:
            self.slow_steps = self.slow_steps + 1 if move > _SLOW * self.last_move else 0
            retreats = length(step.u) > length(local.u) + BETA_TOLERANCE and move > _SLOW * self.last_move
            if retreats or self.slow_steps > _MOST_SLOW_STEPS:
                self.lecture = False
                return None
        self.last_move = move
        return step._replace(settled=move <= POINT_TOLERANCE)


def search(
    space: Space,
    start: Local,
    max_iter: int,
    lecture: bool = True,
    probe: bool = True,
    abandon: Callable[[Array], bool] | None = None,
) -> Search:
    columns: list[Column] = []
    try:
        if space.is_external:
            return search_linearised(space, start, max_iter, columns, abandon)
        return _iterate(_Stepper(space, lecture, probe), start, max_iter, columns, abandon)
    except BudgetSpent:
        return Search(columns, columns[-1].end if columns else start, BUDGET_SPENT, exhausted=True)


def _iterate(
    stepper: _Stepper, local: Local, max_iter: int, columns: list[Column], abandon: Callable[[Array], bool] | None
) -> Search:
    space = stepper.space
    escape = None
    while len(columns) < max_iter:
        step = escape or stepper.step(local, columns[-1].kind if columns else "")
        if step is None:
            return Search(columns, local, _why_stuck(space, local, columns))
        reached = step.reached or space.local(step.u)
        if reached.gap <= GAP_TOLERANCE:
            space.orient(reached)
        beta = space.side * length(step.u) if step.beta is None else step.beta
        before = columns[-1].beta if columns else math.inf if stepper.lecture else space.side * length(local.u)
        beta_settled = abs(beta - before) <= BETA_TOLERANCE * max(1, abs(beta))
        columns.append(Column(local, step.kind, reached, beta))
        local, escape = reached, None
        if abandon and abandon(local.u):
            return Search(columns, local, "abandoned")
        if step.settled and beta_settled and local.gap <= GAP_TOLERANCE:
            escape = stepper.walk.escape(local)
            if escape is None:
                return Search(columns, local, on_corner=stepper.walk.on_corner)
            stepper.lecture = False  # it could lead back to the same saddle
    return out_of_iterations(columns, local)


def _why_stuck(space: Space, local: Local, columns: list[Column]) -> str:
    if local.gap <= GAP_TOLERANCE:
        return "FORM stalled on g = 0 at a point that is not the nearest, as happens at a jump or an edge in g"
    if math.isnan(local.g):
        return "g is undefined where FORM searched. Check the formula, or give --start"
    if any(_beside_other_sign(space, column.end) for column in columns[-3:]):
        return JUMP
    searched = f"wherever FORM searched, out to {REACH:.0f} standard deviations"
    if space.side < 0:
        return f"{ALWAYS_FAILS} was found: g is below 0 {searched}, so failure looks certain"
    return f"{NEVER_FAILS} point was found: g is above 0 {searched}, so failure looks impossible"


def _beside_other_sign(space: Space, local: Local) -> bool:
    return any(space.side * space.value(local.u * share) < 0 for share in (1 - 1e-6, 1, 1 + 1e-6))
