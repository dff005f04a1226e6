"""The design point where many branches must all fail, as in a bundle or a parallel system.

Each sort is taken in one order, which loses nothing where its elements are alike. The branches, and that order, are
then so many smooth conditions, and the nearest point that meets their tangent planes is found again and again.
"""

from collections.abc import Iterator
from itertools import combinations, pairwise
from math import comb

import numpy as np

from relcli.formula.alternatives import branch_tapes
from relcli.formula.graph import Graph, Tape
from relcli.formula.ordering import SORT, Rank
from relcli.model.limit_state import Point
from relcli.numerics.arrays import Array, length
from relcli.sampling.streams import Draws, Stream
from relcli.search.iteration import Search, Step
from relcli.search.sqp import nearest_point
from relcli.space.space import Space

_WORK = 4e9  # counted nanoseconds
_MOST_STEPS, _UNDAMPED = 60, 12
_PROBES = 24
_SETTLED, _ON_THE_SURFACE = 1e-7, 1e-5  # standard deviations
_ORDERED_AT = (0.0, -2.0, 2.0)  # the normal image of every variable
_MOST_TWINS = 2000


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
