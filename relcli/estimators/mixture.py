"""The density that importance sampling draws from: a mixture of normals in u."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relcli.numerics.arrays import Array, log_sum
from relcli.sampling.streams import Draws

# A component narrower than the standard normal can give unbounded weights, so part of its share goes to versions of it
# that are half as narrow and not narrow at all: (the power of its narrow stds, the share).
_VERSIONS = ((1.0, 0.55), (0.5, 0.25), (0.0, 0.2))
_STANDARD_SHARE = 0.03

COMMON = 0.3  # from this pf on, no mixture does better than the variables' own density


class MixtureComponent(NamedTuple):
    """A normal density with std `bulk` in every direction but its axes, along which it has `stds`."""

    centre: Array
    axes: Array  # orthonormal columns
    stds: Array
    bulk: float = 1.0

    @classmethod
    def unit(cls, centre: Array) -> "MixtureComponent":
        return cls(centre, np.empty((len(centre), 0)), np.empty(0))

    def versions(self) -> list[tuple["MixtureComponent", float]]:
        if self.bulk >= 1 and (self.stds >= 1).all():
            return [(self, 1.0)]
        return [
            (self._replace(stds=np.maximum(self.stds, self.stds**power), bulk=max(self.bulk, self.bulk**power)), share)
            for power, share in _VERSIONS
        ]

    def place(self, noise: Array) -> Array:
        stretched = self.axes @ ((self.stds - self.bulk)[:, None] * (self.axes.T @ noise))
        return self.centre[:, None] + self.bulk * noise + stretched

    @property
    def directions(self) -> Array:
        """What points are projected on: its centre, and then its axes."""
        return np.vstack([self.centre, self.axes.T])

    def log_ratio(self, projections: Array, radii2: Array) -> Array:
        """The logarithm of its density over the standard normal's, at points given by their projections and |u|²."""
        distances2 = radii2 - 2 * projections[0] + self.centre @ self.centre
        along2 = np.square(projections[1:] - (self.axes.T @ self.centre)[:, None])
        squares = distances2 / self.bulk**2 + (self.stds**-2 - self.bulk**-2) @ along2
        volume = np.log(self.stds).sum() + (len(self.centre) - len(self.stds)) * math.log(self.bulk)
        ratio: Array = (radii2 - squares) / 2 - volume
        return ratio


class Outlier(NamedTuple):
    """The standard normal with any one coordinate made wider.

    It reaches the failures that one extreme variable causes, however many variables could be that one.
    """

    share: float = 0.0
    width: float = 1.0

    def place(self, noise: Array, draws: Draws) -> Array:
        size, count = noise.shape
        noise[(draws.uniform(count) * size).astype(np.intp), np.arange(count)] *= self.width
        return noise

    def log_ratio(self, u: Array) -> Array:
        return log_sum(np.square(u) * ((1 - self.width**-2) / 2)) - math.log(len(u) * self.width)


class SamplingDensity:
    """Some samples always come from the standard normal itself, which caps every weight."""

    def __init__(
        self,
        size: int,
        components: Sequence[MixtureComponent] = (),
        shares: Sequence[float] = (),
        outlier: Outlier | None = None,
    ) -> None:
        self.size, self.components, self.outlier = size, list(components), outlier or Outlier()
        total = sum(shares)
        self.shares = [share / total for share in shares]
        self._standard = _STANDARD_SHARE if self.components else 1.0
        rest = 1 - self._standard - self.outlier.share
        self._versions = [
            [(version, rest * share * part) for version, part in component.versions()]
            for component, share in zip(self.components, self.shares, strict=True)
        ]

    def sample(self, draws: Draws, count: int) -> Array:
        versions = [version for group in self._versions for version in group]
        limits = np.cumsum([*(share for _, share in versions), self._standard])
        counts = np.bincount(np.searchsorted(limits, draws.uniform(count)), minlength=len(versions) + 2)
        *noises, standard, outlying = np.split(draws.normal(self.size, count), np.cumsum(counts)[:-1], axis=1)
        placed = [version.place(noise) for (version, _), noise in zip(versions, noises, strict=True) if noise.size]
        return np.hstack([*placed, standard, self.outlier.place(outlying, draws)])

    def weights(self, u: Array) -> Array:
        """φ over its own density."""
        return np.exp(-log_sum(self.log_ratios(u)))

    def log_ratios(self, u: Array) -> Array:
        """A row for each component, and a last one for the rest: its part of the density, over φ."""
        rows = np.empty((len(self.components) + 1, u.shape[1]))
        rows[-1] = math.log(self._standard)
        if self.outlier.share:
            rows[-1] = np.logaddexp(rows[-1], self.outlier.log_ratio(u) + math.log(self.outlier.share))
        if self.components:
            radii2, directions = np.square(u).sum(axis=0), [component.directions for component in self.components]
            projections = np.split(np.vstack(directions) @ u, np.cumsum([len(each) for each in directions])[:-1])
            for row, (group, projected) in enumerate(zip(self._versions, projections, strict=True)):
                parts = [version.log_ratio(projected, radii2) + math.log(share) for version, share in group]
                rows[row] = log_sum(np.array(parts)) if parts[1:] else parts[0]
        return rows

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds that weighing one sample takes."""
        each = (20 + (1 + len(component.stds)) * (5 + self.size // 20) for component in self.components)
        return 100 + sum(each) + (10 if self.outlier.share else 5) * self.size
