"""Pearson's type III, which is a gamma distribution by its mean, std and skew, and its logarithmic form."""

import math
from functools import partial
from typing import Any

import numpy as np

from relcli.distributions.base import Distribution, Family, Law, ParameterSet, exp_or_infinity, require_positive
from relcli.distributions.gamma_beta import Gamma, stirling_error
from relcli.distributions.gaussian import Gaussian
from relcli.distributions.modifiers import Affine, ByLogarithm
from relcli.numerics import normal
from relcli.numerics.arrays import Array, either
from relcli.numerics.normal import LOG_ROOT_2PI

_SLIGHT = 0.01  # below this skew the shape is so large that the incomplete gamma function loses its tails
_REACH = 200.0  # in u, to which the series increases
_NEWTON_STEPS = 8
_LN_10 = math.log(10)

# Temme's asymptotic inversion of the incomplete gamma function. Each is a series in η, from the constant term up.
_FIRST_ORDER = (-1 / 3, 1 / 36, 1 / 1620, -7 / 6480, 5 / 18144, -11 / 382725, -101 / 16329600)
_SECOND_ORDER = (-7 / 405, -7 / 2592, 533 / 204120, -1579 / 2099520)
_STRETCH = (1, 1 / 3, 1 / 36, -1 / 270, 1 / 4320, 1 / 17010, -139 / 5443200, 1 / 204120, -571 / 2351462400)


class _SlightlySkewed(Gaussian):
    """With mean 0 and std 1."""

    def __init__(self, skew: float) -> None:
        self.parameters, self.mean, self.std = {}, 0.0, 1.0
        series, half = np.polynomial.Polynomial, skew / 2
        u = series([0, 1])
        corrected = u + half * series(_FIRST_ORDER)(half * u) + half**3 * series(_SECOND_ORDER)(half * u)
        self._series = (corrected * series(_STRETCH)(half * corrected)).truncate(len(_STRETCH) + 4)
        self._slope = self._series.deriv()

    def from_u(self, u: Array) -> Array:
        near = np.clip(u, -_REACH, _REACH)
        return np.asarray(self._series(near) + (u - near))

    def slope(self, u: Array) -> Array:
        return np.asarray(self._slope(np.clip(u, -_REACH, _REACH)))

    def to_u(self, x: Array) -> Array:
        u = x
        for _ in range(_NEWTON_STEPS):
            u = np.where(np.isinf(x), x, u - (self.from_u(u) - x) / self.slope(u))
        return u

    def logpdf(self, x: Array) -> Array:
        u = self.to_u(x)
        return normal.logpdf(u) - np.log(self.slope(u))


class Pearson3(Affine):
    def __init__(self, mean: float, std: float, skew: float) -> None:
        require_positive(std=std)
        if abs(skew) < _SLIGHT:
            super().__init__(_SlightlySkewed(skew), mean, std)
        else:
            super().__init__(Gamma(4 / skew**2, 1.0), mean - 2 * std / skew, std * skew / 2)
        self.parameters = {"mean": mean, "std": std, "skew": skew}
        self.mean, self.std = mean, std


