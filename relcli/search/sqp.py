"""The safeguarded step: sequential quadratic programming along the surface g = 0, and at its corners.

Every trial is brought back onto the surface and kept only if it is nearer the origin, so the search cannot cycle and
needs no merit function. At a kink or a knot, each smooth piece of g that blocks the way is a constraint of its own.

Where many branches must all fail, each sort is taken in one order, which loses nothing if its elements are alike. The
nearest point that meets the tangent planes of the branches, and of that order, is then found again and again.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, pairwise, product
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from relcli.distributions.mixture import Mixture
from relcli.distributions.tabulated import Closed, table_under
from relcli.formula.alternatives import branch_tapes
from relcli.formula.derivatives import Piece
from relcli.formula.graph import Graph, Node, Rank, Tape
from relcli.formula.operations import BRANCHES
from relcli.formula.vectors import SORT
from relcli.joint.correlation import is_positive_definite
from relcli.model.limit_state import Point
from relcli.numerics.arrays import Array, Indices, Mask, length
from relcli.numerics.roots import first_passage
from relcli.sampling.streams import Draws, Stream
from relcli.search.iteration import GAP_TOLERANCE, POINT_TOLERANCE, Move, Search, Step
from relcli.search.lines import first_crossing, onto_surface
from relcli.space.space import Space

if TYPE_CHECKING:
    from relcli.numerics.piecewise import Piecewise

_SECTIONS, _ROUNDS = 32, 5  # which place a knot to 3e-8 of a move
_MOST_KNOTS = 8  # that are looked at along one move
_LEAST_TURN = 1e-5  # of the surface's normal
_LEAST_BEND = 1e-3  # keeps Newton's step finite where the surface follows the sphere around the origin
_SADDLE = -1e-4  # a bend below this is no rounding error
_SADDLE_STEPS = (0.5, -0.5, 0.1, -0.1, 0.02, -0.02)  # as shares of the distance
_MOST_HALVINGS = 25
_SHORT_MOVE = 0.01  # standard deviations
_MANY_VARIABLES, _MOST_PLAIN_STEPS = 300, 15  # with more, one Newton's step costs as much as so many without it
_FEW_LIMITS = 4
_SPARE_PIECES = 10  # beyond the two for each variable that a corner can have
_WORK = 4e9  # counted nanoseconds
_MOST_STEPS, _UNDAMPED = 60, 12
_PROBES = 24
_SETTLED, _ON_THE_SURFACE = 1e-7, 1e-5  # standard deviations
_ORDERED_AT = (0.0, -2.0, 2.0)  # the normal image of every variable
_MOST_TWINS = 2000


class Knots:
    def __init__(self, space: Space) -> None:
        self.space = space
        self.tables: list[tuple[int, Piecewise]] = []
        for row, whole in enumerate(space.joint.distributions):
            for part in whole.parts if isinstance(whole, Mixture) else [whole]:
                if whole.is_exact and (table := table_under(part)):
                    self.tables.append((row, (table.linear if isinstance(table, Closed) else table).level_at))
        self.in_formula = False
        if space.limit_state.exact and any(node.routine for node in space.tape.nodes):
            from relcli.formula.implicit import nodes_in

            self.in_formula = any(_has_corners(*each) for each in nodes_in(space.tape))

    def blocking(self, point: Point, move: Array, known: list[Point]) -> Point | None:
        """The tangent plane past the first knot that turns the surface against the move, with its g at the point."""
        start, end = point.u, point.u + move
        for _ in range(_MOST_KNOTS if self.tables or self.in_formula else 0):
            if np.isnan(crossing := self._first_crossing(start, end)).any():
                return None
            before, past = map(self.space.point, crossing)
            is_new = all((self._cells(each.x[:, None]) != self._cells(past.x[:, None])).any() for each in known)
            turn = self.space.side * float((past.unit_normal - before.unit_normal) @ move)
            if is_new and past.usable and turn > _LEAST_TURN * float(np.linalg.norm(move)):
                return past._replace(g=past.g + float(past.gradient @ (point.u - past.u)))
            start = past.u
        return None

    def _first_crossing(self, start: Array, end: Array) -> Array:
        """The points just before and just past it, which are NaN if there is none."""

        def has_passed(shares: Array) -> Mask:
            cells = self._cells(self.space.joint.x_of(start[:, None] + np.outer(end - start, shares)))
            return np.asarray((cells != cells[:, :1]).any(axis=0))

        return start + np.outer(first_passage(has_passed, np.zeros(()), np.ones(()), _SECTIONS, _ROUNDS), end - start)

    def _cells(self, x: Array) -> Indices:
        cells = [table.piece_of(x[row]) for row, table in self.tables]
        if self.in_formula:
            from relcli.formula.implicit import worked_through

            steps = worked_through(self.space.tape, x)
            cells += [_piece(node, operands) for node, operands, _, inside in steps if _has_corners(node, inside)]
        return np.array(cells)


def _has_corners(node: Node, in_equation: bool) -> bool:
    """Outside an equation, the search follows the branches of min, max, abs and where itself."""
    from relcli.joint.program import axis_of

    return axis_of(node.routine) is not None or (in_equation and node.operation in BRANCHES)


def _piece(node: Node, operands: list[Array]) -> Indices:
    from relcli.joint.program import LookUp

    if isinstance(node.routine, LookUp):
        return node.routine.function.piece_of(operands[0])
    return (operands[0] > (operands[1] if node.operation in ("min", "max") else 0)).astype(np.intp)


class SurfaceWalk:
    def __init__(self, space: Space) -> None:
        self.space, self.knots = space, Knots(space)
        self.pieces: list[Piece] = []
        self.on_corner = False
        self.steps = 0

    def step(self, point: Point) -> Move | None:
        space, radius = self.space, length(point.u)
        if space.side * float(point.unit_normal @ point.u) > 0 and (nearer := self._nearer_on_ray(point)):
            return nearer
        constraints, most = self._constraints(point), 2 * space.dimension + _SPARE_PIECES
        for _ in range(most):
            move, residual = self._direction(point, constraints)
            blocking = self._blocking_piece(point.u + move, constraints)
            extended = (
                self.knots.blocking(point, move, constraints) if blocking is None else space.point(point.u, blocking)
            )
            if extended is None or not extended.usable:
                break
            constraints.append(extended)
        self.pieces = [constraint.piece for constraint in constraints][-most:]
        nearly_there = residual <= 10 * POINT_TOLERANCE
        move *= min(1.0, max(radius, 1.0) / (length(move) or 1.0))
        for halvings in range(_MOST_HALVINGS):
            reached = onto_surface(space, point.u + move / 2**halvings, radius * (1 + 1e-12))
            if reached is not None and (nearly_there or length(reached) < radius * (1 - 1e-14)):
                return Move("SQP", reached, settled=nearly_there and length(reached - point.u) <= POINT_TOLERANCE)
        return Move("SQP", point.u, settled=True) if nearly_there else None

    def escape(self, point: Point) -> Move | None:
        """A nearer point of the surface beside or before a stationary one; None if that is a true minimum."""
        radius = length(point.u)
        if radius < POINT_TOLERANCE:
            return None
        if nearer := self._nearer_on_ray(point):
            return nearer
        if self.on_corner:
            return self._past_a_false_corner(point)
        bending = self._bending([point], np.array([radius]))
        if bending is None or is_positive_definite(bending - _SADDLE * np.eye(len(bending))):
            return None
        axis = np.linalg.eigh(bending)[1][:, 0]
        axis *= np.sign(axis[np.abs(axis).argmax()])
        for share in _SADDLE_STEPS:
            reached = onto_surface(self.space, point.u + share * radius * axis, radius * (1 - 1e-9))
            if reached is not None:
                return Move("saddle", reached)
        return None

    def _past_a_false_corner(self, point: Point) -> Move | None:
        """The other branch of a `where` may block a move, and yet not hold anywhere near the point."""
        along = -point.linear_beta * point.unit_normal - point.u
        trial = point.u + _SHORT_MOVE * along / (length(along) or 1.0)
        if self.space.point(trial).piece != point.piece:
            return None
        reached = onto_surface(self.space, trial, length(point.u) * (1 - 1e-9))
        if reached is None:
            return None
        self.pieces = []
        return Move("SQP", reached)

    def _nearer_on_ray(self, point: Point) -> Move | None:
        crossing = first_crossing(self.space, point.u * (1 - 1e-7))
        if crossing is None or length(point.u - crossing) < 1e-6 * length(point.u):
            return None
        return Move("ray", crossing)

    def _constraints(self, point: Point) -> list[Point]:
        others = (self.space.point(point.u, piece) for piece in self.pieces if piece != point.piece)
        return [point, *(other for other in others if other.usable and self._is_past(other))]

    def _is_past(self, piece: Point) -> bool:
        """Whether the point lies on this piece's own surface, or beyond it."""
        return self.space.side * piece.g <= GAP_TOLERANCE * piece.norm

    def _blocking_piece(self, trial: Array, constraints: list[Point]) -> Piece | None:
        """The piece that holds at the trial point, if it is new and puts that point further back than the others."""
        if not constraints[0].piece:
            return None
        there, side = self.space.point(trial), self.space.side
        if any(there.piece == constraint.piece for constraint in constraints):
            return None
        highest = max(side * self.space.point(trial, constraint.piece).g for constraint in constraints)
        extended = self.space.point(constraints[0].u, there.piece)
        return there.piece if side * there.g > highest and self._is_past(extended) else None

    def _direction(self, point: Point, constraints: list[Point]) -> tuple[Array, float]:
        """Newton's move, and the length of the plain HL-RF move, which is zero at a stationary point."""
        side = self.space.side
        normals = np.array([side * constraint.unit_normal for constraint in constraints])
        gaps = np.array([side * constraint.g / constraint.norm for constraint in constraints])
        target, multipliers = nearest_point(normals, normals @ point.u - gaps)
        plain = target - point.u
        active = [constraint for constraint, multiplier in zip(constraints, multipliers, strict=True) if multiplier > 0]
        self.on_corner = len(active) > 1
        self.steps += 1
        plain_will_do = self.space.dimension > _MANY_VARIABLES and self.steps <= _MOST_PLAIN_STEPS
        bending = None if plain_will_do else self._bending(active, multipliers[multipliers > 0])
        if bending is None:
            return plain, length(plain)
        sizes, axes = np.linalg.eigh(bending)
        unbend = axes / np.sqrt(np.maximum(np.abs(sizes), _LEAST_BEND))
        shifted = unbend.T @ point.u
        target, _ = nearest_point(normals @ unbend, normals @ unbend @ shifted - gaps)
        return unbend @ (target - shifted), length(plain)

    def _bending(self, active: list[Point], multipliers: Array) -> Array | None:
        """The Hessian of the Lagrangian along the surface, and the identity across it. None if it is flat."""
        curvatures = [(weight, self.space.curvature(piece)) for weight, piece in zip(multipliers, active, strict=True)]
        terms = [self.space.side * weight * matrix for weight, matrix in curvatures if matrix is not None]
        if not terms or not np.isfinite(bend := np.sum(terms, axis=0)).all():
            return None
        across = np.linalg.qr(np.array([piece.unit_normal for piece in active]).T)[0]
        bend -= across @ (across.T @ bend)
        bend -= (bend @ across) @ across.T
        bending: Array = np.eye(self.space.dimension) + bend
        return bending


