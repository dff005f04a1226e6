"""The steps again in single precision, which is twice as quick. A tile with any doubt in it goes on to the usual steps.

A vector's values and their error bounds lie side by side, in the room of one vector of doubles.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from relcli.sampling.compiled import rough
from relcli.sampling.compiled.draws import DRAWS, fill_halves, mixed
from relcli.sampling.compiled.elementary import series
from relcli.sampling.compiled.flow import counting
from relcli.sampling.compiled.formulas import FormulaShape
from relcli.sampling.compiled.rough import EPSILON, ROUGH, Rough
from relcli.sampling.compiled.step import Code, Frame, KernelStep
from relcli.sampling.compiled.sums import FAILURES, SCREENED, SQUARES, TOTAL, add_to
from relcli.sampling.compiled.vectors import INDEX, SINGLE, Memory, Register

_BITS = 31  # the generator's last shift leaves so many of the leading bits as they are
_BOX_MULLER_ROUNDINGS = 30  # of the radius: from its logarithm, and the angle with its sine and cosine
_LEAST_UNIFORM = 2.0**-28
_TWICE_ONE_AS_BITS = 0x7F000000
_MARGIN = 2  # for the rounding of the bounds themselves

_sine_over_x = series(lambda k: (-1) ** k / math.factorial(2 * k + 1), 0, 2.47, 5)  # of x², for |x| up to π/2
_cosine = series(lambda k: (-1) ** k / math.factorial(2 * k), 0, 2.47, 5)


def rough_steps(steps: Sequence[KernelStep]) -> list[KernelStep] | None:
    """None if any of them has no rough form."""
    codes = {code: _rough_code(code) for code in {step.code for step in steps}}
    found = [KernelStep(code, step.arguments) for step in steps if (code := codes[step.code])]
    return found if len(found) == len(steps) else None


def _rough_code(code: Code) -> Code | None:
    if isinstance(code, FormulaShape):
        return _RoughFormula(code) if all(operation in ROUGH for operation, _ in code.operations) else None
    return {DRAWS["uniform"]: _uniforms, DRAWS["normal"]: _normals}.get(code)


def load(frame: Frame, memory: Memory) -> Rough:
    return Rough(memory.load(SINGLE, frame.lanes), (memory + frame.lanes // 2).load(SINGLE, frame.lanes))


def _store(memory: Memory, number: Rough) -> None:
    memory.store(number.value)
    (memory + number.value.lanes // 2).store(number.error)


@dataclass(frozen=True)
class _RoughFormula:
    formula: FormulaShape

    def __call__(self, frame: Frame) -> None:
        numbers = [rough.constant(frame.number().as_single()) for _ in range(self.formula.numbers)]
        self.formula.write(frame, numbers, ROUGH, lambda memory: load(frame, memory), _store)


def _uniforms(frame: Frame) -> None:
    def store(memory: Memory, state: Register) -> None:
        value = _uniform(state)
        _store(memory, Rough(value, value.times_plus(EPSILON, 2.0**-_BITS)))

    fill_halves(frame, store)


def _uniform(state: Register) -> Register:
    return (mixed(state) >> 64 - _BITS).cut_to(INDEX).as_single().times_plus(2.0**-_BITS, 2.0 ** -(_BITS + 1))


def _normals(frame: Frame) -> None:
    even, odd = fill_halves(frame, lambda memory, state: memory.store(_uniform(state)))
    with counting(frame.tile >> 1, frame.lanes) as loop:
        uniform = load(frame, even + loop.index).value
        radius = abs(rough.plain_log(uniform) * 2).intrinsic("sqrt")
        in_square = _above_reciprocal(uniform).times_plus(2.0 ** (2 - _BITS), 3 * EPSILON)
        error = radius.times_plus(_BOX_MULLER_ROUNDINGS * EPSILON, in_square * _above_reciprocal(radius))
        _store(even + loop.index, Rough(radius, (uniform > _LEAST_UNIFORM).choose(error, math.inf)))
    with counting(frame.tile >> 1, frame.lanes) as loop:
        first, second = even + loop.index, odd + loop.index
        (radius, error, _), half_angle = load(frame, first), load(frame, second).value.times_plus(math.pi, -math.pi / 2)
        square = half_angle * half_angle
        sine = half_angle * _sine_over_x(square)
        chord = (radius + radius) * sine
        first.store(chord.times_plus(-sine, radius))
        _store(second, Rough(chord * _cosine(square), error))


def _above_reciprocal(x: Register) -> Register:
    """At most an eighth above 1/x, without a division."""
    return (x.bits().like(_TWICE_ONE_AS_BITS) - x.bits()).as_real()


def add_up_if_certain(frame: Frame) -> Register:
    """Whether it did: the sign of every g is certain, and the errors add up to too little to move its moments."""
    row, centre, allowed = frame.row(), frame.number().as_single(), frame.number().as_single()
    zero = centre.like(0)
    with counting(frame.tile, frame.lanes) as loop:
        sums = failures, total, squares, excess = [loop.carry(zero) for _ in range(4)]
        g, error, _ = load(frame, row + loop.index)
        gap, error = g - centre, (abs(g) > error * _MARGIN).choose(error, math.inf)
        after = (
            (g < 0).choose(failures + 1, failures),
            total + gap,
            gap.times_plus(gap, squares),
            excess + (error - allowed),
        )
        failures, total, squares, excess = map(loop.hand_on, sums, after)
    is_certain = ~(~((excess < 0) & (squares < math.inf))).any()
    with is_certain.builder.if_then(is_certain.ir, likely=True):
        for place, value in ((FAILURES, failures), (TOTAL, total), (SQUARES, squares), (SCREENED, zero + 1)):
            add_to(frame, place, value.as_double())
    return is_certain
