"""One run of subset simulation with adaptive conditional sampling (Au and Beck 2001; Papaioannou and others 2015)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import Estimate, PerformanceFunction
from relcli.numerics.arrays import Array, Indices, Mask
from relcli.sampling.streams import Draws

LEVEL_SHARE = 0.1
CHAIN_COST = 60  # roughly the nanoseconds that a move takes, beside its evaluation
_ACCEPTANCE = 0.44  # the best for a chain in one variable (Roberts and Rosenthal)
_FIRST_STRIDE = 0.6
_LEAST_FALL = 1e-4  # a threshold that falls by less than this share is on a plateau
_SEEDS_AN_AXIS = 30
_MOST_FLAT_LEVELS = 40
_MOST_AXES = 50  # with more variables, the seeds are too few to show their principal axes


class Level(NamedTuple):
    threshold: float
    conditional: float  # the share of the level's samples below the threshold
    pf: float  # the probability of g below the threshold
    cov: float
    acceptance: float | None  # of the moves that made the level's samples


class SubsetSimulation(NamedTuple):
    levels: list[Level]
    estimate: Estimate  # pf is 0 if failure was never reached
    failures: Array  # one to a column

    @property
    def reached(self) -> float:
        """The probability of the last level, which bounds pf."""
        return self.levels[-1].pf if self.levels else 1.0

    @property
    def weighted(self) -> tuple[Array, Array]:
        """The failures, and the probability that each stands for."""
        count = self.failures.shape[1]
        return self.failures, np.full(count, self.estimate.pf / max(count, 1))


class _Bound(NamedTuple):
    """A level: g below `threshold`, or equal to it and at least `radius2` from the origin.

    The second part breaks ties, so that the levels go on shrinking across a plateau of g.
    """

    threshold: float
    radius2: float

    def holds(self, g: Array, u: Array) -> Mask:
        inside = g < self.threshold
        tied = np.flatnonzero(g == self.threshold)
        inside[tied] = np.square(u[:, tied]).sum(axis=0) >= self.radius2
        return inside


def simulate_subsets(
    event: PerformanceFunction,
    draws: Draws,
    size: int,
    floor: float = 1e-300,
    on_level: Callable[[Level], None] | None = None,
    keep: Callable[[Array, Array, float], None] | None = None,
) -> SubsetSimulation:
    """Gives up when the levels' probability falls below `floor`, or when g stops falling.

    `keep` is given points, their g and the probability that each stands for. Together they cover the whole space.
    """
    u, seen = draws.normal(event.dimension, size), event.undefined
    g = _values(event, u)
    undefined = 0.0
    ancestors = np.arange(size)
    levels: list[Level] = []
    probability, stride, flat = 1.0, _FIRST_STRIDE, 0
    acceptance = None
    while True:
        bound = _next_bound(g, u)
        last = bound.threshold < 0
        inside = g < 0 if last else bound.holds(g, u)
        share = int(np.count_nonzero(inside)) / len(g)
        lost, seen = event.undefined - seen, event.undefined
        undefined += probability * (lost + 2 * math.sqrt(lost)) / len(g)
        each, probability = probability / len(g), probability * share
        cov, freedom = _error(ancestors[inside], size)
        stalled = bool(levels) and not bound.threshold < levels[-1].threshold * (1 - _LEAST_FALL)
        flat = flat + 1 if stalled else 0
        levels.append(Level(0.0 if last else bound.threshold, share, probability, cov, acceptance))
        gives_up = probability < floor or flat > _MOST_FLAT_LEVELS or share > 0.5
        if keep:
            left = ~inside | last | gives_up
            keep(u[:, left], g[left], each)
        if last:
            return SubsetSimulation(levels, Estimate(probability, cov, freedom, undefined), u[:, inside])
        if gives_up:
            failed = g < 0
            pf = probability / share * int(np.count_nonzero(failed)) / len(g)
            return SubsetSimulation(
                levels, Estimate(pf, *_error(ancestors[failed], size), undefined) if pf else Estimate(), u[:, failed]
            )
        if on_level:
            on_level(levels[-1])
        steps = max(round(size / np.count_nonzero(inside)), 2)
        u, g, stride, acceptance = _grow_chains(event, draws, u[:, inside], g[inside], bound, steps, stride)
        ancestors = np.tile(ancestors[inside], steps)


def _values(event: PerformanceFunction, u: Array) -> Array:
    g = event.values(u)
    return np.where(np.isnan(g), np.inf, g)


def _next_bound(g: Array, u: Array) -> _Bound:
    rank = max(round(LEVEL_SHARE * len(g)), 1) - 1
    threshold = float(np.partition(g, rank)[rank])
    radii2 = np.sort(np.square(u[:, g == threshold]).sum(axis=0))[::-1]
    return _Bound(threshold, float(radii2[rank - np.count_nonzero(g < threshold)]) * (1 - 1e-12))


def _error(ancestors: Indices, size: int) -> tuple[float, float]:
    """The cov and its degrees of freedom, from how unevenly the samples descend from those of the first level.

    The first samples are independent, so their families are too. This takes in the correlation both within a level
    and between levels (Chan and Lai 2013).
    """
    shares = np.bincount(ancestors) / len(ancestors)
    squares = float(np.square(shares).sum())
    return math.sqrt(max(squares - 1 / size - 1e-16, 0)), squares**2 / float(np.power(shares, 4).sum())


def _grow_chains(
    event: PerformanceFunction, draws: Draws, u: Array, g: Array, bound: _Bound, steps: int, stride: float
) -> tuple[Array, Array, float, float]:
    """Each seed starts a chain. The moves keep the normal density, so one is accepted if it stays in the level."""
    axes, spreads = _principal_axes(u)
    points, values, accepted = [u], [g], 0.0
    for step in range(1, steps):
        jitter = np.minimum(stride * spreads, 1)[:, None]
        along = u if axes is None else axes.T @ u
        moved = np.sqrt(1 - jitter**2) * along + jitter * draws.normal(*u.shape)
        moved = moved if axes is None else axes @ moved
        moved_g = _values(event, moved)
        kept = bound.holds(moved_g, moved)
        u, g = np.where(kept, moved, u), np.where(kept, moved_g, g)
        points.append(u)
        values.append(g)
        accepted += float(kept.mean())
        stride = min(stride * math.exp(2 * (float(kept.mean()) - _ACCEPTANCE) / math.sqrt(step)), 1 / spreads.min())
    return np.hstack(points), np.concatenate(values), stride, accepted / (steps - 1)


def _principal_axes(u: Array) -> tuple[Array | None, Array]:
    size, count = u.shape
    if count < _SEEDS_AN_AXIS * size or size > _MOST_AXES or size == 1:
        # Spreads estimated from few seeds would shrink along with the chains, and bias them.
        return None, np.ones(size)
    variances, axes = np.linalg.eigh(np.cov(u))
    return axes, np.sqrt(np.clip(variances, 1e-24, 1))
