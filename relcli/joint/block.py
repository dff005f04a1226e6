"""What a part of the joint distribution must offer. Each kind of dependence is one subclass.

L is never formed. It is applied block by block, and R = L Lᵀ is the correlation of the equivalent normals.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from relcli.joint.correlation import Pair, StatedCopula
from relcli.numerics.arrays import Array, Indices, quiet

if TYPE_CHECKING:
    from relcli.joint.program import Tracer

_MANY = 100  # elements of a field


class EquivalentNormals:
    """Derivatives by the variables are scaled throughout: d = ∂g/∂x·σ*."""

    def __init__(self, blocks: Sequence[Block], u: Array, x: Array) -> None:
        self.u, self.x = u, x
        self.std = np.empty(len(x))
        self._parts: list[tuple[Block, Array | None, Array | None]] = []
        for block in blocks:
            self.std[block.rows], factor, by_given = block.slopes(u[block.axes], x)
            if by_given is not None:
                by_given = by_given * self.std[block.given] / self.std[block.rows, None]
            self._parts.append((block, factor, by_given))

    @property
    def z(self) -> Array:
        return self.in_z(self.u)

    @property
    def mean(self) -> Array:
        return self.x - self.z * self.std

    def own_part(self, move: Array) -> Array:
        """As `in_z`, but a conditional variable moves only within its conditional distribution."""
        z = np.empty((len(self.x), *move.shape[1:]))
        for block, factor, _ in self._parts:
            z[block.rows] = move[block.axes] if factor is None else factor @ move[block.axes]
        return z

    def correlated(self, d: Array) -> Array:
        """R d."""
        return self.in_z(self.gradient_in_u(d))

    def in_z(self, move: Array) -> Array:
        """L times a move in u: how many stds each variable moves."""
        z = self.own_part(move)
        for block, _, by_given in self._parts:
            if by_given is not None:
                z[block.rows] += by_given @ z[block.given]
        return z

    def gradient_in_u(self, d: Array) -> Array:
        """Lᵀ d, by the chain rule."""
        total, gradient = self.with_later_blocks(d), np.empty((len(self.u), *d.shape[1:]))
        for block, factor, _ in self._parts:
            gradient[block.axes] = total[block.rows] if factor is None else _times(factor, total[block.rows])
        return gradient

    def gradient_in_z(self, gradient: Array) -> Array:
        """The d, with later blocks, that gives this gradient in u; the shortest, where several do."""
        d = np.empty((len(self.x), *gradient.shape[1:]))
        for block, factor, _ in self._parts:
            d[block.rows] = gradient[block.axes] if factor is None else _solved(factor.T, gradient[block.axes])
        return d

    def hessian_in_u(self, d: Array, scaled_hessian: Array | None) -> Array | None:
        """From g's own second derivatives, each times both stds, and the bend of the map. None if all are zero."""
        size = len(self.u)
        hessian = None if scaled_hessian is None else self.gradient_in_u(self.gradient_in_u(scaled_hessian).T)
        total = self.with_later_blocks(d)
        with quiet():
            weights = np.where(total == 0, 0.0, total / self.std)
        for block, _, _ in self._parts:
            if (bend := block.bend(self.u[block.axes], self.x, weights[block.rows])) is None:
                continue
            hessian = np.zeros((size, size)) if hessian is None else hessian
            if block.given.size:
                unit = np.eye(size)
                inputs = np.vstack([unit[block.axes], self.in_z(unit)[block.given] * self.std[block.given, None]])
                hessian += inputs.T @ bend @ inputs
            else:
                hessian[np.ix_(block.axes, block.axes)] += bend
        return hessian

    def nudged(self, step: float) -> Array:
        """Each variable's value if it alone moves by so many stds."""
        x = np.empty(len(self.x))
        for block, _, _ in self._parts:
            x[block.rows] = block.nudged(self.u[block.axes], self.x, step)
        return x

    def with_later_blocks(self, d: Array) -> Array:
        """With each variable's effect by way of those that depend on it."""
        for block, _, by_given in reversed(self._parts):
            if by_given is not None:
                d = d.copy()
                d[block.given] += by_given.T @ d[block.rows]
        return d


def _times(factor: Array, d: Array) -> Array:
    """Its transpose times d. A branch of g may use only a few of a field's thousands of elements."""
    if d.ndim == 1 and len(d) > _MANY and len(used := np.flatnonzero(d)) < len(d) / 4:
        return factor[used].T @ d[used]
    return factor.T @ d


def _solved(matrix: Array, vector: Array) -> Array:
    if matrix.shape[0] == matrix.shape[1]:
        return np.linalg.solve(matrix, vector).astype(float)
    return np.linalg.lstsq(matrix, vector)[0].astype(float)


class Slopes(NamedTuple):
    """The derivatives of a block's variables: dx = std · (factor @ du) + by_given @ dx[given]."""

    std: Array  # of each variable's equivalent normal
    factor: Array | None = None  # its rows have length 1; None stands for the identity
    by_given: Array | None = None


class Block:
    """Gives some variables from some coordinates of u, and from the variables of earlier blocks.

    In every method, `u` holds the block's own coordinates and `x` all the variables. They are one point, or have a
    column for each point.
    """

    kind = "other"  # or nataf, field or conditional; a plain problem then need not import those classes
    pairs: tuple[Pair, ...] = ()  # the correlations that the file states among its variables
    copulas: tuple[StatedCopula, ...] = ()  # likewise
    coupled = 0  # how many coordinates it must hold at once, to combine them
    spare = 0  # how many random streams `trace` takes beyond those of its coordinates

    def __init__(self, rows: Sequence[int], axes: Sequence[int], given: Sequence[int] = ()) -> None:
        self.rows: Indices = np.array(rows, dtype=np.intp)  # the variables that it gives
        self.axes: Indices = np.array(axes, dtype=np.intp)  # the coordinates that it takes, which may be more or fewer
        self.given: Indices = np.array(given, dtype=np.intp)  # the earlier variables that it depends on

    def x_of(self, u: Array, x: Array) -> Array:
        raise NotImplementedError

    def u_of(self, x: Array) -> Array:
        raise NotImplementedError

    def slopes(self, u: Array, x: Array) -> Slopes:
        raise NotImplementedError

    def bend(self, u: Array, x: Array, weights: Array) -> Array | None:
        """The Hessian of its variables' weighted sum, by its coordinates and then the given. None if that is zero."""
        raise NotImplementedError

    def trace(self, tracer: Tracer) -> Callable[[int], int]:
        """A function that adds its k-th variable to the tracer's graph. One that g does not use is never drawn."""
        raise NotImplementedError

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds that one sample takes, beyond what its marginals do."""
        return 0

    def moved(self, places: Mapping[int, int]) -> Self:
        """The same block in a joint distribution where each variable, and its coordinate, has another place."""
        block = copy(self)
        block.rows, block.given = (
            np.array([places[row] for row in rows.tolist()], dtype=np.intp) for rows in (self.rows, self.given)
        )
        block.axes = block.rows[: len(self.axes)]
        return block

    def add_moments(self, means: Array, covariance: Array) -> None:
        """Writes what the marginals and `pairs` do not say of its variables' first-order moments, for FOSM."""

    def is_decorrelated(self, index: int) -> bool:
        """Whether its k-th coordinate is only that part of a variable which earlier ones leave open."""
        return bool(self.given.size) or (self.coupled > 0 and index > 0)

    def nudged(self, u: Array, x: Array, step: float) -> Array:
        """Each variable moved by so many stds of its equivalent normal. A bounded one must stay in its range."""
        return x[self.rows] + step * self.slopes(u, x).std
