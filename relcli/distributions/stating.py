"""From the parameters that a user states (native, moments or a fractile) to a distribution."""

import math
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise

import numpy as np

from relcli.distributions.base import Distribution, Family, ParameterError, ParameterSet
from relcli.distributions.modifiers import Shifted
from relcli.errors import listing
from relcli.numerics.roots import bisect, find_root

# Two statements of the same spread may differ by this much, as rounded figures in a table do.
AGREEMENT = 0.05

_STANDS_FOR = {"cov": "std", "fractile": "mean"}


def choose_set(family: Family, given: Collection[str]) -> ParameterSet:
    """The parameter set that the given names make up."""
    if "fractile" in given and "mean" in given:
        raise ParameterError("mean and fractile both fix the position. Give one of them.", "fractile")
    names = {_STANDS_FOR.get(name, name) for name in given}
    for way in family.sets:
        # A family with one parameter may be given its std too, which is then checked.
        allowed = {*way.required, *way.optional, *(["std"] if way.required == ("mean",) else [])}
        if set(way.required) <= names <= allowed:
            return way
    takes = f"A {family.name} distribution takes {describe_sets(family)}."
    for way in family.sets:
        if names <= {*way.required, *way.optional}:
            missing = ["std (or cov)" if name == "std" else name for name in way.required if name not in names]
            raise ParameterError(f"{listing(missing)} {'is' if len(missing) == 1 else 'are'} missing. {takes}")
    raise ParameterError(f"{listing(given)} do not go together: they mix two parameter sets. {takes}")


def describe_sets(family: Family) -> str:
    return "; or ".join(listing(way.required).replace("std", "std (or cov)") for way in family.sets)


def build(family: Family, given: Mapping[str, float], fractile_p: float | None = None) -> Distribution:
    """`given` holds parameters, and may hold `cov`, `shift`, and `fractile`: the value with probability fractile_p."""
    values = dict(given)
    shift = values.pop("shift", 0.0)
    way = choose_set(family, values)
    for name in ("std", "cov"):
        if values.get(name, 0) < 0:
            raise ParameterError(f"{name} cannot be negative, and is {values[name]:.6g}.", name)
    std, cov, fractile = values.pop("std", None), values.pop("cov", None), values.pop("fractile", None)

    def with_mean(mean: float | None) -> Distribution:
        arguments = dict(values)
        if mean is not None:
            arguments["mean"] = mean
            if "std" in way.required:
                arguments["std"] = _spread(mean, std, cov)
        for name in arguments.keys() & {"mean", "median"}:
            if shift and arguments[name] <= shift:
                message = (
                    f"the {name} ({arguments[name]:.6g}) includes the shift ({shift:.6g}), so it must be above it."
                )
                raise ParameterError(message, name)
            arguments[name] -= shift
        distribution = way.build(**arguments)
        return Shifted(distribution, shift) if shift else distribution

    try:
        mean = values.get("mean")
        if fractile is not None and fractile_p is not None:
            bounds = (shift, math.inf) if family.starts_at_zero else (-math.inf, math.inf)
            if "upper" in way.optional:
                bounds = (values.get("lower", 0.0), values.get("upper", 1.0))
            mean = _mean_for_fractile(with_mean, fractile_p, fractile, bounds, std)
        distribution = with_mean(mean)
    except ArithmeticError:
        raise ParameterError("these parameters overflow floating point. Check their sizes and units.") from None
    if mean is not None and (std is not None or cov is not None):
        _check_spreads(family, distribution, mean, std, cov)
    return distribution


def _spread(mean: float, std: float | None, cov: float | None) -> float:
    if std is not None:
        return std
    if mean == 0:
        raise ParameterError("a cov says nothing about the spread when the mean is 0. Give std.", "cov")
    assert cov is not None
    return cov * abs(mean)


def check_std_and_cov(mean: float, std: float, cov: float) -> None:
    implied = _spread(mean, None, cov)
    if abs(std - implied) > AGREEMENT * max(std, implied):
        raise ParameterError(
            f"std is {std:.6g}, but cov × |mean| gives a std of {implied:.6g}. Keep the one that is right.", "std"
        )


def _check_spreads(family: Family, built: Distribution, mean: float, std: float | None, cov: float | None) -> None:
    if std is not None and cov is not None:
        check_std_and_cov(mean, std, cov)
    stated = _spread(mean, std, cov)
    if any(way.required == ("mean",) for way in family.sets) and abs(built.std - stated) > 0.01 * stated:
        shift = mean - stated * (mean - built.lower) / built.std
        raise ParameterError(
            f"the mean already fixes the std of this {family.name} distribution at {built.std:.6g}, not {stated:.6g}. "
            f"Leave the spread out, or add 'shift: {shift:.6g}' if the variable starts there.",
            "std" if std is not None else "cov",
        )


def _mean_for_fractile(
    with_mean: Callable[[float], Distribution], p: float, value: float, bounds: tuple[float, float], std: float | None
) -> float:
    lower, upper = bounds
    if not lower < value < upper:
        raise ParameterError(f"the fractile ({value:.6g}) must lie between {lower:.6g} and {upper:.6g}.", "fractile")
    if math.isinf(lower) and std is not None:
        return 2 * value - with_mean(value).quantile(p)  # the mean only moves the distribution
    if math.isinf(upper) and lower in (0, -math.inf) and std is None:
        # The mean only scales the distribution. It is taken to have the fractile's sign.
        ratio = with_mean(value).quantile(p) / value
        roots = [value / ratio] if ratio > 0 else []
    else:
        factors = np.geomspace(1e-4, 1e4, 161)
        spans = (upper - lower) * factors / (1 + factors) if math.isfinite(upper) else (value - lower) * factors
        roots = _scan(lambda mean: with_mean(mean).quantile(p) - value, (lower + spans).tolist())
    if len(roots) == 1:
        return roots[0]
    found = f"Means of {listing(f'{root:.6g}' for root in roots)} all fit" if roots else "No mean fits"
    raise ParameterError(f"this fractile and spread do not determine the distribution. {found}. Give mean.", "fractile")


def _scan(function: Callable[[float], float], grid: list[float]) -> list[float]:
    """The roots of a function that refuses some of its arguments."""

    def miss(mean: float) -> float:
        try:
            return function(mean)
        except (ParameterError, ArithmeticError):
            return math.nan

    trials = [(mean, miss(mean)) for mean in grid]
    for (a, fa), (b, fb) in pairwise(trials.copy()):
        if math.isnan(fa) != math.isnan(fb):  # a root may lie between the grid and the edge of what is valid
            valid, invalid = (b, a) if math.isnan(fa) else (a, b)
            valid = float(bisect(lambda mean: not math.isnan(miss(float(mean))), valid, invalid, 30)[0])
            trials.append((valid, miss(valid)))
    return [find_root(miss, a, b) for (a, fa), (b, fb) in pairwise(sorted(trials)) if fa < 0 <= fb or fb < 0 <= fa]
