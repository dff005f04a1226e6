"""From a variable's stated numbers to its distribution."""

import math
from collections.abc import Mapping
from copy import copy
from functools import lru_cache

from relcli.distributions import stating
from relcli.distributions.base import Distribution, Family, ParameterError, require_positive
from relcli.distributions.discrete import Discrete
from relcli.numerics.arrays import quiet

REPEATS = ("events", "max_of", "min_of")
# Stated numbers that are not parameters of the family.
MODIFIERS = ("low", "high", *REPEATS, "characteristic", "fractile_p")


def parent_of(family: Family, numbers: Mapping[str, float]) -> Distribution:
    """The distribution before it is truncated or its largest draw is taken."""
    given = {key: value for key, value in numbers.items() if key not in MODIFIERS}
    return stating.build(family, given, numbers.get("fractile_p"))


def modified(distribution: Distribution, numbers: Mapping[str, float]) -> Distribution:
    """With any events, and then any max_of or min_of."""
    require_positive(**{key: numbers[key] for key in REPEATS if key in numbers})
    most, least = numbers.get("max_of", 1), numbers.get("min_of", 1)
    if most != 1 and least != 1:
        raise ParameterError("max_of and min_of can be taken in either order, which differ. Keep one.", "min_of")
    if most == least == 1 and "events" not in numbers:
        return distribution
    from relcli.distributions import repeated

    whole = distribution
    with quiet():
        if "events" in numbers:
            whole = repeated.among_events(whole, numbers["events"] * most)
        elif most != 1:
            whole = repeated.largest(whole, most)
        if least != 1:
            whole = repeated.smallest(whole, least)
    if whole is not distribution:
        whole.parameters, whole.one_draw = distribution.parameters, distribution
    return whole


def distribution_of(family: Family, numbers: Mapping[str, float]) -> Distribution | float:
    """A number where the spread is zero."""
    return _distribution_of(family, tuple(numbers.items()))


# Equal variables share one object, and so the work done on it, within a model and from one sweep point to the next.
@lru_cache(maxsize=4096)
def _distribution_of(family: Family, items: tuple[tuple[str, float], ...]) -> Distribution | float:
    numbers = dict(items)
    for key in numbers.keys() & {"characteristic", "fractile_p"}:
        if not 0 < numbers[key] < 1:
            label = key.replace("_", "'s ")
            raise ParameterError(f"{label} must lie between 0 and 1 (0.05 for 5 %), and is {numbers[key]:.6g}.", key)
    low, high = numbers.get("low", -math.inf), numbers.get("high", math.inf)
    spreads = [numbers[key] for key in ("std", "cov") if key in numbers]
    if spreads and not any(spreads):
        value = numbers["mean" if "mean" in numbers else "fractile"]
        if not low <= value <= high:
            raise ParameterError(f"with no spread the value is {value:.6g}, which truncate cuts off.", "truncate")
        modified(Discrete([value], [1]), numbers)  # which changes nothing, but has its faults reported
        return value
    with quiet():
        distribution = parent_of(family, numbers)
        if numbers.keys() & {"low", "high"}:
            from relcli.distributions import repeated

            parent, distribution = distribution, copy(repeated.truncated(distribution, low, high))
            distribution.parameters = parent.parameters
        distribution = modified(distribution, numbers)
        if distribution.has_atoms:
            return distribution.lower if distribution.lower == distribution.upper else distribution
        if not -math.inf < distribution.quantile(0.05) < distribution.quantile(0.95) < math.inf:
            raise ParameterError("floating point cannot tell this distribution's values apart. Check the parameters.")
    return distribution
