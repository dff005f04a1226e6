"""The probability of failure along lines, from the places where each enters and leaves the event."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import PerformanceFunction
from relcli.estimators.importance import Sums, log_powers_of
from relcli.numerics.arrays import Array, Indices, Mask

_MOST_STEPS = 40  # in closing on a crossing


class Lines(NamedTuple):
    """The points `origins + t * directions`, one line to a column. Each counts from t = `starts` on."""

    origins: Array
    directions: Array
    starts: Array
    weights: Array
    shifts: Array  # of each line's grid, from 0 to 1 of its step


class Grid(NamedTuple):
    """Where g is looked at along a line, and the law of t there. Past either end, a line stays as it was."""

    low: float
    usual: float  # a line is followed below this only if it is not safe here
    high: float
    step: float
    tolerance: float  # to which a crossing is found
    between: Callable[[Array, Array], Array]  # the probability that t lies between two values
    least: float = -math.inf  # that t can be

    @property
    def nodes(self) -> Array:
        """With one to spare at the top, since each line's grid is shifted down."""
        below, above = (math.ceil(span / self.step) for span in (self.usual - self.low, self.high - self.usual))
        return self.usual + self.step * np.arange(-below, above + 2.0)


class LinesTally(NamedTuple):
    sums: Sums = Sums()
    crossings: tuple[int, ...] = (0, 0, 0)  # the lines that cross g = 0 never, once, and more often

    def joined(self, other: "LinesTally") -> "LinesTally":
        crossings = tuple(mine + theirs for mine, theirs in zip(self.crossings, other.crossings, strict=True))
        return LinesTally(self.sums.joined(other.sums), crossings)


def follow(event: PerformanceFunction, lines: Lines, grid: Grid, weigh_undefined: bool) -> LinesTally:
    def at(rows: Indices, t: Array) -> Array:
        return event.values(lines.origins[:, rows] + t * lines.directions[:, rows])

    def undefined_at(rows: Indices, t: Array) -> Array:
        return np.where(np.isnan(at(rows, t)), -1.0, 1.0)

    t = np.maximum(grid.nodes - grid.step * lines.shifts[:, None], grid.least)
    g = _scanned(at, t, int(np.searchsorted(grid.nodes, grid.usual)))
    masses, lost = _masses(at, t, g, lines, grid), np.zeros(1)
    if weigh_undefined:
        lost = _masses(undefined_at, t, np.where(np.isnan(g), -1.0, 1.0), lines, grid)
    logs = np.log(masses[masses > 0])
    sums = Sums(len(t), len(logs), log_powers_of(logs), (float(lost.sum()), float(lost @ lost)))
    crossings = np.bincount(np.minimum(np.diff(g < 0).sum(axis=1), 2), minlength=3)
    return LinesTally(sums, tuple(crossings.tolist()))


def _scanned(at: Callable[[Indices, Array], Array], t: Array, first: int) -> Array:
    def fill(wanted: Mask) -> None:
        g[wanted] = at(np.nonzero(wanted)[0], t[wanted])

    g, is_below = np.ones_like(t), np.broadcast_to(np.arange(t.shape[1]) < first, t.shape)
    fill(~is_below)
    fill(is_below & ~(g[:, first, None] >= 0))
    return g


def _masses(at: Callable[[Indices, Array], Array], t: Array, g: Array, lines: Lines, grid: Grid) -> Array:
    """For each line, the weighted probability of the stretches where g is negative."""
    changes = np.diff(np.pad(g < 0, ((0, 0), (1, 1))).astype(int))
    edges = np.full(changes.shape, math.inf)
    edges[:, 0] = -math.inf
    rows, left = np.nonzero(changes[:, 1:-1])
    ends = np.array([left, left + 1])
    ends = np.where(g[rows, left] < 0, ends, ends[::-1])
    edges[rows, left + 1] = _crossings(at, rows, t[rows, ends], g[rows, ends], grid.tolerance)
    rows, enters, leaves = np.nonzero(changes > 0)[0], edges[changes > 0], edges[changes < 0]
    # The shifted grid meets a stretch shorter than its step only by chance, so one that is met stands for the others.
    chance = np.clip((leaves - enters) / grid.step, 1e-300, 1.0)
    masses = grid.between(np.maximum(enters, lines.starts[rows]), np.maximum(leaves, lines.starts[rows]))
    return np.bincount(rows, np.maximum(masses, 0) / chance, len(t)) * lines.weights


def _crossings(at: Callable[[Indices, Array], Array], rows: Indices, t: Array, g: Array, tolerance: float) -> Array:
    """Closes all brackets together. `t` and `g` hold their failing ends, and then their other ends."""
    halve = np.zeros(len(rows), dtype=bool)
    for _ in range(_MOST_STEPS):
        width = np.abs(t[1] - t[0])
        wide = np.flatnonzero(width > tolerance)
        if not wide.size:
            break
        # Aiming a little past the secant's root closes the bracket from both sides.
        share, margin = _secant(g[:, wide]), 0.4 * tolerance / width[wide]
        share = np.where(halve[wide], 0.5, share + np.where(share < 0.5, margin, -margin))
        trial = t[0, wide] + share * (t[1, wide] - t[0, wide])
        value = at(rows[wide], trial)
        end = np.where(value < 0, 0, 1)
        halve[wide] = ~halve[wide] & ~(np.abs(value) < 0.5 * np.abs(g[end, wide]))  # as at a jump
        t[end, wide], g[end, wide] = trial, value
    crossings: Array = t[0] + _secant(g) * (t[1] - t[0])
    return crossings


def _secant(g: Array) -> Array:
    """How far from the failing end g would be 0 if it were straight."""
    return np.where(np.isfinite(g).all(axis=0), np.clip(g[0] / (g[0] - g[1]), 1e-9, 1 - 1e-9), 0.5)
