"""Finds failing points without following g, so that a jump or a misleading slope hides nothing."""

import math

import numpy as np

from relcli.estimators.estimate import PerformanceFunction
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws

WIDTHS = (1.5, 2.2, 3.2, 4.6, 7.0, 11.0)
_REACHES = (2.8, 2.0, 1.4)  # how many widths away a known β is put
_SETTLING_STEPS = 36


def wide_failures(
    event: PerformanceFunction, draws: Draws, size: int, beta: float | None = None, side: float = 1.0
) -> Array:
    """Failing samples of normals wider than the standard one, one to a column and the narrowest first.

    A region at distance β is hit by one sample in 40 at width β/2, whatever the number of variables. Without a β the
    width grows until failures are common.
    """
    widths = WIDTHS if beta is None else tuple(max(abs(beta) / reach, 1.0) for reach in _REACHES)
    found = []
    for width in widths:
        u = width * draws.normal(event.dimension, size)
        found.append(u[:, side * event.values(u) < 0])
        if beta is None and found[-1].shape[1] > 0.1 * size:
            break
    return np.hstack(found)


def settle(event: PerformanceFunction, draws: Draws, u: Array) -> Array:
    """Moves each failing point, through failing points only, to where its own region is most likely."""
    size, count = u.shape
    strides, renewed = np.full(count, 0.3), np.full(count, 0.3)
    for step in range(_SETTLING_STEPS):
        noise = draws.normal(size, count)
        # Every third move redraws some variables outright, which quickly frees those that do not matter.
        outright = step % 3 == 2 and size > 2
        if outright:
            moved = np.where(draws.uniform(size, count) < renewed, noise, u)
        else:
            moved = np.sqrt(1 - strides**2) * u + strides * noise
        kept = event.values(moved) < 0
        u = np.where(kept, moved, u)
        if outright:
            renewed = np.clip(renewed * np.where(kept, 1.4, 0.7), 1 / size, 0.7)
        else:
            strides = np.minimum(strides * np.where(kept, math.exp(0.6), math.exp(-0.4)), 0.9)
    return u


def spread_out(u: Array, most: int) -> Array:
    """At most so many columns, evenly spaced."""
    return u if u.shape[1] <= most else u[:, np.linspace(0, u.shape[1] - 1, most).astype(int)]


def varied(u: Array, most: int) -> Array:
    """At most so many columns, half of them chosen for pointing in different directions, so that no region is lost."""
    if u.shape[1] <= most:
        return u
    u = spread_out(u, 10 * most)
    directions = u / np.maximum(np.linalg.norm(u, axis=0), 1e-300)
    nearness, chosen = np.full(u.shape[1], -1.0), []
    for _ in range(min(most // 2, 48)):
        chosen.append(int(nearness.argmin()))
        nearness = np.maximum(nearness, directions[:, chosen[-1]] @ directions)
    return np.hstack([u[:, chosen], spread_out(u, most - len(chosen))])