class _ManyPearson3(Distribution):
    """Their skews may have either sign, or be slight, so each formula must serve for all three."""

    def __init__(self, mean: float, std: float, skew: float) -> None:
        self.parameters, self.mean, self.std, self._half = {"skew": skew}, mean, std, skew / 2
        self._is_slight = np.abs(skew) < _SLIGHT
        self._k: Any = np.where(self._is_slight, 1.0, 4 / skew**2)

    def logpdf(self, x: Array) -> Array:
        y = (x - self.mean) / self.std
        log_ratio, constant = np.log1p(d := self._half * y), LOG_ROOT_2PI + stirling_error(1 / self._half**2)
        density = -y * y * _bend(d, log_ratio) - log_ratio - (constant + np.log(self.std))
        return np.where(np.isinf(log_ratio), -np.inf, density)

    def logcdf(self, x: Array) -> Array:
        return self._log_below((x - self.mean) / self.std, self._half)

    def logsf(self, x: Array) -> Array:
        return self._log_below((self.mean - x) / self.std, -self._half)

    def _log_below(self, y: Array, half: float) -> Array:
        gamma, rises = Gamma(self._k, 1.0), np.broadcast_to(half > 0, y.shape)
        tail = either(rises, self._k * (1 + half * y), gamma.among(rises).logcdf, gamma.among(~rises).logsf)
        if not self._is_slight.any():
            return tail
        d = np.clip(half * y, -1 + 1e-15, 1e100)  # the saddle-point approximation, whose error is of the order of half³
        ratio = np.sqrt(2 * _bend(d, np.log1p(d)))
        u = np.where(np.isinf(y), y, y * ratio + np.where(np.abs(d) < 1e-6, half / 3, -np.log(ratio) / (y * ratio)))
        return np.where(self._is_slight, normal.logcdf(u), tail)

    def from_u(self, u: Array) -> Array:
        half, k = self._half, self._k
        series = u + half * (u * u - 1) / 3 + half * half * (u**3 - 7 * u) / 36  # Cornish and Fisher's
        y = np.where(self._is_slight, series, (Gamma(k, 1.0).from_u(u * np.sign(half)) - k) * half)
        return self.mean + self.std * y


def _bend(d: Array, log_ratio: Array) -> Array:
    """(d - log(1 + d)) / d², given that logarithm."""
    series = 1 / 2 - d * (1 / 3 - d * (1 / 4 - d * (1 / 5 - d * (1 / 6 - d / 7))))
    return np.where(np.abs(d) < 0.005, series, (d - log_ratio) / (d * d))


def _pearson3(mean: float, std: float, skew: float) -> Distribution:
    return (_ManyPearson3 if isinstance(skew, np.ndarray) else Pearson3)(mean, std, skew)


class LogPearson3(ByLogarithm):
    def __init__(self, mean_log10: float, std_log10: float, skew: float) -> None:
        require_positive(std_log10=std_log10)
        super().__init__(_pearson3(mean_log10 * _LN_10, std_log10 * _LN_10, skew))
        self.parameters = {"mean_log10": mean_log10, "std_log10": std_log10, "skew": skew}
        if self.is_many:
            return
        self.lower, self.upper = exp_or_infinity(self.parent.lower), exp_or_infinity(self.parent.upper)
        first, second = (_cumulant_function(power * self.parent.std, skew) for power in (1, 2))
        self.mean = exp_or_infinity(self.parent.mean + first)
        self.std = self.mean * math.sqrt(math.expm1(second - 2 * first)) if math.isfinite(second) else math.inf


def _cumulant_function(t: float, skew: float) -> float:
    """log E[exp(t·W)], where W has mean 0, std 1 and this skew."""
    y = t * skew / 2
    if abs(y) < _SLIGHT:
        return t * t * sum(y**power / (power + 2) for power in range(8))
    return -((t / y) ** 2) * (math.log1p(-y) + y) if y < 1 else math.inf


PEARSON3 = Family(
    "pearson3",
    (ParameterSet(("mean", "std", "skew"), _pearson3),),
    ("pearson_iii", "pearson_type_iii"),
    law=Law(partial(Pearson3, 0.0, 1.0), "loc = mean; scale = std", "skew", "pearson3"),
)
LOG_PEARSON3 = Family(
    "log_pearson3",
    (ParameterSet(("mean_log10", "std_log10", "skew"), LogPearson3),),
    ("log_pearson_iii", "log_pearson_type_iii", "lp3"),
    law=Law(
        partial(Pearson3, 0.0, 1.0),
        "",
        "skew",
        "pearson3",
        "10^(mean_log10 + std_log10*w)",
        "(log10(max(x, 0)) - mean_log10)/std_log10",
    ),
)
