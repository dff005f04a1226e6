"""The steps for each kind of Routine that a tape may call."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from relcli.distributions import table
from relcli.formula.graph import Node, Rank, Routine, Sort
from relcli.joint.program import FromNormalImage, LookUp, Stack, StackRow
from relcli.numerics.arrays import Array
from relcli.sampling.compiled import Lacking
from relcli.sampling.compiled.elementary import ROUNDER, floor, polynomial
from relcli.sampling.compiled.formulas import FormulaShape
from relcli.sampling.compiled.step import Frame, KernelStep, Reads, Writes, counting
from relcli.sampling.compiled.vectors import INDEX, REAL, WHOLE, Memory, Register

_COPY = FormulaShape(0, 1, (), (0,))
_LAST_U = table.REACH - 1e-9
_TERMS = table.DEGREE + 1
_FEW_KNOTS = 32  # comparing with each of so few is quicker than halving


def sort_steps(routine: Sort, nodes: Sequence[Node], index: int) -> list[KernelStep]:
    """By Batcher's network of exchanges, which is the same for every sample and so works on whole vectors."""
    members = nodes[index].arguments
    ranks = [Writes(_place(nodes, index, rank)) for rank in range(len(members))]
    steps = [KernelStep(_COPY, (Reads(member), rank)) for member, rank in zip(members, ranks, strict=True)]
    pairs = _network(len(members))
    return [*steps, KernelStep(_exchange, (pairs.size, pairs, *ranks))] if pairs.size else steps


def rank_steps(routine: Rank, nodes: Sequence[Node], index: int) -> list[KernelStep]:
    return [KernelStep(_COPY, (Reads(_place(nodes, nodes[index].arguments[0], routine.index)), Writes(index)))]


def _place(nodes: Sequence[Node], sort: int, rank: int) -> int:
    """A rank has a row whether or not it has a node, so these are numbered below zero."""
    return -1 - sort - rank * len(nodes)


