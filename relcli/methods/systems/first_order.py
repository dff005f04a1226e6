"""FOSM, FORM or SORM on each component, and the system's pf from their planes."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relcli.errors import listing
from relcli.methods import form, fosm, sorm
from relcli.methods.differences import space_of
from relcli.methods.moments import covariance, linearised_at_means, std_of
from relcli.methods.options import Options
from relcli.methods.result import ALWAYS_FAILS, NEVER_FAILS, Named, Result, finite, signed_beta
from relcli.methods.search.record import direction_at
from relcli.methods.search.survey import Survey
from relcli.methods.self_check import Check, check_if_wanted
from relcli.methods.space import Space
from relcli.methods.systems.probability import MOST_CASES, bounds, system_pf
from relcli.model import normal
from relcli.model.arrays import Array
from relcli.model.model import Model, Notice, System


@dataclass(frozen=True, kw_only=True)
class SystemResult(Result):
    components: Named[Result]
    component_correlations: Named[Named[float]] | None = None
    bounds: tuple[float, float] | None = None
    check: Check | None = None


class Plane(NamedTuple):
    result: Result
    beta: float  # infinite for a component that never, or always, fails; NaN where there is no answer
    direction: Array


def component_models(model: Model, system: System) -> list[Model]:
    return [replace(model, name=name, limit_state=part, system=None) for name, part in system.components.items()]


def run_system(model: Model, system: System, method: str, options: Options) -> SystemResult:
    planes = [_plane(part, method, options) for part in component_models(model, system)]
    used = [planes[index] for index in sorted(system.logic.members())]
    result = SystemResult(
        problem=model.name,
        method=method,
        evaluations=sum(plane.result.evaluations for plane in planes),
        warnings=tuple(notice for plane in used for notice in _notices(plane)),
        components=Named((plane.result.problem, plane.result) for plane in planes),
    )
    if unanswered := [plane.result for plane in used if math.isnan(plane.beta)]:
        names = listing(part.problem for part in unanswered)
        return replace(result, reason=f"There is no answer for {names}. {unanswered[0].reason}")
    betas, correlation = (
        np.nan_to_num([plane.beta for plane in planes], nan=np.inf),
        _correlation(model, method, planes),
    )
    pf = system_pf(system.logic, betas, correlation)
    if pf is None:
        return replace(result, reason=f"The system can fail in more than {MOST_CASES:,} ways. Use --method auto.")
    if pf in (0, 1) and method != "fosm":
        outcome = f"{NEVER_FAILS} point" if pf == 0 else ALWAYS_FAILS
        return replace(result, reason=f"{outcome} exists once the components are linearised. Use --method auto.")
    low, high = bounds(system.logic, betas, correlation)
    pf = min(max(pf, low), high)
    rows = (Named(zip(system.components, row, strict=True)) for row in correlation.tolist())
    result = replace(
        result,
        pf=pf,
        beta=finite(normal.beta_of(pf)),
        bounds=(low, high),
        component_correlations=Named(zip(system.components, rows, strict=True)),
    )
    return result if method == "fosm" else _checked(result, space_of(model), options)


def _plane(model: Model, method: str, options: Options) -> Plane:
    nowhere = np.zeros(len(model.variables))
    if method == "fosm":
        linear, scaled = fosm.run(model, options), linearised_at_means(model, model.limit_state.tape).scaled
        return (
            Plane(linear, math.nan, nowhere)
            if linear.beta is None
            else Plane(linear, linear.beta, scaled / std_of(model, scaled))
        )
    space = space_of(model)
    result, survey = (sorm if method == "sorm" else form).solve(space, options)
    if result.beta is not None:
        return Plane(result, result.beta, direction_at(space, survey.design_points[0].end))
    return Plane(result, signed_beta(result), nowhere)


def _notices(plane: Plane) -> list[Notice]:
    name = plane.result.problem
    if math.isinf(plane.beta):
        outcome = "never" if plane.beta > 0 else "always"
        return [Notice("fixed-component", f"{name} has no point with g = 0, and is taken as {outcome} failing.")]
    return [warning._replace(message=f"{name}: {warning.message}") for warning in plane.result.warnings]


def _correlation(model: Model, method: str, planes: list[Plane]) -> Array:
    directions = np.array([plane.direction for plane in planes])
    if method == "fosm":
        matrix = np.array([[covariance(model, a, b) for a in directions] for b in directions])
    else:
        matrix = directions @ directions.T
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(np.clip(matrix, -1, 1) + 0.0, dtype=float)


def _checked(result: SystemResult, space: Space, options: Options) -> SystemResult:
    several = "multiple-design-points" in dict(result.warnings)
    cause = "a component with another failure region" if several else "curvature of the components' failure surfaces"
    check, notices = check_if_wanted(
        space, lambda: Survey.from_samples(space, options.quick), result, options, lambda _: cause
    )
    evaluations = result.evaluations + space.evaluations
    return replace(result, check=check, warnings=(*notices, *result.warnings), evaluations=evaluations)
