"""Any continuous SciPy distribution, as `scipy.<name>`."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from relcli.model.arrays import Array
from relcli.model.distributions.base import ByBothTails, Family, ParameterError, ParameterSet
from relcli.model.distributions.inverse import TailInverse

PREFIX = "scipy."
_LEAST, _LEAST_BY_SUBTRACTION = math.log(1e-305), math.log(1e-13)


class SciPyDistribution(ByBothTails):
    def __init__(self, name: str, /, **args: float) -> None:
        self.parameters = args
        with warnings.catch_warnings(action="ignore"):
            self.frozen = _catalogue()[name](**args)
            self.lower, self.upper = map(float, self.frozen.support())
            if not self.lower < self.upper:
                given = ", ".join(f"{key} = {value:.6g}" for key, value in args.items())
                raise ParameterError(f"SciPy's {name} does not accept {given}.")
            mean, variance = map(float, self.frozen.stats("mv"))
        self.mean = mean if math.isfinite(mean) else math.inf
        self.std = math.sqrt(variance) if variance > 0 else math.inf

    def log_below(self, x: Array) -> Array:
        # SciPy's own fallback would search for the median once for each value.
        return self._call("logcdf", x) if self._defines("_logcdf") else np.log(self._call("cdf", x))

    def log_above(self, x: Array) -> Array:
        return self._call("logsf", x) if self._defines("_logsf") else np.log(self._call("sf", x))

    def from_log_below(self, log_p: Array) -> Array:
        return self._own_inverse("ppf", log_p) if self._defines("_ppf") else self._lower_inverse(log_p)

    def from_log_above(self, log_q: Array) -> Array:
        return self._own_inverse("isf", log_q) if self._defines("_isf") else self._upper_inverse(log_q)

    def _own_inverse(self, method: str, log_tail: Array) -> Array:
        """An infinite x would count as a failure, though it means only that SciPy has lost the tail."""
        x = self._call(method, np.exp(log_tail))
        return np.where(np.isinf(x) & np.isfinite(log_tail), np.nan, x)

    def _defines(self, *methods: str) -> bool:
        """Where a family does not, SciPy searches for one value at a time, and takes an upper tail as 1 - CDF."""
        from scipy.stats import rv_continuous

        return any(getattr(type(self.frozen.dist), name) is not getattr(rv_continuous, name) for name in methods)

    @cached_property
    def _lower_inverse(self) -> TailInverse:
        return self._inverse(
            self.log_below, self.lower, _LEAST if self._defines("_cdf", "_logcdf") else _LEAST_BY_SUBTRACTION
        )

    @cached_property
    def _upper_inverse(self) -> TailInverse:
        return self._inverse(
            self.log_above, self.upper, _LEAST if self._defines("_sf", "_logsf") else _LEAST_BY_SUBTRACTION
        )

    def _inverse(self, log_tail: Callable[[Array], Array], end: float, least: float) -> TailInverse:
        low, median, high = self._call("ppf", np.array([0.25, 0.5, 0.75])).tolist()
        return TailInverse(log_tail, self.logpdf, median, high - low, end, least)

    def logpdf(self, x: Array) -> Array:
        return self._call("logpdf", x)

    def _call(self, method: str, values: Array) -> Array:
        try:
            return np.asarray(getattr(self.frozen, method)(values), dtype=float)
        except (ArithmeticError, ValueError, RuntimeError):
            # Some families raise far out in a tail; only those values are lost.
            if values.size == 1:
                return np.full_like(values, np.nan)
            return np.concatenate([self._call(method, half) for half in np.array_split(values, 2)])


def _catalogue() -> dict[str, Any]:
    from scipy import stats

    return {name: value for name, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}


def scipy_names() -> list[str]:
    return list(_catalogue())


def scipy_family(name: str) -> Family | None:
    if name not in (catalogue := _catalogue()):
        return None
    shapes = tuple((catalogue[name].shapes or "").replace(",", " ").split())
    return Family(PREFIX + name, (ParameterSet(shapes, partial(SciPyDistribution, name), ("loc", "scale")),))
