"""Samples drawn from a fit, and fitted again in the same way."""

import math
from typing import Any

import numpy as np

from relcli.fitting.climb import climb
from relcli.fitting.estimate import Estimation, first_axes
from relcli.fitting.forms import LocationScale, log_density, log_tails
from relcli.fitting.moments import matched, summary
from relcli.numerics.arrays import Array, Indices

SEED = 1917
_U = np.linspace(-6, 6, 601)
_MOST_VALUES = 1000  # in a sample. The errors of a larger one are scaled down from those.
_SHAPES = np.sinh(np.linspace(-3, 3, 19))  # standard errors from the fitted shape


def drawn(form: LocationScale, point: Array, u: Array) -> Array:
    """From a table, since some families' quantiles are slow."""
    return np.asarray(np.interp(u, _U, form.from_u(point, _U)))


def refitted(found: Estimation, by: str, z: Array, censored: Array | None = None) -> Array:
    """A point for each row, which is in order. It is NaN where there is no fit."""
    form = found.standard.form
    if by != "mle":
        return matched(form, by, summary(by, z))
    if form.family == "uniform":
        return np.column_stack([z[:, 0], np.log(z[:, -1] - z[:, 0]), np.zeros(len(z))])

    def height(points: Array, rows: Indices) -> Array:
        own = form.parameters(points[:, :, None])
        terms = log_density(form.family, z[rows, None], own)
        if censored is not None:
            row, place = np.nonzero(censored[rows])
            some = {name: value[row, :, 0] for name, value in own.items()}
            below, above = log_tails(form.family, z[rows[row], place, None], some)
            terms[row, :, place] = np.where(censored[rows[row], place, None] > 0, above, below)
        total, s = terms.sum(axis=2), points[..., 2]
        return np.where((form.limits[0] < s) & (s < form.limits[1]) & (total < np.inf), total, -np.inf)

    axes = first_axes(found.standard, found.point) if found.axes is None else found.axes
    axes = axes * math.sqrt(found.standard.sample.n / z.shape[1])
    summits = climb(height, np.tile(found.point, (len(z), 1)), form.free, axes, settled=0.1, most_steps=25)
    is_fit = np.isfinite(summits.heights) if form.family == "pert" else summits.is_maximum
    return np.where(is_fit[:, None], summits.points, np.nan)


def replicas(found: Estimation) -> Array:
    """What the same way of fitting would give for other samples from the fit."""
    points = refitted(found, found.fit.by, drawn(found.standard.form, found.point, _normals(found)))
    return _shrunk(found, points[np.isfinite(points).all(axis=1)])


def plausible(found: Estimation) -> Array:
    """For each of many sets of random numbers, the point that would have turned them into the sample's own moments.

    Intervals from these are exact for a family without a shape. Those from replicas are too short, most of all above.
    """
    form, sample, by = found.standard.form, found.standard.sample, found.fit.by
    if form.family == "beta":
        return np.asarray(2 * found.point - replicas(found))
    u, shapes = _normals(found), found.point[2:]
    if 2 in form.free:
        shapes = shapes + _SHAPES * replicas(found)[:, 2].std() * math.sqrt(sample.n / u.shape[1])
        shapes = np.clip(shapes, 0, math.pi / 2) if form.family in ("triangular", "pert") else shapes
    place = np.clip((u - _U[0]) / (_U[1] - _U[0]), 0, len(_U) - 1.001)
    knot, share = place.astype(int), place % 1
    tables = form.from_u(np.outer(shapes, [0, 0, 1])[:, None], _U)
    each = np.stack([_marks(form, by, table[knot] + share * np.diff(table)[knot]) for table in tables], axis=-1)
    ratio, log_size, centre = _marks(form, by, sample.values, sample.counts)
    s, own_log_size, own_centre = _where_equal(each[0], ratio, np.broadcast_to(shapes, each[0].shape), *each[1:])
    points = np.column_stack([np.exp(log_size) * (centre - own_centre), log_size - own_log_size, s])
    return _shrunk(found, points[np.isfinite(points).all(axis=1)])


def _normals(found: Estimation) -> Array:
    size = min(found.standard.sample.n, _MOST_VALUES)
    return np.sort(np.random.default_rng(SEED).normal(size=(min(1999, 400_000 // size), size)))


def _shrunk(found: Estimation, points: Array) -> Array:
    share = min(_MOST_VALUES / found.standard.sample.n, 1)
    return np.asarray(found.point + (points - found.point) * (share if found.fit.by == "mle" else math.sqrt(share)))


def _marks(form: LocationScale, by: str, z: Array, counts: Array | None = None) -> Any:
    """What tells the shape, the logarithm of what tells the scale, and the location over that."""
    first, last = z[..., 0], z[..., -1]
    mean, spread, skew = (first, last - first, 0 * first) if by == "mle" else summary(by, z, counts)  # a uniform's mle
    if 0 in form.free:
        return np.array([skew, np.log(spread), mean / spread])
    return np.array([np.log(spread / mean), np.log(mean), 0 * mean])


def _where_equal(ratios: Array, wanted: float, *tables: Array) -> list[Array]:
    """Each table, interpolated in each row to where the ratio is the one wanted, or else at the nearer end."""
    if ratios.shape[1] == 1:
        return [table[:, 0] for table in tables]
    rows, middle = np.arange(len(ratios)), ratios.shape[1] // 2
    way = np.sign(np.nanmedian(np.diff(ratios)[:, middle - 1 : middle + 1].sum(1)))  # whether they rise or fall
    after = np.clip((way * ratios < way * wanted).sum(axis=1), 1, ratios.shape[1] - 1)
    low, high = ratios[rows, after - 1], ratios[rows, after]
    share = np.clip(np.nan_to_num((wanted - low) / (high - low)), 0, 1)
    return [(1 - share) * table[rows, after - 1] + share * table[rows, after] for table in tables]
