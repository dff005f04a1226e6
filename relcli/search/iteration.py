"""FORM's iteration as lectures teach it (Rackwitz and Fiessler 1978), in the notation of docs/methods.md.

This loop makes every search. The safeguards only step in where the lecture's step fails or makes no progress.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from relcli.errors import plural
from relcli.model.limit_state import BudgetSpent, Point
from relcli.numerics.arrays import Array, length
from relcli.results.result import OUT_OF_EVALUATIONS, NoAnswer, Status
from relcli.search.lines import root_near
from relcli.space.space import Space

# All in standard deviations, so that none depends on units.
POINT_TOLERANCE = 1e-4  # of the last move
BETA_TOLERANCE = 1e-6  # of the last change in β, as a share of β where that is above 1
GAP_TOLERANCE = 1e-6  # of the distance that is left to g = 0


class Step(NamedTuple):
    """A column of the iteration table."""

    kind: str
    start: Point
    end: Point
    beta: float
    settled: bool = False  # no better point lies near


class Move(NamedTuple):
    """Where a safeguard would go, before g has been linearised there."""

    kind: str
    u: Array
    settled: bool = False


class Search(NamedTuple):
    steps: list[Step]
    end: Point
    no_answer: NoAnswer | None = None  # why `end` is not a design point
    on_corner: bool = False

    @property
    def distance(self) -> float:
        return length(self.end.u)


def lecture_step(space: Space, point: Point) -> Step | None:
    if space.joint.is_reduced:
        return _step_in_u(space, point)

    # 1. Each variable becomes the normal with the same CDF and density at the point.
    normals = point.normals
    mu, sigma = normals.mean, normals.std

    # 2. d = ∂g/∂x·σ*, and α = Rd / √(dᵀRd). Without correlations, R is the identity and α = d / √Σd².
    alpha = normals.correlated(point.d) / point.norm

    # 3. x = μ* − α σ* β goes into g, and g = 0 is solved for β. This gives the next point.
    beta = root_near(lambda beta: space.value_at_x(mu - alpha * sigma * beta), point.linear_beta, -point.norm)
    if beta is None:
        return None
    x = mu - alpha * sigma * beta

    if not np.isfinite(space.joint.u_of(x)).all():  # outside some variable's range
        return None
    end = space.point_at_x(x)
    return Step("lecture", point, end, beta, settled=length(end.u - point.u) <= POINT_TOLERANCE)


def _step_in_u(space: Space, point: Point) -> Step | None:
    """A smooth field cannot take the values of its equivalent normals, so α and β are those of its modes."""
    beta = root_near(lambda beta: space.value(-beta * point.unit_normal), point.linear_beta, -point.norm)
    if beta is None:
        return None
    end = space.point(-beta * point.unit_normal)
    return Step("modes", point, end, beta, settled=length(end.u - point.u) <= POINT_TOLERANCE)


class Safeguards(Protocol):
    beta_tolerance: float
    gap_tolerance: float
    on_corner: bool

    def allow_lecture(self, point: Point) -> bool: ...

    def vetted(self, point: Point, step: Step | None) -> Step | None:
        """The lecture's step if it is sound, or another in its place. None if nothing leads on."""

    def why_stuck(self, point: Point, steps: list[Step]) -> NoAnswer | None:
        """None if the point is as near the answer as g's digits allow."""

    def is_nearest(self, point: Point) -> bool:
        """Whether a stationary point is a true minimum of the distance."""


def iterate(
    space: Space, point: Point, max_iter: int, safeguards: Safeguards, is_known: Callable[[Array], bool] | None = None
) -> Search:
    steps: list[Step] = []
    beta = length(point.u)
    try:
        while len(steps) < max_iter:
            step = lecture_step(space, point) if safeguards.allow_lecture(point) else None
            step = safeguards.vetted(point, step)
            if step is None:
                return Search(steps, point, safeguards.why_stuck(point, steps))
            steps.append(step)
            change = abs(abs(step.beta) - abs(beta)) / max(1, abs(step.beta))
            point, beta = step.end, step.beta
            if is_known and is_known(point.u):
                return Search(steps, point, NoAnswer("It leads to a design point that is known."))
            converged = step.settled and change <= safeguards.beta_tolerance and point.gap <= safeguards.gap_tolerance
            if converged and safeguards.is_nearest(point):
                return Search(steps, point, on_corner=safeguards.on_corner)
    except BudgetSpent:
        return Search(steps, point, OUT_OF_EVALUATIONS)
    reason = f"FORM has not converged after {plural(len(steps), 'iteration')}. Raise --max-iter."
    return Search(steps, point, NoAnswer(reason, Status.OUT_OF_ITERATIONS))
