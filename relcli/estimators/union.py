"""The failure probability of a system of many planes, from samples in which one of them is made to fail.

That is Owen, Maximov and Chertkov's estimator for a union of half-spaces, whose relative error does not grow as pf
falls. Each sample is also followed exactly along the direction that the planes share, which removes most of the
noise where they are strongly correlated.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from relcli.model.system import Gate
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws, Stream

_NUMBERS, _NUMBERS_AT_ONCE = 6_000_000, 500_000  # samples times planes
_LEAST_SAMPLES, _MOST_SAMPLES = 6000, 100_000
_JITTER = 1e-9  # lets a singular matrix be factored
_POWER_STEPS = 8
_FLAT = 1e-9  # a plane with a smaller slope along the shared direction is parallel to it
# A way to fail that no sample met could hold a few samples' worth, so an estimate must rest on many more.
_LEAST_HITS, _MOST_COV = 20, 0.02


def sampled_pf(logic: Gate, betas: Array, correlation: Array) -> float | None:
    """None if it is too rough, as it is where many components must fail together. A series system always has one."""
    count, pfs = len(betas), ndtr(-betas)
    samples = min(max(_NUMBERS // count, _LEAST_SAMPLES), _MOST_SAMPLES)
    factor = np.linalg.cholesky(correlation + _JITTER * np.eye(count))
    weights = _shared_direction(correlation, pfs)
    if not logic.is_series and (correlation @ weights < -_FLAT).any():
        weights = np.zeros(count)  # along it some would fail as others recover, which only a union can add up
    slopes, draws = correlation @ weights, Draws(0, Stream.LATTICE_SHIFTS, 1)
    # Each plane is made to fail in its share of the samples, and ever less deeply through that share.
    places, ends = (np.arange(samples) + 0.5) / samples * pfs.sum(), np.cumsum(pfs)
    chosen = np.searchsorted(ends, places)
    depths = -ndtri(np.maximum(ends[chosen] - places, 1e-9 * pfs[chosen]))
    shares = np.empty(samples)
    for batch in np.array_split(np.arange(samples), math.ceil(samples * count / _NUMBERS_AT_ONCE)):
        loads = draws.normal(len(batch), count) @ factor.T
        loads += correlation[chosen[batch]] * (depths[batch] - loads[np.arange(len(batch)), chosen[batch]])[:, None]
        loads -= np.outer(loads @ weights, slopes)
        along = ndtr((loads - betas) / np.maximum(np.abs(slopes), _FLAT))
        either_way = sum(_along_line(logic, along * way) for way in (slopes >= -_FLAT, slopes < -_FLAT) if way.any())
        shares[batch] = np.minimum(either_way, 1) / np.maximum(along.sum(axis=1), 1e-308)
    hits = float(shares.sum())
    is_sound = hits >= _LEAST_HITS and float(shares.std()) * math.sqrt(samples) <= _MOST_COV * hits
    return float(pfs.sum()) * hits / samples if logic.is_series or is_sound else None


def _shared_direction(correlation: Array, pfs: Array) -> Array:
    """Weights that give the planes' first principal component with variance 1. The likeliest planes count most."""
    shares = pfs / pfs.sum()
    weights = shares + (np.arange(len(pfs)) == pfs.argmax()) * shares.max() / 2  # opposed planes must not cancel
    for _ in range(_POWER_STEPS):
        weights = shares * (correlation @ weights)
        weights /= math.sqrt(max(weights @ correlation @ weights, 1e-300))
    return np.asarray(weights, dtype=float)


def _along_line(gate: Gate, pfs: Array) -> Array:
    """On a line the components fail one after another, so a gate is as likely to as its k-th likeliest part."""
    planes = pfs[:, [part for part in gate.parts if isinstance(part, int)]]
    parts = np.column_stack([planes, *(_along_line(part, pfs) for part in gate.parts if isinstance(part, Gate))])
    ranked: Array = parts.max(axis=1) if gate.least == 1 else np.partition(parts, -gate.least)[:, -gate.least]
    return ranked
