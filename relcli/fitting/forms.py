"""Each family as a + b·W(s), with its likelihood, so that one search, bootstrap and kind of interval serve them all.

A point is (a, log b, s). A family that starts at zero keeps a at 0, and one without a shape keeps s there.
"""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from relcli.distributions import FAMILIES
from relcli.distributions.base import Distribution
from relcli.fitting.fit import Sample
from relcli.numerics.arrays import Array, Mask, log_complement, quiet

Parameters: TypeAlias = Mapping[str, Array | float]

_BLOCK = 1 << 15  # numbers at a time, which stay in the cache
_UNDERFLOW = -650.0
_POSITIVE = {"std", "sigma_log", "std_log10", "scale", "df", "shape_a", "shape_b"}
_BUILDERS = {family.name: family.sets[0].build for family in FAMILIES}
LOCATED, SHAPED, SCALED, SCALED_AND_SHAPED = (0, 1), (0, 1, 2), (1,), (1, 2)


def log_likelihood(family: str, sample: Sample, parameters: Parameters) -> Array:
    """For each candidate, or without a dimension if every parameter is a number."""
    columns = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in parameters.values()))
    flat = {name: column.reshape(-1, 1) for name, column in zip(parameters, columns, strict=True)}
    total = np.zeros(columns[0].size)
    for side in (0, 1, -1):
        chosen = (sample.censored == side) & (sample.counts > 0)
        values, counts = sample.values[chosen], sample.counts[chosen].astype(float)
        rows = max(_BLOCK // max(len(values), 1), 1)
        for start in range(0, len(total) if len(values) else 0, rows):
            some = {name: column[start : start + rows] for name, column in flat.items()}
            terms = log_tails(family, values, some)[side > 0] if side else log_density(family, values, some)
            with quiet():
                total[start : start + rows] += np.einsum("ij,j->i", terms, counts)
    return np.where(total < np.inf, total, -np.inf).reshape(columns[0].shape)


def log_density(family: str, x: Array | float, parameters: Parameters) -> Array:
    with quiet():
        distributions, values, shape = many(family, x, parameters)
        density, is_valid = np.fmax(distributions.logpdf(values), -np.inf), _is_valid(family, parameters)
        return (density if is_valid.all() else np.where(is_valid, density, -np.inf)).reshape(shape)


def log_tails(family: str, x: Array | float, parameters: Parameters) -> tuple[Array, Array]:
    """log cdf and log sf. Both are -inf where the parameters are invalid."""
    with quiet():
        distributions, values, shape = many(family, x, parameters)
        above = log_complement(below := distributions.logcdf(values))
        if (above < _UNDERFLOW).any():
            above = distributions.logsf(values)
        below, above = np.where(_is_valid(family, parameters), (below, above), -np.inf)
        return below.reshape(shape), above.reshape(shape)


def many(family: str, x: Array | float, parameters: Parameters) -> tuple[Distribution, Array, tuple[int, ...]]:
    """The distributions without their shift; x as an array with a value for each; and the shape of a result."""
    arrays = {name: np.array(value, dtype=float, ndmin=1, copy=None) for name, value in parameters.items()}
    shape = np.broadcast_shapes(np.shape(x), *map(np.shape, parameters.values()))
    values = np.broadcast_to(x - arrays.pop("shift", np.zeros(1)), shape or (1,))
    return _BUILDERS[family](**arrays), values, shape


def _is_valid(family: str, parameters: Parameters) -> Mask:
    positive = _POSITIVE if family in ("gev", "gpd") else _POSITIVE | {"shape"}
    checks = [np.isfinite(value) & ((value > 0) | (name not in positive)) for name, value in parameters.items()]
    low, high = parameters.get("lower", 0.0), parameters.get("upper", 1.0)
    mode = parameters.get("mode", low)
    return np.asarray(reduce(np.logical_and, checks) & (low < high) & (low <= mode) & (mode <= high))


class LocationScale(NamedTuple):
    family: str
    free: tuple[int, ...]  # the coordinates that are estimated
    own: Callable[[Any, Any, Any], dict[str, Any]]  # the parameters, from a, b and s
    limits: tuple[float, float] = (-math.inf, math.inf)  # of s, beyond which the likelihood has no meaningful maximum
    starts: tuple[float, ...] = (0.0,)  # of s

    def parameters(self, points: Array) -> dict[str, Any]:
        with quiet():
            return self.own(points[..., 0], np.exp(points[..., 1]), points[..., 2])

    def from_u(self, points: Array, u: Array | float) -> Array:
        with quiet():
            distributions, u, shape = many(self.family, u, self.parameters(points))
            return distributions.from_u(u).reshape(shape)


def share_of(s: Any) -> Any:
    """How far along its range the mode lies. Either end is then an ordinary point of the search."""
    return np.sin(s) ** 2


def _plain(a: Any, b: Any, s: Any) -> dict[str, Any]:
    return {"loc": a, "scale": b}


def _shaped(a: Any, b: Any, s: Any) -> dict[str, Any]:
    return {"loc": a, "scale": b, "shape": s}


def _powered(a: Any, b: Any, s: Any) -> dict[str, Any]:
    return {"shape": np.exp(-s), "scale": b}


def _peaked(a: Any, b: Any, s: Any) -> dict[str, Any]:
    return {"lower": a - b * share_of(s), "mode": a, "upper": a + b * (1 - share_of(s))}


_FORMS = (
    LocationScale("normal", LOCATED, lambda a, b, s: {"mean": a, "std": b}),
    LocationScale("gumbel", LOCATED, _plain),
    LocationScale("gumbel_min", LOCATED, _plain),
    LocationScale("logistic", LOCATED, _plain),
    LocationScale("uniform", LOCATED, lambda a, b, s: {"lower": a, "upper": a + b}),
    LocationScale("exponential", SCALED, lambda a, b, s: {"scale": b}),
    LocationScale("rayleigh", SCALED, lambda a, b, s: {"scale": b}),
    # For these four, s is the logarithm of a measure of spread.
    LocationScale("lognormal", SCALED_AND_SHAPED, lambda a, b, s: {"mu_log": np.log(b), "sigma_log": np.exp(s)}),
    LocationScale("weibull", SCALED_AND_SHAPED, _powered),
    LocationScale("frechet", SCALED_AND_SHAPED, _powered),
    LocationScale("gamma", SCALED_AND_SHAPED, lambda a, b, s: {"shape": np.exp(-2 * s), "scale": b * np.exp(2 * s)}),
    LocationScale("gev", SHAPED, _shaped, (-1, 4), (-0.7, -0.35, 0, 0.3, 0.7, 1.5)),
    LocationScale("gpd", SHAPED, _shaped, (-1, 8), (-0.7, -0.35, 0, 0.4, 1, 2.5)),
    LocationScale(
        "pearson3",
        SHAPED,
        lambda a, b, s: {"mean": a, "std": b, "skew": s},
        (-2, 2),
        (-1.7, -1.2, -0.6, 0, 0.6, 1.2, 1.7),
    ),
    LocationScale(
        "student_t", SHAPED, lambda a, b, s: {"df": np.exp(-s), "loc": a, "scale": b}, (-9, 1.2), (-3.5, -2, -1, 0)
    ),
    LocationScale("triangular", SHAPED, _peaked, starts=(0.8,)),
    LocationScale("pert", SHAPED, _peaked, starts=(0.3, 0.55, 0.8, 1.0, 1.25)),
    # The exception: its range is 0 to 1, a is the logit of its mean, and s is again a spread.
    LocationScale(
        "beta",
        (0, 2),
        lambda a, b, s: {"shape_a": special.expit(a) / np.exp(2 * s), "shape_b": special.expit(-a) / np.exp(2 * s)},
    ),
)
FORMS = {form.family: form for form in _FORMS}
FORMS["log_pearson3"] = FORMS["pearson3"]  # of the logarithms
