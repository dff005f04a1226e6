"""Any SciPy distribution, as `scipy.<name>`."""

import math
import warnings
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from relcli.distributions.base import ByBothTails, Distribution, Family, Law, ParameterError, ParameterSet
from relcli.distributions.discrete import MOST_VALUES, TOO_MANY_VALUES, Discrete
from relcli.numerics.arrays import LOG_HALF, Array, log_sum, quiet

LEAST = math.log(1e-305)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_TOLERANCE = 1e-12
_MOST_HALVINGS, _MOST_KNOTS = 30, 3000
_UNDERFLOW = -740.0
_BEYOND_THE_LAST = 28.0  # the tail is believed where it is e^28 times the last piece, for what lies beyond is left out
PREFIX = "scipy."
_LEAST_BY_SUBTRACTION = math.log(1e-13)
_PROBES = -np.arange(2.0, 48.0, 3.0)  # logs of a tail, out to 9 standard deviations
_SLOW_DENSITIES = ("levy_stable", "studentized_range", "kstwo", "ksone")  # each value is itself an integral or a sum
_FIRST_REACH = 64  # whole numbers on each side of a discrete family's mean
_MOST_LEFT_OUT = 1e-18  # of a tail that is too long to list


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


class _Tail(NamedTuple):
    log_tail: Callable[[Array], Array]
    make_inverse: Callable[[], Callable[[Array], Array]]  # only when it is needed

    def inverse(self, log_tail: Array) -> Array:
        return self.make_inverse()(log_tail)


class SciPyDistribution(ByBothTails):
    def __init__(self, name: str, /, **args: float) -> None:
        self.parameters = args
        with warnings.catch_warnings(action="ignore"):
            self.frozen = _catalogue()[name](**args)
            self.lower, self.upper = map(float, self.frozen.support())
            if not self.lower < self.upper:
                raise _not_accepted(name, args)
            mean, variance = map(float, self.frozen.stats("mv"))
        self.mean = mean if math.isfinite(mean) else math.inf
        self.std = math.sqrt(variance) if variance > 0 else math.inf

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker makes the tails anew."""
        return {key: value for key, value in vars(self).items() if not isinstance(value, _Tail)}

    def log_below(self, x: Array) -> Array:
        return self._lower.log_tail(x)

    def log_above(self, x: Array) -> Array:
        return self._upper.log_tail(x)

    def from_log_below(self, log_p: Array) -> Array:
        return self._lower.inverse(log_p)

    def from_log_above(self, log_q: Array) -> Array:
        return self._upper.inverse(log_q)

    @cached_property
    def _lower(self) -> _Tail:
        return self._tail("cdf", "ppf", self.lower)

    @cached_property
    def _upper(self) -> _Tail:
        return self._tail("sf", "isf", self.upper)

    def _tail(self, name: str, inverse: str, end: float) -> _Tail:
        """SciPy's own, if it is right far out. Often only the density is, and then that is integrated."""

        low, median, high = self._call("ppf", np.array([0.25, 0.5, 0.75])).tolist()

        def inverted(log_tail: Callable[[Array], Array], least: float) -> _Tail:
            return _Tail(log_tail, cache(partial(TailInverse, log_tail, self.logpdf, median, high - low, end, least)))

        def log_tail(x: Array) -> Array:
            # SciPy's own fallback would search for the median once for each value.
            return self._call(f"log{name}", x) if self._defines(f"_log{name}") else np.log(self._call(name, x))

        has_tail = self._defines(f"_{name}", f"_log{name}")
        if self._defines(f"_{inverse}"):
            own = _Tail(log_tail, lambda: partial(self._own_inverse, inverse))
        else:
            own = inverted(log_tail, LEAST if has_tail else _LEAST_BY_SUBTRACTION)
        with quiet(), warnings.catch_warnings(action="ignore"):
            if self.frozen.dist.name in _SLOW_DENSITIES or (has_tail and self._agrees_with_itself(own)):
                return own
            integral = IntegratedTail(self.logpdf, median, high - low, end)
        return inverted(integral, integral.least) if integral.least < _PROBES[-1] else own

    def _agrees_with_itself(self, tail: _Tail) -> bool:
        x = tail.inverse(_PROBES)
        rounding = 16 * np.spacing(np.abs(x))
        one, other = tail.log_tail(x - rounding), tail.log_tail(x + rounding)
        return bool(((np.minimum(one, other) < _PROBES + 1e-10) & (np.maximum(one, other) > _PROBES - 1e-10)).all())

    def _own_inverse(self, method: str, log_tail: Array) -> Array:
        """An infinite x would count as a failure, though it means only that SciPy has lost the tail."""
        x = self._call(method, np.exp(log_tail))
        return np.where(np.isinf(x) & np.isfinite(log_tail), np.nan, x)

    def _defines(self, *methods: str) -> bool:
        """Where a family does not, SciPy searches for one value at a time, and takes an upper tail as 1 - CDF."""
        from scipy.stats import rv_continuous

        return any(getattr(type(self.frozen.dist), name) is not getattr(rv_continuous, name) for name in methods)

    def logpdf(self, x: Array) -> Array:
        return self._call("logpdf", x)

    def _call(self, method: str, values: Array) -> Array:
        try:
            return np.asarray(getattr(self.frozen, method)(values), dtype=float)
        except (ArithmeticError, ValueError, RuntimeError):
            # Some families raise far out in a tail; only those values are lost.
            if values.size == 1:
                return np.full_like(values, np.nan)
            return np.concatenate([self._call(method, half) for half in np.array_split(values, 2)])