def nearest_point(normals: Array, limits: Array) -> tuple[Array, Array]:
    """The shortest v with normals @ v <= limits, and its Lagrange multipliers."""
    if len(limits) > 1:
        weights = _least_squares_above_zero(np.vstack([-normals.T, -limits]))
        if weights is not None and (slack := 1 + float(limits @ weights)) > 1e-12:
            return -normals.T @ weights / slack, weights / slack
    multipliers = np.zeros(len(limits))
    multipliers[0] = max(-limits[0], 0) / float(normals[0] @ normals[0])
    return -normals.T @ multipliers, multipliers


def _least_squares_above_zero(system: Array) -> Array | None:
    """The weights on its columns that come nearest to (0, …, 0, 1)."""
    rows, count = system.shape
    target = np.eye(rows)[-1]
    if count <= _FEW_LIMITS:  # trying every set of columns is quicker than importing scipy.optimize
        options = [np.zeros(count)]
        for used in list(product((False, True), repeat=count))[1:]:
            options.append(np.zeros(count))
            options[-1][list(used)] = np.linalg.lstsq(system[:, used], target)[0]
        return min((each for each in options if each.min() >= 0), key=lambda each: length(system @ each - target))
    from scipy.optimize import nnls

    try:
        return np.asarray(nnls(system, target, maxiter=100 * count)[0])
    except RuntimeError:
        return None


