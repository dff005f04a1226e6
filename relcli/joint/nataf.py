"""Nataf's link between the correlation of two variables and that of their images in normal space."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from relcli.distributions import quadrature
from relcli.distributions.base import Distribution
from relcli.distributions.bounded import Uniform
from relcli.distributions.gaussian import Lognormal, Normal
from relcli.distributions.modifiers import unshifted
from relcli.numerics.arrays import Array
from relcli.numerics.roots import find_root

_TERMS, _TERMS_IN_A_MATRIX = 300, 40
_MOST_ERROR = 1e-5
_coefficients: WeakKeyDictionary[Distribution, Array] = WeakKeyDictionary()


def pearson(a: Distribution, b: Distribution, normal_rho: float) -> float:
    """The correlation of a and b when that of their normal images is normal_rho."""
    a, b = unshifted(a), unshifted(b)
    if isinstance(b, Normal):
        a, b = b, a
    if isinstance(a, Normal):
        return normal_rho * _correlation_with_own_image(b)
    if isinstance(a, Lognormal) and isinstance(b, Lognormal):
        return math.expm1(normal_rho * a.sigma_log * b.sigma_log) / (_cov(a) * _cov(b))
    if isinstance(a, Uniform) and isinstance(b, Uniform):
        return 6 / math.pi * math.asin(normal_rho / 2)
    # Mehler's formula turns the double integral into a power series whose coefficients are single integrals.
    return float((_hermite_coefficients(a) * _hermite_coefficients(b)) @ normal_rho ** np.arange(1, _TERMS + 1))


def pearson_matrix(distributions: Sequence[Distribution], normal: Array) -> Array:
    """The same for many at once, with as many terms of the series as matter."""
    terms = np.array([_hermite_coefficients(each) for each in distributions])
    count = int(np.count_nonzero(np.cumsum(np.square(terms).max(axis=0)[::-1]) > _MOST_ERROR**2))
    matrix = np.zeros_like(normal)
    for column in terms.T[: min(count, _TERMS_IN_A_MATRIX)][::-1]:
        matrix += np.outer(column, column)
        matrix *= normal
    scales = np.sqrt(matrix.diagonal())
    return matrix / scales / scales[:, None]


def attainable(a: Distribution, b: Distribution) -> tuple[float, float]:
    return pearson(a, b, -1.0), pearson(a, b, 1.0)


def is_accurate(a: Distribution, b: Distribution, normal_rho: float) -> bool:
    """Between two variables that both have steps, the series is too slow near a correlation of 1."""
    if a.is_smooth or b.is_smooth:
        return True
    left_out = math.prod(1 - float(terms @ terms) for terms in map(_hermite_coefficients, (a, b)))
    return abs(normal_rho) ** _TERMS * math.sqrt(abs(left_out)) < _MOST_ERROR


def normal_correlation(a: Distribution, b: Distribution, rho: float) -> float:
    """The inverse of `pearson`, for a rho inside the attainable range."""
    a, b = unshifted(a), unshifted(b)
    if isinstance(a, Normal) or isinstance(b, Normal):
        return rho / pearson(a, b, 1.0)
    if isinstance(a, Lognormal) and isinstance(b, Lognormal):
        return math.log1p(rho * _cov(a) * _cov(b)) / (a.sigma_log * b.sigma_log)
    if isinstance(a, Uniform) and isinstance(b, Uniform):
        return from_spearman(rho)
    return find_root(lambda trial: pearson(a, b, trial) - rho, 0.0, math.copysign(1, rho), 1e-15)


def from_spearman(rho: float) -> float:
    return 2 * math.sin(math.pi * rho / 6)


def _cov(distribution: Lognormal) -> float:
    return math.sqrt(math.expm1(distribution.sigma_log**2))


def _correlation_with_own_image(distribution: Distribution) -> float:
    if isinstance(distribution, Normal):
        return 1.0
    if isinstance(distribution, Lognormal):
        return distribution.sigma_log / _cov(distribution)
    if isinstance(distribution, Uniform):
        return math.sqrt(3 / math.pi)
    return float(_hermite_coefficients(distribution)[0])


def _hermite_coefficients(distribution: Distribution) -> Array:
    """The standardised variable as a series in the orthonormal Hermite polynomials of u, from the first degree."""
    if distribution in _coefficients:
        return _coefficients[distribution]
    if distribution.is_smooth:
        x = quadrature.values_on_grid(distribution)
        weighted = np.where(np.isfinite(x), x - distribution.mean, 0.0) * quadrature.grid()[1] / distribution.std
        _coefficients[distribution] = _hermite_functions() @ weighted
    else:
        u, x, weights = quadrature.uneven_grid(distribution, distribution.mean, distribution.std)
        root_weight = np.sqrt(weights)
        weighted = (x - distribution.mean) * root_weight / distribution.std
        _coefficients[distribution] = np.array([row @ weighted for row in _hermite_rows(u, root_weight)])
    return _coefficients[distribution]


@cache
def _hermite_functions() -> Array:
    return np.array(list(_hermite_rows(*quadrature.grid())))


def _hermite_rows(u: Array, root_weight: Array) -> Iterator[Array]:
    before, row = root_weight, u * root_weight
    for degree in range(1, _TERMS + 1):
        yield row
        before, row = row, (u * row - math.sqrt(degree) * before) / math.sqrt(degree + 1)
