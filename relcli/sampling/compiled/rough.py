"""Arithmetic in single precision that carries a bound on its error.

The bound is infinite or NaN wherever the true value may be undefined, or the bound itself may not hold.
"""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple

from relcli.sampling.compiled.elementary import series
from relcli.sampling.compiled.vectors import Register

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
