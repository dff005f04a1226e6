"""Every operation of the formula language, with its exact first and second derivatives.

NaN means "undefined" and is never lost: comparing it, or choosing on it, gives NaN again. For the special functions,
short arrays go through the standard library, because SciPy is slow to import.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relcli.numerics import normal

# Seven points give the first two derivatives to the sixth order in their spacing.
_OFFSETS = np.arange(-3.0, 4.0)
_FIRST = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_SECOND = np.array([2, -27, 270, -490, 270, -27, 2]) / 180
_SPACING = 0.01  # as a share of the distance over which the shape changes a tail
Rule = Callable[..., Any]  # works on arrays and on NumPy scalars alike


def in_scipy(name: str, *arguments: Any) -> Any:
    from scipy import special

    return getattr(special, name)(*arguments)[()]


def _by_size(on_one: Callable[[float], float], scipy_name: str) -> Callable[[Any], Any]:
    return lambda a: normal.each(on_one, np.asarray(a))[()] if np.size(a) < normal.SHORT else in_scipy(scipy_name, a)


erf, erfc = _by_size(math.erf, "erf"), _by_size(math.erfc, "erfc")
normal_cdf = _by_size(normal.cdf, "ndtr")
normal_quantile = _by_size(lambda p: normal.quantile(p) if 0 <= p <= 1 else math.nan, "ndtri")


def normal_pdf(a: Any) -> Any:
    return np.exp(normal.logpdf(a))


def gamma(a: Any) -> Any:
    return np.float64(math.gamma(a)) if np.ndim(a) == 0 and 1e-300 < a < 171 else in_scipy("gamma", a)


def polygamma(order: int, a: Any) -> Any:
    return in_scipy("polygamma", order, a)


def gammainc_first(a: Any, x: Any, y: Any) -> tuple[Any, Any]:
    return _along_shape(a, x, y)[0], _gamma_density(a, x)


def gammainc_second(a: Any, x: Any, y: Any) -> tuple[Any, Any, Any]:
    density = _gamma_density(a, x)
    return _along_shape(a, x, y)[1], density * (np.log(x) - polygamma(0, a)), density * ((a - 1) / x - 1)


def _gamma_density(a: Any, x: Any) -> Any:
    return np.exp(in_scipy("xlogy", a - 1, x) - x - in_scipy("gammaln", a))


def _along_shape(a: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """These have no closed form. The logarithm of the smaller tail is smooth, so its differences keep their digits."""
    step = _SPACING * min(a, np.sqrt(a))
    name, sign = ("gammainc", 1) if y < 0.5 else ("gammaincc", -1)
    tails = in_scipy(name, a + step * _OFFSETS, x)
    if not tails.all():
        return 0.0, 0.0
    tail = tails[len(tails) // 2]
    logs = np.log(tails / tail)
    slope = _FIRST @ logs / step
    return sign * tail * slope, sign * tail * (_SECOND @ logs / step**2 + slope**2)


class Operation(NamedTuple):
    arity: int
    value: Rule
    # Both take the arguments and then the value. `first` gives a derivative for each argument; `second` gives
    # (aa,) or (aa, ab, bb). None means zero.
    first: Rule | None = None
    second: Rule | None = None
    # For an operation with a kink: which of its two smooth branches holds for these arguments.
    branch: Callable[..., bool] | None = None


def _unary(value: Rule, first: Rule, second: Rule) -> Operation:
    return Operation(1, value, lambda a, y: (first(a, y),), lambda a, y: (second(a, y),))


def _comparison(test: Rule) -> Operation:
    def value(a: Any, b: Any) -> Any:
        undefined = np.isnan(a) | np.isnan(b)
        return np.where(undefined, np.nan, test(a, b))[()] if undefined.any() else test(a, b).astype(float)

    return Operation(2, value)


def _scalar_comparison(test: Rule) -> Rule:
    return lambda a, b: _UNDEFINED if a != a or b != b else _TRUE if test(a, b) else _FALSE


def _truth(a: Any) -> Any:
    return np.abs(np.sign(a))


def _and(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, _truth(a) * _truth(b))[()]


def _or(a: Any, b: Any) -> Any:
    return 1 - _and(1 - _truth(a), 1 - _truth(b))


def _where(test: Any, a: Any, b: Any) -> Any:
    return np.where(test == 0, b, np.where(np.isnan(test), np.nan, a))[()]


def _round(a: Any) -> Any:
    """A half goes away from zero. Adding 0.5 first would round some numbers twice."""
    whole = np.floor(np.abs(a))
    return np.copysign(whole + (np.abs(a) - whole >= 0.5), a)


def _erf_slope(a: Any) -> Any:
    return 2 / math.sqrt(math.pi) * np.exp(-a * a)


def _power_first(a: Any, b: Any, y: Any) -> tuple[Any, Any]:
    return b * a ** (b - 1) if b else 0.0, y * np.log(a) if y else 0.0


def _power_second(a: Any, b: Any, y: Any) -> tuple[Any, Any, Any]:
    along_base = b * (b - 1) * a ** (b - 2) if b * (b - 1) else 0.0
    return along_base, a ** (b - 1) * (1 + b * np.log(a)), y * np.log(a) ** 2


def _hypot_second(a: Any, b: Any, y: Any) -> tuple[Any, Any, Any]:
    return ((b / y) ** 2 / y, -(a / y) * (b / y) / y, (a / y) ** 2 / y) if y else (0.0, 0.0, 0.0)


def _atan2_second(a: Any, b: Any, _: Any) -> tuple[Any, Any, Any]:
    r4 = (a * a + b * b) ** 2
    return -2 * a * b / r4, (a * a - b * b) / r4, 2 * a * b / r4


_FALSE, _TRUE, _UNDEFINED = np.array([0.0, 1.0, math.nan])
_LN2, _LN10 = math.log(2), math.log(10)

OPERATORS = {
    "+": Operation(2, np.add, lambda a, b, y: (1.0, 1.0)),
    "-": Operation(2, np.subtract, lambda a, b, y: (1.0, -1.0)),
    "*": Operation(2, np.multiply, lambda a, b, y: (b, a), lambda a, b, y: (0.0, 1.0, 0.0)),
    "/": Operation(2, np.divide, lambda a, b, y: (1 / b, -y / b), lambda a, b, y: (0.0, -1 / b / b, 2 * y / b / b)),
    "^": Operation(2, np.power, _power_first, _power_second),
    "negate": Operation(1, np.negative, lambda a, y: (-1.0,)),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "and": Operation(2, _and),
    "or": Operation(2, _or),
    "not": Operation(1, lambda a: 1 - _truth(a)),
}

FUNCTIONS = {
    "where": Operation(3, _where, branch=lambda test, a, b: bool(test == 0)),
    "min": Operation(2, np.minimum, branch=lambda a, b: bool(b < a)),
    "max": Operation(2, np.maximum, branch=lambda a, b: bool(b > a)),
    "abs": Operation(1, np.abs, branch=lambda a: bool(a < 0)),
    "sign": Operation(1, np.sign),
    "floor": Operation(1, np.floor),
    "ceil": Operation(1, np.ceil),
    "round": Operation(1, _round),
    "sqrt": _unary(np.sqrt, lambda a, y: 0.5 / y, lambda a, y: -0.25 / y / a),
    "cbrt": _unary(np.cbrt, lambda a, y: 1 / (3 * y * y), lambda a, y: -2 / (9 * y * y) / a),
    "exp": _unary(np.exp, lambda a, y: y, lambda a, y: y),
    "expm1": _unary(np.expm1, lambda a, y: np.exp(a), lambda a, y: np.exp(a)),
    "log": _unary(np.log, lambda a, y: 1 / a, lambda a, y: -1 / a / a),
    "log10": _unary(np.log10, lambda a, y: 1 / (a * _LN10), lambda a, y: -1 / a / a / _LN10),
    "log2": _unary(np.log2, lambda a, y: 1 / (a * _LN2), lambda a, y: -1 / a / a / _LN2),
    "log1p": _unary(np.log1p, lambda a, y: 1 / (1 + a), lambda a, y: -1 / (1 + a) ** 2),
    "hypot": Operation(2, np.hypot, lambda a, b, y: (a / y, b / y) if y else (1.0, 0.0), _hypot_second),
    "sin": _unary(np.sin, lambda a, y: np.cos(a), lambda a, y: -y),
    "cos": _unary(np.cos, lambda a, y: -np.sin(a), lambda a, y: -y),
    "tan": _unary(np.tan, lambda a, y: 1 + y * y, lambda a, y: 2 * y * (1 + y * y)),
    "asin": _unary(np.arcsin, lambda a, y: (1 - a * a) ** -0.5, lambda a, y: a * (1 - a * a) ** -1.5),
    "acos": _unary(np.arccos, lambda a, y: -((1 - a * a) ** -0.5), lambda a, y: -a * (1 - a * a) ** -1.5),
    "atan": _unary(np.arctan, lambda a, y: 1 / (1 + a * a), lambda a, y: -2 * a / (1 + a * a) ** 2),
    "atan2": Operation(2, np.arctan2, lambda a, b, y: (b / (a * a + b * b), -a / (a * a + b * b)), _atan2_second),
    "sinh": _unary(np.sinh, lambda a, y: np.cosh(a), lambda a, y: y),
    "cosh": _unary(np.cosh, lambda a, y: np.sinh(a), lambda a, y: y),
    "tanh": _unary(np.tanh, lambda a, y: np.cosh(a) ** -2, lambda a, y: -2 * y * np.cosh(a) ** -2),
    "asinh": _unary(np.arcsinh, lambda a, y: (a * a + 1) ** -0.5, lambda a, y: -a * (a * a + 1) ** -1.5),
    "acosh": _unary(np.arccosh, lambda a, y: (a * a - 1) ** -0.5, lambda a, y: -a * (a * a - 1) ** -1.5),
    "atanh": _unary(np.arctanh, lambda a, y: 1 / (1 - a * a), lambda a, y: 2 * a / (1 - a * a) ** 2),
    "radians": Operation(1, np.radians, lambda a, y: (math.pi / 180,)),
    "degrees": Operation(1, np.degrees, lambda a, y: (180 / math.pi,)),
    "erf": _unary(erf, lambda a, y: _erf_slope(a), lambda a, y: -2 * a * _erf_slope(a)),
    "erfc": _unary(erfc, lambda a, y: -_erf_slope(a), lambda a, y: 2 * a * _erf_slope(a)),
    "erfinv": _unary(
        partial(in_scipy, "erfinv"), lambda a, y: 1 / _erf_slope(y), lambda a, y: 2 * y / _erf_slope(y) ** 2
    ),
    "Phi": _unary(normal_cdf, lambda a, y: normal_pdf(a), lambda a, y: -a * normal_pdf(a)),
    "Phi_inv": _unary(normal_quantile, lambda a, y: 1 / normal_pdf(y), lambda a, y: y / normal_pdf(y) ** 2),
    "gamma": _unary(gamma, lambda a, y: y * polygamma(0, a), lambda a, y: y * (polygamma(0, a) ** 2 + polygamma(1, a))),
    "gammainc": Operation(2, partial(in_scipy, "gammainc"), gammainc_first, gammainc_second),
}

OPERATIONS = OPERATORS | FUNCTIONS

# On one number, Python's operators give what NumPy's functions do in a tenth of the time.
ON_SCALARS: dict[str, Rule] = {name: operation.value for name, operation in OPERATIONS.items()}
ON_SCALARS |= {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "negate": operator.neg}
ON_SCALARS |= {
    "<": _scalar_comparison(operator.lt),
    "<=": _scalar_comparison(operator.le),
    ">": _scalar_comparison(operator.gt),
    ">=": _scalar_comparison(operator.ge),
    "min": lambda a, b: a if a <= b or a != a else b,
    "max": lambda a, b: a if a >= b or a != a else b,
    "where": lambda test, a, b: b if test == 0 else a if test == test else test,
}

# On each of its two branches a kinked operation is one argument, perhaps negated: (which argument, its factor).
BRANCHES = {
    "where": ((1, 1.0), (2, 1.0)),
    "min": ((0, 1.0), (1, 1.0)),
    "max": ((0, 1.0), (1, 1.0)),
    "abs": ((0, 1.0), (0, -1.0)),
}

VARIADIC = frozenset({"min", "max", "hypot", "and", "or"})
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
TESTS = COMPARISONS | {"and", "or", "not"}
BUILT_IN_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
