"""A histogram of g whose bins have round edges, one of them at 0."""

import math
from typing import NamedTuple

import numpy as np

from relcli.numerics.arrays import Array

_BINS = 22
_SAMPLES_FOR_EDGES = 100_000
_LEFT_OUT = 0.001  # the share at each end that goes into an open-ended bin


class Bin(NamedTuple):
    """From `low` up to but not including `high`; None is an open end."""

    low: float | None
    high: float | None
    samples: int

    @property
    def fails(self) -> bool:
        return self.high is not None and self.high <= 0


class Histogram:
    """The first samples fix the edges, and are the only ones that are kept."""

    def __init__(self) -> None:
        self._first: list[Array] = []
        self._edges: list[float] = []
        self._below = np.zeros(1, dtype=int)  # each edge, and last the number that are defined

    def add(self, g: Array) -> None:
        if self._edges:
            below = [np.count_nonzero(g < edge) for edge in self._edges]
            self._below = self._below + np.array([*below, g.size - np.count_nonzero(np.isnan(g))])
            return
        self._first.append(g)
        if sum(part.size for part in self._first) >= _SAMPLES_FOR_EDGES:
            self._fix_edges()

    def bins(self) -> tuple[Bin, ...]:
        if self._first:
            self._fix_edges()
        counts, edges = np.diff(self._below, prepend=0).tolist(), self._edges
        bins = [Bin(*entry) for entry in zip([None, *edges], [*edges, None], counts, strict=True)]
        return tuple(entry for entry in bins if entry.samples or None not in (entry.low, entry.high))

    def _fix_edges(self) -> None:
        g, self._first = np.concatenate(self._first), []
        self._edges = _edges(g)
        self.add(g)


def _edges(g: Array) -> list[float]:
    ordered = np.sort(g[np.abs(g) < 1e300])
    if not ordered.size:
        return [0.0]
    cut = int(_LEFT_OUT * ordered.size)
    low, high = float(ordered[cut]), float(ordered[-1 - cut])
    width = _round_up(max(high - low, 1e-9 * abs(high), 1e-300) / _BINS if high > low else abs(high) or 1.0)
    steps = range(math.floor(low / width), math.floor(high / width) + 2)
    return sorted({0.0, *(float(f"{step * width:.14g}") for step in steps)})


def _round_up(width: float) -> float:
    power = 10.0 ** math.floor(math.log10(width))
    return next(factor * power for factor in (1, 2, 2.5, 5, 10, 20) if factor * power >= width)
