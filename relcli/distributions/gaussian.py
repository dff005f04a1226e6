"""The normal and lognormal families."""

import math
from functools import partial

import numpy as np

from relcli.distributions.base import ByNormalImage, Family, Law, ParameterSet, exp_or_infinity, require_positive
from relcli.numerics import normal
from relcli.numerics.arrays import Array


class Gaussian(ByNormalImage):
    """A simple function of a standard normal variable, which is quicker than any table."""


class Normal(Gaussian):
    def __init__(self, mean: float, std: float) -> None:
        require_positive(std=std)
        self.parameters = {"mean": mean, "std": std}
        self.mean, self.std = mean, std

    def from_u(self, u: Array) -> Array:
        return u * self.std + self.mean

    def to_u(self, x: Array) -> Array:
        return (x - self.mean) / self.std

    def slope(self, u: Array) -> Array:
        return np.full_like(u, self.std)

    def logpdf(self, x: Array) -> Array:
        return np.asarray(normal.logpdf(self.to_u(x)) - np.log(self.std))


class Lognormal(Gaussian):
    lower, stacks = 0.0, True

    def __init__(self, mu_log: float, sigma_log: float) -> None:
        require_positive(sigma_log=sigma_log)
        self.parameters = {"mu_log": mu_log, "sigma_log": sigma_log}
        self.mu_log, self.sigma_log = mu_log, sigma_log
        if not self.is_many:
            self.mean = exp_or_infinity(mu_log + sigma_log**2 / 2)
            self.std = self.mean * math.sqrt(math.expm1(sigma_log**2))

    @classmethod
    def from_median(cls, median: float, sigma_log: float) -> "Lognormal":
        require_positive(median=median)
        return cls(math.log(median), sigma_log)

    @classmethod
    def from_moments(cls, mean: float, std: float) -> "Lognormal":
        require_positive(mean=mean)
        variance = math.log1p((std / mean) ** 2)
        return cls(math.log(mean) - variance / 2, math.sqrt(variance))

    def from_u(self, u: Array) -> Array:
        return np.exp(u * self.sigma_log + self.mu_log)

    def to_u(self, x: Array) -> Array:
        return (np.log(np.maximum(x, 0)) - self.mu_log) / self.sigma_log

    def slope(self, u: Array) -> Array:
        return self.sigma_log * self.from_u(u)

    def logpdf(self, x: Array) -> Array:
        return np.where(x <= 0, -np.inf, normal.logpdf(self.to_u(x)) - np.log(x) - np.log(self.sigma_log))


NORMAL = Family(
    "normal",
    (ParameterSet(("mean", "std"), Normal),),
    ("gaussian", "gauss", "norm"),
    law=Law(partial(Normal, 0.0, 1.0), x="mean + std*w", w="(x - mean)/std"),
)
LOGNORMAL = Family(
    "lognormal",
    (
        ParameterSet(("mu_log", "sigma_log"), Lognormal),
        ParameterSet(("median", "sigma_log"), Lognormal.from_median),
        ParameterSet(("mean", "std"), Lognormal.from_moments),
    ),
    ("lognorm", "lnorm", "logn", "log_gaussian"),
    starts_at_zero=True,
    law=Law(
        partial(Normal, 0.0, 1.0),
        "sigma_log = sqrt(log1p(cov^2)); mu_log = log(median); mu_log = log(mean) - sigma_log^2/2",
        x="exp(mu_log + sigma_log*w)",
        w="(log(max(x, 0)) - mu_log)/sigma_log",
    ),
)
