"""The generator and the elementary functions, written so that LLVM can inline and vectorise them.

A call into the C library would keep its whole loop scalar. These may fuse a multiplication with an addition, but get no
other fast-math licence, so NaN and infinity behave as they do in NumPy.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from relcli.model.distributions import table
from relcli.sampling import streams

Function = TypeVar("Function", bound=Callable[..., Any])

LARGEST_ANGLE = 1e6  # beyond this the reduction by π is not exact, and the C library takes over

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_PI_PARTS = (3.1415926534682512, 1.21542009963449e-10, 1.6667485837041758e-19)  # the first two have 31 bits
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest whole number in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LAST_U = table.REACH - 1e-9


def compiled(function: Function) -> Function:
    options = {"fastmath": {"contract"}, "error_model": "numpy", "forceinline": True}
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(function))


def _operation(result: Any, emit: Callable[..., Any]) -> Callable[[Any], Any]:
    """A function of one value that is written straight as LLVM instructions, which takes no time to compile."""

    def typed(context: Any, value: Any) -> Any:
        return result(value), lambda context, builder, signature, arguments: emit(builder, *arguments)

    return cast(Callable[[Any], Any], intrinsic(typed))


def _polynomial(taylor: Callable[[int], float], low: float, high: float, terms: int) -> Callable[[float], float]:
    """The series with these coefficients, shortened to the fewest terms that hold to rounding error on a range.

    It is summed by Estrin's scheme, whose steps need not wait for each other as Horner's do.
    """
    whole = Polynomial([taylor(k + 1) for k in range(24)])
    shortened = whole.convert(domain=[low, high], kind=Chebyshev).truncate(terms - 1).convert(kind=Polynomial)
    coefficients = [taylor(0), *shortened.coef.tolist()]  # the first stays exact, for arguments near 0

    def emit(builder: Any, x: Any) -> Any:
        def joined(low_part: Any, high_part: Any, step: Any) -> Any:
            return builder.fadd(builder.fmul(high_part, step, flags=["contract"]), low_part, flags=["contract"])

        first, *parts = (ir.Constant(ir.DoubleType(), coefficient) for coefficient in coefficients)
        step = x
        while len(parts) > 1:
            parts = [
                joined(parts[i], parts[i + 1], step) if parts[i + 1 :] else parts[i] for i in range(0, len(parts), 2)
            ]
            step = builder.fmul(step, step)
        return joined(first, parts[0], x)

    return _operation(numba.float64, emit)


def _emit_uniform(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Numba's own integer arithmetic may not overflow, and this must."""

    def whole(value: int) -> Any:
        return ir.Constant(ir.IntType(64), value - 2**64 * (value >= 2**63))

    key, sample = arguments
    state = builder.add(key, builder.mul(builder.add(sample, whole(1)), whole(streams.GAMMA)))
    for shift, multiplier in streams.MIXERS:
        state = builder.mul(builder.xor(state, builder.lshr(state, whole(shift))), whole(multiplier))
    state = builder.xor(state, builder.lshr(state, whole(streams.LAST_SHIFT)))
    bits = builder.or_(builder.lshr(state, whole(12)), whole(streams.ONE_AS_BITS))
    return builder.fsub(builder.bitcast(bits, ir.DoubleType()), ir.Constant(ir.DoubleType(), streams.ALMOST_ONE))


uniform = intrinsic(lambda context, key, sample: (numba.float64(numba.int64, numba.int64), _emit_uniform))
bits_of = _operation(numba.int64, lambda builder, x: builder.bitcast(x, ir.IntType(64)))
from_bits = _operation(numba.float64, lambda builder, bits: builder.bitcast(bits, ir.DoubleType()))

_atanh_series = _polynomial(lambda k: 2 / (2 * k + 1), 0, 0.0295, 8)
_expm1_series = _polynomial(lambda k: 1 / math.factorial(k + 1), -0.35, 0.35, 12)
sine_series = _polynomial(lambda k: (-1) ** k / math.factorial(2 * k + 1), 0, 2.47, 9)
cosine_series = _polynomial(lambda k: (-1) ** k / math.factorial(2 * k), 0, 2.47, 9)


@compiled
def plain_log(x: float) -> float:
    """For a positive, finite x that is not subnormal."""
    power = (bits_of(x) - _ROOT_HALF_BITS) >> 52
    mantissa = from_bits(bits_of(x) - (power << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    k = from_bits(power + bits_of(_ROUNDER)) - _ROUNDER
    return float(ratio * _atanh_series(ratio * ratio) + k * math.log(2))


@compiled
def log(x: float) -> float:
    tiny = x < 1e-300
    value = plain_log(x * (2.0**100 if tiny else 1.0)) - (100 * math.log(2) if tiny else 0.0)
    special = -math.inf if x == 0.0 else (x if x > 0.0 else math.nan)
    return value if (x > 0.0) & (x < math.inf) else special


@compiled
def exp(x: float) -> float:
    x = -750.0 if x < -750.0 else (720.0 if x > 720.0 else x)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k, power = rounded - _ROUNDER, bits_of(rounded) - bits_of(_ROUNDER)
    rest = (x - k * _LN2_HIGH) - k * _LN2_LOW
    half = power >> 1  # two factors reach the subnormals and infinity, which one cannot
    return float(
        (1.0 + rest * _expm1_series(rest)) * from_bits((half + 1023) << 52) * from_bits((power - half + 1023) << 52)
    )


@compiled
def expm1(x: float) -> float:
    large = exp(x) - 1.0
    return x * _expm1_series(x) if abs(x) < 0.34 else large


@compiled
def power(base: float, exponent: float) -> float:
    size = exp(exponent * log(abs(base)))
    whole, even = np.floor(exponent) == exponent, np.floor(exponent / 2) == exponent / 2
    negative = (size if even else -size) if whole else math.nan
    return 1.0 if (exponent == 0.0) | (base == 1.0) else (negative if base < 0.0 else size)


@compiled
def shifted_sine(x: float, half_turns: float) -> float:
    """sin(x + half_turns·π), for half_turns of 0 or 0.5 and |x| up to LARGEST_ANGLE."""
    rounded = (x * (1 / math.pi) + half_turns) + _ROUNDER
    k = (rounded - _ROUNDER) - half_turns
    rest = ((x - k * _PI_PARTS[0]) - k * _PI_PARTS[1]) - k * _PI_PARTS[2]
    sine = rest * sine_series(rest * rest)
    return -sine if bits_of(rounded) & 1 else sine


@compiled
def look_up(p: Any, first: float, density: float, lower: float, upper: float, u: float) -> float:
    """Table.from_u, with each interval's coefficients side by side in p from `first` on."""
    u = -_LAST_U if u < -_LAST_U else (_LAST_U if u > _LAST_U else u)
    place = (u + table.REACH) * density
    interval = np.floor(place)
    index = np.uint64(bits_of(first + interval * (table.DEGREE + 1) + _ROUNDER) & 0xFFFFFFFF)
    x = p[index]
    for k in range(1, table.DEGREE + 1):
        x = x * (place - interval) + p[index + np.uint64(k)]
    return float(lower if x < lower else (upper if x > upper else x))
