"""The steps for each kind of Routine that a tape may call."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from relcli.distributions import table
from relcli.formula.ordering import Rank, Sort
from relcli.formula.tape import Node, Routine
from relcli.joint.program import FromNormalImage, LookUp, Stack, StackRow
from relcli.sampling.compiled import Lacking
from relcli.sampling.compiled.elementary import ROUNDER, floor, polynomial
from relcli.sampling.compiled.flow import counting
from relcli.sampling.compiled.sorting import rank_steps, sort_steps
from relcli.sampling.compiled.step import Frame, KernelStep, Reads, Writes
from relcli.sampling.compiled.vectors import INDEX, REAL, Memory, Register

_LAST_U = table.REACH - 1e-9
_TERMS = table.DEGREE + 1
_FEW_KNOTS = 32  # comparing with each of so few is quicker than halving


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
