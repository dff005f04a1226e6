"""The parameters of one family that fit a sample best."""

import math
from typing import Any, NamedTuple

import numpy as np

from relcli.distributions import FAMILIES
from relcli.distributions.base import Distribution, ParameterError
from relcli.distributions.modifiers import Shifted
from relcli.fitting.climb import Summits, climb
from relcli.fitting.fit import WAYS, Fit, NoFit, Sample
from relcli.fitting.forms import FORMS, SCALED_AND_SHAPED, LocationScale, log_likelihood
from relcli.fitting.moments import matched, summary
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, quiet

_ALONE = 30  # values at each end that thinning leaves as they are
_MOST_TO_START, _MOST_TO_FINISH = 400, 20_000  # different values
_WIDENINGS = np.log([1, 1.5, 2.5, 5, 15, 100, 1e4, 1e8])  # of a start, until it covers all the values
_SPREAD_SHAPES = ("lognormal", "weibull", "frechet", "gamma", "beta")
_EDGES = {
    "gev": "the shape falls to -1 and the upper bound meets the largest value",
    "gpd": "the shape falls to -1 and the upper bound meets the largest value",
    "pearson3": "the size of the skew grows to 2 and the bound meets the nearest value",
}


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


class Estimation(NamedTuple):
    """A fit, with what its intervals and its test need."""

    fit: Fit
    standard: Standard
    point: Array
    axes: Array | None  # of one standard error, at a smooth maximum of the likelihood


def fit(sample: Sample, family: str, by: str | None = None) -> Fit:
    return estimate(sample, family, by).fit


def distribution_of(fit: Fit) -> Distribution:
    """Of one draw."""
    own = {name: value for name, value in fit.parameters.items() if name != "shift"}
    one = next(family for family in FAMILIES if family.name == fit.family).sets[0].build(**own)
    return Shifted(one, fit.parameters["shift"]) if "shift" in fit.parameters else one


def estimate(sample: Sample, family: str, by: str | None = None) -> Estimation:
    by = by or ("moments" if family == "log_pearson3" and not sample.censored.any() else "mle")
    if by not in WAYS:
        raise NoFit(f"'{by}' is not a way to fit. Use mle, lmoments or moments.")
    standard = standardised(sample, family)
    with quiet():
        point, axes, notices = _likeliest(standard) if by == "mle" else (_by_moments(standard, by), None, ())
    parameters = {name: float(value) for name, value in standard.parameters(point).items()}
    if by == "mle" and "lower" in parameters:
        parameters = _covering(parameters, sample)
    free = tuple(name for name in parameters if name not in ("loc", "shift") or 0 in standard.form.free)
    found = Fit(family, by, parameters, free, float(log_likelihood(family, sample, parameters)), notices)
    try:
        distribution = distribution_of(found)
    except (ParameterError, ArithmeticError):
        raise NoFit(f"the values are too scattered for {family}. Look for wrong ones, or try another family.") from None
    if found.log_likelihood == -math.inf:
        ends = f"{distribution.lower:.6g} to {distribution.upper:.6g}"
        message = (
            f"this {family} is from {ends}, so it calls some of the values impossible. Try mle, or another family."
        )
        found = found._replace(notices=(*notices, Notice(Code.POOR_FIT, message)))
    return Estimation(found, standard, point, axes)


def first_axes(standard: Standard, point: Array) -> Array:
    """A guess at the standard errors."""
    b, s = np.exp(point[1:])
    sizes = [1, 1, 1] if standard.family == "beta" else [b, min(s, 1) if standard.family in _SPREAD_SHAPES else 1, 1]
    return np.asarray(np.diag(sizes)[list(standard.form.free)] / math.sqrt(standard.sample.n))


def _covering(parameters: dict[str, float], sample: Sample) -> dict[str, float]:
    """A bound that lies on a value must not be rounded past it."""
    exact = sample.values[(sample.censored == 0) & (sample.counts > 0)]
    ends = {
        "lower": min(parameters["lower"], float(exact.min())),
        "upper": max(parameters["upper"], float(exact.max())),
    }
    if "mode" not in parameters:
        return ends
    gap = 4 * math.ulp(max(map(abs, ends.values())))
    near = (float(value) for value in (exact.min(), exact.max()) if abs(value - parameters["mode"]) < gap)
    return parameters | ends | {"mode": next(near, parameters["mode"])}


def _by_moments(standard: Standard, by: str) -> Array:
    sample, name = standard.sample, "L-moments" if by == "lmoments" else by
    if sample.censored.any():
        raise NoFit(f"{name} cannot allow for censored values. Fit by mle.")
    if standard.family == "student_t":
        raise NoFit(f"student_t is not fitted by {name}. Fit it by mle.")
    point = matched(standard.form, by, summary(by, sample.values, sample.counts))
    if not np.isfinite(point).all():
        what = "skew" if len(standard.form.free) > 2 else "scatter"
        raise NoFit(f"no {standard.family} has the {what} of these values, by {name}. Try mle, or another family.")
    return point


