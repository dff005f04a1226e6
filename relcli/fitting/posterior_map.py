"""The Knothe–Rosenblatt map from standard normal variables to a density of up to three coordinates.

The first coordinate has its marginal distribution, and each later one is conditional on those before. The density is
taken on a grid that is stretched towards its tails, and whitened anew in each slice of the first coordinate.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import ndimage, special
from scipy.interpolate import Akima1DInterpolator

from relcli.numerics.arrays import Array, log_sum

LogDensity: TypeAlias = Callable[[Array], Array]  # of a row for each coordinate

_REACH, _STEP = 8.5, 0.5  # of the table, in standard normal space
_POINTS = {1: 201, 2: 101, 3: 41}  # along each axis
_EVEN, _ENDS = 2.5, 3.3  # the grid is _EVEN·sinh(s) stds, for s within ±_ENDS
_SCOUTS = np.linspace(-2, 2, 13)
_MOST_ROUNDS, _MOST_ROUNDS_IN_A_SLICE = 60, 12
_FINER, _DEEPEST = 8, 200.0


class Transport:
    def __init__(self, log_density: LogDensity, start: Array) -> None:
        size = len(start)
        s = np.linspace(-_ENDS, _ENDS, _POINTS[size])
        centre, factor = _settled(log_density, start[None], 0.3 * np.eye(size)[None], 0, _MOST_ROUNDS)
        centres = centre + np.outer(_stretched(s), factor[0, :, 0])
        factors = np.repeat(factor, len(s), axis=0)
        if size > 1:
            centres, factors = _settled(log_density, centres, factors, 1, _MOST_ROUNDS_IN_A_SLICE)
        points, log_widths = _grid(_stretched(s), size - 1), np.log(np.cosh(_grid(s, size - 1))).sum(axis=0)
        log_mass = _on(log_density, centres, factors[:, :, 1:], points) + log_widths
        log_mass += (np.log(np.cosh(s)) + np.log(np.diagonal(factors, axis1=1, axis2=2)[:, 1:]).sum(axis=1))[:, None]
        table = _table(log_mass.reshape([len(s)] * size), s, centres, factors)
        self.is_sound = bool(np.isfinite(table).all() and np.isfinite(log_mass.max()))
        self._splines = [ndimage.spline_filter(part, mode="mirror") for part in _each_alone(table)]

    def __call__(self, v: Array) -> Array:
        places = (np.clip(v, -_REACH, _REACH) + _REACH) / _STEP
        return np.array(
            [
                ndimage.map_coordinates(spline, places[: spline.ndim], mode="mirror", prefilter=False)
                for spline in self._splines
            ]
        )


def _stretched(s: Array) -> Array:
    return np.asarray(_EVEN * np.sinh(s))


def _grid(axis: Array, size: int) -> Array:
    return np.array(np.meshgrid(*[axis] * size, indexing="ij")).reshape(size, len(axis) ** size)


def _on(log_density: LogDensity, centres: Array, factors: Array, points: Array) -> Array:
    """A row for each centre."""
    c = (centres[:, :, None] + factors @ points).swapaxes(0, 1)
    values = log_density(c.reshape(len(c), -1)).reshape(len(centres), -1)
    return np.where(np.isfinite(values), values, -np.inf)


def _settled(log_density: LogDensity, centres: Array, factors: Array, held: int, rounds: int) -> tuple[Array, Array]:
    """The means and Cholesky factors of all but the first `held` coordinates, by ever better quadrature."""
    centres, factors, size = centres.copy(), factors.copy(), centres.shape[1] - held
    points, log_widths = _grid(2 * np.sinh(_SCOUTS), size), np.log(np.cosh(_grid(_SCOUTS, size))).sum(axis=0)
    open_ = np.arange(len(centres))
    for _ in range(rounds):
        log_mass = _on(log_density, centres[open_], factors[open_, :, held:], points) + log_widths
        seen = np.isfinite(log_mass.max(axis=1))
        open_, weights = open_[seen], special.softmax(log_mass[seen], axis=1)
        moves = weights @ points.T
        # About the old centre, so that the grid widens for as long as it has to travel.
        change = np.linalg.cholesky(np.einsum("mp,ip,jp->mij", weights, points, points) + 0.03 * np.eye(size))
        centres[open_] += np.einsum("mij,mj->mi", factors[open_, :, held:], moves)
        factors[open_, :, held:] = factors[open_, :, held:] @ change
        open_ = open_[np.abs(change - np.eye(size)).max(axis=(1, 2)) > 0.1]
        if not open_.size:
            break
    return centres, factors


def _table(log_mass: Array, s: Array, centres: Array, factors: Array) -> Array:
    """The coordinates at every point of an even grid of v, along the last axis."""
    size, count = log_mass.ndim, len(s)
    first, *later = (_fractiles(log_sum(log_mass.reshape(count**k, count, -1), axis=2), s) for k in range(size))
    if size == 3:
        rows = zip(later[0], later[1].reshape(count, count, -1), strict=True)
        last = np.array([[np.interp(second, s, column) for column in third.T] for second, third in rows])
        later = list(np.broadcast_arrays(later[0][:, :, None], last.swapaxes(1, 2)))
    slices = centres
    if later:
        moves = np.einsum("mij,jm...->...mi", factors[:, :, 1:], _stretched(np.array(later)))
        slices = np.moveaxis(centres + moves, -2, 0)
    return np.asarray(Akima1DInterpolator(_stretched(s), slices)(_stretched(first[0])))


def _each_alone(table: Array) -> list[Array]:
    """A coordinate depends only on its own normal variable and those before."""
    size = table.shape[-1]
    return [table.reshape(*table.shape[: k + 1], -1, size)[..., 0, k] for k in range(size)]


def _fractiles(log_mass: Array, s: Array) -> Array:
    """For each row, the s at each step of v."""
    depth = np.fmin(log_mass.max(axis=1, keepdims=True) - log_mass, _DEEPEST)
    fine = np.linspace(s[0], s[-1], (len(s) - 1) * _FINER + 1)
    # In the logarithm of the depth, even a side that falls doubly exponentially is nearly straight.
    mass = np.exp(-30 * np.expm1(Akima1DInterpolator(s, np.log1p(depth / 30), axis=1)((fine[1:] + fine[:-1]) / 2)))
    mass /= mass.sum(axis=1, keepdims=True)
    below, above = np.cumsum(mass, axis=1)[:, :-1], np.cumsum(mass[:, ::-1], axis=1)[:, -2::-1]
    images = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
    v = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
    return np.array([np.interp(v, row, fine[1:-1]) for row in images])
