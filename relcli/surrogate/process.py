"""Regression by a Gaussian process, with its settings chosen by likelihood.

The kernel is the sum of a linear part, one in the squares, a smooth part with a length for each input, noise, and for
a few inputs a part that is a sum of functions of one input each.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from relcli.numerics.arrays import Array

FEW_INPUTS = 6  # up to which the kernel has its additive part
_ROOT_5 = 5**0.5
_JITTER = 1e-11  # as a share of the whole variance
_PAIRS_AT_ONCE = 60_000
# The logarithms of the variances of the linear, squared, smooth, additive and noisy parts, and of the additive length.
_STARTS = np.array([0.0, -4.0, -1.0, -4.0, -12.0, 0.0])
_BOUNDS = [(-12.0, 6.0), (-20.0, 4.0), (-14.0, 9.0), (-20.0, 6.0), (-22.0, -4.6), (-2.5, 2.0)]
_LENGTH_BOUNDS, _RIDGE_BOUNDS = (-2.0, 6.0), (-3.0, 3.0)
# Places in the settings. From the last on come the logarithm of each input's length, and then the ridges.
_LINEAR, _SQUARES, _SMOOTH, _ADDITIVE, _NOISE, _ADDITIVE_LENGTH, _LENGTHS = range(7)
_MOST_RIDGES, _MOST_INPUTS_FOR_RIDGES = 3, 20
_POINTS_FOR_A_RIDGE = 6  # for each input


class Hyperparameters(NamedTuple):
    logs: Array
    is_analytic: bool = False  # the smooth part is Gaussian, and not Matérn's 5/2
    misfit: float = np.inf  # minus the logarithm of the likelihood and the prior


def first_settings(inputs: int, is_analytic: bool = False, additive_length: float | None = None) -> Hyperparameters:
    logs = np.r_[_STARTS, np.full(inputs, _usual_length(inputs))]
    if additive_length is not None:
        logs[[_ADDITIVE, _ADDITIVE_LENGTH]] = -1.0, np.log(additive_length)
    return Hyperparameters(logs, is_analytic)


def has_room_for_a_ridge(settings: Hyperparameters, inputs: int, count: int) -> bool:
    ridges = _metric(settings.logs, inputs)[1].shape[1]
    most = min(_MOST_RIDGES, inputs - 1, count // (_POINTS_FOR_A_RIDGE * inputs))
    return ridges < most and inputs <= _MOST_INPUTS_FOR_RIDGES


def with_ridge(settings: Hyperparameters, inputs: int, count: int) -> Hyperparameters:
    """With one more oblique direction along which the output may change quickly, as it does across a resonance."""
    weights = 0.3 * np.exp(-_metric(settings.logs, inputs)[0]) * np.cos(count + np.arange(inputs) ** 2)
    return settings._replace(logs=np.r_[settings.logs, weights])


def _metric(logs: Array, inputs: int) -> tuple[Array, Array]:
    """The logarithms of the lengths, and a column for each ridge."""
    return logs[_LENGTHS : _LENGTHS + inputs], logs[_LENGTHS + inputs :].reshape(-1, inputs).T


def _scaled(x: Array, logs: Array) -> Array:
    lengths, ridges = _metric(logs, x.shape[1])
    return np.hstack([x * np.exp(-lengths), x @ ridges])


def _usual_length(inputs: int) -> float:
    return float(np.log(3 * inputs**0.5))


def _smooth(squares: Array, is_analytic: bool) -> tuple[Array, Array]:
    """At squared distances: the correlation, and minus twice its derivative by them."""
    if is_analytic:
        value = np.exp(-0.5 * squares)
        return value, value
    distance = _ROOT_5 * np.sqrt(squares)
    fall = np.exp(-distance)
    slope = (1 + distance) * fall
    return slope + squares * fall * (5 / 3), slope * (5 / 3)


def _squared_distances(a: Array, b: Array) -> Array:
    squares = (-2 * a) @ b.T
    squares += np.square(a).sum(axis=1)[:, None]
    squares += np.square(b).sum(axis=1)
    return np.maximum(squares, 0, out=squares)


def _trends(x: Array) -> tuple[Array, Array]:
    scale = x.shape[1] ** -0.5
    squares = scale * (x * x - 1)
    # Inputs that are alike bend an output alike, which one more term learns for all of them at once.
    return np.c_[np.ones(len(x)), scale * x, squares.sum(axis=1)], squares


def _misfit(logs: Array, x: Array, y: Array, is_analytic: bool) -> tuple[float, Array]:
    """Minus the logarithm of the likelihood and the prior, and its gradient by the settings."""
    count, inputs = x.shape
    sizes, scaled, (lengths, ridges) = np.exp(logs), _scaled(x, logs), _metric(logs, inputs)
    smooth, slope = _smooth(_squared_distances(scaled, scaled), is_analytic)
    linear, squares = _trends(x)
    parts, bend = {_LINEAR: linear @ linear.T, _SQUARES: squares @ squares.T, _SMOOTH: smooth}, np.zeros(1)
    if inputs <= FEW_INPUTS:
        gaps = np.square(x.T[:, :, None] - x.T[:, None]) / sizes[_ADDITIVE_LENGTH] ** 2
        each = np.exp(-0.5 * np.minimum(gaps, 200))
        parts[_ADDITIVE], bend = each.mean(axis=0), (each * gaps).mean(axis=0)
    matrix = np.asarray(sum(sizes[index] * part for index, part in parts.items()))
    matrix.flat[:: count + 1] += sizes[_NOISE] + _JITTER * sizes[:_NOISE].sum()
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True)
    if failed:
        return 1e10, np.zeros(len(logs))
    inverse = linalg.lapack.dpotri(factor, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    weights = inverse @ y
    pull, gradient = (inverse - np.outer(weights, weights)) / 2, np.zeros(len(logs))
    for index, part in parts.items():
        gradient[index] = sizes[index] * (np.vdot(pull, part) + _JITTER * pull.trace())
    gradient[_NOISE], gradient[_ADDITIVE_LENGTH] = sizes[_NOISE] * pull.trace(), sizes[_ADDITIVE] * (pull * bend).sum()
    pull *= slope
    by_scaled = 2 * sizes[_SMOOTH] * (pull @ scaled - pull.sum(axis=1)[:, None] * scaled)
    # A weak prior keeps the lengths near each other and near the spread of the points, and the ridges slight.
    spread, centre = lengths - lengths.mean(), lengths.mean() - _usual_length(inputs)
    gradient[_LENGTHS : _LENGTHS + inputs] = (
        spread / 1.5 + centre / inputs - (by_scaled * scaled)[:, :inputs].sum(axis=0)
    )
    gradient[_LENGTHS + inputs :] = (x.T @ by_scaled[:, inputs:] + 4 * ridges).T.ravel()
    misfit = y @ weights / 2 + np.log(factor.diagonal()).sum()
    misfit += spread @ spread / 3 + centre**2 / 2 + 2 * np.square(ridges).sum()
    return float(misfit), gradient


def tuned(start: Hyperparameters, x: Array, y: Array, steps: int) -> Hyperparameters:
    """A row of x for each value of y. Both are standardised."""
    bounds = _BOUNDS + [_LENGTH_BOUNDS] * x.shape[1] + [_RIDGE_BOUNDS] * _metric(start.logs, x.shape[1])[1].size
    options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-4}
    best = optimize.minimize(  # type: ignore[call-overload]
        _misfit, start.logs, (x, y, start.is_analytic), "L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    return Hyperparameters(best.x, start.is_analytic, float(best.fun))


class Process:
    def __init__(self, settings: Hyperparameters, x: Array, y: Array) -> None:
        self.settings, self.x, self._sizes = settings, x, np.exp(settings.logs)
        self.noise = float(self._sizes[_NOISE]) ** 0.5
        matrix, jitter = self._kernel(x, x), _JITTER * self._sizes[:_NOISE].sum()
        while True:
            factor, failed = linalg.lapack.dpotrf(matrix + (self.noise**2 + jitter) * np.eye(len(x)), lower=True)
            if not failed:
                break
            jitter *= 10
        self._whitening = linalg.lapack.dtrtri(factor, lower=True)[0].T
        self._weights = self._whitening @ (y @ self._whitening)

    def _kernel(self, a: Array, b: Array) -> Array:
        sizes = self._sizes
        logs, is_analytic, _ = self.settings
        matrix = sizes[_SMOOTH] * _smooth(_squared_distances(_scaled(a, logs), _scaled(b, logs)), is_analytic)[0]
        matrix += self._trend(a) @ self._trend(b).T
        for left, right in zip(a.T, b.T, strict=True) if self._is_additive else ():
            gaps = np.square(np.subtract.outer(left, right))
            gaps *= -0.5 / sizes[_ADDITIVE_LENGTH] ** 2
            matrix += sizes[_ADDITIVE] / a.shape[1] * np.exp(np.maximum(gaps, -100, out=gaps), out=gaps)
        return np.asarray(matrix)

    @property
    def _is_additive(self) -> bool:
        return self.x.shape[1] <= FEW_INPUTS and bool(self._sizes[_ADDITIVE] > self._sizes[_NOISE] / 100)

    def _trend(self, x: Array) -> Array:
        return np.hstack([part * self._sizes[index] ** 0.5 for index, part in enumerate(_trends(x))])

    def at(self, x: Array, with_std: bool = True) -> tuple[Array, Array]:
        """The mean, and the std of what lies under the noise."""
        mean, explained, step = np.empty(len(x)), np.zeros(len(x)), max(_PAIRS_AT_ONCE // len(self.x), 64)
        for start in range(0, len(x), step):
            across = self._kernel(x[start : start + step], self.x)
            mean[start : start + step] = across @ self._weights
            if with_std:
                whitened = across @ self._whitening
                explained[start : start + step] = np.einsum("ij,ij->i", whitened, whitened)
        own = self._sizes[_SMOOTH] + self._is_additive * self._sizes[_ADDITIVE] + np.square(self._trend(x)).sum(axis=1)
        return mean, np.sqrt(np.maximum(own - explained, _JITTER * own))

    def correlation(self, x: Array) -> Array:
        """Of its errors at these points."""
        whitened = self._kernel(x, self.x) @ self._whitening
        covariance = self._kernel(x, x) - whitened @ whitened.T
        stds = self.at(x)[1]
        return np.asarray(np.clip(covariance / stds / stds[:, None], -1, 1))

    def left_out_errors(self) -> Array:
        """At each point, its value minus what the others predict."""
        return np.asarray(self._weights / np.square(self._whitening).sum(axis=1))