def corner_search(space: Space, start: Point) -> Search | None:
    found, tried = [], set()
    with space.clock.allowing(_WORK):
        for x in np.nan_to_num(space.joint.ends(np.array(_ORDERED_AT))).T:
            g, order = _in_one_order(space.tape, x)
            if (key := tuple(each.nodes for each in order)) not in tried:
                tried.add(key)
                found += _nearest(space, [(part, space.side) for part in _necessary(space, g)], order)
    if not found:
        return None
    end, on_corner = min(found, key=lambda each: length(each[0].u))
    return Search([Step("corner", start, end, space.side * length(end.u), settled=True)], end, on_corner=on_corner)


def _in_one_order(tape: Tape, x: Array) -> tuple[Tape, list[Tape]]:
    """g with each sort in the order that it has at x, and what is negative for as long as that order holds."""
    graph, places, orders = Graph(), list[int](), dict[int, list[int]]()
    used: dict[int, set[int]] = {}
    for index, node in enumerate(tape.nodes):
        arguments = [places[argument] for argument in node.arguments]
        if node.routine is SORT:
            values = [graph.tape(each).evaluate(lambda row: x[row : row + 1], 1)[0] for each in arguments]
            orders[index] = [arguments[place] for place in np.argsort(values, kind="stable")]
            places.append(-1)
        elif isinstance(node.routine, Rank):
            used.setdefault(node.arguments[0], set()).add(node.routine.index)
            places.append(orders[node.arguments[0]][node.routine.index])
        else:
            places.append(graph.again(node, *arguments))
    pairs = [
        (orders[index][low], orders[index][high])
        for index, ranks in used.items()
        for low, high in _bounds(sorted(ranks), len(orders[index]))
    ]
    return graph.tape(places[-1]), [graph.tape(graph.apply("-", low, high)) for low, high in pairs]


