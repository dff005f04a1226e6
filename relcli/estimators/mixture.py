"""The density that importance sampling draws from: a mixture of normals in u, fitted to failing points."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relcli.numerics.arrays import Array, Indices, length, log_sum
from relcli.sampling.streams import Draws

# A component narrower than the standard normal can give unbounded weights, so part of its share goes to versions of it
# that are half as narrow and not narrow at all: (the power of its narrow stds, the share).
_VERSIONS = ((1.0, 0.55), (0.5, 0.25), (0.0, 0.2))
_STANDARD_SHARE = 0.03

COMMON = 0.3  # from this pf on, no mixture does better than the variables' own density
_MOST_CLUSTERS = 12
FEW_VARIABLES = 6  # up to which a few hundred points show a whole covariance matrix
_MOST_FOR_AXES = 200
_WIDENING = 1.15
_LEAST_EFFECTIVE = 20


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

    def marginal(self) -> "MixtureComponent":
        """Where its centre and axes have been cut down to some of the coordinates: the density of those alone."""
        basis, sizes, right = np.linalg.svd(self.axes, full_matrices=False)
        along = sizes[:, None] * right
        excess, turn = np.linalg.eigh(along * (self.stds**2 - self.bulk**2) @ along.T)
        return self._replace(axes=basis @ turn, stds=np.sqrt(np.maximum(excess + self.bulk**2, 1e-24)))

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


def effective_count(weights: Array) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def tempered(log_weights: Array) -> Array:
    """Weights that sum to 1, flattened as far as it takes for a fit to rest on more than a few points."""
    wanted = min(_LEAST_EFFECTIVE, len(log_weights) / 3)
    for power in 0.7 ** np.arange(30):
        weights: Array = np.exp(power * (log_weights - log_weights.max()))
        if effective_count(weights) >= wanted:
            break
    return weights / float(weights.sum())


def fit_component(u: Array, weights: Array, earlier: Array | None = None) -> MixtureComponent:
    """`earlier` is the centre so far, which is kept in so far as the points do not clearly move it."""
    size, count = len(u), effective_count(weights)
    mean = u @ weights
    scaled = (u - mean[:, None]) * np.sqrt(weights)
    centre = mean
    if size > FEW_VARIABLES:
        variances = np.square(scaled).sum(axis=1)
        noise = np.maximum(variances, variances.mean()) / (count - 1) if count >= 5 else np.full(size, 1 / count)
        centre = _denoised(mean, np.zeros(size) if earlier is None else earlier, noise)
    if count < max(8, 2 * min(size, FEW_VARIABLES)):
        return MixtureComponent.unit(centre)
    if size <= FEW_VARIABLES:
        variances, axes = np.linalg.eigh(scaled @ scaled.T)
        return MixtureComponent(centre, axes, _widened(variances, count))
    outward = (centre / (length(centre) or 1.0))[:, None] if length(centre) > 1 else np.empty((size, 0))
    along = outward.T @ scaled
    scaled = scaled - outward @ along
    free = size - outward.shape[1]
    bulk = float(np.square(scaled).sum()) / free
    axes, variances = outward, np.square(along).sum(axis=1)
    if size <= _MOST_FOR_AXES and count > size / 2:
        found, directions = (part[..., size - free :] for part in np.linalg.eigh(scaled @ scaled.T))
        ratio = 1.3 * math.sqrt(size / count)  # Marchenko and Pastur's band of pure noise, with a margin
        clear = (found > bulk * (1 + ratio) ** 2) | (found < bulk * max(1 - ratio, 0) ** 2)
        if clear.any() and np.abs(outward.T @ directions[:, clear]).max(initial=0) < 1e-6:
            axes, variances = np.hstack([outward, directions[:, clear]]), np.concatenate([variances, found[clear]])
            bulk = float(found[~clear].mean()) if not clear.all() else 1.0
    bulk *= count / (count - 1)
    bulk = 1.0 if abs(bulk - 1) < 4 * math.sqrt(2 / (size * count)) else max(bulk, 1e-24)
    return MixtureComponent(centre, axes, _widened(variances, count), math.sqrt(bulk))


def _denoised(mean: Array, earlier: Array, noise: Array) -> Array:
    """Coordinates that moved far beyond their noise are taken whole; the rest shrink together (James and Stein)."""
    move = mean - earlier
    plain = np.abs(move) > 4 * np.sqrt(noise)
    rest = float(np.square(move[~plain]).sum())
    expected = float(noise[~plain].sum())
    kept = 1 - expected / rest if rest > expected * (1 + 3 * math.sqrt(2 / len(mean))) else 0.0
    return earlier + np.where(plain, move, kept * move)


def _widened(variances: Array, count: float) -> Array:
    """Too narrow is far worse than too wide, so a std near 1 is taken as 1."""
    stds = np.sqrt(np.maximum(variances, 1e-24))
    return np.where(stds < 1, np.minimum(stds * (_WIDENING + 2 / math.sqrt(count)), 1), stds)


def clusters(u: Array) -> list[Indices]:
    """Groups of nearby points, judged in the directions in which they are not just standard normal noise."""
    size, count = u.shape
    if not count:
        return []
    if size > FEW_VARIABLES:
        variances, axes = np.linalg.eigh(u.T @ u / count)
        clear = variances > 1.3 * (1 + math.sqrt(size / count)) ** 2
        u = (axes[:, clear] * np.sqrt(variances[clear] * count)).T[-2 * _MOST_CLUSTERS :]
    reach2 = 2.0 * len(u) + 2
    distances2 = [np.square(u - u[:, [int(np.square(u).sum(axis=0).argmin())]]).sum(axis=0)]
    while len(distances2) < _MOST_CLUSTERS:
        uncovered = np.flatnonzero(np.min(distances2, axis=0) > reach2)
        if not uncovered.size:
            break
        nearest_origin = uncovered[np.square(u[:, uncovered]).sum(axis=0).argmin()]
        distances2.append(np.square(u - u[:, [nearest_origin]]).sum(axis=0))
    labels = np.argmin(distances2, axis=0)
    for _ in range(3):
        centres = [u[:, labels == label].mean(axis=1, keepdims=True) for label in set(labels.tolist())]
        labels = np.argmin([np.square(u - centre).sum(axis=0) for centre in centres], axis=0)
    return [np.flatnonzero(labels == label) for label in sorted(set(labels.tolist()))]
