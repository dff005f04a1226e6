"""Finds where failure begins on each branch of a formula, and on each side of a test in it."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from relcli.formula.alternatives import Cell
from relcli.formula.graph import Graph, Tape
from relcli.formula.vectors import SORT
from relcli.model.limit_state import LimitState
from relcli.numerics.arrays import Array, length
from relcli.search.start import search_from
from relcli.space.space import Space

_ITERATIONS = 40
_PLAIN_STEPS = 8
_MANY_VARIABLES = 30
_TO_RESTRICT, _TO_TRACE = 200_000, 5000  # counted nanoseconds; the second for each node
_NEAR_ENOUGH = 1e-3  # standard deviations
_INSIDE = 1e-7  # standard deviations past both g = 0 and the edge of a cell, so that rounding leaves no doubt of either


class Nearest(NamedTuple):
    u: Array
    on_corner: bool


def branch_point(space: Space, branch: Tape, solved: dict[Hashable, Nearest | None]) -> Nearest | None:
    """The design point of a branch taken alone. Whether g itself fails there is still to be seen.

    Among many variables it is sought in the branch's own, and taken from `solved` if another branch was alike.
    """
    if not branch.inputs or any(node.routine is SORT for node in branch.nodes):  # no gradient sees a sort's ties
        return None
    if space.joint.is_conditioned or len(space.joint.names) < max(_MANY_VARIABLES, 2 * len(branch.inputs)):
        return _design_point(space.part(branch))
    space.clock.tick(_TO_RESTRICT + _TO_TRACE * len(branch.nodes))
    from relcli.joint.restriction import Restriction

    restriction = Restriction(space.joint, branch.inputs)
    own = restriction.tape_of(branch)
    if (kind := (own.nodes, restriction.kind)) not in solved:
        limit_state = LimitState(restriction.joint, own, space.budget)
        solved[kind] = _design_point(Space(space.name, limit_state, space.effort, clock=space.clock))
    found = solved[kind]
    return found and found._replace(u=restriction.lifted(found.u))


def _design_point(part: Space) -> Nearest | None:
    u = np.zeros(part.dimension)
    for _ in range(_PLAIN_STEPS):  # most branches are nearly planes, and there may be thousands
        if not (point := part.point(u)).usable:
            break
        u = -point.linear_beta * point.unit_normal
        if length(u - point.u) < _NEAR_ENOUGH:
            return Nearest(u, on_corner=False)
    return _by_a_full_search(part)


def cell_point(space: Space, cell: Cell, known: Array | None) -> Nearest | None:
    """The nearest point that is past g = 0 within a cell, unless that holds the nearest point known."""
    outside = cell.outside()
    if not outside.inputs or (known is not None and space.part(outside).value(known) < 0):
        return None
    g = cell.held()
    if not g.inputs and not space.side * g.nodes[-1].value < 0:
        return None
    parts = [(space.part(tape), sign) for tape, sign in ((outside, 1.0), (g, space.side)) if tape.inputs]
    nearest, is_inside = common_point(parts, np.zeros(space.dimension))
    return nearest if is_inside else _by_a_full_search(space.part(_all_of(parts)))


def common_point(parts: Sequence[tuple[Space, float]], u: Array) -> tuple[Nearest | None, bool]:
    """The nearest point at which one or two functions, each times its sign, are negative; and whether they are."""
    for _ in range(_PLAIN_STEPS):
        points = [(part.point(u), sign) for part, sign in parts]
        if not all(point.usable for point, _ in points):
            return None, False
        normals = np.array([sign * point.unit_normal for point, sign in points])
        limits = np.array([-sign * point.linear_beta - _INSIDE for point, sign in points])
        before, alone = u, (min(limit, 0.0) * normal for limit, normal in zip(limits, normals, strict=True))
        single = next((each for each in alone if (normals @ each <= limits + _INSIDE / 2).all()), None)
        u = np.linalg.lstsq(normals, limits)[0].astype(float) if single is None else single
        if length(u - before) < _NEAR_ENOUGH and all(sign * part.value(u) < 0 for part, sign in parts):
            return Nearest(u, on_corner=single is None), True
    return Nearest(u, on_corner=single is None), False


def _all_of(parts: Sequence[tuple[Space, float]]) -> Tape:
    """The same as one function. Each part is scaled to be about a distance."""
    graph, scaled = Graph(), []
    for part, sign in parts:
        point = part.point(np.zeros(part.dimension))
        scale = graph.constant(sign / (point.norm if point.usable else 1.0))
        scaled.append(graph.apply("*", graph.replay(part.tape)[-1], scale))
    return graph.tape(graph.apply("+", graph.fold("max", scaled), graph.constant(_INSIDE)))


def _by_a_full_search(part: Space) -> Nearest | None:
    found = search_from(part, part.point(np.zeros(part.dimension)), _ITERATIONS, probe=True)
    return None if found.no_answer else Nearest(found.end.u, found.on_corner)
