"""For each family, coordinates in which its posterior is smooth and has no edge, and the prior in those."""

import math
from typing import NamedTuple

import numpy as np

from relcli.fitting.fit import Fit, NoFit
from relcli.fitting.sample import Sample
from relcli.numerics.arrays import Array

_LN_10 = math.log(10)
_SHAPE_STD, _SKEW_STD, _USUAL_DF = 0.5, 1.5, 10.0
_LEAST_VALUES = {1: 2, 2: 3, 3: 8}  # by the number of parameters
_PLAIN = "Write uncertainty: false to take the fitted parameters as true"


class PosteriorCoordinates(NamedTuple):
    names: tuple[str, ...]  # the parameter that each coordinate mostly moves: any shape, the scale, any location
    in_logs: bool = False  # it is the logarithm that has a location and a scale


FORMS = {
    "normal": PosteriorCoordinates(("std", "mean")),
    "lognormal": PosteriorCoordinates(("sigma_log", "mu_log"), in_logs=True),
    "gumbel": PosteriorCoordinates(("scale", "loc")),
    "gumbel_min": PosteriorCoordinates(("scale", "loc")),
    "logistic": PosteriorCoordinates(("scale", "loc")),
    "weibull": PosteriorCoordinates(("shape", "scale"), in_logs=True),
    "frechet": PosteriorCoordinates(("shape", "scale"), in_logs=True),
    "gev": PosteriorCoordinates(("shape", "scale", "loc")),
    "gpd": PosteriorCoordinates(("shape", "scale")),
    "exponential": PosteriorCoordinates(("scale",)),
    "rayleigh": PosteriorCoordinates(("scale",)),
    "gamma": PosteriorCoordinates(("shape", "scale")),
    "pearson3": PosteriorCoordinates(("skew", "std", "mean")),
    "log_pearson3": PosteriorCoordinates(("skew", "std_log10", "mean_log10"), in_logs=True),
    "student_t": PosteriorCoordinates(("df", "scale", "loc")),
}


class Coordinates:
    """The prior is flat in a location and in the logarithm of a scale, and normal in a shape.

    A location and a scale are fixed by where they put the least and the greatest value on an axis that has no ends.
    So no point leaves a value outside the family's range.
    """

    def __init__(self, fit: Fit, sample: Sample) -> None:
        if fit.family not in FORMS or set(fit.free) != set(FORMS[fit.family].names):
            bounded = f"the uncertainty of a bound that is fitted, as this {fit.family} distribution has, is not known."
            raise NoFit(f"{bounded} {_PLAIN}, or choose another family.")
        self.family, (self.names, self.in_logs) = fit.family, FORMS[fit.family]
        if (exact := sample.n_exact) < (least := _LEAST_VALUES[len(self.names)]):
            few = f"the uncertainty of a {fit.family} distribution needs {least} exact values, and there are {exact}."
            raise NoFit(f"{few} Give more{', or choose a family with two parameters' * (len(self.names) > 2)}.")
        self.fixed = {name: value for name, value in fit.parameters.items() if name not in fit.free}
        y = np.log(sample.values) if self.in_logs else sample.values
        self.low, self.high = float(y[sample.censored <= 0].min()), float(y[sample.censored >= 0].max())
        self.mean = float(np.average(y, weights=sample.counts))
        self.std = math.sqrt(np.average((y - self.mean) ** 2, weights=sample.counts))
        self.is_located = self.family not in ("gpd", "gamma", "exponential", "rayleigh")
        if self.is_located and not self.low < self.high:
            raise NoFit(f"the exact values are all alike, so their spread is not known. {_PLAIN}, or give more.")

    @property
    def start(self) -> Array:
        return np.zeros(len(self.names))

    def parameters(self, c: Array) -> dict[str, Array | float]:
        return self.with_log_prior(c)[0]

    def with_log_prior(self, c: Array) -> tuple[dict[str, Array | float], Array]:
        """`c` has a row for each coordinate."""
        values, log_prior = self._located(c) if self.is_located else self._scaled(c)
        return {**self.fixed, **dict(zip(self.names, values, strict=True))}, log_prior

    def _scaled(self, c: Array) -> tuple[list[Array], Array]:
        origin = self.fixed.get("loc", 0.0) + self.fixed.get("shift", 0.0)
        size = (self.mean - origin) * np.exp(c[-1])
        if self.family == "gamma":
            shape = ((self.mean - origin) / self.std) ** 2 * np.exp(c[0])
            return [shape, size / shape], np.zeros_like(size)
        if self.family != "gpd":
            return [size], np.zeros_like(size)
        shape, bend, log_prior = self._shape(c[0])
        y = (self.high - origin) / size
        w = _bent(y, bend)
        return [shape, (self.high - origin) / w], log_prior + bend * y + np.log(y / w)

    def _located(self, c: Array) -> tuple[list[Array], Array]:
        shape, bend, log_prior = self._shape(c[0])
        low, high = ((end - self.mean) / self.std * np.exp(-c[-2]) - c[-1] for end in (self.low, self.high))
        width = np.exp(bend * low) * _bent(high - low, bend)
        scale = (self.high - self.low) / width
        loc = self.low - scale * _bent(low, bend)
        log_prior = log_prior + bend * (low + high) - c[-2] + np.log(scale / width)
        if self.family in ("weibull", "frechet"):
            return [1 / scale, np.exp(loc)], log_prior
        unit = _LN_10 if self.family == "log_pearson3" else 1.0
        return [shape, scale / unit, loc / unit][-len(self.names) :], log_prior

    def _shape(self, c: Array) -> tuple[Array, Array, Array]:
        """The shape, the `bend` that puts a bound at -1/bend, and the shape's log prior."""
        none = np.zeros_like(c)
        if self.family in ("gev", "gpd"):
            return np.expm1(c), np.expm1(c), c - (np.expm1(c) / _SHAPE_STD) ** 2 / 2
        if self.family == "student_t":
            return _USUAL_DF * np.exp(c), none, -(c**2) / 2
        return (c, c / 2, -((c / _SKEW_STD) ** 2) / 2) if "skew" in self.names else (none, none, none)


def _bent(y: Array, bend: Array) -> Array:
    bend = np.where(np.abs(bend) < 1e-100, 1e-100, bend)
    return np.asarray(np.expm1(bend * y) / bend)
