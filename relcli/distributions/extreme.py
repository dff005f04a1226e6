"""Extreme-value families, and the exponential and Rayleigh, which are Weibulls of a fixed shape."""

import math
from functools import partial
from typing import Self

import numpy as np

from relcli.distributions.base import (
    ByLowerTail,
    ByUpperTail,
    Family,
    Law,
    ParameterError,
    ParameterSet,
    exp_or_infinity,
    require_positive,
)
from relcli.distributions.modifiers import Shifted
from relcli.numerics.arrays import Array, log_complement
from relcli.numerics.roots import find_root

_EULER = float(np.euler_gamma)
_GUMBEL_STD = math.pi / math.sqrt(6)
_ZETA = {2: 1.6449340668482264, 3: 1.2020569031595942, 4: 1.0823232337111381, 5: 1.03692775514337}
_SMALL_SHAPE = 1e-3


def _log_mean(shape: float) -> float:
    """log E[T^-shape] for a unit exponential T, which is log Γ(1 - shape)."""
    if abs(shape) < _SMALL_SHAPE:
        return _EULER * shape + sum(zeta * shape**k / k for k, zeta in _ZETA.items())
    return math.lgamma(1 - shape) if shape < 1 else math.inf


def _log_spread(shape: float) -> float:
    """log(1 + cov²) of T^-shape; by a series where the two terms would cancel."""
    if abs(shape) < _SMALL_SHAPE:
        return sum(zeta * (2**k - 2) * shape**k / k for k, zeta in _ZETA.items())
    return _log_mean(2 * shape) - 2 * _log_mean(shape) if shape < 0.5 else math.inf


def _cov(shape: float) -> float:
    return math.sqrt(math.expm1(min(_log_spread(shape), 709))) if shape < 0.5 else math.inf


def _shape_for(mean: float, std: float, limit: float) -> float:
    """The shape between 0 and the limit at which T^-shape has this cov."""
    require_positive(mean=mean)
    wanted = math.sqrt(math.log1p((std / mean) ** 2))
    if not 0 < wanted < math.sqrt(_log_spread(limit)):
        raise ParameterError(f"a cov of {std / mean:.3g} is out of reach for this family.", "std")
    return find_root(lambda shape: math.sqrt(_log_spread(shape)) - wanted, 0.0, limit)


def _stretch(t: Array, shape: float) -> Array:
    return np.expm1(t * _not_zero(shape)) / _not_zero(shape) if isinstance(shape, np.ndarray) or shape else t


def _not_zero(shape: float) -> Array:
    return np.where(np.abs(shape) < 1e-100, 1e-100, shape)


def _unstretch(y: Array, shape: float) -> Array:
    if isinstance(shape, np.ndarray) or shape:
        return np.log1p(np.maximum(_not_zero(shape) * y, -1)) / _not_zero(shape)
    return y


class Gev(ByLowerTail):
    def __init__(self, loc: float, scale: float, shape: float) -> None:
        require_positive(scale=scale)
        self.parameters = {"loc": loc, "scale": scale, "shape": shape}
        self.loc, self.scale, self.shape = loc, scale, shape
        if self.is_many:
            return
        if shape == 0:
            self.mean, self.std = loc + _EULER * scale, _GUMBEL_STD * scale
            return
        self.lower, self.upper = sorted((loc - scale / shape, math.copysign(math.inf, shape)))
        self.mean = loc + scale * math.expm1(_log_mean(shape)) / shape
        self.std = scale * exp_or_infinity(_log_mean(shape)) * _cov(shape) / abs(shape)

    def logcdf(self, x: Array) -> Array:
        return -np.exp(-_unstretch((x - self.loc) / self.scale, self.shape))

    def logsf(self, x: Array) -> Array:
        t = _unstretch((x - self.loc) / self.scale, self.shape)
        return np.where(t > 40, -t, log_complement(-np.exp(-t)))

    def from_logcdf(self, log_p: Array) -> Array:
        return _stretch(np.log(-log_p), -self.shape) * -self.scale + self.loc

    def logpdf(self, x: Array) -> Array:
        t = _unstretch((x - self.loc) / self.scale, self.shape)
        return np.where(np.isinf(t), -np.inf, -(1 + self.shape) * t - np.exp(-t) - np.log(self.scale))


class Gumbel(Gev):
    stacks = True

    def __init__(self, loc: float, scale: float) -> None:
        super().__init__(loc, scale, 0.0)
        self.parameters = {"loc": loc, "scale": scale}


