"""The steps again in single precision, which is twice as quick. A tile with any doubt in it goes on to the usual steps.

Each value carries a bound on its error, which is infinite or NaN wherever the true value may be undefined, or the bound
itself may not hold. A vector's values and their bounds lie side by side, in the room of one vector of doubles.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from relcli.sampling.compiled.draws import DRAWS, fill_halves, mixed
from relcli.sampling.compiled.elementary import series
from relcli.sampling.compiled.formulas import FormulaShape
from relcli.sampling.compiled.step import Code, Frame, KernelStep, counting
from relcli.sampling.compiled.sums import FAILURES, SCREENED, SQUARES, TOTAL, add_to
from relcli.sampling.compiled.vectors import INDEX, SINGLE, Memory, Register

EPSILON = 2.0**-23  # twice the error of one rounding
LOG_ROUNDINGS = 8
_TINY = 1e-30  # covers underflow, and keeps the bounds clear of subnormal numbers, which are slow
_SMALL, _SECOND_ORDER = 1 / 8, 1.15  # a relative error below the first grows by at most the second beyond its slope
_MANTISSA_BITS, _EXPONENT_BIAS, _ROOT_HALF_AS_BITS = 23, 127, 0x3F3504F3
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
_LN2_PARTS = (0.693359375, -2.12194440e-4)  # the first has 9 bits
_EXP_IS_NORMAL = 80

_twice_atanh_over_x = series(lambda k: 2 / (2 * k + 1), 0, 0.0295, 3)  # of x²
_expm1_over_x = series(lambda k: 1 / math.factorial(k + 1), -0.35, 0.35, 6)
_BITS = 31  # the generator's last shift leaves so many of the leading bits as they are
_BOX_MULLER_ROUNDINGS = 30  # of the radius: from its logarithm, and the angle with its sine and cosine
_LEAST_UNIFORM = 2.0**-28
_TWICE_ONE_AS_BITS = 0x7F000000
_MARGIN = 2  # for the rounding of the bounds themselves

_sine_over_x = series(lambda k: (-1) ** k / math.factorial(2 * k + 1), 0, 2.47, 5)  # of x², for |x| up to π/2
_cosine = series(lambda k: (-1) ** k / math.factorial(2 * k), 0, 2.47, 5)


class Rough(NamedTuple):
    value: Register
    error: Register
    is_constant: bool = False  # so its error is that of one rounding

    def only_if(self, holds: Register) -> "Rough":
        return Rough(self.value, holds.choose(self.error, math.inf))


def constant(value: Register) -> Rough:
    return Rough(value, abs(value).times_plus(EPSILON, _TINY), is_constant=True)


def _rounded(value: Register, inherited: Register, roundings: float = 1) -> Rough:
    return Rough(value, abs(value).times_plus(roundings * EPSILON, inherited))


def _times(a: Rough, b: Rough) -> Rough:
    a, b = (b, a) if a.is_constant else (a, b)
    value, largest = a.value * b.value, abs(b.value) + b.error
    if b.is_constant:  # one that may have underflowed has no relative error to go by
        return _rounded(value, a.error.times_plus((abs(b.value) > _TINY).choose(largest, math.inf), _TINY), 2)
    return _rounded(value, abs(a.value).times_plus(b.error, a.error.times_plus(largest, _TINY)))


def _over(a: Rough, b: Rough) -> Rough:
    value = a.value / b.value
    inherited = (abs(value).times_plus(b.error, a.error) / abs(b.value)).times_plus(_SECOND_ORDER, _TINY)
    return _rounded(value, inherited).only_if(b.error < abs(b.value) * _SMALL)


def _either(compare: Callable[[Register, Register], Register]) -> Callable[[Rough, Rough], Rough]:
    return lambda a, b: Rough(compare(a.value, b.value).choose(a.value, b.value), a.error + b.error)


def _sqrt(a: Rough) -> Rough:
    value = a.value.intrinsic("sqrt")
    return _rounded(value, a.error / value).only_if(a.error < a.value)


def plain_log(x: Register) -> Register:
    """For a positive, finite x that is not subnormal, to LOG_ROUNDINGS."""
    shifted = x.bits() + ((_EXPONENT_BIAS << _MANTISSA_BITS) - _ROOT_HALF_AS_BITS)
    k = ((shifted >> _MANTISSA_BITS) - _EXPONENT_BIAS).as_single()
    mantissa = ((shifted & (1 << _MANTISSA_BITS) - 1) + _ROOT_HALF_AS_BITS).as_real()
    ratio = (mantissa - 1) / (mantissa + 1)
    return ratio.times_plus(_twice_atanh_over_x(ratio * ratio), k * math.log(2))


def _log(a: Rough) -> Rough:
    relative = a.error / a.value
    return _rounded(plain_log(a.value), relative * _SECOND_ORDER, LOG_ROUNDINGS).only_if(a.error < a.value * _SMALL)


def _exp(a: Rough) -> Rough:
    whole, rest = a.value.times_plus(1 / math.log(2), _ROUNDER), a.value
    for part in _LN2_PARTS:
        rest = (whole - _ROUNDER).times_plus(-part, rest)
    value = rest.times_plus(_expm1_over_x(rest), 1) * (whole.bits() << _MANTISSA_BITS).as_real()
    holds = (a.error < _SMALL) & (abs(a.value) < _EXP_IS_NORMAL)
    return _rounded(value, (value * a.error).times_plus(_SECOND_ORDER, _TINY), 4).only_if(holds)


# A tape with any other operation is not screened.
ROUGH: dict[str, Callable[..., Rough]] = {
    "+": lambda a, b: _rounded(a.value + b.value, a.error + b.error),
    "-": lambda a, b: _rounded(a.value - b.value, a.error + b.error),
    "*": _times,
    "/": _over,
    "negate": lambda a: Rough(-a.value, a.error),
    "abs": lambda a: Rough(abs(a.value), a.error),
    "min": _either(operator.lt),
    "max": _either(operator.gt),
    "sqrt": _sqrt,
    "log": _log,
    "exp": _exp,
    "^": lambda a, b: _exp(_times(b, _log(a))),
}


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
        numbers = [constant(frame.number().as_single()) for _ in range(self.formula.numbers)]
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
        radius = abs(plain_log(uniform) * 2).intrinsic("sqrt")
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
