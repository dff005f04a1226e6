"""∂β/∂θ for each variable's mean and std, and for each constant.

Under FORM, β changes by the change in g at the design point in u, over the length of the gradient there. That point is
held still while the model is rebuilt, which takes in any change in Nataf's correlation. Where β is not one smooth
distance (FOSM, SORM, a corner or a system), whole runs are differenced.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from relcli.errors import InputError
from relcli.methods.additions import Elasticity
from relcli.methods.differences import space_of
from relcli.methods.dispatch import analyse
from relcli.methods.options import Options
from relcli.methods.result import Named, Result, finite
from relcli.methods.search.iterate import search
from relcli.methods.space import Local, Space
from relcli.model.arrays import at, quiet
from relcli.model.model import Variable
from relcli.problem.problem import Problem, distribution_with, model_of, parent_moments, with_values

_AT_A_POINT = 1e-5  # steps, as shares of a parameter's scale
_WHOLE_RUN = 1e-3
_SYSTEM_RUN = 5e-3  # the multinormal integral has an error of its own, which a small step would magnify
_EXTERNAL = 5e-3  # a model prints few digits

Changes = Mapping[str, float]


class Parameter(NamedTuple):
    owner: str
    moment: str  # mean or std; empty for a constant
    value: float
    scale: float
    moved_by: Callable[[float], Changes]


def with_sensitivities(problem: Problem, result: Result, options: Options) -> Result:
    with quiet():
        response, step = _response(problem, result, options)
        parameters = list(_parameters(problem))
        slopes = []
        for done, parameter in enumerate(parameters):
            options.progress(done, len(parameters), "sensitivities")
            slopes.append(_slope(parameter, response, step))
    moments: dict[str, dict[str, float | None]] = {}
    constants: dict[str, float | None] = {}
    rows = []
    for parameter, slope in zip(parameters, slopes, strict=True):
        if parameter.moment:
            moments.setdefault(parameter.owner, {})[parameter.moment] = finite(slope)
        else:
            constants[parameter.owner] = finite(slope)
        elasticity = slope * parameter.value / result.beta + 0.0 if result.beta else math.nan
        name = f"{parameter.owner}.{parameter.moment}" if parameter.moment else parameter.owner
        rows.append(Elasticity(name, parameter.value, finite(slope), finite(elasticity)))
    return replace(
        result,
        sensitivity=Named([*((name, Named(pair.items())) for name, pair in moments.items()), *constants.items()]),
        elasticities=tuple(sorted(rows, key=lambda row: -abs(row.elasticity or 0))),
    )


def _slope(parameter: Parameter, response: Callable[[Parameter, Changes], float], share: float) -> float:
    """A central difference, or a one-sided one at the edge of what is valid."""

    def moved(step: float) -> float:
        try:
            return response(parameter, parameter.moved_by(step))
        except InputError:
            return math.nan

    step = share * parameter.scale
    if not math.isfinite(step + parameter.value):
        return math.nan
    if not parameter.moment:
        step = _fitted_step(moved, step, share, parameter.value)
    up, down = (math.nan, math.nan) if math.isnan(step) else (moved(step), moved(-step))
    if math.isnan(up) == math.isnan(down):
        return (up - down) / (2 * step)
    step, near = (-step, down) if math.isnan(up) else (step, up)
    return (4 * near - 3 * moved(0.0) - moved(2 * step)) / (2 * step)


def _fitted_step(moved: Callable[[float], float], step: float, change: float, value: float) -> float:
    """A constant's size says nothing of its effect, so the step is fitted to move β by `change`. NaN at a jump."""
    here = moved(0.0)
    for _ in range(8):
        changes = [abs(side - here) for side in (moved(step), moved(-step)) if not math.isnan(side)]
        largest = max(changes, default=math.inf)
        if largest <= 10 * change and not (value == 0 and 0 < largest < change / 100):
            return step if step > 1e-13 * abs(value) else math.nan
        step *= max(change / largest, 1e-4)
    return math.nan


def _response(problem: Problem, result: Any, options: Options) -> tuple[Callable[[Parameter, Changes], float], float]:
    """β, up to a constant, as a function of changes to the problem; and the step that suits it."""
    model = replace(model_of(problem), meter=options.meter)
    if result.method == "form" and model.system is None:
        space = space_of(model)
        x = np.array(list(result.design_point.values()))
        point = space.local(space.u_of(x), x=x)
        if model.external:
            return _at_design_point(problem, point, options), _EXTERNAL
        polished = search(space, point, 20, lecture=False, probe=False)
        if not (polished.reason or polished.on_corner):
            return _at_design_point(problem, polished.end, options), _AT_A_POINT
    settings = options._replace(check=False, quick=True)

    def whole_run(parameter: Parameter, changes: Changes) -> float:
        beta = analyse(model_of(with_values(problem, changes)), result.method, settings).beta
        return math.nan if beta is None else beta

    return whole_run, 4 * _EXTERNAL if model.external else _WHOLE_RUN if model.system is None else _SYSTEM_RUN


def _at_design_point(problem: Problem, point: Local, options: Options) -> Callable[[Parameter, Changes], float]:
    model = model_of(problem)
    place = {name: index for index, name in enumerate(model.names)}
    correlated = set(model.correlation.members.tolist())

    def response(parameter: Parameter, changes: Changes) -> float:
        if parameter.moment and (index := place[parameter.owner]) not in correlated:
            # Only this variable's value moves, so the model need not be rebuilt.
            moved = at(distribution_with(problem, parameter.owner, changes).from_u, point.z[index]) - point.x[index]
            return float(point.scaled[index] / point.slopes[index] * moved / point.norm)
        changed = replace(model_of(with_values(problem, changes)), meter=options.meter)
        return (Space(changed).value(point.u) - point.g) / point.norm if changed.names == model.names else math.nan

    return response


def _parameters(problem: Problem) -> Iterator[Parameter]:
    model = model_of(problem)
    for variable in model.variables:
        yield from _moments_of(variable, *parent_moments(problem, variable.name))
    for name, value in model.constants.items():
        # A variable with a std of 0 is listed among the constants; either kind answers to NAME.mean.
        yield Parameter(name, "", value, abs(value) or 1.0, _moving(f"{name}.mean", value))


def _moving(name: str, value: float) -> Callable[[float], Changes]:
    return lambda step: {name: value + step}


def _moments_of(variable: Variable, mean: float, std: float) -> tuple[Parameter, Parameter]:
    name, native = variable.name, variable.distribution.parameters

    def stated(new_mean: float, new_std: float) -> Changes:
        if variable.family.startswith("scipy."):
            loc = new_mean - (mean - native.get("loc", 0.0)) * new_std / std
            return {f"{name}.loc": loc, f"{name}.scale": native.get("scale", 1.0) * new_std / std}
        if variable.family in ("exponential", "rayleigh"):  # one parameter cannot hold both, so the lower bound moves
            shift = new_mean - (mean - native.get("shift", 0.0)) * new_std / std
            return {f"{name}.mean": new_mean, f"{name}.shift": shift}
        return {f"{name}.std": new_std, f"{name}.mean": new_mean}

    return (
        Parameter(name, "mean", mean, std, lambda step: stated(mean + step, std)),
        Parameter(name, "std", std, std, lambda step: stated(mean, std + step)),
    )
