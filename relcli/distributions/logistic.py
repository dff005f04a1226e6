"""The logistic family."""

import math
from functools import partial
from typing import Self

import numpy as np

from relcli.distributions.base import DirectDistribution, Family, Law, ParameterSet, require_positive
from relcli.numerics import normal
from relcli.numerics.arrays import Array, log_complement

_UNIT_STD = math.pi / math.sqrt(3)


class Logistic(DirectDistribution):
    def __init__(self, loc: float, scale: float) -> None:
        require_positive(scale=scale)
        self.parameters = {"loc": loc, "scale": scale}
        self.mean, self.scale, self.std = loc, scale, scale * _UNIT_STD

    @classmethod
    def from_moments(cls, mean: float, std: float) -> Self:
        return cls(mean, std / _UNIT_STD)

    def logcdf(self, x: Array) -> Array:
        return -np.logaddexp(0, (self.mean - x) / self.scale)

    def logsf(self, x: Array) -> Array:
        return -np.logaddexp(0, (x - self.mean) / self.scale)

    def from_logcdf(self, log_p: Array) -> Array:
        return self.mean + self.scale * (log_p - log_complement(log_p))

    def from_logsf(self, log_q: Array) -> Array:
        return self.mean - self.scale * (log_q - log_complement(log_q))

    def from_u(self, u: Array) -> Array:
        return self.mean + self.scale * (normal.logcdf(u) - normal.logcdf(-u))

    def from_uniform(self, p: Array) -> Array:
        return np.log(p / (1 - p)) * self.scale + self.mean

    def logpdf(self, x: Array) -> Array:
        return np.asarray(self.logcdf(x) + self.logsf(x) - np.log(self.scale))


LOGISTIC = Family(
    "logistic",
    (ParameterSet(("loc", "scale"), Logistic), ParameterSet(("mean", "std"), Logistic.from_moments)),
    ("logis",),
    law=Law(partial(Logistic, 0.0, 1.0)),
)
