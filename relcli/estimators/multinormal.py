"""The probability that correlated standard normals are all below their limits, by Genz's method.

Each variable is drawn inside its limits given those before it, so the relative error stays small however small the
probability is. The correlation matrix may be singular, as it is when there are more components than variables.
"""

import math
from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws, Stream

_DEPENDENT = 1e-10  # a variable with less variance than this left is a combination of the earlier ones
_SHIFTS = 8
_MOST_POINTS = 2**16
_PAIR_NODES = 32


def all_below(limits: Array, correlation: Array, absolute: float = 0.0, relative: float = 2e-4) -> float:
    """Stops when the standard error is within either tolerance."""
    factor, pivots = _ordered_factor(limits, correlation)
    free = factor.shape[1] - 1
    tilt = _tilt(factor[pivots], limits[pivots]) if len(pivots) == len(limits) > 2 else np.zeros(free + 1)
    if not free:
        return float(_conditional_product(factor, limits, tilt, np.empty((0, 1)))[0])
    steps, shifts = np.sqrt(_primes(free)) % 1, Draws(0, Stream.LATTICE_SHIFTS).uniform(_SHIFTS, free)
    sums, done = np.zeros(_SHIFTS), 0
    while True:
        count = max(done, 64)
        lattice = np.outer(steps, np.arange(done, done + count))
        points = np.hstack([np.abs(2 * ((lattice + shift[:, None]) % 1) - 1) for shift in shifts])
        sums += _conditional_product(factor, limits, tilt, points).reshape(_SHIFTS, count).sum(axis=1)
        done += count
        mean, error = float(sums.mean()) / done, float(sums.std(ddof=1)) / done / math.sqrt(_SHIFTS)
        if error <= max(absolute, relative * mean) or done * len(limits) >= 4 * _MOST_POINTS:
            return mean


def both_below(first: float, others: Array, correlations: Array) -> Array:
    """For one variable with each of many, by integrating over the correlation's angle from independence.

    The error is small beside the rarer of the two, but a negative correlation can leave a result with no digits.
    """
    nodes, weights = _pair_rule()
    ends = np.arcsin(correlations)
    sines, limits = np.sin(np.outer(ends, nodes)), others[:, None]
    exponents = np.square(first - limits * sines) / np.maximum(1 - sines * sines, 1e-300) + limits * limits
    own, theirs = normal.cdf(first), ndtr(others)
    both = own * theirs + ends * (np.exp(-exponents / 2) @ weights) / (2 * math.pi)
    return np.asarray(np.clip(both, 0, np.minimum(own, theirs)), dtype=float)


@cache
def _pair_rule() -> tuple[Array, Array]:
    """Gauss and Legendre's from 0 to 1, crowded towards 1, where a correlation near ±1 makes the integrand steep."""
    roots, weights = np.polynomial.legendre.leggauss(_PAIR_NODES)
    left = (roots + 1) / 2
    return 1 - left * left, weights * left


def _ordered_factor(limits: Array, correlation: Array) -> tuple[Array, list[int]]:
    """A Cholesky factor that takes the most restrictive variable first, with a column for each independent one."""
    count = len(limits)
    factor, expected = np.zeros((count, 0)), np.zeros(0)
    pivots: list[int] = []
    while True:
        left = 1 - np.square(factor).sum(axis=1)
        candidates = np.flatnonzero(left > _DEPENDENT)
        if not candidates.size:
            return factor, pivots
        scaled = (limits - factor @ expected)[candidates] / np.sqrt(left[candidates])
        pivot, limit = candidates[scaled.argmin()], float(np.clip(scaled.min(), -37, 37))
        column = (correlation[:, pivot] - factor @ factor[pivot]) / math.sqrt(left[pivot])
        factor = np.column_stack([factor, np.where((left > _DEPENDENT) & (np.abs(column) > 1e-8), column, 0.0)])
        pivots.append(int(pivot))
        expected = np.append(expected, -normal.pdf(limit) / normal.cdf(limit))


def _tilt(factor: Array, limits: Array) -> Array:
    """Botev's shifts of the conditional means, which even out the products. Any shifts leave the estimate unbiased."""
    count, unit = len(limits), np.eye(len(limits))
    links, limits = factor / factor.diagonal()[:, None] - unit, limits / factor.diagonal()
    x, tilt = np.zeros(count), np.zeros(count)
    for _ in range(30):
        room = limits - links @ x - tilt
        hazard = np.exp(normal.logpdf(room) - log_ndtr(room))
        residual = np.concatenate([tilt - x - hazard, -tilt - links.T @ hazard])
        if np.abs(residual).max() < 1e-6:
            return np.append(tilt[:-1], 0.0)
        rate = np.diag(hazard * (room + hazard))
        jacobian = np.block([[-unit - rate @ links, unit - rate], [-links.T @ rate @ links, -unit - links.T @ rate]])
        try:
            step = np.linalg.solve(jacobian, -residual)
        except np.linalg.LinAlgError:
            break
        x, tilt = x + step[:count], tilt + step[count:]
    return np.zeros(count)


def _conditional_product(factor: Array, limits: Array, tilt: Array, points: Array) -> Array:
    last = factor.shape[1] - 1 - np.argmax(factor[:, ::-1] != 0, axis=1)  # the last variable that each row involves
    drawn = np.zeros((factor.shape[1], points.shape[1]))
    product = np.ones(points.shape[1])
    for index in range(factor.shape[1]):
        rows = np.flatnonzero(last == index)
        weights = factor[rows, index]
        ends = (limits[rows, None] - factor[rows, :index] @ drawn[:index]) / weights[:, None] - tilt[index]
        low, high = ends[weights < 0].max(axis=0, initial=-np.inf), ends[weights > 0].min(axis=0, initial=np.inf)
        sign = np.where(low > 0, -1.0, 1.0)  # an interval in the upper tail is mirrored, to keep its digits
        start = ndtr(np.where(low > 0, -high, low))
        width = np.maximum(ndtr(np.where(low > 0, -low, high)) - start, 0)
        product *= width
        if index < len(points):
            drawn[index] = tilt[index] + sign * ndtri(np.clip(start + points[index] * width, 1e-300, 1 - 1e-16))
            product *= np.exp(tilt[index] * (tilt[index] / 2 - drawn[index]))
    return product


def _primes(count: int) -> list[int]:
    primes: list[int] = []
    for number in range(2, 20 * count + 3):
        if len(primes) < count and all(number % prime for prime in primes):
            primes.append(number)
    return primes
