"""Starts a search, from the user's point or from one that the survey has found, and records it as the user sees it.

For an external model, whose values are dear and have few digits, the steps go to the nearest point of the tangent plane
(Hasofer, Lind, Rackwitz and Fiessler). They are halved until they lower the merit ½|u|² + c|g|. Where the surface is
too curved for that, they learn its bend from the gradients so far.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from relcli.errors import InputError, shorten, suggestion
from relcli.formula.elements import by_vector
from relcli.formula.tokens import normal_name
from relcli.formula.vectors import SORT
from relcli.joint.correlation import is_positive_definite
from relcli.joint.joint import Joint
from relcli.model.limit_state import BudgetSpent, Point
from relcli.numerics import normal
from relcli.numerics.arrays import Array, at, length
from relcli.results.first_order import DesignPoint, EquivalentNormal, Iteration
from relcli.results.result import Named, NoAnswer, Status, by_variable
from relcli.search.iteration import Safeguards, Search, Step, iterate
from relcli.search.safeguards import ExactSafeguards
from relcli.space.space import Space

# In standard deviations.
_POINT_TOLERANCE = 0.01
_GAP_TOLERANCE = 5e-4
_LONGEST_STEP = 6.0  # a tangent plane far from failure says little, and a solver may not survive where it points
_NEAR_THE_SURFACE = 1.0  # further off, gradients say little of the surface's own bend
_MOST_HALVINGS = 6
_ROUNDING = 10  # within so many tolerances, a step that does not help is lost in the output's last digits
_MERIT_SLACK = 1e-4  # lets the last, tiny step through that same rounding
_MOST_PLAIN_STEPS = 6  # a mildly curved surface takes no more
_SHARPEST = 1e5
_DAMPING = 0.2  # Powell's, which keeps the learnt matrix positive definite
_AT_THE_ORIGIN = 1e-3  # a point nearer than this has no direction of its own


class LinearisedSteps:
    beta_tolerance, gap_tolerance = math.inf, _GAP_TOLERANCE
    on_corner = False

    def __init__(self, space: Space) -> None:
        self.space = space
        self.bend: Array | None = None  # the Hessian of the Lagrangian, by Broyden, Fletcher, Goldfarb and Shanno
        self.taken = 0
        self.central = False

    def allow_lecture(self, point: Point) -> bool:
        return False

    def is_nearest(self, point: Point) -> bool:
        return True

    def vetted(self, point: Point, step: Step | None) -> Step | None:
        step = self._step(point)
        if step is None and point.usable and not self.central and not self._is_lost_in_rounding(point):
            # A one-sided difference errs by the curvature, and may point the wrong way along the surface.
            self.central, self.bend = True, None
            return self._step(self._point(point.u))
        return step

    def why_stuck(self, point: Point, steps: list[Step]) -> NoAnswer | None:
        if point.norm == 0:
            return NoAnswer("g has no slope at this point. Give --start, raise --fd-step, or use --method subset.")
        if not point.usable:
            return NoAnswer("The model fails at or beside this point. Give --start, or use --method subset.")
        if self._is_lost_in_rounding(point):
            return None
        return NoAnswer(
            "FORM stalled: the model fails, jumps, has a corner or is too noisy along the next step. "
            "Try --fd-step 0.1, or use --method auto."
        )

    def _is_lost_in_rounding(self, point: Point) -> bool:
        near = length(self._move(point)[0]) <= _ROUNDING * _POINT_TOLERANCE
        return self.taken > 0 and near and point.gap <= _ROUNDING * _GAP_TOLERANCE

    def _point(self, u: Array) -> Point:
        return self.space.point(u, central=self.central)

    def _step(self, point: Point) -> Step | None:
        if not point.usable:
            return None
        move, multiplier = self._move(point)
        if (taken := self._shortened(point, move)) is None:
            return None
        end, beta = self._point(point.u + taken), point.linear_beta
        settled = length(move) <= _POINT_TOLERANCE * max(1, abs(beta) / 2)
        kind = "curved" if self.bend is not None else "linear" if taken is move else "shortened"
        self.taken += 1
        struggling = self.bend is not None or taken is not move or self.taken >= _MOST_PLAIN_STEPS
        if struggling and end.usable and max(point.gap, end.gap) < _NEAR_THE_SURFACE:
            self._learn(taken, taken + multiplier * (end.gradient - point.gradient))
        return Step(kind, point, end, beta if kind == "linear" else math.copysign(length(end.u), beta), settled)

    def _move(self, point: Point) -> tuple[Array, float]:
        """To the least of the distance on the tangent plane, and Lagrange's multiplier there."""
        if self.bend is None:
            return -point.linear_beta * point.unit_normal - point.u, point.linear_beta / point.norm
        inward, across = np.linalg.solve(self.bend, np.array([point.u, point.unit_normal]).T).T
        weight = (point.g / point.norm - float(point.unit_normal @ inward)) / float(point.unit_normal @ across)
        return -inward - weight * across, weight / point.norm

    def _learn(self, move: Array, change: Array) -> None:
        bend = np.eye(len(move)) if self.bend is None else self.bend
        expected = bend @ move
        before, now = float(move @ expected), float(move @ change)
        if now < _DAMPING * before:
            share = (1 - _DAMPING) * before / (before - now)
            change = share * change + (1 - share) * expected
        if before > 0:
            bend = bend - np.outer(expected, expected) / before + np.outer(change, change) / float(move @ change)
        # At a corner the bend grows without limit, and is then no guide.
        self.bend = bend if is_positive_definite(bend) and bend.max() < _SHARPEST else None

    def _shortened(self, point: Point, move: Array) -> Array | None:
        # With c above |u| / |∇g|, the step is sure to lead downhill in merit (Zhang and Der Kiureghian).
        weight = 2 * max(length(point.u), length(point.u + move), 1.0) / point.norm

        def merit(u: Array, g: float) -> float:
            return 0.5 * float(u @ u) + weight * abs(g)

        to_beat = merit(point.u, point.g) + (_MERIT_SLACK if length(move) <= _POINT_TOLERANCE else 0.0)
        taken = move if length(move) <= _LONGEST_STEP else move * (_LONGEST_STEP / length(move))
        for _ in range(_MOST_HALVINGS):
            g = self.space.value(point.u + taken)
            if merit(point.u + taken, g) < to_beat:  # false where the evaluation failed
                return taken
            if self.bend is not None and abs(g) < point.norm:
                # A good move along a curved surface leaves it, and is judged once it has been brought back.
                back = taken - g / point.norm * point.unit_normal
                if merit(point.u + back, self.space.value(point.u + back)) < to_beat:
                    return back
            taken = taken / 2
        return None


