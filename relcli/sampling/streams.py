"""Random numbers as a pure function of (seed, stream, index), from the SplitMix64 generator.

Any block of samples can be drawn by itself, so block size and worker count change nothing, and a longer run extends a
shorter one. Samples 2k and 2k + 1 share one Box-Muller pair. A block holds its even samples first and then its odd
ones, which saves interleaving them; every stream uses the same order.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from relcli.numerics.arrays import Array

GAMMA = 0x9E3779B97F4A7C15
MIXERS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
LAST_SHIFT = 31
ONE_AS_BITS = 0x3FF0000000000000
ALMOST_ONE = 1 - 2.0**-53
MASK = 2**64 - 1
_APART = 2**60  # beyond any seed, so that a Draws stream is never one of a Monte Carlo run


def mix(state: int) -> int:
    for shift, multiplier in MIXERS:
        state = (state ^ state >> shift) * multiplier & MASK
    return state ^ state >> LAST_SHIFT


def stream_key(seed: int, stream: int) -> int:
    return mix(mix(seed + GAMMA & MASK) + (stream + 1) * GAMMA & MASK)


def sample_order(count: int) -> np.ndarray[Any, np.dtype[np.uint64]]:
    """Which sample of its block each place holds."""
    return np.concatenate([np.arange(0, count, 2, dtype=np.uint64), np.arange(1, count, 2, dtype=np.uint64)])


def _offsets(count: int) -> np.ndarray[Any, np.dtype[np.uint64]]:
    return sample_order(count) * np.uint64(GAMMA)


_kept_offsets = lru_cache(maxsize=8)(_offsets)


def uniforms(key: int, start: int, count: int) -> Array:
    """Draws strictly between 0 and 1, on a grid of 2^-52, for samples `start` (which is even) onwards."""
    state = (_kept_offsets if count <= 2**17 else _offsets)(count) + np.uint64(key + (start + 1) * GAMMA & MASK)
    scratch = np.empty_like(state)
    for shift, multiplier in MIXERS:
        state ^= np.right_shift(state, np.uint64(shift), out=scratch)
        state *= np.uint64(multiplier)
    state ^= np.right_shift(state, np.uint64(LAST_SHIFT), out=scratch)
    state >>= np.uint64(12)
    state |= np.uint64(ONE_AS_BITS)
    draws: Array = state.view(np.float64)
    draws -= ALMOST_ONE
    return draws


def normals(key: int, start: int, count: int) -> Array:
    pairs = (count + 1) // 2
    draws = uniforms(key, start, 2 * pairs)
    radius, tangent = draws[:pairs], draws[pairs:]
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    # The tangent of the half angle gives the cosine and the sine together, several times faster than either.
    tangent -= 0.5
    tangent *= math.pi
    np.tan(tangent, out=tangent)
    scale = tangent * tangent
    scale += 1
    np.divide(radius, scale, out=scale)
    scale += scale
    tangent *= scale
    np.subtract(scale, radius, out=radius)
    return draws[:count]


class Stream(IntEnum):
    """Each use of random numbers has a stream of its own, so that none can echo another."""

    PROBES = 0  # fixed directions and points: the search's rays, and the scales of a system's components
    SURVEY = 1
    CHECK = 2
    UNDEFINED = 3
    ADAPTATION = 4
    IMPORTANCE = 5
    SUBSET = 6
    PILOT = 7
    LATTICE_SHIFTS = 8
    DESIGN = 9
    SURROGATE = 10
    LINES = 11
    DIRECTIONS = 12
    SENSITIVITY = 13
    EVIDENCE = 14
    INDICES = 15


class Draws:
    """One stream read in order, for methods that adapt as they go. `parts` name a branch of it, such as a block."""

    def __init__(
        self, seed: int, stream: Stream, *parts: int, normals: Callable[[int, int, int], Array] = normals
    ) -> None:
        self._normals = normals
        self.key = reduce(stream_key, (int(stream), *parts), seed + _APART)
        self.used = 0

    def normal(self, *shape: int) -> Array:
        return self._next(self._normals, shape)

    def uniform(self, *shape: int) -> Array:
        return self._next(uniforms, shape)

    def _next(self, draw: Callable[[int, int, int], Array], shape: tuple[int, ...]) -> Array:
        count = math.prod(shape)
        start, self.used = self.used, self.used + count + count % 2
        return draw(self.key, start, count).reshape(shape)
