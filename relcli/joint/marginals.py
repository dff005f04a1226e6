"""Several distributions side by side: each variable x from its own normal image z = Φ⁻¹(F(x))."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.gaussian import Normal
from relcli.distributions.table import quick_from_u
from relcli.distributions.tabulated import table_under
from relcli.numerics.arrays import Array, quiet

if TYPE_CHECKING:
    pass

_BEND_STEP = 1e-4  # of the central difference of dx/dz, which then holds about eight digits
_MANY = 8  # distributions of one family


class Marginals:
    """The normal variables are done together, as are those that share a distribution, and many of one family."""

    def __init__(self, distributions: Sequence[Distribution]) -> None:
        self.distributions = distributions
        self._means = np.array([each.mean if isinstance(each, Normal) else 0.0 for each in distributions], dtype=float)
        self._stds = np.array([each.std if isinstance(each, Normal) else 1.0 for each in distributions], dtype=float)
        groups: dict[Distribution, list[int]] = {}
        for index, distribution in enumerate(distributions):
            if not isinstance(distribution, Normal):
                groups.setdefault(distribution, []).append(index)
        families: dict[type, list[Distribution]] = {}
        for distribution in (each for each in groups if each.stacks):
            families.setdefault(type(distribution), []).append(distribution)
        self._stacks = []
        for members in (members for members in families.values() if len(members) > _MANY):
            rows = sorted(row for member in members for row in groups.pop(member))
            self._stacks.append((_stacked([distributions[row] for row in rows]), rows))
        self._groups = {key: rows if rows[1:] else slice(rows[0], rows[0] + 1) for key, rows in groups.items()}

    def x_of(self, z: Array) -> Array:
        return self._with_non_normals(_from_u, z, (z.T * self._stds + self._means).T)

    def z_of(self, x: Array) -> Array:
        return self._with_non_normals(lambda each, x: each.to_u(x), x, ((x.T - self._means) / self._stds).T)

    def slopes(self, z: Array) -> Array:
        """dx/dz."""
        return self._with_non_normals(lambda each, z: each.slope(z), z, self._stds.copy())

    def bends(self, z: Array, weights: Array) -> Array:
        """d²x/dz², each times its weight."""
        with quiet():
            below, above = self.slopes(z - _BEND_STEP), self.slopes(z + _BEND_STEP)
            bends = (above - below) / (2 * _BEND_STEP)
            if tables := [row for row, each in enumerate(self.distributions) if table_under(each)]:
                left, right = np.diff([below, self.slopes(z), above], axis=0) / _BEND_STEP
                bends[tables] = np.where(abs(left) < abs(right), left, right)[tables]  # a knot may lie on one side
            return np.where(weights == 0, 0.0, weights * bends)

    def _with_non_normals(self, method: Callable[[Distribution, Array], Array], point: Array, result: Array) -> Array:
        """`result` is right for the normal variables already."""
        with quiet():
            for distribution, rows in self._groups.items():
                part = point[rows]
                result[rows] = method(distribution, part.ravel()).reshape(part.shape)
            for stack, stacked_rows in self._stacks:
                part = point[stacked_rows]
                result[stacked_rows] = method(stack, part.reshape(len(part), -1)).reshape(part.shape)
        return result


def _from_u(distribution: Distribution, z: Array) -> Array:
    return quick_from_u(distribution, z) if z.ndim == 1 else distribution.from_u(z)


def _stacked(members: Sequence[Distribution]) -> Distribution:
    """One distribution, with a column of values for each number in which they differ."""
    stack = copy(members[0])
    for name, first in vars(members[0]).items():
        values = [vars(member)[name] for member in members]
        if name != "parameters" and any(value != first for value in values):
            setattr(stack, name, np.array(values, dtype=float)[:, None])
    return stack
