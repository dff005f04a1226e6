"""How well a sample fixes the parameters and the levels: by the bootstrap, or by the profile likelihood."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import special

from relcli.fitting.bootstrap import SEED, plausible, replicas
from relcli.fitting.estimate import Estimation, first_axes
from relcli.fitting.fit import Fit, Sample
from relcli.numerics.arrays import Array, Indices, quiet
from relcli.numerics.normal import Z_95

_DIRECTIONS, _ROUNDS, _PROJECTIONS = 150, 60, 30
_FINE = 0.004  # a step along the edge, in standard errors. The level's error is of the order of its square.
_CLOSE = 2e-4  # to the edge
_ENDLESS = 500.0  # standard errors
SHORT = 15  # values

_MOST_VALUES = 300
_IRREGULAR = -0.5  # below this shape a GEV's or a GPD's information says nothing of the errors
_NUDGE = 1e-3


def extremes(
    height: Callable[[Array], Array],
    level: Callable[[Array, Array], Array],
    top: Array,
    axes: Array,
    targets: Array,
    radii: Array | None = None,
) -> tuple[Array, Array]:
    """Rows of lows and highs, and the points that give them. `level` takes points and targets, and broadcasts.

    Each walks along the edge of the region, so it needs no derivatives and no formula for one parameter in terms of a
    level, and a bound that depends on the parameters does it no harm. `radii` are the roots of the likelihood ratio
    at each low and high, where they are not those of χ².
    """
    size, summit = len(axes), float(height(top))
    signs, targets = np.repeat([-1.0, 1.0], len(targets))[:, None], np.tile(targets, 2)[:, None]

    def depth(offsets: Array) -> Array:
        return np.asarray(np.sqrt(2 * np.maximum(summit - height(top + offsets @ axes), 0)) / Z_95)

    def best_of(offsets: Array, rows: Indices) -> tuple[Array, Array]:
        scores = np.fmax(signs[rows] * level(top + offsets @ axes, targets[rows]), -np.inf)
        return np.broadcast_to(offsets, (*scores.shape, size))[np.arange(len(rows)), scores.argmax(1)], scores.max(1)

    with quiet():
        rays = np.random.default_rng(0).normal(size=(_DIRECTIONS if size > 1 else 0, size))
        rays = np.vstack([rays / np.linalg.norm(rays, axis=1, keepdims=True), np.eye(size), -np.eye(size)])
        places, scores = best_of(_to_edge(depth, Z_95 * rays)[None], np.arange(len(targets)))
        depths = np.ones((len(targets), 1)) if radii is None else radii.reshape(-1, 1) / Z_95
        if radii is not None:
            places, scores = best_of(_to_edge(depth, places[:, None], depths), np.arange(len(targets)))
        moves = np.array([move for move in product((-1.0, 0.0, 1.0), repeat=size - 1) if any(move)])
        steps, strides = np.full(len(targets), 0.25 * (size > 1)), np.zeros_like(places)
        for _ in range(_ROUNDS):
            if not (rows := np.flatnonzero(steps > _FINE)).size:
                break
            across = np.linalg.svd(places[rows, None])[2][:, 1:]
            nearby = steps[rows, None, None] * (moves @ across)
            onward = strides[rows, None] * np.array([[1.0], [2.5]])  # along a ridge, small steps would crawl
            tried = places[rows, None] + np.hstack([nearby, onward])
            found, reached = best_of(_to_edge(depth, tried, depths[rows]), rows)
            is_better = reached > scores[rows]
            stride = np.where(is_better[:, None], found - places[rows], 0.0)
            has_moved = np.linalg.norm(stride, axis=1) > steps[rows] / 2
            strides[rows] = stride + has_moved[:, None] * strides[rows] / 2
            places[rows], scores[rows] = places[rows] + stride, np.maximum(reached, scores[rows])
            steps[rows] *= np.where(has_moved, 1, 0.3)
    scores[np.linalg.norm(places, axis=1) > _ENDLESS / 2] = np.inf
    return (scores * signs[:, 0]).reshape(2, -1), (top + places @ axes).reshape(2, -1, len(top))


def _to_edge(depth: Callable[[Array], Array], offsets: Array, wanted: Array | float = 1.0) -> Array:
    """Each is stretched or shrunk until it has the wanted depth, by secants within a bracket."""
    rays, depths = offsets.reshape(-1, offsets.shape[-1]), np.broadcast_to(wanted, offsets.shape[:-1]).ravel()
    most = _ENDLESS / np.linalg.norm(rays, axis=1)
    t, inside, outside = np.ones(len(rays)), np.zeros(len(rays)), np.full(len(rays), np.inf)
    before, was, rows = np.zeros(len(rays)), np.zeros(len(rays)), np.arange(len(rays))
    for _ in range(_PROJECTIONS):
        here = t[rows]
        found = depth(rays[rows] * here[:, None]) / depths[rows]
        low = inside[rows] = np.where(found < 1 + _CLOSE, here, inside[rows])
        high = outside[rows] = np.where(found < 1 + _CLOSE, outside[rows], here)
        secant = here + (1 - found) * (here - before[rows]) / (found - was[rows])
        fallback = np.where(np.isinf(high), 2 * low, (low + high) / 2)
        t[rows] = np.where((low < secant) & (secant < np.minimum(high, 4 * here)), secant, fallback)
        before[rows], was[rows] = np.where(np.isfinite(found), (here, found), (before[rows], was[rows]))
        is_there = np.abs(found - 1) < _CLOSE
        inside[rows[is_there]] = np.where(np.abs(secant / here - 1) < 0.01, secant, here)[is_there]
        if not (rows := rows[~is_there & (high - low > _CLOSE * low) & (low < most[rows])]).size:
            break
    return np.asarray((rays * inside[:, None]).reshape(offsets.shape))


def rate_of(sample: Sample) -> float | None:
    """Peaks in a year."""
    return sample.n / sample.years if sample.threshold is not None and sample.years else None


def is_profiled(family: str, by: str) -> bool:
    """Or else the intervals are from a bootstrap."""
    return by == "mle" and family != "uniform"


def is_calibrated(sample: Sample, fit: Fit) -> bool:
    """On a short record, χ² puts the outer end of a level's interval too near, which is the unsafe side."""
    has_two = len(fit.free) == 2 and sample.threshold is None
    return is_profiled(fit.family, fit.by) and has_two and 2 <= sample.n_exact < SHORT


