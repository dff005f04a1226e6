"""A step is one pass over a tile of samples: some code, and the arguments that it reads when it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from relcli.numerics.arrays import Array
from relcli.sampling.compiled.vectors import POINTER, REAL, WHOLE, Memory, Operand, Register


class Loop:
    """Counts from 0 to below `end`, and runs at least once."""

    def __init__(self, end: Register, stride: Operand) -> None:
        self.stride = stride
        builder = self._builder = end.builder
        self._before, self.body = builder.block, builder.append_basic_block()
        builder.branch(self.body)
        builder.position_at_end(self.body)
        self.index = self.carry(end.like(0))

    def carry(self, first: Register) -> Register:
        """A value that each round hands to the next, with `hand_on`. Ask for it before anything else in the loop."""
        carried = self._builder.phi(first.ir.type)
        carried.add_incoming(first.ir, self._before)
        return first.new(carried)

    def hand_on(self, carried: Register, following: Register) -> Register:
        """Do this after any inner loop or branch."""
        carried.ir.add_incoming(following.ir, self._builder.block)
        return following


@contextmanager
def counting(end: Register, stride: Operand = 1) -> Iterator[Loop]:
    loop = Loop(end, stride)
    yield loop
    after = end.builder.append_basic_block()
    end.builder.cbranch((loop.hand_on(loop.index, loop.index + loop.stride) < end).ir, loop.body, after)
    end.builder.position_at_end(after)


def lane_by_lane(result: Register, scalar: Callable[[Register], Register]) -> Register:
    """A vector like `result`, with the scalar for each lane's index."""
    with counting(result.new(WHOLE(result.lanes))) as loop:
        filling = loop.carry(result)
        return loop.hand_on(filling, filling.with_lane(loop.index.ir, scalar(loop.index)))


def mended(usual: Register, rare: Register, instead: Callable[[], Register]) -> Register:
    """`rare.choose(instead(), usual)`, which costs next to nothing while no lane is rare."""
    builder = usual.builder
    before = builder.block
    with builder.if_then(rare.any().ir, likely=False):
        chosen, aside = rare.choose(instead(), usual), builder.block
    result = builder.phi(usual.ir.type)
    result.add_incoming(usual.ir, before)
    result.add_incoming(chosen.ir, aside)
    return usual.new(result)


class Reads(NamedTuple):
    """The row that holds a node's values for the tile."""

    node: int


class Writes(NamedTuple):
    node: int


@dataclass
class Frame:
    """What a step's code works with. It takes its arguments in the order in which the step lists them."""

    lanes: int
    arguments: Memory
    rows: Memory
    result: Memory
    tile: Register  # the samples in a row
    start: Register  # the number of the block's first sample
    done: Register  # how many of the block's samples came before this tile

    def whole(self) -> Register:
        return self._next().load(WHOLE)

    def number(self) -> Register:
        """The same in every lane."""
        return self._next().load(REAL).repeated(self.lanes)

    def row(self) -> Memory:
        return self.rows + self.whole() * self.tile

    def array(self) -> Memory:
        return Memory(self.rows.builder, self._next().load(POINTER).ir)

    def load(self, memory: Memory) -> Register:
        return memory.load(REAL, self.lanes)

    @contextmanager
    def each_vector(self) -> Iterator[Register]:
        """Gives its place in a row."""
        with counting(self.tile, self.lanes) as loop:
            yield loop.index

    def _next(self) -> Memory:
        argument, self.arguments = self.arguments, self.arguments + 1
        return argument


# Those that are equal are compiled once. One that gives a truth ends the tile's steps where that holds.
Code = Callable[[Frame], Register | None]
Argument = Reads | Writes | int | float | Array


class KernelStep(NamedTuple):
    code: Code
    arguments: tuple[Argument, ...]

    @property
    def reads(self) -> list[int]:
        return [argument.node for argument in self.arguments if isinstance(argument, Reads)]
