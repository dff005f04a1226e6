"""The moves that lead to the surface g = 0 where the lecture's step does not."""

import math

import numpy as np

from relcli.model.limit_state import Point
from relcli.numerics.arrays import length
from relcli.sampling.streams import Draws, Stream
from relcli.search.iteration import Move
from relcli.search.lines import REACH, first_crossing, follow_to_root
from relcli.space.space import Space

_DESCENT_LENGTHS = np.geomspace(1e-3, REACH, 40)
_NEWTON_SHARES = 2.0 ** np.arange(-8, 2)
_LEAST_GAIN = 0.999  # a descent that leaves more of |g| than this is at the bottom of a valley
_NEARLY_AS_GOOD = 0.02  # as a share of the most that the descent could gain
_PROBE_RADII = np.array([0.1, 0.3, 0.6, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 27, 37])
_PROBE_DIRECTIONS = 64


def descent_move(space: Space, point: Point) -> Move | None:
    """Towards g = 0 in standard normal space: all the way if a line leads there, else to where |g| is least."""
    sign = math.copysign(1, point.g)
    downhill = -sign * point.unit_normal
    root = follow_to_root(lambda t: space.value(point.u + t * downhill), 0.0, point.g, -sign * point.norm)
    if root is not None and length(point.u + root * downhill) <= REACH:
        return Move("line", point.u + root * downhill)
    moves = [np.outer(downhill, _DESCENT_LENGTHS)]
    curvature = space.curvature(point)
    if curvature is not None and np.isfinite(curvature).all():  # Newton's direction follows a narrow valley
        sizes, axes = np.linalg.eigh(curvature)
        newton = axes @ (axes.T @ downhill / np.maximum(np.abs(sizes), 1 / REACH))
        moves.append(np.outer(newton, _NEWTON_SHARES))
    trials = point.u[:, None] + np.hstack(moves)
    trials = trials[:, np.linalg.norm(trials, axis=0) <= REACH]
    g = np.nan_to_num(sign * space.values(trials), nan=np.inf)
    if (g < 0).any():
        past = trials[:, g < 0][:, 0]
        crossing = first_crossing(space, past)
        return Move("descent", past if crossing is None else crossing)
    if not g.size or g.min() > _LEAST_GAIN * abs(point.g):
        return None
    # The first point that is nearly as good: the furthest would leave bounded variables with no slope.
    enough = g.min() + _NEARLY_AS_GOOD * (abs(point.g) - g.min())
    return Move("descent", trials[:, np.flatnonzero(g <= enough)[0]])


def probe_move(space: Space, point: Point) -> Move | None:
    """Where the gradient gives no direction: try many rays from the origin, and take the nearest crossing."""
    size = space.dimension
    scattered = Draws(0, Stream.PROBES).normal(size, _PROBE_DIRECTIONS)
    rays = np.hstack([np.ones((size, 1)), np.eye(size, min(size, _PROBE_DIRECTIONS)), scattered])
    rays = np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
    fallback = None
    for radius in _PROBE_RADII:
        g = space.side * space.values(radius * rays)
        best = int(np.nan_to_num(g, nan=np.inf, posinf=np.inf).argmin())
        u = radius * rays[:, best]
        if g[best] < 0:
            crossing = first_crossing(space, u)
            return Move("probe", u if crossing is None else crossing)
        if fallback is None and not point.usable and radius >= 1 and space.point(u).usable:
            fallback = Move("probe", u)
    return fallback
