"""Finds where g crosses zero along a line."""

import math
from collections.abc import Callable

import numpy as np

from relcli.numerics.arrays import Array, length
from relcli.numerics.roots import bisect, find_root
from relcli.space.space import Space

REACH = 37.5  # standard deviations; no probability beyond this can be represented
_TOLERANCE = 1e-13
_NUDGE = 1e-6  # for the first slope, as a share of the start
_MOST_SECANT_STEPS = 60
_ROUGH_HALVINGS = 6
_SHORTEST_STEP = 1e-4  # as a share of the first; where even that does not help, there is no root this way
# Even steps, and then ever shorter ones, since a search often ends just past a thin region.
_SCAN = np.concatenate([np.linspace(0, 0.95, 20), 1 - np.geomspace(2e-2, 1e-6, 6), [1.0]])


def root_near(function: Callable[[float], float], guess: float, slope: float) -> float | None:
    """If the function is undefined at the guess, or has no root near it, starts nearer 0. `slope` is a guess too."""
    for start in (guess, guess / 2, 0.0):
        if math.isfinite(value := function(start)):
            nudge = _NUDGE * (1 + abs(start))
            root = follow_to_root(function, start, value, (function(start + nudge) - value) / nudge or slope)
            if root is not None:
                return root
    return None


def follow_to_root(function: Callable[[float], float], start: float, value: float, slope: float) -> float | None:
    """The root that the secant method reaches from a start with known value and slope; None if it finds none."""
    seen = {start: value}

    def known(t: float) -> float:
        if t not in seen:
            seen[t] = function(t)
        return seen[t]

    if value == 0:
        return start
    step = -value / slope if slope else math.inf
    for _ in range(_MOST_SECANT_STEPS):
        if not math.isfinite(step):
            return None
        trial = known(start + step)
        if trial == 0 or (abs(step) <= _TOLERANCE * (1 + abs(start)) and abs(step * slope) >= abs(value) / 2):
            return start + step
        if trial * math.copysign(1, value) < 0:
            return find_root(known, start, start + step, _TOLERANCE)
        if not abs(trial) < abs(value):  # undefined, or further from zero
            step /= 4
            if abs(step) < _SHORTEST_STEP * min(abs(value / slope), 1):
                return None
            continue
        slope = (trial - value) / step
        start, value = start + step, trial
        step = -value / slope if slope else math.inf
    return None


def first_crossing(space: Space, u: Array) -> Array | None:
    """The first point on the way from the origin to u at which g changes sign, as far as a scan shows."""
    g = space.side * space.values(np.outer(u, _SCAN))
    for past in np.flatnonzero(g < 0)[:1]:
        for before in np.flatnonzero(g[:past] >= 0)[-1:]:
            return u * find_root(lambda t: space.value(t * u), _SCAN[before], _SCAN[past], _TOLERANCE)
    return None


def rough_crossing(space: Space, past: Array) -> Array:
    """A point on the same ray that is only just past g = 0, in a few evaluations."""
    return float(bisect(lambda t: space.side * space.value(t * past) < 0, 1.0, 0.0, _ROUGH_HALVINGS)[0]) * past


def onto_surface(space: Space, u: Array, within: float) -> Array | None:
    """The point of g = 0 on the ray through u, if one is found no further out than `within`."""
    point, radius = space.point(u), length(u)
    if radius == 0:
        return None
    ray = u / radius
    slope = float(point.gradient @ ray) if point.usable else 0.0
    if space.side * slope < 0:
        root = follow_to_root(lambda r: space.value(r * ray), radius, point.g, slope)
        if root is not None and 0 < root <= within:
            return root * ray
    return first_crossing(space, within * ray)
