"""Any continuous SciPy distribution, as `scipy.<name>`."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np

from relcli.model.arrays import Array
from relcli.model.distributions.base import ByBothTails, Family, ParameterError, ParameterSet

PREFIX = "scipy."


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
        return self._call("logcdf", x)

    def log_above(self, x: Array) -> Array:
        return self._call("logsf", x)

    def from_log_below(self, log_p: Array) -> Array:
        return self._call("ppf", np.exp(log_p))

    def from_log_above(self, log_q: Array) -> Array:
        return self._call("isf", np.exp(log_q))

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
