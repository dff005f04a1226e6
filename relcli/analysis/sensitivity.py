"""∂β/∂θ for each variable's mean and std, and for each constant."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from relcli.analysis.parameters import Changes, Parameter, parameters_of
from relcli.analysis.trials import Abandoned, Rise
from relcli.errors import InputError
from relcli.events.event import FailureRegion, Finding
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.numerics.arrays import at, quiet
from relcli.problem.problem import Problem, distribution_with, model_of, with_values
from relcli.results.first_order import SystemResult
from relcli.results.result import Elasticity, Interrupted, Named, Result, finite
from relcli.results.sampled import SampledResult

_AT_A_POINT = 1e-5  # steps, as shares of a parameter's scale
_WHOLE_RUN = 1e-3
_SYSTEM_RUN = 5e-3  # the multinormal integral has an error of its own, which a small step would magnify
_EXTERNAL = 5e-3  # a model prints few digits
_EXTERNAL_RUN = 0.02


def with_sensitivities(problem: Problem, finding: Finding, study: Study) -> Result:
    result = finding.result
    try:
        return _with_slopes(problem, result, finding.region, study)
    except KeyboardInterrupt:  # one from a run with moved numbers carries that run's β, which must not be shown
        notice = Notice(Code.INTERRUPTED, "Stopped by Ctrl-C before the sensitivities were found.")
        raise Interrupted(replace(result, warnings=(*result.warnings, notice))) from None


def _with_slopes(problem: Problem, result: Result, region: FailureRegion, study: Study) -> Result:
    parameters = list(parameters_of(problem))

    def in_turn() -> Iterator[Parameter]:
        for done, parameter in enumerate(parameters):
            study.options.progress(done, len(parameters), "sensitivities")
            yield parameter

    with quiet():
        if isinstance(result, SampledResult):
            from relcli.analysis.sampled_sensitivity import BySamples

            sampled = BySamples(problem, result, region, study, len(parameters))
            if sampled.refusal:
                return replace(sampled.described(), warnings=(*result.warnings, sampled.refusal))
            slopes, errors = zip(*map(sampled.slope, in_turn()), strict=True) if parameters else ((), ())
            result = replace(sampled.described(), sensitivity_error=_by_owner(parameters, errors))
        else:
            response, step = _response(problem, result, study)
            slopes = tuple(_slope(parameter, response, step) for parameter in in_turn())
    rows = []
    for parameter, slope in zip(parameters, slopes, strict=True):
        elasticity = slope * parameter.value / result.beta + 0.0 if result.beta else math.nan
        name = f"{parameter.owner}.{parameter.moment}" if parameter.moment else parameter.owner
        rows.append(Elasticity(name, parameter.value, finite(slope), finite(elasticity)))
    ranked = tuple(sorted(rows, key=lambda row: -abs(row.elasticity or 0)))
    return replace(result, sensitivity=_by_owner(parameters, slopes), elasticities=ranked)


def _by_owner(parameters: Sequence[Parameter], values: Sequence[float]) -> Named[Any]:
    moments: dict[str, dict[str, float | None]] = {}
    constants: dict[str, float | None] = {}
    for parameter, value in zip(parameters, values, strict=True):
        if parameter.moment:
            moments.setdefault(parameter.owner, {})[parameter.moment] = finite(value)
        else:
            constants[parameter.owner] = finite(value)
    return Named([*((name, Named(pair.items())) for name, pair in moments.items()), *constants.items()])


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
    if parameter.is_fitted or not parameter.moment:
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


def _response(problem: Problem, result: Result, study: Study) -> tuple[Callable[[Parameter, Changes], float], float]:
    """β, up to a constant, as a function of changes to the problem; and the step that suits it."""
    model = model_of(problem)
    rise, joint = Rise(model, result, study._replace(light=True, per_step=False)), model.joint
    point, place = rise.point, {name: index for index, name in enumerate(joint.names) if name not in model.quantiled}

    def response(parameter: Parameter, changes: Changes) -> float:
        if point and parameter.moment and (index := place.get(parameter.owner, -1)) in joint.standing_alone:
            # Only this variable's value moves, so the model need not be rebuilt.
            x = at(distribution_with(problem, parameter.owner, changes).from_u, point.normals.z[index])
            return float(point.d[index] / point.normals.std[index] * (x - point.x[index]) / point.norm)
        with suppress(Abandoned):
            if math.isfinite(change := rise.to(model_of(with_values(problem, changes)))):
                return change
        return math.nan

    if point:
        return response, _EXTERNAL if model.external else _AT_A_POINT
    exact = model.external is None and model.life is None  # a life's planes are integrated by samples
    return response, (_SYSTEM_RUN if isinstance(result, SystemResult) else _WHOLE_RUN) if exact else _EXTERNAL_RUN