def _bounds(ranks: list[int], size: int) -> Iterator[tuple[int, int]]:
    """The elements between two ranks that are used may come in any order."""
    for low, high in pairwise([-1, *ranks, size]):
        yield from ((low, each) for each in range(low + 1, min(high + 1, size)) if low >= 0)
        yield from ((each, high) for each in range(low + 1, high) if high < size)


def _necessary(space: Space, g: Tape) -> list[Tape]:
    """The branches that are nowhere safer than g, and so must fail if it does."""
    x = space.joint.x_of(2 * Draws(0, Stream.PROBES).normal(space.dimension, _PROBES))
    whole, parts = space.side * g.evaluate(x.__getitem__, _PROBES), []
    for branch in branch_tapes(g):
        part = space.part(branch())
        if not (space.side * part.limit_state.values(x) > whole).any():
            parts.append(part.tape)
    return parts or [g]


def _nearest(space: Space, branches: list[tuple[Tape, float]], order: list[Tape]) -> list[tuple[Point, bool]]:
    """With whether it is a corner. Empty unless g itself is 0 there."""
    conditions = [(tape, sign) for tape, sign in [*branches, *((tape, 1.0) for tape in order)] if tape.inputs]
    parts, u = [(space.limit_state.with_tape(tape), sign) for tape, sign in conditions], np.zeros(space.dimension)
    work = sum(5000 * tape.calls for tape, _ in conditions) + len(parts) * space.dimension * min(len(parts), len(u)) / 2
    for step in range(_MOST_STEPS):
        space.clock.tick(work + space.point_cost)
        normals = space.joint.normals_at(u)
        points = [(point, sign) for part, sign in parts if (point := part.at(normals)).usable]
        if not points:
            return []
        directions = np.array([sign * point.unit_normal for point, sign in points])
        target, weights = nearest_point(directions, np.array([-sign * point.linear_beta for point, sign in points]))
        if length(target - u) < _SETTLED:
            end = space.point(target)
            return [(end, int(np.count_nonzero(weights > _ON_THE_SURFACE)) > 1)] if end.gap < _ON_THE_SURFACE else []
        u = target if step < _UNDAMPED else (u + target) / 2
    return []


def twins(space: Space, point: Point) -> list[Array]:
    """Where some alike elements have all moved as far, any other choice of as many fails too."""
    values, laws = point.x.round(6), space.joint.distributions
    moved = int(np.abs(point.normals.z).argmax())
    alike = [row for row, law in enumerate(laws) if law is laws[moved]]
    far = [row for row in alike if values[row] == values[moved]]
    rest = [row for row in alike if row not in far]
    if not rest or np.ptp(values[rest]) or comb(len(alike), len(far)) > _MOST_TWINS:
        return []
    x = np.repeat(point.x[:, None], comb(len(alike), len(far)), axis=1)
    x[alike] = point.x[rest[0]]
    for column, rows in enumerate(combinations(alike, len(far))):
        x[list(rows), column] = point.x[moved]
    u = space.joint.u_of(x[:, (x[far] != point.x[moved]).any(axis=0)])
    return list(u.T[space.side * space.values(u * (1 + _ON_THE_SURFACE)) < 0])
