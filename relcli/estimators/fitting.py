"""Fits components to failing points. Only what stands clear of sampling noise is fitted."""

import math

import numpy as np

from relcli.estimators.mixture import MixtureComponent
from relcli.numerics.arrays import Array, Indices, length

_MOST_CLUSTERS = 12
FEW_VARIABLES = 6  # up to which a few hundred points show a whole covariance matrix
_MOST_FOR_AXES = 200
_WIDENING = 1.15
_LEAST_EFFECTIVE = 20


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
