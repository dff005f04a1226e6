"""A Gaussian process, and one output of a model as such a process.

The kernel is the sum of a linear part, one in the squares, a smooth part with a length for each input, noise, and for
a few inputs a part that is a sum of functions of one input each.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from relcli.numerics.arrays import Array, Mask, quiet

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
_POWERS = (0.0, 0.5, 1.0, 1.5, 2.0)  # each maps all the numbers onto all the numbers, so no value is ruled out
_CHOOSE_AGAIN, _TUNE_AGAIN = 1.3, 1.06  # as the points grow by these factors
_FIRST_STEPS, _LATER_STEPS, _MANY_POINTS = 30, 12, 150
_RIPPLE = 0.3  # a short length to try for the additive part, in stds
_NOISE_SHARE = 0.25  # noise moves pf only in the second order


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


class Inputs(NamedTuple):
    """Standardises the inputs, after taking the logarithms of some."""

    logged: Mask
    centre: Array
    spread: Array

    @staticmethod
    def of(typical: Array, logged: Mask) -> "Inputs":
        plain = _logged(typical, logged)
        return Inputs(logged, plain.mean(axis=0), plain.std(axis=0))

    def __call__(self, inputs: Array) -> Array:
        return np.clip((_logged(inputs, self.logged) - self.centre) / self.spread, -1e3, 1e3)


def _logged(inputs: Array, which: Mask) -> Array:
    x = inputs.T.copy()
    x[:, which] = np.log(np.maximum(x[:, which], 1e-300))
    return x


class Warp(NamedTuple):
    """Yeo and Johnson's transformation, of the output about its median."""

    centre: float
    spread: float
    power: float

    def __call__(self, y: Array) -> Array:
        z = (y - self.centre) / self.spread
        return np.where(z >= 0, _bent(np.abs(z), self.power), -_bent(np.abs(z), 2 - self.power))

    def back(self, w: Array) -> Array:
        if self.power != 1:
            w = np.where(w >= 0, _unbent(np.abs(w), self.power), -_unbent(np.abs(w), 2 - self.power))
        return self.centre + self.spread * w

    def log_slope(self, y: Array) -> float:
        z = (y - self.centre) / self.spread
        return float((self.power - 1) * np.sign(z) @ np.log1p(np.abs(z)) - len(y) * np.log(self.spread))


def _bent(size: Array, power: float) -> Array:
    return np.expm1(power * np.log1p(size)) / power if power else np.log1p(size)


def _unbent(size: Array, power: float) -> Array:
    return np.expm1(np.log1p(power * size) / power if power else np.minimum(size, 200))


class _Choice(NamedTuple):
    inputs: Inputs
    warp: Warp
    settings: Hyperparameters
    misfit: float = np.inf

    def refined(self, inputs: Array, y: Array, steps: int) -> "_Choice":
        """With a misfit that is of y itself, so that choices on different scales can be compared."""
        w = self.warp(y)
        settings = tuned(self.settings, self.inputs(inputs), w / _spread(w), steps)
        misfit = settings.misfit + len(y) * np.log(_spread(w)) - self.warp.log_slope(y)
        return self._replace(settings=settings, misfit=float(np.nan_to_num(misfit, nan=np.inf)))


def _chosen(earlier: _Choice | None, scalings: list[Inputs], inputs: Array, y: Array) -> _Choice:
    """The likeliest scaling and kernel, then a ridge if there are points enough, and then the likeliest warp."""

    def best(choices: list[_Choice], steps: int) -> _Choice:
        return min((each.refined(inputs, y, steps) for each in choices), key=lambda each: each.misfit)

    count, size, centre = len(y), len(inputs), float(np.median(y))
    is_cheap, has_few_inputs = count < _MANY_POINTS, size <= FEW_INPUTS
    steps = _FIRST_STEPS if is_cheap else _LATER_STEPS
    plain = Warp(centre, 1.5 * float(np.median(np.abs(y - centre))) or _spread(y), 1.0)
    starts = [first_settings(size), first_settings(size, True, _RIPPLE if has_few_inputs else None)]
    choices = [_Choice(scaling, plain, start) for scaling, start in product(scalings, starts)]
    if earlier is not None:
        other_kernel = earlier.settings._replace(is_analytic=not earlier.settings.is_analytic)
        fresh = choices if is_cheap else choices[-1:] if has_few_inputs else []
        choices = [earlier, earlier._replace(settings=other_kernel), *fresh]
    choice = best(choices, steps)
    if has_room_for_a_ridge(choice.settings, size, count):
        choice = choice._replace(settings=with_ridge(choice.settings, size, count)).refined(inputs, y, 3 * _FIRST_STEPS)
    powers = [power for power in _POWERS if is_cheap or abs(power - choice.warp.power) == 0.5]
    return best([choice, *(choice._replace(warp=plain._replace(power=power)) for power in powers)], steps // 2)


class OutputProcess:
    """It predicts once it has learnt."""

    _choice: _Choice

    def __init__(self, scalings: list[Inputs]) -> None:
        self.scalings, self._chosen_at, self._tuned_at = scalings, 0, 0

    def learn(self, inputs: Array, y: Array) -> None:
        count = len(y)
        with quiet():
            if count >= _CHOOSE_AGAIN * self._chosen_at:
                self._choice = _chosen(self._choice if self._chosen_at else None, self.scalings, inputs, y)
                self._chosen_at = self._tuned_at = count
            elif count >= _TUNE_AGAIN * self._tuned_at:
                self._choice, self._tuned_at = self._choice.refined(inputs, y, _LATER_STEPS), count
            self._warped = self._choice.warp(y)
            self._scale = _spread(self._warped)
            self._process = Process(self._choice.settings, self._choice.inputs(inputs), self._warped / self._scale)

    def mean(self, inputs: Array) -> Array:
        return self._back(self._process.at(self._choice.inputs(inputs), with_std=False)[0])

    def range(self, inputs: Array, stds: float) -> tuple[Array, Array, Array]:
        """So many stds below, the mean, and as many above."""
        mean, std = self._process.at(self._choice.inputs(inputs))
        reach = stds * np.hypot(std, _NOISE_SHARE * self._process.noise)
        return self._back(mean - reach), self._back(mean), self._back(mean + reach)

    def correlation(self, inputs: Array) -> Array:
        return self._process.correlation(self._choice.inputs(inputs))

    def left_out(self) -> Array:
        """At each point that it has learnt, what the others predict."""
        return self._choice.warp.back(self._warped - self._scale * self._process.left_out_errors())

    def _back(self, predicted: Array) -> Array:
        return self._choice.warp.back(self._scale * predicted)


def _spread(values: Array) -> float:
    return float(np.std(values)) or abs(float(values[0])) or 1.0
