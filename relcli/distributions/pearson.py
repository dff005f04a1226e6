"""Pearson's type III, which is a gamma distribution by its mean, std and skew, and its logarithmic form."""

import math

import numpy as np

from relcli.distributions.base import Family, ParameterSet, exp_or_infinity, require_positive
from relcli.distributions.gamma_beta import Gamma
from relcli.distributions.gaussian import Gaussian
from relcli.distributions.modifiers import Affine, ByLogarithm
from relcli.numerics import normal
from relcli.numerics.arrays import Array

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


class LogPearson3(ByLogarithm):
    def __init__(self, mean_log10: float, std_log10: float, skew: float) -> None:
        require_positive(std_log10=std_log10)
        super().__init__(Pearson3(mean_log10 * _LN_10, std_log10 * _LN_10, skew))
        self.parameters = {"mean_log10": mean_log10, "std_log10": std_log10, "skew": skew}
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


PEARSON3 = Family("pearson3", (ParameterSet(("mean", "std", "skew"), Pearson3),), ("pearson_iii", "pearson_type_iii"))
LOG_PEARSON3 = Family(
    "log_pearson3",
    (ParameterSet(("mean_log10", "std_log10", "skew"), LogPearson3),),
    ("log_pearson_iii", "log_pearson_type_iii", "lp3"),
)
