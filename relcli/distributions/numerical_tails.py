"""The inverse of a tail, and a tail as the integral of a density, for a distribution that does not offer them."""

import math
from collections.abc import Callable

import numpy as np

from relcli.numerics.arrays import LOG_HALF, Array, log_sum, quiet

LEAST = math.log(1e-305)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_TOLERANCE = 1e-12
_MOST_HALVINGS, _MOST_KNOTS = 30, 3000
_UNDERFLOW = -740.0
_BEYOND_THE_LAST = 28.0  # the tail is believed where it is e^28 times the last piece, for what lies beyond is left out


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


class IntegratedTail:
    """The log of the probability between x and `end`. It is believed down to `least`, which is 0 if not at all."""

    def __init__(self, logpdf: Callable[[Array], Array], median: float, spread: float, end: float) -> None:
        self.logpdf, self.least = logpdf, 0.0
        x = knots(median, spread, end)
        x = x[: np.argmin(np.append(logpdf(x) > _UNDERFLOW, False))]
        for _ in range(_MOST_HALVINGS):
            if not 1 < len(x) < _MOST_KNOTS:
                return
            middle = (x[:-1] + x[1:]) / 2
            pieces = np.logaddexp(self._between(x[:-1], middle), self._between(middle, x[1:]))
            tails = np.logaddexp.accumulate(pieces[::-1])[::-1]
            error = np.abs(np.exp(self._between(x[:-1], x[1:]) - tails) - np.exp(pieces - tails))
            rounding = 64 * np.spacing(np.abs(middle)) * np.exp(logpdf(middle) - tails)
            rough = np.flatnonzero((error > _TOLERANCE + rounding) & (tails > LEAST))
            if not rough.size:
                break
            x = np.insert(x, rough + 1, middle[rough])
        if not rough.size and abs(tails[0] - LOG_HALF) < 100 * _TOLERANCE:
            self._outwards = math.copysign(1, end - median)
            self._x, self._tails = x, np.append(tails, -np.inf)
            left_out = logpdf(x[-1:])[0] + math.log(min(abs(end - x[-1]), abs(x[-1] - median)))
            self.least = max(left_out + (_BEYOND_THE_LAST if math.isinf(end) else 0), LEAST)

    def __call__(self, x: Array) -> Array:
        """0 on the other side of the median, where the other tail is the one to ask."""
        after = np.searchsorted(self._outwards * self._x, self._outwards * x)
        knot = np.minimum(after, len(self._x) - 1)
        with quiet():
            tail = np.logaddexp(self._tails[knot], self._between(x, self._x[knot]))
        return np.select([np.isnan(x), after > knot, (after == 0) & (x != self._x[0])], [x, -np.inf, 0.0], tail)

    def _between(self, a: Array, b: Array) -> Array:
        half = (b - a) / 2
        terms = self.logpdf((a + half + np.multiply.outer(_NODES, half)).ravel()).reshape(len(_NODES), -1)
        return np.asarray(log_sum(terms + np.log(_WEIGHTS)[:, None]).reshape(a.shape) + np.log(np.abs(half)))
