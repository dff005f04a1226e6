"""Profile-likelihood intervals: the least and the greatest that a level can be where the likelihood is high enough."""

from collections.abc import Callable
from itertools import product

import numpy as np

from relcli.numerics.arrays import Array, Indices, quiet
from relcli.numerics.normal import Z_95

_DIRECTIONS, _ROUNDS, _PROJECTIONS = 150, 60, 30
_FINE = 0.004  # a step along the edge, in standard errors. The level's error is of the order of its square.
_CLOSE = 2e-4  # to the edge
_ENDLESS = 500.0  # standard errors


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