@lru_cache(maxsize=8)
def _network(size: int) -> Array:
    """The two places of each exchange, as whole numbers in the bits of reals."""
    pairs, places = [np.empty((0, 2), dtype=np.int64)], np.arange(size, dtype=np.int64)
    for level in range((size - 1).bit_length()):
        run = 2**level  # runs of this length are in order, and are merged two by two
        for gap in (run >> halvings for halvings in range(level + 1)):
            low = places[: size - gap]
            low = low[(low // gap % 2 == (gap < run)) & (low // (2 * run) == (low + gap) // (2 * run))]
            pairs.append(np.column_stack([low, low + gap]))
    return np.concatenate(pairs).ravel().view(np.float64)


def _exchange(frame: Frame) -> None:
    """An undefined value goes to both places, and so in the end to all."""
    count, pairs = frame.whole(), frame.array()
    ranks = frame.arguments

    def row(place: Memory) -> Memory:
        frame.arguments = ranks + place.load(WHOLE)
        return frame.row()

    with counting(count, 2) as loop:
        low, high = row(pairs + loop.index), row(pairs + loop.index + 1)
        with frame.each_vector() as place:
            a, b = frame.load(low + place), frame.load(high + place)
            undefined = a.is_nan() | b.is_nan()
            (low + place).store(undefined.choose(math.nan, (a < b).choose(a, b)))
            (high + place).store(undefined.choose(math.nan, (a > b).choose(a, b)))


def _quantile(routine: FromNormalImage, nodes: Sequence[Node], index: int) -> list[KernelStep]:
    found = table.table_of(routine.distribution)
    if found is None:
        raise Lacking("a variable's distribution has no table that is accurate enough")
    numbers = map(float, (found.density, found.lower, found.upper))
    return [KernelStep(_look_up, (Writes(index), Reads(nodes[index].arguments[0]), found.coefficients, *numbers))]


def _look_up(frame: Frame) -> None:
    """Table.from_u. No draw goes beyond the table's reach."""
    result, source, coefficients = frame.row(), frame.row(), frame.array()
    density, lower, upper = frame.number(), frame.number(), frame.number()
    with frame.each_vector() as place:
        position = (frame.load(source + place).clipped(-_LAST_U, _LAST_U) + table.REACH) * density
        interval = floor(position)
        terms = _columns(coefficients, (interval > 0).choose(interval, 0), _TERMS)  # a NaN must not become an address
        (result + place).store(polynomial(position - interval, terms).clipped(lower, upper))


def _columns(memory: Memory, columns: Register, size: int) -> list[Register]:
    """The numbers in each lane's column. Loading them side by side is quicker than gathering each."""
    starts = columns.times_plus(size, ROUNDER).bits() & 0xFFFFFFFF
    pieces = [(memory + starts.lane(INDEX(lane))).load(REAL, size) for lane in range(starts.lanes)]
    while len(pieces) > 1:
        pieces = [a.shuffled(b, range(2 * a.lanes)) for a, b in zip(pieces[::2], pieces[1::2], strict=True)]
    (whole,) = pieces
    return [whole.shuffled(whole, range(term, whole.lanes, size)) for term in range(size)]


def _piecewise(routine: LookUp, nodes: Sequence[Node], index: int) -> list[KernelStep]:
    knots, pieces = routine.function.knots, routine.function.pieces
    few, halvings = len(knots) <= _FEW_KNOTS, len(knots).bit_length()
    padded = np.append(knots, np.full(2**halvings - len(knots), np.nan))  # which nothing passes
    arguments = Writes(index), Reads(nodes[index].arguments[0]), padded, pieces, max(len(knots), 1) if few else halvings
    return [KernelStep(_BY_COMPARING if few else _BY_HALVING, (*arguments, 2.0 ** (halvings - 1)))]


def _on_its_piece(frame: Frame, by_halving: bool) -> None:
    """Piecewise.__call__."""
    result, source, knots, pieces = frame.row(), frame.row(), frame.array(), frame.array()
    rounds, half = frame.whole(), frame.number()
    with frame.each_vector() as place:
        t, none = frame.load(source + place), half.like(0)
        with counting(rounds) as loop:
            passed, stride = loop.carry(none), loop.carry(half)
            if by_halving:
                more = t.compare(">=", _columns(knots, passed + stride - 1, 1)[0]).choose(stride, 0)
            else:
                more = t.compare(">=", (knots + loop.index).load().repeated(frame.lanes)).choose(1, 0)
            loop.hand_on(stride, stride * 0.5)
            piece = loop.hand_on(passed, passed + more)
        start, height, slope = _columns(pieces, piece, 3)
        (result + place).store((t - start) * slope + height)


_BY_COMPARING, _BY_HALVING = (partial(_on_its_piece, by_halving=way) for way in (False, True))


def _row(routine: StackRow, nodes: Sequence[Node], index: int) -> list[KernelStep]:
    _, members, _, stack = nodes[nodes[index].arguments[0]]
    assert isinstance(stack, Stack)
    weights = np.arange(len(members)) == routine.index if stack.matrix is None else stack.matrix[routine.index]
    used = np.flatnonzero(weights).tolist() or [0]
    terms = (argument for column in used for argument in (float(weights[column]), Reads(members[column])))
    return [KernelStep(_weighted_sum, (Writes(index), len(used), *terms))]


def _weighted_sum(frame: Frame) -> None:
    result, count = frame.row(), frame.whole()
    terms, zero = frame.arguments, count.constant(0, REAL).repeated(frame.lanes)
    with frame.each_vector() as place:
        with counting(count * 2, 2) as loop:
            so_far = loop.carry(zero)
            frame.arguments = terms + loop.index
            weight, row = frame.number(), frame.row()
            total = loop.hand_on(so_far, weight.times_plus(frame.load(row + place), so_far))
        (result + place).store(total)


# Each takes the routine, the tape's nodes, and the index of the one that calls it.
ROUTINES: dict[type[Routine], Callable[[Any, Sequence[Node], int], list[KernelStep]]] = {
    FromNormalImage: _quantile,
    LookUp: _piecewise,
    Stack: lambda routine, nodes, index: [],  # each Row works out its own part, where it is first needed
    StackRow: _row,
    Sort: sort_steps,
    Rank: rank_steps,
}
