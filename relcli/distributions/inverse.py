"""The inverse of one tail of a distribution that offers only the tail itself."""

import math
from collections.abc import Callable

import numpy as np

from relcli.numerics.arrays import Array

LEAST = math.log(1e-305)


def knots(median: float, spread: float, end: float) -> Array:
    """From the median towards one end."""
    if math.isinf(end):
        steps = np.concatenate([np.arange(0, 8, 0.125), 8 * 1.15 ** np.arange(400)])
        return np.asarray(median + math.copysign(spread, end) * steps)
    x: Array = end - (end - median) * np.concatenate([np.linspace(1, 0.02, 50), 0.02 * 0.5 ** np.arange(1, 1000)])
    return x[: np.argmax(x == end) or None]


class TailInverse:
    """`log_tail` falls from the median towards `end`. It is believed down to `least`, and the inverse is NaN beyond."""

    def __init__(
        self,
        log_tail: Callable[[Array], Array],
        logpdf: Callable[[Array], Array],
        median: float,
        spread: float,
        end: float,
        least: float,
    ) -> None:
        self.log_tail, self.logpdf, self.end, self.least = log_tail, logpdf, end, least
        x = knots(median, spread, end)
        values = np.empty(0)
        for part in np.array_split(x, math.ceil(len(x) / 32)):  # a few at a time, since a far value can be slow
            values = np.append(values, log_tail(part))
            if not values[-1] > least:
                break
        sound = np.logical_and.accumulate(np.append(True, values[1:] <= values[:-1]) & (values > least))
        self.x, self.values = x[: len(values)][sound], values[sound]

    def __call__(self, wanted: Array) -> Array:
        if len(self.x) < 2:
            return np.full_like(wanted, np.nan)
        after = np.clip(np.searchsorted(-self.values, -wanted), 1, len(self.x) - 1)
        inner, outer = self.x[after - 1], self.x[after]
        x = np.interp(-wanted, -self.values, self.x)
        open_ = np.flatnonzero(wanted >= self.values[-1])
        for _ in range(40):  # Newton's method, kept inside its bracket
            reached = self.log_tail(x[open_])
            miss = reached - wanted[open_]
            unsettled = np.abs(miss) > 1e-13 * (1 - reached) + 0.01 * np.exp(self.least - reached)
            open_, miss, reached = open_[unsettled], miss[unsettled], reached[unsettled]
            if not open_.size:
                break
            here = x[open_]
            inner[open_], outer[open_] = np.where(miss > 0, here, inner[open_]), np.where(miss > 0, outer[open_], here)
            step = np.sign(self.x[-1] - self.x[0]) * miss * np.exp(reached - self.logpdf(here))
            inside = (here + step - inner[open_]) * (here + step - outer[open_]) <= 0
            x[open_] = np.where(inside, here + step, (inner[open_] + outer[open_]) / 2)
            open_ = open_[np.abs(x[open_] - here) > 1e-15 * np.abs(here)]
        # Next to a bound, the last value that could be told from it stands for all beyond.
        return np.where((wanted >= self.values[-1]) | math.isfinite(self.end), x, np.nan)