class GumbelMin(ByUpperTail):
    stacks = True

    def __init__(self, loc: float, scale: float) -> None:
        require_positive(scale=scale)
        self.parameters = {"loc": loc, "scale": scale}
        self.loc, self.scale = loc, scale
        self.mean, self.std = loc - _EULER * scale, _GUMBEL_STD * scale

    def logsf(self, x: Array) -> Array:
        return -np.exp((x - self.loc) / self.scale)

    def from_logsf(self, log_q: Array) -> Array:
        return np.log(-log_q) * self.scale + self.loc

    def logpdf(self, x: Array) -> Array:
        y = (x - self.loc) / self.scale
        density: Array = y - np.exp(y) - np.log(self.scale)
        return density


class Gpd(ByUpperTail):
    def __init__(self, loc: float, scale: float, shape: float) -> None:
        require_positive(scale=scale)
        self.parameters = {"loc": loc, "scale": scale, "shape": shape}
        self.lower, self.scale, self.shape = loc, scale, shape
        if self.is_many:
            self.upper = loc + scale / np.maximum(-shape, 1e-300)
            return
        self.upper = loc - scale / shape if shape < 0 else math.inf
        self.mean = loc + scale / (1 - shape) if shape < 1 else math.inf
        self.std = scale / (1 - shape) / math.sqrt(1 - 2 * shape) if shape < 0.5 else math.inf

    @classmethod
    def from_threshold(cls, mean: float, std: float, loc: float) -> Self:
        if mean <= loc:
            raise ParameterError(f"the mean ({mean:.6g}) must be above loc ({loc:.6g}).", "mean")
        shape = (1 - ((mean - loc) / std) ** 2) / 2
        return cls(loc, (mean - loc) * (1 - shape), shape)

    def logsf(self, x: Array) -> Array:
        return -_unstretch(np.maximum(x - self.lower, 0) / self.scale, self.shape)

    def from_logsf(self, log_q: Array) -> Array:
        return _stretch(log_q, -self.shape) * -self.scale + self.lower

    def logpdf(self, x: Array) -> Array:
        return self._inside(x, (1 + self.shape) * self.logsf(x) - np.log(self.scale))


class Exponential(Gpd):
    stacks = True

    def __init__(self, scale: float) -> None:
        super().__init__(0.0, scale, 0.0)
        self.parameters = {"scale": scale}

    @classmethod
    def from_rate(cls, rate: float) -> Self:
        require_positive(rate=rate)
        return cls(1 / rate)

    @classmethod
    def from_mean(cls, mean: float) -> Self:
        require_positive(mean=mean)
        return cls(mean)


class Weibull(ByUpperTail):
    lower, stacks = 0.0, True

    def __init__(self, shape: float, scale: float) -> None:
        require_positive(shape=shape, scale=scale)
        self.parameters = {"shape": shape, "scale": scale}
        self.shape, self.scale = shape, scale
        if not self.is_many:
            self.mean = scale * exp_or_infinity(_log_mean(-1 / shape))
            self.std = self.mean * _cov(-1 / shape)

    def logsf(self, x: Array) -> Array:
        return -np.power(np.maximum(x, 0) / self.scale, self.shape)

    def from_logsf(self, log_q: Array) -> Array:
        return np.exp(np.log(-log_q) * (1 / self.shape)) * self.scale

    def logpdf(self, x: Array) -> Array:
        power = np.where(self.shape == 1, 0.0, (self.shape - 1) * np.log(x / self.scale))
        return self._inside(x, np.log(self.shape / self.scale) + power + self.logsf(x))


class Rayleigh(Weibull):
    def __init__(self, scale: float) -> None:
        require_positive(scale=scale)
        super().__init__(2.0, scale * math.sqrt(2))
        self.parameters = {"scale": scale}

    @classmethod
    def from_mean(cls, mean: float) -> Self:
        require_positive(mean=mean)
        return cls(mean * math.sqrt(2 / math.pi))


class Frechet(ByLowerTail):
    lower, stacks = 0.0, True

    def __init__(self, shape: float, scale: float) -> None:
        require_positive(shape=shape, scale=scale)
        self.parameters = {"shape": shape, "scale": scale}
        self.shape, self.scale = shape, scale
        if not self.is_many:
            self.mean = scale * exp_or_infinity(_log_mean(1 / shape))
            self.std = self.mean * _cov(1 / shape)

    def logcdf(self, x: Array) -> Array:
        return -np.power(np.maximum(x, 0) / self.scale, -self.shape)

    def from_logcdf(self, log_p: Array) -> Array:
        return np.exp(np.log(-log_p) * (-1 / self.shape)) * self.scale

    def logpdf(self, x: Array) -> Array:
        power = (self.shape + 1) * np.log(x / self.scale)
        return np.where(x <= 0, -np.inf, np.log(self.shape / self.scale) - power + self.logcdf(x))


def _weibull(mean: float, std: float) -> Weibull:
    shape = _shape_for(mean, std, -50.0)
    return Weibull(-1 / shape, mean / math.exp(_log_mean(shape)))


