"""A function given by a table: straight lines through points, or steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relcli.numerics.arrays import Array, Indices, Mask, quiet

_FEW_KNOTS, _MANY_VALUES = 16, 1000  # comparing so many with each of so few is quicker than a search


@dataclass(frozen=True, eq=False, repr=False)
class Piecewise:
    """There is one piece more than there are knots, and a knot belongs to the piece above it."""

    knots: Array  # in order; where one is repeated, the function jumps
    pieces: Array  # a column for each: a point on it, its height there, and its slope

    def __call__(self, t: Array) -> Array:
        piece = self.piece_of(t)
        start, height, slope = (row.take(piece) for row in self.pieces)
        result: Array = (t - start) * slope + height
        return result

    def slope(self, t: Array) -> Array:
        slopes: Array = self.pieces[2].take(self.piece_of(t))
        return slopes

    def piece_of(self, t: Array) -> Indices:
        if len(self.knots) > _FEW_KNOTS or t.size < _MANY_VALUES:
            return self.knots.searchsorted(t, side="right")
        passed = np.zeros(t.shape, np.uint8)
        for knot in self.knots:
            passed += t >= knot
        return passed.astype(np.intp)

    def range(self, ends: Array) -> Array:
        """The least and the greatest between two rows of ends."""
        sides = np.array([self(np.nextafter(self.knots, -np.inf)), self(self.knots)])
        pieces, found = self.piece_of(ends), np.array([self(ends).min(axis=0), self(ends).max(axis=0)])
        for first, last in np.unique(pieces[:, pieces[0] < pieces[1]], axis=1).T:
            boxes = (pieces[0] == first) & (pieces[1] == last)
            found[0, boxes] = np.minimum(found[0, boxes], sides[:, first:last].min())
            found[1, boxes] = np.maximum(found[1, boxes], sides[:, first:last].max())
        return found


class Axis(NamedTuple):
    """One argument of a table that formulas use."""

    table: str
    key: str  # x or y
    low: float
    high: float
    outside: str
    extended: Piecewise  # what its look-up would be with `outside: extend`

    def excludes(self, t: Array) -> Mask:
        return (t < self.low) | (t > self.high)

    @property
    def span(self) -> str:
        return f"the table {self.table}, whose {self.key} runs from {self.low:.6g} to {self.high:.6g}"

    def passed_by(self, value: float) -> str:
        return f"{value:.6g} is outside {self.span}"


def lines_through(knots: Array, heights: Array) -> Piecewise:
    """The end pieces go on beyond the first and the last knot."""
    with quiet():
        slopes = np.where(np.diff(knots) > 0, np.diff(heights) / np.diff(knots), 0.0)
    starts = np.pad([knots, heights], ((0, 0), (1, 0)), mode="edge")
    return Piecewise(knots, np.vstack([starts, np.pad(slopes, 1, mode="edge")]))


def steps_at(knots: Array, heights: Array) -> Piecewise:
    """Of a finite argument. The first height holds below the first knot, so there is one more of those."""
    return Piecewise(knots, np.array([np.zeros(len(heights)), heights, np.zeros(len(heights))]))