def _likeliest(standard: Standard) -> tuple[Array, Array | None, tuple[Notice, ...]]:
    form, z = standard.form, standard.sample.values
    if form.family == "gpd" and 0 in form.free:
        fix = "Give a threshold, or fit by lmoments."
        raise NoFit(f"with a free loc the likelihood has no maximum: it rises until loc meets the least value. {fix}")
    if form.family == "uniform":
        if standard.sample.censored.any():
            raise NoFit("uniform is not fitted to censored values. Try pert, or another family.")
        return np.array([z[0], math.log(z[-1] - z[0]), 0.0]), None, ()
    few, many = standard.thinned(_MOST_TO_START), standard.thinned(_MOST_TO_FINISH)
    if form.family == "triangular":
        return _with_mode_on_a_value(many, _best_modes(few, many))[0], None, ()
    found = _climb(few, _starts(few))
    if few is not standard:
        found = _climb(many, found.points[[_best(found), int(found.heights.argmax())]])
    best = _best(found)
    if form.family == "pert":
        point, height = _with_mode_on_a_value(many, z[[0, -1]])
        if height > found.heights[best] or not found.is_maximum[best]:
            return point if height > found.heights.max() else found.points[found.heights.argmax()], None, ()
    if not found.is_maximum[best]:
        raise NoFit(_why_no_maximum(standard, found.points[best]))
    notices = []
    if max(found.heights.max(), _height_at_edge(many)) > found.heights[best] + 1e-3:
        message = "this is only a local maximum: the likelihood is greater where a bound meets a value."
        notices.append(Notice(Code.NO_MAXIMUM, f"{message} Compare the fit by lmoments, or another family."))
    return found.points[best], found.axes[best], tuple(notices)


def _best(found: Summits) -> int:
    """The highest maximum, or without one the highest point."""
    return int(np.where(found.is_maximum | ~found.is_maximum.any(), found.heights, -np.inf).argmax())


def _climb(standard: Standard, starts: Array) -> Summits:
    axes = np.array([first_axes(standard, start) for start in starts])
    return climb(standard.height, starts, standard.form.free, axes)


def _starts(standard: Standard) -> Array:
    """For each of several shapes, the likeliest of some scales about the one that matches the quartiles."""
    form, (z, counts) = standard.form, standard.sample[:2]
    if form.family in _SPREAD_SHAPES:
        y = np.log(z / (1 - z) if form.family == "beta" else z)
        mean = np.average(y, weights=counts)
        s = math.log(np.average((y - mean) ** 2, weights=counts)) / 2
        s -= math.log(2 * math.cosh(mean / 2)) if form.family == "beta" else 0
        a, log_b = (mean, 0.0) if form.family == "beta" else (0.0, mean)
        trials = np.array([[[a, log_b, s + change + wider] for wider in _WIDENINGS] for change in (-0.5, 0.5)])
    else:
        points = np.array([[0.0, 0.0, s] for s in form.starts])
        low, middle, high = form.from_u(points[:, None], np.array([-0.6745, 0, 0.6745])).T[..., None]
        log_b = _WIDENINGS - np.log(high - low if 0 in form.free else middle)
        trials = np.stack(np.broadcast_arrays(-np.exp(log_b) * middle * (0 in form.free), log_b, points[:, 2:]), -1)
    return np.asarray(trials[np.arange(len(trials)), standard.height(trials).argmax(axis=1)])


def _best_modes(few: Standard, many: Standard) -> Array:
    """A triangle's likeliest mode is one of the values. Of many, those near the best of a few are tried."""
    modes = many.sample.values
    while len(modes) > 120:
        some = np.linspace(0, len(modes) - 1, 60).astype(int)
        best = np.abs(modes[some] - _with_mode_on_a_value(few, modes[some])[0][0]).argmin()
        modes = modes[some[max(best - 4, 0)] : some[min(best + 4, 59)] + 1]
    return modes


def _with_mode_on_a_value(standard: Standard, modes: Array) -> tuple[Array, float]:
    first, last = standard.sample.values[[0, -1]]
    width, root_n = 1.4 * (last - first), math.sqrt(standard.sample.n)
    s = np.arcsin(np.sqrt((modes - first) / width + 1 / 7))
    starts = np.column_stack([modes, np.full(len(modes), math.log(width)), s])
    found = climb(standard.height, starts, (1, 2), np.eye(3)[1:] / root_n)
    ends = np.array([[first, math.log(width), 0], [last, math.log(width), math.pi / 2]])
    cornered = climb(standard.height, ends, (1,), np.eye(3)[1:2] / root_n)
    points, heights = np.vstack([cornered.points, found.points]), np.append(cornered.heights + 1e-7, found.heights)
    return points[heights.argmax()], float(heights.max())


def _height_at_edge(standard: Standard) -> float:
    """At the limit of their shape these families are a uniform or an exponential, with a bound on a value."""
    z, counts, censored = standard.sample[:3]
    if standard.form.family not in _EDGES or censored.any():
        return -math.inf
    n, mean = counts.sum(), np.average(z, weights=counts)
    if standard.family == "gpd":
        return float(-n * math.log(z[-1]))
    return float(-n * (1 + math.log(z[-1] - mean if standard.family == "gev" else min(z[-1] - mean, mean - z[0]))))


def _why_no_maximum(standard: Standard, reached: Array) -> str:
    family, start = standard.form.family, "the likelihood has no maximum: it rises as"
    fix = "Try another family." if standard.sample.censored.any() else "Fit by lmoments, or try another family."
    if family == "student_t" and reached[2] < -3:
        return f"{start} df grows, since the tails are no heavier than a normal's. Use normal."
    if family == "pearson3" or (family in _EDGES and reached[2] < 0):
        return f"{start} {_EDGES[family]}. {fix}"
    return f"the likelihood has no maximum that could be found: the values are too few, too tied or too wild. {fix}"
