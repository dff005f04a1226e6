"""How a function of u is spread: its far quantiles, and the shares of its variance."""

from collections.abc import Sequence

import numpy as np

from relcli.estimators.estimate import PerformanceFunction
from relcli.estimators.subset import simulate_subsets
from relcli.formula.operations import normal_quantile
from relcli.numerics.arrays import Array
from relcli.sampling.designs import BITS, scrambled_sobol
from relcli.sampling.streams import Draws

RUNS, REPLICATES = 9, 16
_RANKS = [4, 1, 7]  # among the runs: the median, and the ends of an interval that holds theirs 96 times in 100
_FINEST = 1e-60  # as a share of the spread


class _FarTail(PerformanceFunction):
    """It is never negative, and falls towards one end of the function's values, whose digits it keeps even near 0."""

    def __init__(self, function: PerformanceFunction, unit: float) -> None:
        self.function, self.unit, self.dimension = function, unit, function.dimension

    def values(self, u: Array) -> Array:
        return np.exp(np.arcsinh(self.function.values(u) / self.unit))

    def undone(self, g: Array) -> Array:
        return np.asarray(self.unit * np.sinh(np.log(g)))


def far_quantiles(function: PerformanceFunction, tails: Array, spread: float, draws: Draws, size: int) -> Array:
    """Rows of values and of the ends of their intervals. A negative spread gives the upper tail."""
    tail = _FarTail(function, _FINEST * spread)
    found = []
    for _ in range(RUNS):
        levels: list[tuple[Array, Array]] = []

        def keep(u: Array, g: Array, each: float, levels: list[tuple[Array, Array]] = levels) -> None:
            levels.append((g, np.full(len(g), each)))

        simulate_subsets(tail, draws, size, 1.01 * float(tails.min()), keep=keep)
        g, weights = map(np.concatenate, zip(*levels, strict=True))
        order = np.argsort(g)
        found.append(tail.undone(g[order][np.searchsorted(np.cumsum(weights[order]), tails)]))
    # The last digits are the map's own, and would spoil a whole number.
    return np.array([[float(f"{value:.12g}") for value in row] for row in np.sort(found, axis=0)[_RANKS]])


def sobol_indices(function: PerformanceFunction, groups: Sequence[Sequence[int]], size: int, draws: Draws) -> Array:
    """For each group of coordinates: its first-order and total index, and their standard errors.

    The estimators are Saltelli's and Jansen's, on independently scrambled Sobol' sequences of this size.
    """
    sums, means = np.empty((REPLICATES, 2, len(groups))), np.empty((REPLICATES, 2))
    centre = None
    for replicate, seed in enumerate((draws.uniform(REPLICATES) * 2**52).astype(int).tolist()):
        points = scrambled_sobol(2 * function.dimension, size, seed)
        a, b = np.split(normal_quantile((points + 0.5) / 2.0**BITS), 2)
        at_a, at_b = function.values(a), function.values(b)
        centre = float(np.mean([at_a, at_b])) if centre is None else centre
        both = np.r_[at_a, at_b] - centre
        means[replicate] = both.mean(), np.square(both).mean()
        for place, axes in enumerate(groups):
            mixed = a.copy()
            mixed[axes] = b[axes]
            change = function.values(mixed) - at_a
            sums[replicate, :, place] = np.mean((at_b - centre) * change), np.mean(change**2) / 2
    variances = means[:, 1] - means[:, 0].mean() ** 2
    indices = sums.mean(axis=0) / variances.mean()
    errors = (sums - indices * variances[:, None, None]).std(axis=0, ddof=1) / variances.mean() / REPLICATES**0.5
    return np.vstack([indices, errors]).T
