"""What evaluates g: from the variables x to its value, its derivatives and its first-order moments."""

import math
from typing import NamedTuple

import numpy as np

from relcli.formula.derivatives import Expansion, Piece
from relcli.formula.graph import Tape
from relcli.joint.block import EquivalentNormals
from relcli.joint.joint import Joint
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, length, quiet

_FURTHEST = 1e100  # standard deviations to g = 0; a slope so faint, as at the bound of a variable, would overflow
_KINK = Notice(
    Code.KINK_AT_MEANS, "g has a kink at the means, and FOSM sees only one side of it. Check with --method mc."
)


class BudgetSpent(Exception):
    """The evaluations asked for would pass the limit, so none of them was made."""


class Budget:
    def __init__(self, limit: int | None = None) -> None:
        self.limit = limit
        self.used = self.refusals = 0

    @property
    def remaining(self) -> float:
        return math.inf if self.limit is None else self.limit - self.used

    def spend(self, count: int) -> None:
        if count > self.remaining:
            raise self.refusal()
        self.used += count

    def refusal(self) -> BudgetSpent:
        self.refusals += 1
        return BudgetSpent()


class Point(NamedTuple):
    """g and its gradient at one point."""

    normals: EquivalentNormals
    g: float
    d: Array  # ∂g/∂x·σ*
    gradient: Array  # ∂g/∂u
    norm: float  # the length of the gradient, which is √(dᵀRd)
    piece: Piece

    @classmethod
    def of(cls, normals: EquivalentNormals, g: float, d: Array, piece: Piece = ()) -> "Point":
        with quiet():
            gradient = normals.gradient_in_u(d)
        return cls(normals, g, d, gradient, length(gradient), piece)

    @property
    def u(self) -> Array:
        return self.normals.u

    @property
    def x(self) -> Array:
        return self.normals.x

    @property
    def usable(self) -> bool:
        return 0 < self.norm < math.inf and abs(self.g) < _FURTHEST * self.norm

    @property
    def unit_normal(self) -> Array:
        """Of the surface of equal g, towards safety. It is α in u."""
        return self.gradient / self.norm

    @property
    def gap(self) -> float:
        """How far the surface g = 0 is, in standard deviations."""
        return abs(self.g) / self.norm if self.usable else math.inf

    @property
    def linear_beta(self) -> float:
        """β of the tangent plane."""
        return self.g / self.norm - float(self.unit_normal @ self.u)


class AtMeans(NamedTuple):
    g: float
    gradient: Array  # ∂g/∂x
    notices: tuple[Notice, ...]


class LimitState:
    """A formula of the variables. A subclass may evaluate g in another way."""

    exact = True  # its values and derivatives hold all their digits, and cost next to nothing

    def __init__(self, joint: Joint, tape: Tape, budget: Budget) -> None:
        self.joint, self.tape, self.budget = joint, tape, budget

    def with_tape(self, tape: Tape) -> "LimitState":
        """Another function of the same variables, on the same budget."""
        return LimitState(self.joint, tape, self.budget)

    def for_a_thread(self) -> "LimitState":
        """With a count of its own, unless its evaluations must be made one after another."""
        return LimitState(self.joint, self.tape, Budget()) if self.runs_on_threads else self

    @property
    def runs_on_threads(self) -> bool:
        return self.budget.limit is None

    @property
    def variables(self) -> list[int]:
        """Those that it depends on."""
        return sorted(self.tape.inputs)

    def count(self, evaluations: int) -> None:
        self.budget.spend(evaluations)

    def values(self, x: Array) -> Array:
        """At many points, one to a column."""
        self.count(x.shape[1])
        return self.tape.evaluate(x.__getitem__, x.shape[1])

    def at(self, normals: EquivalentNormals, piece: Piece = (), central: bool = False) -> Point:
        """`central` asks for differences on both sides, where the derivatives are not exact."""
        self.count(1)
        expansion = Expansion(self.tape, normals.x, piece)
        with quiet():
            d = np.where(expansion.gradient == 0, 0.0, expansion.gradient * normals.std)
        return Point.of(normals, expansion.value, d, expansion.piece)

    def curvature(self, point: Point) -> Array | None:
        """The second derivatives of g in u over the length of its gradient. None where they are all zero."""
        hessian, std = Expansion(self.tape, point.x, point.piece).hessian(), point.normals.std
        with quiet():
            scaled = None if hessian is None else hessian * std * (std / point.norm)[:, None]
            return point.normals.hessian_in_u(point.d / point.norm, scaled)

    def at_means(self) -> AtMeans:
        """This is not counted: it is also needed for the figures that go with any result."""
        expansion = Expansion(self.tape, self.joint.means)
        return AtMeans(expansion.value, expansion.gradient, (_KINK,) if expansion.on_kink else ())

    def doubts_at(self, point: Point) -> tuple[Notice, ...]:
        """About the derivatives there."""
        return ()


class Linearised(NamedTuple):
    mean: float
    std: float
    gradient: Array
    scaled: Array  # each derivative times its variable's std
    notices: tuple[Notice, ...]


def linearised_at_means(limit_state: LimitState) -> Linearised:
    joint = limit_state.joint
    g, gradient, notices = limit_state.at_means()
    has_means = all(math.isfinite(joint.distributions[index].mean) for index in limit_state.variables)
    with quiet():
        scaled = np.where(gradient == 0, 0.0, gradient * joint.stds)
    return Linearised(g if has_means else math.nan, joint.std_of(scaled), gradient, scaled, notices)
