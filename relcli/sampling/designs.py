"""Latin hypercube and Sobol' samples. Each block is a design of its own, so blocks are independent replicates."""

import math
import threading
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from relcli.joint.program import Draw
from relcli.model.limit_state import LimitState
from relcli.numerics.arrays import Array
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.sampler import Sampler
from relcli.sampling.streams import ALMOST_ONE, Draws, Stream

BITS = 52
_TABLES = threading.Lock()  # SciPy fills them on first use, and a second thread can read them half filled

Integers: TypeAlias = np.ndarray[Any, np.dtype[np.uint64]]
LEAST_REPLICATES = 20
_OPEN_ENDED_SIZE = 2**13


def scrambled_sobol(dimension: int, count: int, seed: int) -> Integers:
    """The points of SciPy's scrambled sequence, without its work on the directions that a short one never uses.

    They are in units of 2^-BITS, with a row for each coordinate. Each has a random shift and triangular matrix.
    """
    levels = (count - 1).bit_length()
    with _TABLES:
        digits = _direction_digits(dimension, levels)
    random, places = np.random.default_rng(seed), 2 ** np.arange(BITS, dtype=np.uint64)
    points = np.empty((dimension, count), dtype=np.uint64)
    points[:, 0] = random.integers(2, size=(dimension, BITS), dtype=np.uint32) @ places
    # Only the leading digits of the first directions are ever 1, so only those columns of the matrix count.
    matrices = np.tril(random.integers(2, size=(dimension, BITS, BITS), dtype=np.uint32)[:, :, :levels], -1)
    columns = places[::-1] @ matrices + places[::-1][:levels]
    directions = np.bitwise_xor.reduce(digits * columns[:, None, :], axis=2)
    for level in range(levels):  # in Gray's order, each half mirrors the one before it
        half = 2**level
        points[:, half : 2 * half] = points[:, half - 1 :: -1][:, : count - half] ^ directions[:, level, None]
    return points


@lru_cache(maxsize=4)
def _direction_digits(dimension: int, levels: int) -> Integers:
    """By coordinate, direction and binary digit. They are the steps between points of the unscrambled sequence."""
    from scipy.stats import qmc

    points = (qmc.Sobol(dimension, scramble=False).random_base2(levels) * 2**levels).astype(np.uint64)
    firsts = 2 ** np.arange(levels)
    directions = (points[firsts] ^ points[firsts - 1]).T
    digits: Integers = directions[:, :, None] >> np.arange(levels, dtype=np.uint64)[::-1] & np.uint64(1)
    return digits


class DesignSampler(Sampler):
    def __init__(self, limit_state: LimitState, seed: int, kind: str, open_ended: bool) -> None:
        super().__init__(limit_state, seed)
        self.kind = kind
        self.chunk = min(self.chunk, 2**22 // len(self.keys), _OPEN_ENDED_SIZE if open_ended else self.chunk)

    def plan(self, total: int) -> Iterator[SampleBlock]:
        count = min(max(math.ceil(total / self.chunk), LEAST_REPLICATES), total)
        for index in range(count):
            start = index * total // count
            yield SampleBlock(start, (index + 1) * total // count - start)

    def source(self, block: SampleBlock) -> Callable[[Draw], Array]:
        """All coordinates are made at once: many short arrays would keep threads waiting on each other."""
        from scipy.special import ndtri

        points = self._sobol(block) if self.kind == "sobol" else self._latin(block)
        normal = [draw.axis for draw in self._to_points.draws if draw.kind == "normal"]
        points[normal] = ndtri(points[normal])
        return lambda draw: points[draw.axis]

    def _latin(self, block: SampleBlock) -> Array:
        order, within = np.empty((2, len(self.keys), block.size))
        for axis in range(len(self.keys)):
            draws = Draws(self.seed, Stream.DESIGN, block.start, axis)
            order[axis], within[axis] = draws.uniform(block.size), draws.uniform(block.size)
        within += np.argsort(order)
        within /= block.size
        points: Array = np.minimum(within, ALMOST_ONE, out=within)
        return points

    def _sobol(self, block: SampleBlock) -> Array:
        points = scrambled_sobol(len(self.keys), block.size, Draws(self.seed, Stream.DESIGN, block.start).key)
        return np.asarray((points + 0.5) * 2.0**-BITS, dtype=float)
