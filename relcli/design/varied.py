"""What a search may change: ranges, and lists of stock sizes."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relcli.errors import InputError
from relcli.numerics.arrays import Array
from relcli.problem.problem import Problem, changes_of, target_of, value_of

_MOST_COMBINATIONS = 20_000
_AT_AN_END, _EXACTLY = 1e-6, 1e-10  # as shares of a range

Values = Mapping[str, float]


class Span(NamedTuple):
    """Its shares are even below `size` and logarithmic above it, so that a range may be far too wide."""

    low: float
    high: float
    size: float

    def value(self, share: float) -> float:
        if min(share, 1 - share) < _EXACTLY:
            return self.low if share < 0.5 else self.high
        return self.size * math.sinh(self._place(self.low) * (1 - share) + self._place(self.high) * share)

    def share(self, value: float) -> float:
        low, high = self._place(self.low), self._place(self.high)
        return min(max((self._place(value) - low) / (high - low), 0.0), 1.0)

    def _place(self, value: float) -> float:
        return math.asinh(value / self.size)


def _span(low: float, high: float, own: float) -> Span:
    return Span(low, high, min(abs(own) or 1.0, max(-low, high)))


class Varied(NamedTuple):
    ranges: Mapping[str, Span]
    lists: Mapping[str, Sequence[float]]
    order: Sequence[str]

    def values(self, shares: Array, chosen: Values) -> dict[str, float]:
        found = {name: span.value(s) for (name, span), s in zip(self.ranges.items(), shares.tolist(), strict=True)}
        return {name: found[name] if name in found else chosen[name] for name in self.order}

    def shares(self, values: Values) -> Array:
        return np.array([span.share(values[name]) for name, span in self.ranges.items()])

    def moved(self, values: Values, name: str, step: float) -> dict[str, float] | None:
        """By a share of its range. None if that would leave it."""
        share = self.ranges[name].share(values[name]) + step
        return {**values, name: self.ranges[name].value(share)} if 0 <= share <= 1 else None

    def distance(self, first: Values, second: Values) -> float:
        return float(np.abs(self.shares(first) - self.shares(second)).max(initial=0))

    def at_ends(self, values: Values) -> tuple[str, ...]:
        shares = zip(self.ranges, self.shares(values), strict=True)
        return tuple(name for name, share in shares if min(share, 1 - share) < _AT_AN_END)


def varied_in(problem: Problem, vary: Mapping[str, object]) -> Varied:
    """A tuple is a range, and a list or a set holds stock sizes."""
    ranges, lists, order = {}, {}, list[str]()
    for written, stated in vary.items():
        if (name := target_of(problem, written)) in (*order, *changes_of(problem)):
            raise InputError(f"{name} is varied, and also set or varied again. Keep one.")
        order.append(name)
        try:
            numbers = [float(number) for number in stated]  # type: ignore[attr-defined]
        except (TypeError, ValueError):
            numbers = []
        if not numbers or not all(map(math.isfinite, numbers)) or (isinstance(stated, list) and len(numbers) == 2):
            raise InputError(
                f"vary {name} over a range, as the tuple (1, 2), or over stock sizes, as the set {{1, 2}}."
            )
        if not (isinstance(stated, tuple) and len(numbers) == 2):
            lists[name] = sorted(set(numbers))
        elif numbers[0] < numbers[1]:
            ranges[name] = numbers[0], numbers[1]
        else:
            raise InputError(f"the range of {name}, {numbers[0]:g} to {numbers[1]:g}, is empty. Put its low end first.")
    if not order:
        raise InputError("name something to vary.")
    if math.prod(map(len, lists.values())) > _MOST_COMBINATIONS:
        raise InputError(f"the lists have more than {_MOST_COMBINATIONS:,} combinations. Make some of them ranges.")
    spans = {name: _span(*ends, value_of(problem, name)) for name, ends in ranges.items()}
    return Varied(spans, lists, order)
