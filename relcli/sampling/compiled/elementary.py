"""The elementary functions on vectors. The C library's take one number at a time, and are several times slower."""

import math
import sys
from collections.abc import Callable

import numpy as np

from relcli.sampling.compiled.step import lane_by_lane, mended
from relcli.sampling.compiled.target import c_symbol
from relcli.sampling.compiled.vectors import REAL, Register, declared

ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest whole number in the low bits

_MANTISSA_BITS, _EXPONENT_BIAS, _SIGN_BIT = 52, 1023, 63
_LN2_PARTS = (6.93147180369123816490e-01, 1.90821492927058770002e-10)  # the first has 32 bits
_PI_PARTS = (3.1415926534682512, 1.21542009963449e-10, 1.6667485837041758e-19)  # the first two have 31 bits
_LARGEST_ANGLE = 1e6  # beyond this the reduction by π is not exact
_EXP_IS_NORMAL, _EXP_IS_0_OR_INF = 708, 746  # for |x| below the first, and above the second
_SERIES_TERMS = 24


def _bits_of(number: float) -> int:
    return int(np.float64(number).view(np.uint64))


def series(taylor: Callable[[int], float], low: float, high: float, terms: int) -> Callable[[Register], Register]:
    """A power series, cut to a few terms that agree with it at 0 and at Chebyshev's nodes on a range."""
    nodes = (low + high) / 2 + (high - low) / 2 * np.cos((np.arange(terms - 1) + 0.5) * math.pi / (terms - 1))
    vanishing = np.poly([0, *nodes])
    highest_first = np.array([taylor(k) for k in reversed(range(_SERIES_TERMS))])
    while len(highest_first) > terms:
        highest_first[: terms + 1] -= highest_first[0] * vanishing
        highest_first = highest_first[1:]
    return lambda x: polynomial(x, [x.like(coefficient) for coefficient in highest_first.tolist()])


def polynomial(x: Register, highest_first: list[Register]) -> Register:
    total = highest_first[0]
    for coefficient in highest_first[1:]:
        total = total.times_plus(x, coefficient)
    return total


_twice_atanh_over_x = series(lambda k: 2 / (2 * k + 1), 0, 0.0295, 8)  # of x²
_expm1_over_x = series(lambda k: 1 / math.factorial(k + 1), -0.35, 0.35, 12)
sine_over_x = series(lambda k: (-1) ** k / math.factorial(2 * k + 1), 0, 2.47, 9)  # of x², for |x| up to π/2
cosine = series(lambda k: (-1) ** k / math.factorial(2 * k), 0, 2.47, 9)  # likewise


def in_c(name: str, *arguments: Register) -> Register:
    """A function of the C library."""
    first = arguments[0]
    function = declared(first.builder.module, c_symbol(name), REAL, len(arguments))

    def call(lane: Register) -> Register:
        return first.new(first.builder.call(function, [argument.lane(lane.ir).ir for argument in arguments]))

    return lane_by_lane(first, call)


def floor(x: Register) -> Register:
    """SSE2 has no instruction for it."""
    all_whole = 2.0**_MANTISSA_BITS
    nearest = (abs(x) < all_whole).choose((abs(x) + all_whole - all_whole).intrinsic("copysign", x), x)
    return (nearest > x).choose(nearest - 1, nearest)


def plain_log(x: Register) -> Register:
    """For a positive, finite x that is not subnormal. It is 2^k times a mantissa between √½ and √2."""
    exponent = (x.bits() + (_bits_of(1) - _bits_of(math.sqrt(0.5)))) >> _MANTISSA_BITS
    mantissa = (x.bits() + _bits_of(1) - (exponent << _MANTISSA_BITS)).as_real()
    k = (exponent | _bits_of(ROUNDER)).as_real() - (ROUNDER + _EXPONENT_BIAS)
    ratio = (mantissa - 1) / (mantissa + 1)
    return ratio.times_plus(_twice_atanh_over_x(ratio * ratio), k * math.log(2))


def log(x: Register) -> Register:
    def at_the_ends() -> Register:
        return mended(x.equals(0).choose(-math.inf, math.nan), unusual & (x > 0), lambda: in_c("log", x))

    # As whole numbers, the usual values are one range, so one comparison finds the rest.
    least, most = _bits_of(sys.float_info.min), _bits_of(sys.float_info.max)
    unusual = x.bits() - least > most - least
    return mended(plain_log(x), unusual, at_the_ends)


def log1p(x: Register) -> Register:
    """The second term makes up for the rounding of 1 + x."""
    whole = x + 1
    return log(whole) + ((whole > 0) & (whole < math.inf)).choose((x - (whole - 1)) / whole, 0)


def exp(x: Register) -> Register:
    def at_the_ends() -> Register:
        return mended((x < 0).choose(0, math.inf), unusual & (abs(x) < _EXP_IS_0_OR_INF), lambda: in_c("exp", x))

    rounded = x.times_plus(1 / math.log(2), ROUNDER + _EXPONENT_BIAS)
    rest = _less_multiple(x, rounded - (ROUNDER + _EXPONENT_BIAS), _LN2_PARTS)
    power_of_two = (rounded.bits() << _MANTISSA_BITS).as_real()
    unusual = abs(x) > _EXP_IS_NORMAL
    return mended(rest.times_plus(_expm1_over_x(rest), 1) * power_of_two, unusual, at_the_ends)


def expm1(x: Register) -> Register:
    return (abs(x) < 0.34).choose(x * _expm1_over_x(x), exp(x) - 1)


def power(base: Register, exponent: Register) -> Register:
    size = (abs(base).equals(1) | exponent.equals(0)).choose(1, exp(exponent * log(abs(base))))
    whole, even = (floor(each).equals(each) for each in (exponent, exponent * 0.5))
    undefined = (base < 0) & (base > -math.inf)
    return whole.choose(even.choose(size, size.intrinsic("copysign", base)), undefined.choose(math.nan, size))


def sin(x: Register) -> Register:
    return _at_any_angle("sin", x, _shifted_sine(x, 0))


def cos(x: Register) -> Register:
    return _at_any_angle("cos", x, _shifted_sine(x, 0.5))


def tan(x: Register) -> Register:
    return _at_any_angle("tan", x, _shifted_sine(x, 0) / _shifted_sine(x, 0.5))


def _at_any_angle(name: str, x: Register, usual: Register) -> Register:
    return mended(usual, abs(x) > _LARGEST_ANGLE, lambda: in_c(name, x))


def _shifted_sine(x: Register, half_turns: float) -> Register:
    """sin(x + half_turns·π)."""
    rounded = x.times_plus(1 / math.pi, half_turns) + ROUNDER
    rest = _less_multiple(x, rounded - ROUNDER - half_turns, _PI_PARTS)
    return ((rest * sine_over_x(rest * rest)).bits() ^ rounded.bits() << _SIGN_BIT).as_real()


def _less_multiple(x: Register, times: Register, parts: tuple[float, ...]) -> Register:
    """x − times·Σparts. The leading parts are short, so their products are exact."""
    for part in parts:
        x = times.times_plus(-part, x)
    return x
