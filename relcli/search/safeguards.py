"""What takes over where the lecture's step has no root, leaves a range, meets an undefined g, oscillates or stalls."""

import math

from relcli.model.limit_state import Point
from relcli.numerics.arrays import length
from relcli.results.result import NoAnswer, Status
from relcli.search.iteration import BETA_TOLERANCE, GAP_TOLERANCE, Move, Step
from relcli.search.lines import REACH
from relcli.search.sqp import SurfaceWalk
from relcli.space.space import Space

_SLOW = 0.7  # a lecture step is slow if it is more than this share of the one before
_MOST_SLOW_STEPS = 4
_MOST_DESCENTS = 20  # one that has not reached g = 0 by then is creeping along a valley
# On a tangle of kinks one move can take minutes, so all together get so many counted nanoseconds, or gradients' worth.
_LEAST_WORK, _POINTS_OF_WORK = 1e9, 200
_ABSURD = 1e6  # times the tangent plane's β: so far out, g = 0 is only rounding
_BESIDE = 1e-6  # as a share of the distance: a change of sign this near to a stalled search is a jump

JUMP = "g jumps across zero, or has no slope there, so FORM has no design point to find."


class ExactSafeguards:
    """For a g with exact derivatives."""

    beta_tolerance, gap_tolerance = BETA_TOLERANCE, GAP_TOLERANCE

    def __init__(self, space: Space, lecture: bool, probe: bool) -> None:
        self.space, self.walk = space, SurfaceWalk(space)
        self.lecture, self.may_probe = lecture, probe
        self.on_corner = self.has_stepped = False
        self.last_move = math.inf
        self.slow_steps = self.descents = 0
        self.escape: Move | None = None
        self.work_left = max(_LEAST_WORK, _POINTS_OF_WORK * space.point_cost)

    def allow_lecture(self, point: Point) -> bool:
        return self.lecture and point.usable

    def vetted(self, point: Point, step: Step | None) -> Step | None:
        sound = step is not None and _is_on_the_surface(step) and self._makes_progress(step)
        self.has_stepped = True
        if sound:
            return step
        move, clock, started = None, self.space.clock, self.space.clock.now
        with clock.allowing(self.work_left):
            move, self.escape = self.escape or self._move(point), None
        self.work_left -= clock.now - started
        if move is None:
            return None
        return Step(move.kind, point, self.space.point(move.u), self.space.side * length(move.u), move.settled)

    def is_nearest(self, point: Point) -> bool:
        self.escape, self.on_corner = self.walk.escape(point), self.walk.on_corner
        self.lecture = False  # it could lead back to the same saddle
        return self.escape is None

    def why_stuck(self, point: Point, steps: list[Step]) -> NoAnswer:
        if self.work_left < 0:
            return NoAnswer("FORM gave up, since g has too many kinks or jumps along its way. Use --method auto.")
        if point.gap <= GAP_TOLERANCE:
            return NoAnswer(
                "FORM stalled on g = 0 at a point that is not the nearest, as happens at a jump or an edge in g."
            )
        if math.isnan(point.g):
            return NoAnswer("g is undefined where FORM searched. Check the formula, or give --start.")
        if any(self._beside_other_sign(step.end) for step in steps[-3:]):
            return NoAnswer(JUMP)
        searched = f"wherever FORM searched, out to {REACH:.0f} standard deviations"
        if self.space.side < 0:
            reason = f"No safe point was found: g is below 0 {searched}, so failure looks certain."
            return NoAnswer(reason, Status.ALWAYS_FAILS)
        reason = f"No failure point was found: g is above 0 {searched}, so failure looks impossible."
        return NoAnswer(reason, Status.NEVER_FAILS)

    def _makes_progress(self, step: Step) -> bool:
        """Once on g = 0, the lecture's steps must shrink. If they do not, it is given up for good."""
        move = length(step.end.u - step.start.u)
        if self.has_stepped and step.start.gap <= GAP_TOLERANCE:
            slow = move > _SLOW * self.last_move
            self.slow_steps = self.slow_steps + 1 if slow else 0
            retreats = slow and length(step.end.u) > length(step.start.u) + BETA_TOLERANCE
            self.lecture = not retreats and self.slow_steps <= _MOST_SLOW_STEPS
        self.last_move = move
        return self.lecture

    def _move(self, point: Point) -> Move | None:
        if point.gap <= GAP_TOLERANCE:
            return self.walk.step(point)
        from relcli.search.approach import descent_move, probe_move

        if point.usable:
            self.descents += 1
            if self.descents <= _MOST_DESCENTS and (move := descent_move(self.space, point)):
                return move
        if not self.may_probe:
            return None
        self.may_probe, self.descents = False, 0
        return probe_move(self.space, point)

    def _beside_other_sign(self, point: Point) -> bool:
        return any(self.space.side * self.space.value(point.u * (1 + off)) < 0 for off in (-_BESIDE, 0, _BESIDE))


def _is_on_the_surface(step: Step) -> bool:
    return step.end.gap <= GAP_TOLERANCE and abs(step.beta) < _ABSURD * (1 + abs(step.start.linear_beta))
