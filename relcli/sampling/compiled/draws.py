"""The draws of streams.py, a tile at a time. Even samples fill the first half of a row, and odd ones the second."""

import math
from collections.abc import Callable

from llvmlite import ir

from relcli.sampling import streams
from relcli.sampling.compiled import elementary
from relcli.sampling.compiled.step import Code, Frame, counting
from relcli.sampling.compiled.vectors import WHOLE, Memory, Register


def _uniforms(frame: Frame) -> None:
    fill_halves(frame, _store_uniform)


def _normals(frame: Frame) -> None:
    """Box and Muller's, by the half angle. Short loops let the processor overlap one round with the next."""
    even, odd = fill_halves(frame, _store_uniform)
    with counting(frame.tile >> 1, frame.lanes) as loop:
        radii = even + loop.index
        radii.store(elementary.plain_log(frame.load(radii)) * -2)
    with counting(frame.tile >> 1, frame.lanes) as loop:
        first, second = even + loop.index, odd + loop.index
        radius, half_angle = frame.load(first).intrinsic("sqrt"), (frame.load(second) - 0.5) * math.pi
        square = half_angle * half_angle
        sine = half_angle * elementary.sine_over_x(square)
        chord = (radius + radius) * sine
        first.store(chord.times_plus(-sine, radius))
        second.store(chord * elementary.cosine(square))


def fill_halves(frame: Frame, store: Callable[[Memory, Register], None]) -> tuple[Memory, Memory]:
    """`store` is given the generator's state for each vector."""
    even, key, half = frame.row(), frame.whole(), frame.tile >> 1
    odd = even + half
    strides = ir.VectorType(WHOLE, frame.lanes)(
        [2 * lane * streams.GAMMA & streams.MASK for lane in range(frame.lanes)]
    )
    first = (key + (frame.start + frame.done + 1) * streams.GAMMA).repeated(frame.lanes) + key.new(strides)
    with counting(half, frame.lanes) as loop:
        state = loop.carry(first)
        store(even + loop.index, state)
        store(odd + loop.index, state + streams.GAMMA)
        loop.hand_on(state, state + (2 * frame.lanes * streams.GAMMA & streams.MASK))
    return even, odd


def mixed(state: Register) -> Register:
    """All but the generator's last shift."""
    for shift, multiplier in streams.MIXERS:
        state = (state ^ state >> shift) * multiplier
    return state


def _store_uniform(memory: Memory, state: Register) -> None:
    state = mixed(state)
    state ^= state >> streams.LAST_SHIFT
    memory.store((state >> 12 | streams.ONE_AS_BITS).as_real() - streams.ALMOST_ONE)


def _given(frame: Frame) -> None:
    """From a row of the result's own array, whose length takes the place of the first sample's number."""
    row, source = frame.row(), frame.result + frame.whole() * frame.start + frame.done
    with frame.each_vector() as place:
        (row + place).store(frame.load(source + place))


# Each takes the row to fill, and the stream's key or the number of the given row.
DRAWS: dict[str, Code] = {"uniform": _uniforms, "normal": _normals, "given": _given}
