"""Draws blocks of samples of a model with NumPy, and evaluates g on them."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from relcli.model.arrays import Array, quiet
from relcli.model.distributions.base import DirectDistribution, Distribution
from relcli.model.distributions.modifiers import Shifted, unshifted
from relcli.model.distributions.table import quick_from_u
from relcli.model.external import Function
from relcli.model.model import Model
from relcli.sampling import streams
from relcli.sampling.blocks import Block, plan
from relcli.sampling.tally import Tally

_CHUNK = 2**17  # smaller arrays leave two threads waiting on each other
_NUMBERS_HELD = 2**22
_OPERATIONS_IN_A_BLOCK = 2**28  # about a fifth of a second, so that Ctrl-C is prompt
_DEAR_BLOCK = 10  # of an external model, so that Ctrl-C leaves an estimate from nearly all that has been evaluated
_VECTORIZED_BLOCK = 2000

HISTOGRAM_SAMPLES = 10**6


class BlockOutcome(NamedTuple):
    block: Block
    tally: Tally
    g: Array | None  # kept only for the histogram


class Sampler:
    engine = "numpy"

    def __init__(self, model: Model, seed: int) -> None:
        self.model = model
        self.keys = [streams.stream_key(seed, index) for index in range(len(model.variables))]
        self.row = {member: row for row, member in enumerate(model.correlation.members.tolist())}
        tape = model.limit_state.tape
        self.cost = len(tape.nodes) + 5 * len(model.variables) + len(self.row) ** 2 // 16
        self.largest = _power_of_two(_OPERATIONS_IN_A_BLOCK // self.cost)
        self.chunk = min(_CHUNK, self.largest, _power_of_two(_NUMBERS_HELD // (tape.width + 2 * len(self.row))))

    def plan(self, total: int) -> Iterator[Block]:
        if self.model.external is None:
            return plan(total, self.chunk, self.largest)
        call = self.model.external.solver.call
        usual = _VECTORIZED_BLOCK if isinstance(call, Function) and call.vectorized else _DEAR_BLOCK
        return plan(total, usual, 32 * usual)

    def outcome(self, block: Block) -> BlockOutcome:
        if block.start >= HISTOGRAM_SAMPLES:
            return BlockOutcome(block, self.tally(block), None)
        g = self.g(block)
        return BlockOutcome(block, Tally.of(g), g)

    def points(self, block: Block) -> Array:
        """A row for each variable."""
        with quiet():
            return np.array(list(map(self.columns(block), range(len(self.keys)))))

    def g(self, block: Block) -> Array:
        model = self.model
        columns = self.columns(block) if model.external is None else model.with_outputs(self.points(block)).__getitem__
        return model.limit_state.tape.evaluate(columns, block.size)

    def tally(self, block: Block) -> Tally:
        return reduce(Tally.joined, (Tally.of(self.g(chunk)) for chunk in self._chunks(block)))

    def undefined_point(self, block: Block) -> Array | None:
        """The values of the variables in one sample of the block at which g is not a number."""
        for chunk in self._chunks(block):
            for place in np.flatnonzero(np.isnan(Sampler.g(self, chunk)))[:1]:
                return self.points(chunk)[:, place].copy()
        return None

    def sources(self, block: Block) -> tuple[Callable[[int], Array], Callable[[int], Array]]:
        """Uniform and standard normal draws, by the index of the variable."""
        return lambda i: streams.uniforms(self.keys[i], *block), lambda i: streams.normals(self.keys[i], *block)

    def columns(self, block: Block) -> Callable[[int], Array]:
        """Each variable is drawn when it is asked for, so that memory does not grow with their number."""
        uniform, normal = self.sources(block)
        if self.row:
            z = self.model.correlation.factor @ np.array([normal(index) for index in self.row])

        def column(index: int) -> Array:
            distribution = self.model.distributions[index]
            if index in self.row:
                return quick_from_u(distribution, z[self.row[index]])
            formula = direct_formula(distribution)
            return formula(uniform(index)) if formula else quick_from_u(distribution, normal(index))

        return column

    def _chunks(self, block: Block) -> Iterator[Block]:
        end = block.start + block.size
        return (Block(start, min(self.chunk, end - start)) for start in range(block.start, end, self.chunk))


def direct_formula(distribution: Distribution) -> Callable[[Array], Array] | None:
    """How an uncorrelated variable is made from a uniform draw, if it is not made from a normal one."""
    parent = unshifted(distribution)
    if not isinstance(parent, DirectDistribution):
        return None
    if isinstance(distribution, Shifted):
        return lambda p: parent.from_uniform(p) + distribution.shift
    return parent.from_uniform


def _power_of_two(at_most: int) -> int:
    return 1 << max(at_most.bit_length() - 1, 6)
