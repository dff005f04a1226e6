"""The uniform and triangular families."""

import math
from functools import partial
from typing import Self

import numpy as np

from relcli.distributions.base import (
    ON_A_RANGE,
    ByBothTails,
    DirectDistribution,
    Family,
    Law,
    ParameterError,
    ParameterSet,
    require_mode_between,
    require_ordered,
)
from relcli.numerics.arrays import Array


class Uniform(ByBothTails, DirectDistribution):
    def __init__(self, lower: float, upper: float) -> None:
        require_ordered(lower, upper)
        self.parameters = {"lower": lower, "upper": upper}
        self.lower, self.upper, self.width = lower, upper, upper - lower
        self.mean, self.std = (lower + upper) / 2, self.width / math.sqrt(12)

    @classmethod
    def from_moments(cls, mean: float, std: float) -> Self:
        return cls(mean - math.sqrt(3) * std, mean + math.sqrt(3) * std)

    def log_below(self, x: Array) -> Array:
        return np.log((x - self.lower) / self.width)

    def log_above(self, x: Array) -> Array:
        return np.log((self.upper - x) / self.width)

    def from_log_below(self, log_p: Array) -> Array:
        return self.from_uniform(np.exp(log_p))

    def from_log_above(self, log_q: Array) -> Array:
        return self.upper - self.width * np.exp(log_q)

    def from_uniform(self, p: Array) -> Array:
        return p * self.width + self.lower

    def logpdf(self, x: Array) -> Array:
        return self._inside(x, np.zeros_like(x) - np.log(self.width))


class Triangular(ByBothTails, DirectDistribution):
    def __init__(self, lower: float, mode: float, upper: float) -> None:
        require_mode_between(lower, mode, upper)
        self.parameters = {"lower": lower, "mode": mode, "upper": upper}
        self.lower, self.upper, self.width = lower, upper, upper - lower
        self.rise, self.fall = (mode - lower) / self.width, (upper - mode) / self.width
        self.mean = (lower + mode + upper) / 3
        self.std = self.width * ((1 - self.rise * self.fall) / 18) ** 0.5

    @classmethod
    def from_moments(cls, mean: float, std: float, mode: float) -> Self:
        skew = 3 * (mean - mode)
        least = abs(skew) / math.sqrt(18)  # that of a right-angled triangle
        if std < least * (1 - 1e-9):
            raise ParameterError(f"with this mean and mode the std must be at least {least:.6g}.", "std")
        half = math.sqrt((72 * std**2 - skew**2) / 12)
        return cls(min(mode + skew / 2 - half, mode), mode, max(mode + skew / 2 + half, mode))

    def log_below(self, x: Array) -> Array:
        return _log_corner((x - self.lower) / self.width, self.rise, self.fall)

    def log_above(self, x: Array) -> Array:
        return _log_corner((self.upper - x) / self.width, self.fall, self.rise)

    def from_log_below(self, log_p: Array) -> Array:
        return self.from_uniform(np.exp(log_p))

    def from_log_above(self, log_q: Array) -> Array:
        return self.upper - self.width * _corner_length(np.exp(log_q), self.fall, self.rise)

    def from_uniform(self, p: Array) -> Array:
        return _corner_length(p, self.rise, self.fall) * self.width + self.lower

    def logpdf(self, x: Array) -> Array:
        height = np.fmin((x - self.lower) / self.rise, (self.upper - x) / self.fall) / self.width
        return self._inside(x, np.log(2 * np.minimum(height, 1) / self.width))


def _log_corner(distance: Array, near: float, far: float) -> Array:
    """The log probability within a distance of one end, for a unit triangle with sides `near` and `far` of its mode."""
    before = 2 * np.log(distance) - np.log(near)
    beyond = np.log(np.minimum(near + (distance - near) * (1 - distance + far) / np.float64(far), 1))
    return np.where(distance < near, before, np.where(distance < 1, beyond, 0.0))


def _corner_length(p: Array, near: float, far: float) -> Array:
    return np.where(p < near, np.sqrt(p * near), (p * far + near) / (np.sqrt((1 - p) * far) + 1))


UNIFORM = Family(
    "uniform",
    (ParameterSet(("lower", "upper"), Uniform), ParameterSet(("mean", "std"), Uniform.from_moments)),
    ("rectangular", "unif"),
    law=Law(partial(Uniform, 0.0, 1.0), ON_A_RANGE),
)
TRIANGULAR = Family(
    "triangular",
    (
        ParameterSet(("lower", "mode", "upper"), Triangular),
        ParameterSet(("mean", "std", "mode"), Triangular.from_moments),
    ),
    ("triangle", "triang"),
    law=Law(
        lambda c: Triangular(0.0, c, 1.0),
        "skew = 3*(mean - mode); half = sqrt((72*std^2 - skew^2)/12); lower = mode + skew/2 - half; "
        f"upper = lower + 2*half; {ON_A_RANGE}; c = (mode - lower)/scale",
        "c",
        "triang",
    ),
)
