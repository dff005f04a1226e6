"""What takes over where the lecture's step has no root, leaves a range, meets an undefined g, oscillates or stalls."""

import math

import numpy as np

from relcli.model.limit_state import Point
from relcli.numerics.arrays import length
from relcli.results.result import NoAnswer, Status
from relcli.sampling.streams import Draws, Stream
from relcli.search.iteration import BETA_TOLERANCE, GAP_TOLERANCE, Move, Step
from relcli.search.lines import REACH, first_crossing, follow_to_root
from relcli.search.sqp import SurfaceWalk
from relcli.space.space import Space

_DESCENT_LENGTHS = np.geomspace(1e-3, REACH, 40)
_NEWTON_SHARES = 2.0 ** np.arange(-8, 2)
_LEAST_GAIN = 0.999  # a descent that leaves more of |g| than this is at the bottom of a valley
_NEARLY_AS_GOOD = 0.02  # as a share of the most that the descent could gain
_PROBE_RADII = np.array([0.1, 0.3, 0.6, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 27, 37])
_PROBE_DIRECTIONS = 64
_SLOW = 0.7  # a lecture step is slow if it is more than this share of the one before
_MOST_SLOW_STEPS = 4
_MOST_DESCENTS = 20  # one that has not reached g = 0 by then is creeping along a valley
# On a tangle of kinks one move can take minutes, so all together get so many counted nanoseconds, or gradients' worth.
_LEAST_WORK, _POINTS_OF_WORK = 1e9, 200
_ABSURD = 1e6  # times the tangent plane's β: so far out, g = 0 is only rounding
_BESIDE = 1e-6  # as a share of the distance: a change of sign this near to a stalled search is a jump

JUMP = "g jumps across zero, or has no slope there, so FORM has no design point to find."


def descent_move(space: Space, point: Point) -> Move | None:
    """Towards g = 0 in standard normal space: all the way if a line leads there, else to where |g| is least."""
    sign = math.copysign(1, point.g)
    downhill = -sign * point.unit_normal
    root = follow_to_root(lambda t: space.value(point.u + t * downhill), 0.0, point.g, -sign * point.norm)
    if root is not None and length(point.u + root * downhill) <= REACH:
        return Move("line", point.u + root * downhill)
    moves = [np.outer(downhill, _DESCENT_LENGTHS)]
    curvature = space.curvature(point)
    if curvature is not None and np.isfinite(curvature).all():  # Newton's direction follows a narrow valley
        sizes, axes = np.linalg.eigh(curvature)
        newton = axes @ (axes.T @ downhill / np.maximum(np.abs(sizes), 1 / REACH))
        moves.append(np.outer(newton, _NEWTON_SHARES))
    trials = point.u[:, None] + np.hstack(moves)
    trials = trials[:, np.linalg.norm(trials, axis=0) <= REACH]
    g = np.nan_to_num(sign * space.values(trials), nan=np.inf)
    if (g < 0).any():
        past = trials[:, g < 0][:, 0]
        crossing = first_crossing(space, past)
        return Move("descent", past if crossing is None else crossing)
    if not g.size or g.min() > _LEAST_GAIN * abs(point.g):
        return None
    # The first point that is nearly as good: the furthest would leave bounded variables with no slope.
    enough = g.min() + _NEARLY_AS_GOOD * (abs(point.g) - g.min())
    return Move("descent", trials[:, np.flatnonzero(g <= enough)[0]])


def probe_move(space: Space, point: Point) -> Move | None:
    """Where the gradient gives no direction: try many rays from the origin, and take the nearest crossing."""
    size = space.dimension
    scattered = Draws(0, Stream.PROBES).normal(size, _PROBE_DIRECTIONS)
    rays = np.hstack([np.ones((size, 1)), np.eye(size, min(size, _PROBE_DIRECTIONS)), scattered])
    rays = np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
    fallback = None
    for radius in _PROBE_RADII:
        g = space.side * space.values(radius * rays)
        best = int(np.nan_to_num(g, nan=np.inf, posinf=np.inf).argmin())
        u = radius * rays[:, best]
        if g[best] < 0:
            crossing = first_crossing(space, u)
            return Move("probe", u if crossing is None else crossing)
        if fallback is None and not point.usable and radius >= 1 and space.point(u).usable:
            fallback = Move("probe", u)
    return fallback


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
