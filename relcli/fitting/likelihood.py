"""The likelihood of a sample, and densities and tails, for many values of a family's parameters at once."""

from collections.abc import Mapping
from functools import reduce
from typing import TypeAlias

import numpy as np

from relcli.distributions import FAMILIES
from relcli.distributions.base import Distribution
from relcli.fitting.sample import Sample
from relcli.numerics.arrays import Array, Mask, log_complement, quiet

Parameters: TypeAlias = Mapping[str, Array | float]

_BLOCK = 1 << 15  # numbers at a time, which stay in the cache
_UNDERFLOW = -650.0
_POSITIVE = {"std", "sigma_log", "std_log10", "scale", "df", "shape_a", "shape_b"}
_BUILDERS = {family.name: family.sets[0].build for family in FAMILIES}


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
