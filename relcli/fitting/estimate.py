"""The parameters of one family that fit a sample best."""

import math
from typing import NamedTuple

import numpy as np

from relcli.distributions import FAMILIES
from relcli.distributions.base import Distribution, ParameterError
from relcli.distributions.modifiers import Shifted
from relcli.fitting.climb import Summits, climb
from relcli.fitting.fit import WAYS, Fit, NoFit, Sample
from relcli.fitting.forms import log_likelihood
from relcli.fitting.moments import matched, summary
from relcli.fitting.standard import Standard, standardised
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, quiet

_MOST_TO_START, _MOST_TO_FINISH = 400, 20_000  # different values
_WIDENINGS = np.log([1, 1.5, 2.5, 5, 15, 100, 1e4, 1e8])  # of a start, until it covers all the values
_SPREAD_SHAPES = ("lognormal", "weibull", "frechet", "gamma", "beta")
_EDGES = {
    "gev": "the shape falls to -1 and the upper bound meets the largest value",
    "gpd": "the shape falls to -1 and the upper bound meets the largest value",
    "pearson3": "the size of the skew grows to 2 and the bound meets the nearest value",
}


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