def _discrete(name: str, /, **args: float) -> Discrete:
    """Its values are listed outwards from the mean, until what is left out is too small for floating point."""
    with quiet(), warnings.catch_warnings(action="ignore"):
        frozen = _catalogue()[name](**args | {"loc": 0})
        lower, upper = map(float, frozen.support())
        if not lower <= upper:
            raise _not_accepted(name, args)
        centre, reach = float(np.round(frozen.mean())), _FIRST_REACH
        while abs(centre) < 2**52:
            counts = np.arange(max(centre - reach, lower), min(centre + reach, upper) + 1)
            shares = frozen.pmf(counts)
            left_out = len(counts) * max(shares[0] * (counts[0] > lower), shares[-1] * (counts[-1] < upper))
            is_last = 2 * len(counts) > MOST_VALUES
            if left_out <= (_MOST_LEFT_OUT if is_last else math.exp(LEAST)) and abs(shares.sum() - 1) < 1e-6:
                return Discrete(counts + args.get("loc", 0), shares).stated_by(args)
            if np.isnan(shares).any() or len(counts) > upper - lower:
                raise _not_accepted(name, args)
            if is_last:
                break
            reach *= 2
    raise ParameterError(TOO_MANY_VALUES)


def _not_accepted(name: str, args: dict[str, float]) -> ParameterError:
    given = ", ".join(f"{key} = {value:.6g}" for key, value in args.items())
    return ParameterError(f"SciPy's {name} does not accept {given}.")


def _catalogue() -> dict[str, Any]:
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    # The one that is left out takes a list for its parameter.
    return {name: value for name, value in vars(stats).items() if isinstance(value, kinds) and name != "poisson_binom"}


def scipy_names() -> list[str]:
    return list(_catalogue())


def scipy_family(name: str) -> Family | None:
    if name not in (catalogue := _catalogue()):
        return None
    shapes, counts = (catalogue[name].shapes or "").replace(",", " ").split(), hasattr(catalogue[name], "pmf")
    build = partial(_discrete, name) if counts else partial(SciPyDistribution, name)

    def standard(*values: float) -> Distribution:
        return build(**dict(zip(shapes, values, strict=True)))

    law = Law(standard, "loc = 0; scale = 1", " ".join(shapes), name, is_discrete=counts)
    way = ParameterSet(tuple(shapes), build, ("loc",) if counts else ("loc", "scale"))
    return Family(PREFIX + name, (way,), law=law)
