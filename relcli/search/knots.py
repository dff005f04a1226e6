"""The corners that knots of tables, and kinks inside equations, put into g = 0. A design point often lies on one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from relcli.distributions.mixture import Mixture
from relcli.distributions.tabulated import Closed, table_under
from relcli.formula.operations import BRANCHES
from relcli.formula.tape import Node
from relcli.model.limit_state import Point
from relcli.numerics.arrays import Array, Indices, Mask
from relcli.numerics.roots import first_passage
from relcli.space.space import Space

if TYPE_CHECKING:
    from relcli.numerics.piecewise import Piecewise

_SECTIONS, _ROUNDS = 32, 5  # which place a knot to 3e-8 of a move
_MOST_KNOTS = 8  # that are looked at along one move
_LEAST_TURN = 1e-5  # of the surface's normal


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
            from relcli.formula.inspection import nodes_in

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
            from relcli.formula.inspection import worked_through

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