def _radii(n: int, p: Array) -> Array:
    """The roots of the likelihood ratio at the ends of a normal's exact interval, which is by the noncentral t."""
    z = special.ndtri(p)
    ends = special.nctdtrit(n - 1, z * math.sqrt(n), [[0.025], [0.975]]) / math.sqrt(n - 1)  # in fitted stds
    precision = (ends * z + np.sqrt((ends * z) ** 2 + 4 * (1 + ends**2))) / (2 * (1 + ends**2))  # the best 1/std there
    ratios = n * (precision**2 + (ends * precision - z) ** 2 - 1 - 2 * np.log(precision))
    return np.where(np.isfinite(ratios), np.sqrt(ratios), Z_95)


def standard_errors(found: Estimation) -> dict[str, float] | None:
    standard, fit = found.standard, found.fit
    with quiet():
        if not is_profiled(fit.family, fit.by):
            points = replicas(found)
            if not len(points):
                return None
            errors = {name: np.std(values) for name, values in standard.parameters(points).items()}
        elif found.axes is None or (fit.family in ("gev", "gpd") and fit.parameters["shape"] < _IRREGULAR):
            return None
        else:
            ahead, behind = (standard.parameters(found.point + way * _NUDGE * found.axes) for way in (1, -1))
            errors = {name: math.hypot(*(ahead[name] - behind[name])) / (2 * _NUDGE) for name in fit.free}
    is_known = all(math.isfinite(errors.get(name, math.nan)) for name in fit.free)
    return {name: float(errors[name]) for name in fit.free} if is_known else None


def band(found: Estimation, rate: float | None, p: Array) -> tuple[Array, Array, Array]:
    """The levels and the ends of their 95 % intervals. With a rate they are yearly, and allow for its error too."""
    standard, n = found.standard, found.standard.sample.n

    def level(points: Array, p: Array) -> Array:
        """The fourth coordinate is the logarithm of the rate over the one observed."""
        if rate is None:
            return standard.form.from_u(points, special.ndtri(p))
        above = np.minimum(-np.log(p) / rate / np.exp(points[..., 3]), 1)
        return standard.form.from_u(points, -special.ndtri(above))

    top = np.append(found.point, 0.0)
    with quiet():
        if is_profiled(found.fit.family, found.fit.by):
            few = standard.thinned(_MOST_VALUES)
            axes = np.pad(first_axes(standard, found.point) if found.axes is None else found.axes, ((0, 0), (0, 1)))
            axes = axes if rate is None else np.vstack([axes, [0, 0, 0, 1 / math.sqrt(n)]])
            radii = _radii(standard.sample.n_exact, p) if is_calibrated(standard.sample, found.fit) else None
            ends, points = extremes(
                lambda points: few.height(points) + n * (points[..., 3] - np.exp(points[..., 3])),
                level,
                top,
                axes,
                p,
                radii,
            )
            if found.fit.family in ("gev", "gpd", "student_t"):  # only the limit of the search has held these back
                is_open = points[..., 2] > standard.form.limits[1] - 0.02
                is_open[0] &= found.fit.family == "student_t"
                ends = np.where(is_open & ([p < 0.5, p > 0.5]), [[-np.inf], [np.inf]], ends)
        else:
            points = plausible(found)
            rates = np.log(np.random.default_rng(SEED + 1).gamma(n + 0.5, 1 / n, len(points)))
            levels = level(np.column_stack([points, rates]), p[:, None])
            ends = (
                np.quantile(levels, [0.025, 0.975], axis=1, method="inverted_cdf")
                if len(points)
                else np.outer([-np.inf, np.inf], p)
            )
        values = level(top, p)
    return (
        standard.restored(values),
        standard.restored(np.fmin(ends[0], values)),
        standard.restored(np.fmax(ends[1], values)),
    )
