"""Sorting on a tape: one node puts its arguments in order, and a node for each rank picks from that."""

from functools import cache

import numpy as np

from relcli.formula.graph import Routine
from relcli.numerics.arrays import Array

_SAMPLES_AT_ONCE = 128  # which stay in the processor's cache


class Sort(Routine):
    """A row for each rank. If any argument is undefined, all are."""

    def __call__(self, *arguments: Array) -> Array:
        rows = np.array(np.broadcast_arrays(*map(np.atleast_1d, arguments)))
        for start in range(0, rows.shape[1], _SAMPLES_AT_ONCE):
            slab = rows[:, start : start + _SAMPLES_AT_ONCE]
            slab[:] = np.sort(np.ascontiguousarray(slab.T)).T
        rows[:, np.isnan(rows[-1])] = np.nan
        return rows

    def on_scalars(self, *arguments: float) -> Array:
        ordered = np.sort(arguments)
        return ordered if ordered[-1] == ordered[-1] else np.full(len(ordered), np.nan)

    def range(self, *ranges: Array) -> Array:
        return self(*(ends.ravel() for ends in ranges)).reshape(len(ranges), 2, -1)


class Rank(Routine):
    """From 0, for the least."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __call__(self, *arguments: Array) -> Array:
        row: Array = arguments[0][self.index]
        return row

    range = on_scalars = __call__


SORT, rank = Sort(), cache(Rank)
