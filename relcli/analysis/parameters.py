"""The numbers of a problem that have a sensitivity, and how to move each."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from relcli.distributions.discrete import Discrete
from relcli.formula.elements import vector_of
from relcli.joint.variable import Variable
from relcli.problem.problem import Problem, changes_of, model_of, parent_moments

_BY_OWN_PARAMETERS = ("bernoulli", "binomial", "poisson", "mixture", "log_pearson3")

Changes = Mapping[str, float]


class Parameter(NamedTuple):
    owner: str
    moment: str  # mean, std or one of its own parameters; empty for a constant
    value: float
    scale: float
    moved_by: Callable[[float], Changes]
    is_fitted: bool = False  # its step is fitted to its effect, as a constant's is


def parameters_of(problem: Problem) -> Iterator[Parameter]:
    """The elements of a vector all move together, by the same step."""
    groups: dict[tuple[str, str], list[Parameter]] = {}
    for each in _of_elements(problem):
        groups.setdefault((vector_of(each.owner), each.moment), []).append(each)
    for (owner, _), members in groups.items():
        value = math.fsum(each.value for each in members) / len(members)
        scale = math.fsum(each.scale for each in members) / len(members)
        yield members[0]._replace(owner=owner, value=value, scale=scale, moved_by=partial(_all_moved, members))


def _all_moved(members: list[Parameter], step: float) -> Changes:
    return {name: value for each in members for name, value in each.moved_by(step).items()}


def _of_elements(problem: Problem) -> Iterator[Parameter]:
    model, changes = model_of(problem).as_shown(), changes_of(problem)
    for variable in model.variables:
        if variable.is_uncertain or variable.parameter_of:  # the data fix its distribution
            continue
        if variable.formulas:  # it has no mean or std of its own to move, only the numbers that it is stated with
            for key, value in variable.distribution.parameters.items():
                if key not in ("low", "high", "n"):
                    yield Parameter(
                        variable.name, key, value, abs(value) or 1.0, _moving(f"{variable.name}.{key}", value)
                    )
            continue
        yield from _moments_of(variable, *parent_moments(problem, variable.name))
    for name, value in model.constants.items():
        # A variable with a std of 0 is listed among the constants; either kind answers to NAME.mean.
        target = name if changes.keys() & {name, vector_of(name)} else f"{name}.mean"  # a held variable has no mean
        yield Parameter(name, "", value, abs(value) or 1.0, _moving(target, value))


def _moving(name: str, value: float) -> Callable[[float], Changes]:
    return lambda step: {name: value + step}


def _moments_of(variable: Variable, mean: float, std: float) -> Iterator[Parameter]:
    """Where no change of parameters moves one moment alone, that has no sensitivity, and the parameters have."""
    name, native = variable.name, variable.distribution.parameters
    is_discrete = isinstance(variable.distribution, Discrete)
    if variable.family in _BY_OWN_PARAMETERS or (variable.family.startswith("scipy.") and is_discrete):
        yield from _own_parameters(variable, mean, std)
        return

    def stated(new_mean: float, new_std: float) -> Changes:
        def stretched(value: float) -> float:
            return new_mean - (mean - value) * new_std / std

        if variable.family in ("pert", "discrete"):
            return {f"{name}.{key}": stretched(x) for key, x in native.items() if not key.startswith("probabilities")}
        if variable.family.startswith("scipy.") or variable.family in ("student_t", "tabulated"):
            loc = stretched(native.get("loc", 0.0))
            return {f"{name}.loc": loc, f"{name}.scale": native.get("scale", 1.0) * new_std / std}
        if variable.family in ("exponential", "rayleigh"):  # one parameter cannot hold both, so the lower bound moves
            shift = stretched(native.get("shift", 0.0))
            return {f"{name}.mean": new_mean, f"{name}.shift": shift}
        return {f"{name}.std": new_std, f"{name}.mean": new_mean}

    yield Parameter(name, "mean", mean, std, lambda step: stated(mean + step, std))
    yield Parameter(name, "std", std, std, lambda step: stated(mean, std + step))


def _own_parameters(variable: Variable, mean: float, std: float) -> Iterator[Parameter]:
    own = {"mean": (mean, math.nan), "std": (std, math.nan)}  # each with its scale
    for key, value in variable.distribution.parameters.items():
        if key == "p":
            own[key] = value, min(value, 1 - value)
        elif key != "n" and "weight" not in key and "probabilities" not in key:  # none of those can move alone
            own[key] = value, abs(value) or 1.0
    for key, (value, scale) in own.items():
        yield Parameter(variable.name, key, value, scale, _moving(f"{variable.name}.{key}", value), is_fitted=True)
