"""The special functions. Short arrays go through the standard library, because SciPy is slow to import."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from relcli.numerics import normal

# Seven points give the first two derivatives to the sixth order in their spacing.
_OFFSETS = np.arange(-3.0, 4.0)
_FIRST = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
_SECOND = np.array([2, -27, 270, -490, 270, -27, 2]) / 180
_SPACING = 0.01  # as a share of the distance over which the shape changes a tail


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
