"""How well a fit suits its sample: plotting positions, and Anderson and Darling's test.

The p-value is from samples that are drawn, rounded, censored and fitted like the data. A rounded or censored value
stands for a range. Each is given a place in its range, evenly by the fit's probability.
"""

import math
from typing import NamedTuple

import numpy as np

from relcli.fitting.bootstrap import SEED, drawn, refitted
from relcli.fitting.climb import climb
from relcli.fitting.estimate import Estimation, Standard
from relcli.fitting.fit import Goodness, Sample
from relcli.fitting.forms import log_tails
from relcli.fitting.moments import matched, summary
from relcli.numerics.arrays import Array, log_complement, quiet

_FEWEST_ABOVE, _THRESHOLDS = 5, 120
_EACH_END, _BETWEEN = 200, 400  # points drawn of a long record
TEST = "anderson-darling"
_REPLICAS, _LEAST_REPLICAS = 199, 39
_MOST_DRAWN = 250  # in a replica. The statistic's distribution hardly changes beyond.
_MOST_VALUES = 20_000_000
_GOLDEN = (math.sqrt(5) - 1) / 2  # any run of its multiples is spread evenly from 0 to 1
_MANY_TIES = 5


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


def goodness(found: Estimation, replicas: int = _REPLICAS) -> Goodness | None:
    standard, by, point = found.standard, found.fit.by, found.point
    sample = standard.sample
    if sample.n < len(standard.form.free) + 2 or sample.n > _MOST_VALUES:
        return None
    with quiet():
        if by == "mle" and standard.family == "triangular":  # whose likelihood is too slow to climb so many times
            by, point = "lmoments", matched(standard.form, "lmoments", summary("lmoments", *sample[:2]))
            if sample.censored.any() or np.isnan(point).any():
                return Goodness(TEST, _observed(standard, found.point, _step(standard)), None)
        step = _step(standard)
        if step and sample.n > _MOST_DRAWN and found.axes is not None:
            point = _allowing_for_rounding(found, step)
        statistic = _observed(standard, point, step)
        others = _simulated(found._replace(point=point), by, step, replicas)
    p_value = (1 + int((others >= statistic).sum())) / (1 + len(others)) if len(others) >= _LEAST_REPLICAS else None
    return Goodness(TEST, statistic, p_value)


def _step(standard: Standard) -> float:
    """What the values are rounded to, where ties show that it matters."""
    values, counts = (column[standard.sample.censored == 0] for column in standard.sample[:2])
    return float(np.diff(standard.restored(values)).min()) if len(values) > 1 and counts.max() > 1 else 0.0


def _own_ranges(standard: Standard, step: float) -> tuple[Array, Array]:
    """Many ties far from their neighbours are from a coarser step, as where three digits are kept."""
    z, counts, censored = standard.sample[:3]
    steps = np.full(len(z), step)
    if step:
        gaps = np.pad(np.diff(standard.restored(z[censored == 0])), 1, "edge")
        steps[censored == 0] = np.where(counts[censored == 0] < _MANY_TIES, step, np.minimum(gaps[1:], gaps[:-1]))
    return _ranges(standard, z, censored, steps if step else None)


def _ranges(standard: Standard, z: Array, censored: Array, step: Array | float | None) -> tuple[Array, Array]:
    if step is None and not censored.any():
        return z, z
    low, high = (z if step is None else standard.reduced(standard.restored(z) + way * step) for way in (-0.5, 0.5))
    side = censored.astype(int) + 1
    return np.choose(side, [-np.inf, low, z]), np.choose(side, [z, high, np.inf])


def _tails(standard: Standard, points: Array, low: Array, high: Array) -> list[Array]:
    """Both tails at each end, or once only if those are the same."""
    own = standard.form.parameters(points)
    ends = [low] if low is high else [low, high]
    return [tail for end in ends for tail in log_tails(standard.form.family, end, own)]


def _observed(standard: Standard, point: Array, step: float) -> float:
    repeats = np.diff(np.round(np.cumsum(standard.sample.counts)), prepend=0).astype(int)
    tails = _tails(standard, point, *_own_ranges(standard, step))
    return float(_statistic([np.repeat(tail, repeats) for tail in tails]))


def _statistic(tails: list[Array]) -> Array:
    n = tails[0].shape[-1]
    below, above = tails[:2]
    if tails[2:]:
        t = (0.5 + _GOLDEN * np.arange(n)) % 1
        below, above = (np.logaddexp(np.log1p(-t) + tails[i], np.log(t) + tails[i + 2]) for i in (0, 1))
        below, above = np.sort(below), -np.sort(-above)
    least = -math.log(1e4 * n)  # a value on a bound would be infinitely far out
    weights = (2 * np.arange(n) + 1) / n
    return np.asarray(-((np.maximum(below, least) + np.maximum(above, least)[..., ::-1]) * weights + 1).sum(axis=-1))


def _allowing_for_rounding(found: Estimation, step: float) -> Array:
    """Rounding widens a fit a little. In a long record that shows, and the shorter replicas would not allow for it."""
    standard, ranges = found.standard, _own_ranges(found.standard, step)
    if len(ranges[0]) > 2000 or found.axes is None:
        return found.point

    def height(points: Array, _: object) -> Array:
        before, over, under, after = _tails(standard, points[:, :, None], *ranges)
        mass = np.where(under < over, under + log_complement(before - under), over + log_complement(after - over))
        return np.asarray(np.fmax(mass @ standard.sample.counts, -np.inf))

    return np.asarray(climb(height, found.point[None], standard.form.free, found.axes).points[0])


def _simulated(found: Estimation, by: str, step: float, replicas: int) -> Array:
    standard, generator = found.standard, np.random.default_rng(SEED)
    sample, form = standard.sample, standard.form
    z = drawn(form, found.point, generator.normal(size=(replicas, min(sample.n, _MOST_DRAWN))))
    if step:
        anchor = standard.restored(sample.values[sample.censored == 0][:1])
        rounded = standard.reduced(anchor + step * np.round((standard.restored(z) - anchor) / step))
        is_climbed = by == "mle" and form.family != "uniform"  # and so needs every value within the fit's range
        low, high = form.from_u(found.point, np.array([-8.0, 8.0])) if is_climbed else (-np.inf, np.inf)
        z = np.where((rounded > max(low, -np.inf if 0 in form.free else 1e-9)) & (rounded < high), rounded, z)
    censored = np.zeros_like(z)
    for side in (-1, 1):
        if (sample.censored == side).any():
            limits = _limits(sample, side, generator.random(z.size).reshape(z.shape))
            z, censored = np.where(side * z > side * limits, (limits, np.full_like(z, side)), (z, censored))
    order = np.argsort(z)
    z, censored = np.take_along_axis(z, order, 1), np.take_along_axis(censored, order, 1)
    points = refitted(found, by, z, censored if censored.any() else None)
    kept = np.isfinite(points).all(axis=1)
    ranges = _ranges(standard, z[kept], censored[kept], step or None)
    return _statistic(_tails(standard, points[kept, None], *ranges))


def _limits(sample: Sample, side: int, p: Array) -> Array:
    """Where tests are stopped, drawn from Kaplan and Meier's estimate of that."""
    order = np.lexsort((sample.censored == side, side * sample.values))
    values, counts, censored = (column[order] for column in sample[:3])
    still_running = np.cumprod(1 - (censored == side) * counts / np.cumsum(counts[::-1])[::-1])
    return np.asarray(np.append(values, side * np.inf)[np.searchsorted(1 - still_running, p)])
