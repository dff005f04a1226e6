"""Root finders, for one equation or for many at once. Importing scipy.optimize would triple the time of a FORM run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from relcli.numerics.arrays import Array, Indices, Mask

# Takes a trial for each of some equations, and says which those are.
Residual = Callable[[Array, Indices], Array]

_MOST_STEPS = 200
_TOLERANCE, _NEARBY = 2e-15, 1e-5  # as shares of the root
_AS_ZERO, _NEAR_ZERO = 1e-30, 1e-10  # the same for a root at 0, as shares of the bracket
_CLOSED = 0.05  # across a root the residual's gap closes to this share of what it was nearby, and across a jump not
_DECADES = 8  # of a bracket that starts at 0
_AT_ONCE = 1 << 15  # trials


def find_root(function: Callable[[float], float], a: float, b: float, tolerance: float = 0.0) -> float:
    """A point between a and b where the function changes sign, by Chandrupatla's method.

    The function must have opposite signs at a and b. Infinite values are fine.
    """
    fa, fb = function(a), function(b)
    if fa == 0 or fb == 0:
        return a if fa == 0 else b
    fraction = 0.5
    for _ in range(200):
        x = a + fraction * (b - a)
        fx = function(x)
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        best = a if abs(fa) < abs(fb) else b
        least = 4e-16 * abs(best) + tolerance
        if fa == 0 or abs(b - a) <= 2 * least:
            break
        fraction = 0.5
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        if phi * phi < xi and (1 - phi) * (1 - phi) < 1 - xi:
            fraction = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        margin = least / abs(b - a)
        fraction = min(max(fraction, margin), 1 - margin)
    return best


def bisect(holds: Callable[[Any], Mask | bool], inside: Array | float, outside: Array | float, halvings: int) -> Array:
    """Where something stops being so, for many brackets at once. It gives their two ends, in the same order."""
    for _ in range(halvings):
        middle = np.asarray((inside + outside) / 2)
        is_inside = holds(middle)
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    return np.array([inside, outside])


def first_passage(has_passed: Callable[[Array], Mask], start: Array, end: Array, sections: int, rounds: int) -> Array:
    """The values just before and just after something first happens, on the way from each start to its end.

    Each round looks at all its sections in one call, along the last axis. Both values are NaN where it never happens.
    """
    for _ in range(rounds):
        passed = has_passed(trials := np.linspace(start, end, sections + 1, axis=-1))
        first = np.maximum(passed.argmax(axis=-1, keepdims=True), 1)
        ends = np.where(passed.any(axis=-1, keepdims=True), np.take_along_axis(trials, first - [1, 0], -1), np.nan)
        start, end = ends[..., 0], ends[..., 1]
        if not passed.any():
            break
    return np.array([start, end])


def root_between(residual: Residual, low: Array, high: Array) -> Array:
    """NaN where none is found. Where the ends show no root, they may yet have one between them, beside a pole."""
    every = np.arange(len(low))
    roots = _narrowed(residual, every, low, high, residual(low, every), residual(high, every))
    if len(lost := np.flatnonzero(np.isnan(roots))):
        owners, found = all_roots(residual, lost, low[lost], high[lost], sections=16)
        alone = np.bincount(owners)[owners] == 1
        roots[owners[alone]] = found[alone]
    return roots


def all_roots(residual: Residual, which: Indices, low: Array, high: Array, sections: int) -> tuple[Indices, Array]:
    """The equation that each root belongs to, and the roots. Two within one section are missed."""
    owners, roots, step = [], [], max(_AT_ONCE // (2 * sections), 1)
    for part in (slice(start, start + step) for start in range(0, len(which), step)):
        x = _grid(low[part], high[part], sections)
        f = residual(x.ravel(), np.repeat(which[part], x.shape[1])).reshape(x.shape)
        signs = np.nan_to_num(np.sign(f), nan=2.0)
        rows, left = np.nonzero((signs[:, :-1] != signs[:, 1:]) | (f[:, :-1] == 0))
        found = _narrowed(
            residual, which[part][rows], x[rows, left], x[rows, left + 1], f[rows, left], f[rows, left + 1]
        )
        rows, found = rows[~np.isnan(found)], found[~np.isnan(found)]
        # A root on the grid is found from both sides.
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (np.diff(rows) > 0) | (np.abs(np.diff(found)) > _NEAR_ZERO * np.abs(high - low)[part][rows[1:]])
        owners.append(which[part][rows[is_new]])
        roots.append(found[is_new])
    return np.concatenate(owners), np.concatenate(roots)


def _grid(low: Array, high: Array, sections: int) -> Array:
    """A row for each bracket: even steps, and steps by a factor, since [0.01, 50] may have all of interest below 1."""
    low, high = np.minimum(low, high)[:, None], np.maximum(low, high)[:, None]
    even, between = np.linspace(0, 1, sections + 1), (np.arange(sections) + 0.5) / sections
    start = np.where(low > 0, low, high / 10**_DECADES)
    uneven = np.where((low >= 0) & (high > 0), start * (high / start) ** between, low + (high - low) * between)
    return np.sort(np.hstack([low * (1 - even) + high * even, uneven]), axis=1)


def _narrowed(residual: Residual, which: Indices, a: Array, b: Array, fa: Array, fb: Array) -> Array:
    """By Chandrupatla's method. Where the residual is undefined, it is taken to have the sign that is wanting."""
    roots = np.where(fa == 0, a, np.where(fb == 0, b, np.nan))
    wanting = np.copysign(np.inf, -np.where(np.isnan(fa), fb, fa))
    is_open = np.isnan(roots) & ((np.sign(fa) * np.sign(fb) < 0) | (np.isnan(fa) != np.isnan(fb)))
    places = np.flatnonzero(is_open & np.isfinite(b - a))
    fa, fb = np.where(np.isnan(fa), wanting, fa), np.where(np.isnan(fb), wanting, fb)
    which = which[places]
    a, b, fa, fb, wanting = (each[places] for each in (a, b, fa, fb, wanting))
    span, gap_nearby = np.abs(b - a), np.abs(fb - fa)
    share: Array = np.full(len(a), 0.5)
    for _ in range(_MOST_STEPS):
        if not len(places):
            break
        x = a + share * (b - a)
        fx = residual(x, which)
        fx = np.where(np.isnan(fx), wanting, fx)
        same = (fx > 0) == (fa > 0)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        a, fa, b, fb = x, fx, np.where(same, b, a), np.where(same, fb, fa)
        width, size, gap = np.abs(b - a), np.abs(a), np.abs(fb - fa)
        gap_nearby = np.where(width > _NEARBY * size + _NEAR_ZERO * span, gap, gap_nearby)
        margin = (_TOLERANCE * size + _AS_ZERO * span) / width
        share = np.minimum(np.maximum(_next_share(a, b, c, fa, fb, fc), margin), 1 - margin)
        if (done := (fa == 0) | (margin >= 0.5)).any():
            found = np.flatnonzero(done & ((fa == 0) | (gap < _CLOSED * gap_nearby)))
            roots[places[found]] = np.where(np.abs(fa[found]) <= np.abs(fb[found]), a[found], b[found])
            rest = np.flatnonzero(~done)
            places, which = places[rest], which[rest]
            a, b, fa, fb, wanting, span, gap_nearby, share = (
                each[rest] for each in (a, b, fa, fb, wanting, span, gap_nearby, share)
            )
    return roots


def _next_share(a: Array, b: Array, c: Array, fa: Array, fb: Array, fc: Array) -> Array:
    """Of the way from a to b: by an inverse parabola where that is monotonic, or else a half."""
    xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
    parabola = fa / (fc - fb) * (fc / (fa - fb) + (c - a) / (b - a) * fb / (fc - fa))
    return np.where((phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi), parabola, 0.5)
