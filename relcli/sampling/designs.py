"""Latin hypercube and Sobol' samples. Each block is a design of its own, so blocks are independent replicates."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from relcli.joint.program import Draw
from relcli.model.limit_state import LimitState
from relcli.numerics.arrays import Array
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.sampler import Sampler
from relcli.sampling.sobol import BITS, scrambled_sobol
from relcli.sampling.streams import ALMOST_ONE, Draws, Stream

LEAST_REPLICATES = 20
_OPEN_ENDED_SIZE = 2**13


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
