"""One tail of a distribution as the integral of its density, tabulated once."""

import math
from collections.abc import Callable

import numpy as np

from relcli.distributions.inverse import LEAST, knots
from relcli.numerics.arrays import LOG_HALF, Array, log_sum, quiet

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_TOLERANCE = 1e-12
_MOST_HALVINGS, _MOST_KNOTS = 30, 3000
_UNDERFLOW = -740.0
_BEYOND_THE_LAST = 28.0  # the tail is believed where it is e^28 times the last piece, for what lies beyond is left out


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
