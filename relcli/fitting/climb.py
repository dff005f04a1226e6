"""Newton's method by differences, for many starts or many samples at once."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from relcli.numerics.arrays import Array, Indices, Mask, quiet

# From points of the shape (climbs, trials, 3), and which climbs those are, to a height for each point
Height: TypeAlias = Callable[[Array, Indices], Array]

_STEP = 2e-3  # of a difference, in standard errors
_SETTLED = 1e-4  # a last step, in standard errors
_LONGEST = 1.0  # step, in the coordinates themselves
_SHORTER = np.array([0.5, 0.2, 0.05, 0.01, 1e-3])
_MOST_STUMBLES = 4


class Summits(NamedTuple):
    points: Array
    heights: Array
    is_maximum: Mask
    axes: Array  # rows of one standard error each, in independent directions, where it is a maximum


def climb(
    height: Height, starts: Array, free: Sequence[int], axes: Array, settled: float = _SETTLED, most_steps: int = 80
) -> Summits:
    """The differences are taken along axes that follow the curvature, so no scaling or correlation upsets them."""
    points, count = starts.copy(), len(starts)
    axes = np.broadcast_to(axes, (count, len(free), 3)).copy()
    heights = height(points[:, None], np.arange(count))[:, 0]
    is_maximum, stumbles = np.zeros(count, bool), np.where(np.isfinite(heights), 0, _MOST_STUMBLES)
    with quiet():
        for _ in range(most_steps):
            if not (rows := np.flatnonzero(~is_maximum & (stumbles < _MOST_STUMBLES))).size:
                break
            slope, curvature = _derivatives(height, points[rows], heights[rows], axes[rows], rows)
            is_clear = np.isfinite(curvature).all(axis=(1, 2))
            axes[rows[~is_clear]] /= 20
            stumbles[rows[~is_clear]] += 1
            if not (rows := rows[is_clear]).size:
                continue
            bends, turns = np.linalg.eigh(curvature[is_clear])
            whiten = turns.mT / np.sqrt(np.maximum(np.abs(bends), 1e-3))[..., None]
            step = (whiten @ slope[is_clear, :, None]).mT
            axes[rows] = whiten @ axes[rows]
            move = (step @ axes[rows])[:, 0]
            move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / _LONGEST, 1)
            axes[rows] /= np.maximum(np.abs(axes[rows]).max(axis=2, keepdims=True) / 100, 1)
            has_risen = _advance(height, points, heights, rows, move)
            size = np.abs(step).max(axis=(1, 2))
            is_known = (bends > 0.25).all(axis=1) & (bends < 4).all(axis=1)
            is_maximum[rows] = is_known & (size < np.where(has_risen, settled, max(settled, 0.01)))
            stumbles[rows] += ~has_risen
    return Summits(points, heights, is_maximum, axes)


def _derivatives(height: Height, points: Array, heights: Array, axes: Array, rows: Indices) -> tuple[Array, Array]:
    """The gradient and minus the Hessian."""
    size = axes.shape[1]
    unit, pairs = np.eye(size), list(combinations(range(size), 2))
    offsets = np.array([*unit, *(unit[i] + unit[j] for i, j in pairs)]) * _STEP
    ahead, behind = np.split(height(points[:, None] + np.vstack([offsets, -offsets]) @ axes, rows), 2, axis=1)
    bends = (2 * heights[:, None] - ahead - behind) / _STEP**2
    curvature = bends[:, :size, None] * unit
    for place, (i, j) in enumerate(pairs, size):
        curvature[:, i, j] = curvature[:, j, i] = (bends[:, place] - bends[:, i] - bends[:, j]) / 2
    return (ahead - behind)[:, :size] / (2 * _STEP), curvature


def _advance(height: Height, points: Array, heights: Array, rows: Indices, move: Array) -> Mask:
    """Takes the whole move, or else the best part of it, and says which climbs rose."""
    has_risen = np.zeros(len(rows), bool)
    for shares in (np.ones(1), _SHORTER):
        if (left := np.flatnonzero(~has_risen)).size:
            trials = points[rows[left], None] + shares[:, None] * move[left, None]
            reached = height(trials, rows[left])
            best, has_risen[left] = reached.argmax(axis=1), reached.max(axis=1) > heights[rows[left]]
            up = np.flatnonzero(has_risen[left])
            points[rows[left[up]]], heights[rows[left[up]]] = trials[up, best[up]], reached[up, best[up]]
    return has_risen
