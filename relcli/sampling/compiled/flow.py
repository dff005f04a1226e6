"""Loops and branches in LLVM's code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from relcli.sampling.compiled.vectors import WHOLE, Operand, Register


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