def first_search(space: Space, given: Mapping[str, float] | None, max_iter: int) -> Search:
    """From the means, but for the variables given."""
    start, safeguards = _starting_point(space, given or {}), _safeguards(space, lecture=True, probe=True)
    kinks = sum(node.operation in ("min", "max") for node in space.tape.nodes)
    is_sorted = any(node.routine is SORT for node in space.tape.nodes)
    if not (space.limit_state.exact and max_iter and (is_sorted or kinks)):
        return iterate(space, start, max_iter, safeguards)
    if is_sorted and not given and (corner := _at_a_corner(space, start)):  # the iteration cannot see ties in a sort
        return corner
    found = iterate(space, start, max_iter, safeguards)
    is_stuck = found.no_answer is not None and found.no_answer.status in (Status.NO_ANSWER, Status.NEVER_FAILS)
    return (is_stuck and _at_a_corner(space, start)) or found


def _at_a_corner(space: Space, start: Point) -> Search | None:
    from relcli.search.sqp import corner_search

    with suppress(BudgetSpent):
        return corner_search(space, start)
    return None


def search_from(
    space: Space, start: Point, max_iter: int, probe: bool = False, is_known: Callable[[Array], bool] | None = None
) -> Search:
    """Without the lecture's step, which could leap to another region. It ends early where `is_known` holds."""
    return iterate(space, start, max_iter, _safeguards(space, lecture=False, probe=probe), is_known)


def _safeguards(space: Space, lecture: bool, probe: bool) -> Safeguards:
    if space.limit_state.exact:
        return ExactSafeguards(space, lecture, probe)

    return LinearisedSteps(space)


def _starting_point(space: Space, given: Mapping[str, float]) -> Point:
    joint = space.joint
    x = joint.attainable_means
    vectors = by_vector(joint.names)
    given = {each: value for name, value in given.items() for each in vectors.get(normal_name(name), [name])}
    for written, value in given.items():
        if (name := normal_name(written)) not in joint.names:
            advice = suggestion(name, vectors, "They are")
            raise InputError(f"cannot start at '{shorten(name)}': it is not one of the random variables. {advice}")
        index = joint.names.index(name)
        distribution = joint.distributions[index]
        if distribution.lower == distribution.upper:  # the scenario has its value
            continue
        if not math.isfinite(at(distribution.to_u, value)):
            raise InputError(
                f"cannot start at {name} = {value:.6g}: that is outside its range, or too far in a tail. "
                f"Choose a value nearer its median, {distribution.quantile(0.5):.6g}."
            )
        x[index] = value
    return space.point_at_x(x)


def iteration_of(joint: Joint, step: Step) -> Iteration:
    start, normals = step.start, step.start.normals
    z = normals.own_part(normals.u)
    alpha = normals.own_part(start.unit_normal) if start.usable else np.full(len(start.x), np.nan)
    joined = {name for copula in joint.copulas for name in copula.variables[1:]}
    return Iteration(
        point=by_variable(joint, start.x),
        equivalent_normal=Named(
            (variable.name, _equivalent_normal(float(z[row]), float(start.x[row]), float(normals.std[row])))
            for row, variable in enumerate(joint.variables)
            if (not variable.is_normal or variable.name in joined)
            and variable.distribution.lower < variable.distribution.upper
        ),
        gradient=by_variable(joint, normals.with_later_blocks(start.d)),
        gradient_norm2=start.norm * start.norm,
        alpha=by_variable(joint, alpha),
        next_point=by_variable(joint, step.end.x),
        g=step.end.g,
        beta=step.beta,
        step=step.kind,
    )


def _equivalent_normal(z: float, x: float, std: float) -> EquivalentNormal:
    phi = normal.pdf(z)
    return EquivalentNormal(normal.cdf(z), phi / std if std else math.inf, z, phi, x - z * std, std)


def beta_at(space: Space, point: Point) -> float:
    return space.side * length(point.u) + 0.0


def alpha_in_u(space: Space, point: Point) -> Array:
    """It is taken from the point, which also holds at a corner, where the gradient does not."""
    beta = beta_at(space, point)
    return -point.u / beta if abs(beta) > _AT_THE_ORIGIN else point.unit_normal


def design_point_of(space: Space, point: Point) -> DesignPoint:
    alpha = point.normals.own_part(alpha_in_u(space, point))
    return DesignPoint(beta_at(space, point), by_variable(space.joint, point.x), by_variable(space.joint, alpha))


def importance_at(space: Space, point: Point) -> Named[float]:
    """Der Kiureghian's γ², which is α² for independent variables."""
    gamma = point.normals.gradient_in_z(alpha_in_u(space, point))
    return by_variable(space.joint, space.joint.importance(gamma))
