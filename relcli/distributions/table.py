"""x(u) as a table of polynomials, for long arrays of a distribution whose inverse CDF is slow.

A table is used only if it has been checked against the exact function in every one of its intervals.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.gaussian import Gaussian
from relcli.distributions.modifiers import Exponentiated, unshifted
from relcli.distributions.tabulated import Tabulated
from relcli.numerics.arrays import Array, quiet

REACH = 9  # standard deviations
DEGREE = 5
TOLERANCE = 1e-9  # in u, beyond the rounding of x itself
_INTERVALS_IN_A_UNIT = (32, 128, 512)
_LONG = 8192


class QuantileTable(NamedTuple):
    coefficients: Array  # a row for each power, highest first, and a column for each interval
    lower: float
    upper: float

    @property
    def density(self) -> float:
        return len(self.coefficients[0]) / (2 * REACH)

    def from_u(self, u: Array) -> Array:
        """For |u| below REACH."""
        place = (u + REACH) * self.density
        interval = place.astype(np.intp)
        place -= interval
        x: Array = self.coefficients[0].take(interval, mode="clip")
        for row in self.coefficients[1:]:
            x *= place
            x += row.take(interval, mode="clip")
        return np.clip(x, self.lower, self.upper, out=x)


def quick_from_u(distribution: Distribution, u: Array) -> Array:
    """Whether a table is used depends on the array's size alone, so that a run repeats exactly."""
    if isinstance(distribution, Tabulated):
        return distribution.value_at(quick_from_u(distribution.scale, u))
    if isinstance(distribution, Exponentiated):
        return np.exp(quick_from_u(distribution.parent, u))
    if u.size < _LONG or isinstance(unshifted(distribution), Gaussian) or (table := table_of(distribution)) is None:
        return distribution.from_u(u)
    x = table.from_u(u)
    if not -REACH < u.min() <= u.max() < REACH:
        beyond = ~(np.abs(u) < REACH)
        x[beyond] = distribution.from_u(u[beyond])
    return x


@lru_cache(maxsize=2048)
def table_of(distribution: Distribution) -> QuantileTable | None:
    nodes = (1 - np.cos((np.arange(DEGREE + 1) + 0.5) * math.pi / (DEGREE + 1))) / 2
    # Between Chebyshev's nodes the error is largest at these points.
    worst = (1 - np.cos(np.arange(DEGREE + 2) * math.pi / (DEGREE + 1))) / 2 * (1 - 2e-9) + 1e-9
    with quiet():
        for density in _INTERVALS_IN_A_UNIT:
            starts = np.arange(-REACH * density, REACH * density)
            x = _exact(distribution, (starts + nodes[:, None]) / density)
            coefficients = np.linalg.solve(np.vander(nodes), x - x[0]).astype(float)
            coefficients[-1] += x[0]
            table = QuantileTable(coefficients, distribution.lower, distribution.upper)
            u = (starts + worst[:, None]) / density
            exact = _exact(distribution, u)
            allowed = TOLERANCE * (exact[-1] - exact[0]) * density + 16 * np.spacing(np.abs(exact))
            if (np.abs(table.from_u(u) - exact) <= allowed).all():
                return table
    return None


def _exact(distribution: Distribution, u: Array) -> Array:
    return np.array([distribution.from_u(row) for row in u])
