"""The kinds of step that lead to the surface g = 0."""

import math
from typing import NamedTuple

import numpy as np

from relcli.methods.search.lines import REACH, first_crossing, follow_to_root
from relcli.methods.space import Local, Space
from relcli.model.arrays import Array, length, quiet
from relcli.sampling.streams import Draws

_PROBE_RADII = np.array([0.1, 0.3, 0.6, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 27, 37])
_PROBE_DIRECTIONS = 64


class Step(NamedTuple):
    kind: str
    u: Array
    beta: float | None = None  # the lecture's own β; for other steps it is the distance of u
    reached: Local | None = None  # if it is known already
    settled: bool = False  # no better point lies near


def lecture_step(space: Space, local: Local) -> Step | None:
    """Rackwitz-Fiessler: put x = μ - α σ β into g, with each variable's equivalent normal, and solve g = 0 for β."""
    with quiet():
        means = local.x - local.z * local.slopes
        stride = space.model.correlation.to_z(local.direction) * local.slopes

        def g(beta: float) -> float:
            return space.value_at_x(means - stride * beta)

        linear = local.g / local.norm - float(local.direction @ local.u)
        for start in (linear, linear / 2, 0.0):
            value = g(start)
            if math.isfinite(value):
                nudge = 1e-6 * (1 + abs(start))
                beta = follow_to_root(g, start, value, (g(start + nudge) - value) / nudge or -local.norm)
                if beta is not None:
                    x = means - stride * beta
                    u = space.u_of(x)
                    return Step("lecture", u, beta, space.local(u, x=x)) if np.isfinite(u).all() else None
    return None


def descent_step(space: Space, local: Local) -> Step | None:
    """Towards g = 0 in standard normal space: all the way if a line leads there, else to where |g| is least."""
    sign = math.copysign(1, local.g)
    downhill = -sign * local.direction
    root = follow_to_root(lambda t: space.value(local.u + t * downhill), 0.0, local.g, -sign * local.norm)
    if root is not None and length(local.u + root * downhill) <= REACH:
        return Step("line", local.u + root * downhill)
    moves = [np.outer(downhill, np.geomspace(1e-3, REACH, 40))]
    curvature = space.curvature(local)
    if curvature is not None and np.isfinite(curvature).all():  # Newton's direction follows a narrow valley
        sizes, axes = np.linalg.eigh(curvature)
        newton = axes @ (axes.T @ downhill / np.maximum(np.abs(sizes), 1 / REACH))
        moves.append(np.outer(newton, 2.0 ** np.arange(-8, 2)))
    trials = local.u[:, None] + np.hstack(moves)
    trials = trials[:, np.linalg.norm(trials, axis=0) <= REACH]
    g = np.nan_to_num(sign * space.values(trials), nan=np.inf)
    if (g < 0).any():
        past = trials[:, g < 0][:, 0]
        crossing = first_crossing(space, past)
        return Step("descent", past if crossing is None else crossing)
    if not g.size or g.min() > 0.999 * abs(local.g):
        return None
    # The first point that is nearly as good: the furthest would leave bounded variables with no slope.
    enough = g.min() + 0.02 * (abs(local.g) - g.min())
    return Step("descent", trials[:, np.flatnonzero(g <= enough)[0]])


def probe_step(space: Space, local: Local) -> Step | None:
    """Where the gradient gives no direction: try many rays from the origin, and take the nearest crossing."""
    size = space.size
    scattered = Draws(0, 0).normal(size, _PROBE_DIRECTIONS)
    rays = np.hstack([np.ones((size, 1)), np.eye(size)[:, :_PROBE_DIRECTIONS], scattered])
    rays = np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
    fallback = None
    for radius in _PROBE_RADII:
        g = space.side * space.values(radius * rays)
        best = int(np.nan_to_num(g, nan=np.inf, posinf=np.inf).argmin())
        u = radius * rays[:, best]
        if g[best] < 0:
            crossing = first_crossing(space, u)
            return Step("probe", u if crossing is None else crossing)
        if fallback is None and not local.usable and radius >= 1 and space.local(u).usable:
            fallback = Step("probe", u)
    return fallback
