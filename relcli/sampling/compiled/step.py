"""A step is one pass over a tile of samples: some code, and the arguments that it reads when it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from relcli.numerics.arrays import Array
from relcli.sampling.compiled.flow import counting
from relcli.sampling.compiled.vectors import POINTER, REAL, WHOLE, Memory, Register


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
