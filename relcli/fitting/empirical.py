"""What the values say without a family: their plotting positions, histogram and mean excess."""

from typing import NamedTuple

import numpy as np

from relcli.fitting.sample import Sample
from relcli.numerics.arrays import Array

_FEWEST_ABOVE, _THRESHOLDS = 5, 120
_EACH_END, _BETWEEN = 200, 400  # points drawn of a long record


class Empirical(NamedTuple):
    values: Array  # the exact ones, rising
    p: Array  # the middle of each one's step
    mass: Array  # its height. With censored values they add up to less than 1.

    def thinned(self) -> "Empirical":
        """Every value at each end, where they can be told apart, and ever fewer towards the middle."""
        if (n := len(self.values)) <= 2 * (_EACH_END + _BETWEEN):
            return self
        half = np.append(np.arange(_EACH_END), np.geomspace(_EACH_END, n // 2, _BETWEEN).astype(int))
        kept = np.union1d(half, n - 1 - half)
        return Empirical(*(each[kept] for each in self))


def empirical(sample: Sample) -> Empirical:
    """Kaplan and Meier's estimate. Among run-outs, a value known only to be lower counts as lying at its limit."""
    if (sample.censored < 0).any() and not (sample.censored > 0).any():
        mirrored = empirical(sample._replace(values=-sample.values, censored=-sample.censored))
        return Empirical(-mirrored.values[::-1], 1 - mirrored.p[::-1], mirrored.mass[::-1])
    order = np.lexsort((sample.censored, sample.values))
    order = order[sample.counts[order] > 0]
    values, counts, censored = sample.values[order], sample.counts[order], sample.censored[order]
    at_risk = np.cumsum(counts[::-1])[::-1]
    after = np.cumprod(1 - np.where(censored > 0, 0, counts) / at_risk)
    mass, is_exact = np.append(1, after[:-1]) - after, censored == 0
    return Empirical(values[is_exact], (1 - after - mass / 2)[is_exact], mass[is_exact])


def histogram(points: Empirical) -> tuple[Array, Array]:
    """The densities, and the edges between them. Rounded values get bars of a whole number of their steps."""
    distinct = np.unique(points.values)
    span = float(distinct[-1] - distinct[0]) or abs(float(distinct[0])) or 1.0
    width = span / min(max(round(2 * len(points.values) ** (1 / 3)), 3), 60)
    step = float(np.diff(distinct).min(initial=span))
    width = max(round(width / step), 1) * step if step > 1e-3 * width else width
    edges = distinct[0] - min(step, width) / 2 + width * np.arange(int((span + step / 2) / width) + 2)
    return np.histogram(points.values, edges, weights=points.mass)[0] / width, edges


def mean_excess(values: Array, lowest: float) -> tuple[Array, Array, Array]:
    """Thresholds from the lowest up, the mean by which values exceed each, and its standard error."""
    falling = np.sort(values[values > lowest] - lowest)[::-1]
    if len(falling) <= _FEWEST_ABOVE:
        return np.empty(0), np.empty(0), np.empty(0)
    steps = np.linspace(0, falling[_FEWEST_ABOVE - 1], _THRESHOLDS, endpoint=False)
    above = np.searchsorted(-falling, -steps)
    mean, square = (np.cumsum(falling**power)[above - 1] / above for power in (1, 2))
    return lowest + steps, mean - steps, np.sqrt(np.maximum(square - mean**2, 0) / (above - 1))
