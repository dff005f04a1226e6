"""Elements whose normal images are all correlated: a random field, or a vector with one correlation for every pair."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relcli.distributions.base import Distribution
from relcli.joint import nataf
from relcli.joint.correlated import Correlated
from relcli.numerics.arrays import Array, quiet

_MOST_LOST = 1e-6  # of the variance
_LEAST_PIVOT = 0.01  # with none smaller in Cholesky's factor, no mode is weak enough to leave out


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

    def among(self, places: dict[int, int]) -> "Field":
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
