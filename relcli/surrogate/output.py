"""One output of a model as a function of its inputs, on whichever scales make it simplest."""

from itertools import product
from typing import NamedTuple

import numpy as np

from relcli.numerics.arrays import Array, Mask, quiet
from relcli.surrogate.process import (
    FEW_INPUTS,
    Hyperparameters,
    Process,
    first_settings,
    has_room_for_a_ridge,
    tuned,
    with_ridge,
)

_POWERS = (0.0, 0.5, 1.0, 1.5, 2.0)  # each maps all the numbers onto all the numbers, so no value is ruled out
_CHOOSE_AGAIN, _TUNE_AGAIN = 1.3, 1.06  # as the points grow by these factors
_FIRST_STEPS, _LATER_STEPS, _MANY_POINTS = 30, 12, 150
_RIPPLE = 0.3  # a short length to try for the additive part, in stds
_NOISE_SHARE = 0.25  # noise moves pf only in the second order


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
