"""A sample without its units and offset, in order, and few enough values to be worked on many times."""

import math
from typing import Any, NamedTuple

import numpy as np

from relcli.fitting.fit import NoFit, Sample
from relcli.fitting.forms import FORMS, SCALED_AND_SHAPED, LocationScale, log_likelihood
from relcli.numerics.arrays import Array, quiet

_ALONE = 30  # values at each end that thinning leaves as they are


class Standard(NamedTuple):
    """A value is origin + unit·z, or 10 to that power."""

    family: str
    form: LocationScale
    sample: Sample  # of z, in order, with each tie as one value
    origin: float
    unit: float

    def height(self, points: Array, _: object = None) -> Array:
        """The log likelihood, for any shape of points."""
        (low, high), s = self.form.limits, points[..., 2]
        heights = log_likelihood(self.form.family, self.sample, self.form.parameters(points))
        return np.where((low < s) & (s < high), heights, -np.inf)

    def parameters(self, points: Array) -> dict[str, Any]:
        """In the sample's own units."""
        own = self.form.parameters(points * [self.unit, 1, 1] + [self.origin, math.log(self.unit), 0])
        if self.origin and 0 not in self.form.free and self.family != "gpd":
            return own | {"shift": self.origin}
        if self.family == "log_pearson3":
            return dict(zip(("mean_log10", "std_log10", "skew"), own.values(), strict=True))
        return own

    def restored(self, z: Array) -> Array:
        with quiet():
            return 10 ** (self.origin + self.unit * z) if self.family == "log_pearson3" else self.origin + self.unit * z

    def reduced(self, x: Array) -> Array:
        with quiet():
            return ((np.log10(np.maximum(x, 0)) if self.family == "log_pearson3" else x) - self.origin) / self.unit

    def thinned(self, most: int) -> "Standard":
        """Neighbours give way to two values with their mean and variance, and fewer do so towards the ends."""
        if len(self.sample.values) <= most:
            return self
        parts = []
        for side in np.unique(self.sample.censored):
            values, counts = (column[self.sample.censored == side] for column in self.sample[:2])
            values, counts = _thinned(values, counts, most) if len(values) > most // 2 else (values, counts)
            parts.append(np.array([values, counts, np.full(len(values), side)]))
        return self._replace(sample=_in_order(parts))


def standardised(sample: Sample, family: str) -> Standard:
    if family not in FORMS:
        raise NoFit(f"{family} cannot be fitted. These can: {', '.join(sorted(FORMS))}.")
    form, ordered = FORMS[family], merged(sample)
    if family == "gpd" and sample.threshold is not None:
        form = form._replace(free=SCALED_AND_SHAPED)
    _require_enough(ordered, family, len(form.free))
    if sample.threshold is not None and (0 in form.free or family == "beta"):
        raise NoFit(f"{family} does not start at a threshold. Fit peaks by gpd, or by exponential, weibull or gamma.")
    origin = sample.threshold or 0.0
    _require_range(ordered, family, form, origin)
    y = np.log10(ordered.values) if family == "log_pearson3" else ordered.values
    low, middle, high = y[np.searchsorted(np.cumsum(ordered.counts), np.array([0.25, 0.5, 0.75]) * ordered.n)]
    if family == "beta":
        unit = 1.0
    elif family in ("gev", "student_t"):  # whose tails may be too heavy for a mean
        origin, unit = middle, high - low or y[-1] - y[0]
    elif 0 in form.free:
        origin = np.average(y, weights=ordered.counts)
        unit = 2 * np.average(np.abs(y - origin), weights=ordered.counts)
    else:
        unit = middle - origin or y[-1] - origin
    if not 1e-300 < unit < 1e300:
        raise NoFit("the values are too large or too close to be worked with. Give them in other units.")
    return Standard(family, form, ordered._replace(values=(y - origin) / unit), float(origin), float(unit))


def merged(sample: Sample) -> Sample:
    """In order, with each tie as one value."""
    if not np.isfinite(sample.values).all():
        raise NoFit("some values are not finite numbers. Leave them out.")
    parts = [np.empty((3, 0))]
    for side in (-1, 0, 1):
        chosen = (sample.censored == side) & (sample.counts > 0)
        if (sample.counts == 1).all():
            values, counts = np.unique(sample.values[chosen], return_counts=True)
        else:
            values, places = np.unique(sample.values[chosen], return_inverse=True)
            counts = np.bincount(places, sample.counts[chosen], len(values))
        parts.append(np.array([values, counts, np.full(len(values), side)]))
    return _in_order(parts)


def _in_order(parts: list[Array]) -> Sample:
    """Each part has a row of values, one of counts, and one of the sides on which they are censored."""
    whole = np.hstack(parts)
    values, counts, censored = whole[:, np.argsort(whole[0], kind="stable")]
    return Sample(values, counts, censored)


def _require_enough(ordered: Sample, family: str, free: int) -> None:
    exact = ordered.censored == 0
    count, least = ordered.n_exact, free + (free > 2)
    if count < least:
        which = "" if exact.all() else " that are not censored"
        fix = "Give more" + (", or take a family with two parameters." if free > 2 and count > 1 else ".")
        raise NoFit(f"{family} needs at least {least} value{'s' * (least > 1)}{which}, and has {count}. {fix}")
    first, last = ordered.values[[0, -1]]
    if free > 1 and last - first <= 1e-14 * max(abs(first), abs(last)):
        raise NoFit(
            f"all the values are {first:.6g}, so they show no scatter. Make it a constant, or give more digits."
        )
    if free > 2 and len(ordered.values) < free:
        raise NoFit(f"{family} has three parameters, and there are only two different values. Take a family with two.")


def _require_range(ordered: Sample, family: str, form: LocationScale, origin: float) -> None:
    first, last = ordered.values[[0, -1]]
    if family == "beta" and not 0 < first <= last < 1:
        raise NoFit(f"beta is fitted between 0 and 1, and the values are from {first:.6g} to {last:.6g}. Try pert.")
    may_touch = family in ("exponential", "gpd") and last > origin
    if (0 not in form.free or family == "log_pearson3") and (first < origin or (first == origin and not may_touch)):
        fix = "Take a family without that bound, such as normal or gumbel."
        raise NoFit(f"{family} is for values above {origin:.6g}, and the least is {first:.6g}. {fix}")


def _thinned(values: Array, counts: Array, most: int) -> tuple[Array, Array]:
    size = len(values)
    half = np.append(np.arange(_ALONE), np.geomspace(_ALONE, size / 2, most // 4 - _ALONE).astype(int))
    edges = np.unique(np.append(half, size - half))
    total = np.add.reduceat(counts, edges[:-1])
    mean = np.add.reduceat(counts * values, edges[:-1]) / total
    rest = values - np.repeat(mean, np.diff(edges))
    variance, third = (np.add.reduceat(counts * power, edges[:-1]) / total for power in (rest**2, rest**2 * rest))
    is_alone = (np.diff(edges) == 1) | (variance == 0)
    lean = third[~is_alone] / variance[~is_alone] / 2  # Gauss's two points, which match the third moment too
    reach = np.sqrt(lean**2 + variance[~is_alone])
    pairs = [(mean[~is_alone] + lean + way * reach, total[~is_alone] * (1 - way * lean / reach) / 2) for way in (-1, 1)]
    kept, weights = np.hstack([(values[edges[:-1]][is_alone], total[is_alone]), *pairs])
    return kept, weights
