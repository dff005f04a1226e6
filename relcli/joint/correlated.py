"""Correlated variables, by Nataf's model: their normal images are z = L u, where L is Cholesky's factor.

A random field, or a vector with one correlation for every pair, is such a block too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relcli.distributions.base import Distribution
from relcli.joint import nataf
from relcli.joint.block import Block, Slopes
from relcli.joint.correlation import Pair, matrix_of
from relcli.joint.marginals import Marginals
from relcli.joint.products import Product
from relcli.numerics.arrays import Array, quiet

if TYPE_CHECKING:
    from relcli.joint.program import Tracer

_MOST_LOST = 1e-6  # of the variance
_LEAST_PIVOT = 0.01  # with none smaller in Cholesky's factor, no mode is weak enough to leave out


class Correlated(Block):
    kind = "nataf"

    def __init__(
        self,
        rows: Sequence[int],
        axes: Sequence[int],
        distributions: Sequence[Distribution],
        pairs: Sequence[Pair],
        factor: Array | None = None,
    ) -> None:
        super().__init__(rows, axes)
        self.marginals, self.pairs, self.coupled = Marginals(distributions), tuple(pairs), len(rows)
        if factor is None:
            matrix = matrix_of([(pair.first, pair.second, pair.normal) for pair in pairs])[1]
            factor = np.linalg.cholesky(matrix).astype(float)
        self.factor, self.times = factor, Product(factor)

    @cached_property
    def _inverse(self) -> Array:
        is_square = len(self.rows) == len(self.axes)
        return (np.linalg.inv(self.factor) if is_square else np.linalg.pinv(self.factor)).astype(float)

    def x_of(self, u: Array, x: Array) -> Array:
        return self.marginals.x_of(self.times(u))

    def u_of(self, x: Array) -> Array:
        return self._inverse @ self.marginals.z_of(x[self.rows])

    def slopes(self, u: Array, x: Array) -> Slopes:
        return Slopes(self.marginals.slopes(self.times(u)), self.factor)

    def bend(self, u: Array, x: Array, weights: Array) -> Array | None:
        bends = self.marginals.bends(self.times(u), weights)
        return self.factor.T * bends @ self.factor if bends.any() else None

    def nudged(self, u: Array, x: Array, step: float) -> Array:
        return self.marginals.x_of(self.times(u) + step)

    def trace(self, tracer: Tracer) -> Callable[[int], int]:
        from relcli.joint.draws import from_image
        from relcli.joint.program import Stack, StackRow

        graph = tracer.graph
        z = graph.call(Stack(self.factor), *(tracer.draw("normal", axis) for axis in self.axes))
        return lambda index: from_image(graph, self.marginals.distributions[index], graph.call(StackRow(index), z))


def _spherical(distance: Array) -> Array:
    share = np.minimum(0.75 * distance, 1)
    return np.asarray(1 - 1.5 * share + 0.5 * share**3)


# Of the distance in scales of fluctuation, so the area under each is 1.
AUTOCORRELATIONS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda distance: np.exp(-2 * distance),
    "gaussian": lambda distance: np.exp(-np.pi * distance**2),
    "matern32": lambda distance: (1 + 4 * distance) * np.exp(-4 * distance),
    "spherical": _spherical,
}


class StatedField(NamedTuple):
    """As the user knows it."""

    vector: str
    model: str  # an autocorrelation, or "equal" for one correlation of every pair
    parameters: tuple[float, ...]  # a scale of fluctuation for each coordinate, or that correlation
    points: tuple[tuple[float, ...], ...]  # the values of each coordinate
    coordinates: tuple[str, ...]  # as they are written
    size: int
    modes: int  # that are kept
    lost_variance: float  # as a share. The modes that are kept are scaled up to make it good.


class Modes(NamedTuple):
    factor: Array  # a row of length 1 for each element, and a column for each coordinate of u
    lost: float


def modes_of(matrix: Array) -> Modes:
    """Of a correlation matrix. One that is nearly singular keeps only its strongest eigenvectors."""
    try:
        factor = np.linalg.cholesky(matrix).astype(float)
        if factor.diagonal().min() > _LEAST_PIVOT:
            return Modes(_without_specks(factor), 0.0)
    except np.linalg.LinAlgError:
        pass
    sizes, vectors = np.linalg.eigh(matrix)
    lost = np.cumsum(np.maximum(sizes, 0)) / len(matrix)
    dropped = int(np.count_nonzero(lost <= _MOST_LOST))
    factor = (vectors[:, dropped:] * np.sqrt(sizes[dropped:]))[:, ::-1]
    # An eigenvector's sign is arbitrary, and a seed should give the same samples on every machine.
    first_large = (np.abs(factor) > np.abs(factor).max(axis=0) / 10).argmax(axis=0)
    factor = factor * np.sign(factor[first_large, np.arange(factor.shape[1])])
    return Modes(factor / np.linalg.norm(factor, axis=1, keepdims=True), float(lost[dropped - 1]) if dropped else 0.0)


def _without_specks(matrix: Array) -> Array:
    """Products of very small numbers underflow, which makes a processor many times slower."""
    return np.where(np.abs(matrix) < 1e-30, 0.0, matrix)


def distances_between(points: Sequence[Sequence[float]], scales: Sequence[float]) -> Array:
    """In scales of fluctuation."""
    with quiet():
        squares = (np.square(np.subtract.outer(row, row) / scale) for row, scale in zip(points, scales, strict=True))
        return np.minimum(np.sqrt(sum(squares, np.zeros(1))), 1e6)


def autocorrelation(model: str, distances: Array) -> Array:
    with quiet():
        return _without_specks(AUTOCORRELATIONS[model](distances))


class Field(Correlated):
    kind = "field"

    def __init__(
        self, rows: Sequence[int], distributions: Sequence[Distribution], factor: Array, stated: Sequence[StatedField]
    ) -> None:
        super().__init__(rows, rows[: factor.shape[1]], distributions, (), factor)
        self.stated = tuple(stated)  # several, if they are correlated with each other

    def among(self, places: dict[int, int]) -> Field:
        """Those of its elements that have a place in a smaller joint distribution."""
        kept = [index for index, row in enumerate(self.rows.tolist()) if row in places]
        part = self.factor[kept]
        factor = part if len(kept) == len(self.rows) else modes_of(part @ part.T).factor
        rows, distributions = self.rows[kept].tolist(), [self.marginals.distributions[index] for index in kept]
        return Field([places[row] for row in rows], distributions, factor, self.stated)

    def is_decorrelated(self, index: int) -> bool:
        return True

    def add_moments(self, means: Array, covariance: Array) -> None:
        distributions = self.marginals.distributions
        stds = np.array([each.std for each in distributions])
        if np.isfinite(stds).all():
            pearson = nataf.pearson_matrix(distributions, self.factor @ self.factor.T)
            covariance[np.ix_(self.rows, self.rows)] = pearson * np.outer(stds, stds)