def _frechet(mean: float, std: float) -> Frechet:
    shape = _shape_for(mean, std, 0.5 - 1e-9)
    return Frechet(1 / shape, mean / math.exp(_log_mean(shape)))


def _by_moments(family: type[Gev | GumbelMin | Gpd], *shape_names: str) -> ParameterSet:
    """Mean and std for a family with `loc` and `scale`."""

    def build(mean: float, std: float, **shapes: float) -> Gev | GumbelMin | Gpd:
        unit = family(0.0, 1.0, **shapes)
        if math.isinf(unit.std):
            raise ParameterError("with a shape of 0.5 or more the std is infinite. Give loc and scale.", "shape")
        scale = std / unit.std
        return family(mean - scale * unit.mean, scale, **shapes)

    return ParameterSet(("mean", "std", *shape_names), build)


def _shifted(name: str, family: type[Exponential | Rayleigh]) -> Family:
    """FERUM and Pystra state these by mean and std, which fix the lower bound."""

    def build(mean: float, std: float) -> Shifted:
        require_positive(std=std)
        parent = family(std / family(1.0).std)
        return Shifted(parent, mean - parent.mean)

    return Family(name, (ParameterSet(("mean", "std"), build),), law=Law(partial(family, 1.0)))


SHIFTED = (_shifted("shifted_exponential", Exponential), _shifted("shifted_rayleigh", Rayleigh))
GUMBEL = Family(
    "gumbel",
    (ParameterSet(("loc", "scale"), Gumbel), _by_moments(Gumbel)),
    ("gumbel_max", "gumbel_r", "ev1", "extreme_value_1", "extreme_value_type_i", "type_1_largest", "type_i_largest"),
    law=Law(partial(Gumbel, 0.0, 1.0)),
)
GUMBEL_MIN = Family(
    "gumbel_min",
    (ParameterSet(("loc", "scale"), GumbelMin), _by_moments(GumbelMin)),
    ("gumbel_l", "type_1_smallest", "type_i_smallest"),
    law=Law(partial(GumbelMin, 0.0, 1.0)),
)
WEIBULL = Family(
    "weibull",
    (ParameterSet(("shape", "scale"), Weibull), ParameterSet(("mean", "std"), _weibull)),
    ("weibull_min", "type_3_smallest", "type_iii_smallest"),
    starts_at_zero=True,
    law=Law(
        partial(Exponential, 1.0),
        "shape = 1/power; scale = mean/gamma(1 + power); positive = shape",
        x="scale*exp(log(w)/shape)",
        w="(max(x, 0)/scale)^shape",
        cov_limit=50.0,
    ),
)
FRECHET = Family(
    "frechet",
    (ParameterSet(("shape", "scale"), Frechet), ParameterSet(("mean", "std"), _frechet)),
    ("fréchet", "frechet_max", "type_2_largest", "type_ii_largest"),
    starts_at_zero=True,
    law=Law(
        partial(Frechet, 1.0, 1.0),
        "shape = -1/power; scale = mean/gamma(1 + power); positive = shape",
        x="scale*exp(log(w)/shape)",
        w="(max(x, 0)/scale)^shape",
        cov_limit=-0.5,
    ),
)
GEV = Family(
    "gev",
    (ParameterSet(("loc", "scale", "shape"), Gev), _by_moments(Gev, "shape")),
    ("generalized_extreme_value", "generalised_extreme_value"),
    law=Law(lambda c: Gev(0.0, 1.0, -c), "c = -shape", "c", "genextreme"),
)
GPD = Family(
    "gpd",
    (
        ParameterSet(("loc", "scale", "shape"), Gpd),
        _by_moments(Gpd, "shape"),
        ParameterSet(("mean", "std", "loc"), Gpd.from_threshold),
    ),
    ("generalized_pareto", "generalised_pareto", "genpareto"),
    law=Law(partial(Gpd, 0.0, 1.0), "shape = (1 - ((mean - loc)/std)^2)/2", "shape", "genpareto"),
)
EXPONENTIAL = Family(
    "exponential",
    (
        ParameterSet(("scale",), Exponential),
        ParameterSet(("rate",), Exponential.from_rate),
        ParameterSet(("mean",), Exponential.from_mean),
    ),
    ("exp", "expon"),
    starts_at_zero=True,
    law=Law(partial(Exponential, 1.0), "loc = 0; scale = 1/rate; scale = mean"),
)
RAYLEIGH = Family(
    "rayleigh",
    (ParameterSet(("scale",), Rayleigh), ParameterSet(("mean",), Rayleigh.from_mean)),
    starts_at_zero=True,
    law=Law(partial(Rayleigh, 1.0), f"loc = 0; scale = mean*{math.sqrt(2 / math.pi)}"),
)
