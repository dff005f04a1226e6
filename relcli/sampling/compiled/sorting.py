"""Sorts by Batcher's network of exchanges, which is the same for every sample and so works on whole vectors."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from relcli.formula.ordering import Rank, Sort
from relcli.formula.tape import Node
from relcli.numerics.arrays import Array
from relcli.sampling.compiled.flow import counting
from relcli.sampling.compiled.formulas import FormulaShape
from relcli.sampling.compiled.step import Frame, KernelStep, Reads, Writes
from relcli.sampling.compiled.vectors import WHOLE, Memory

_COPY = FormulaShape(0, 1, (), (0,))


def sort_steps(routine: Sort, nodes: Sequence[Node], index: int) -> list[KernelStep]:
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
