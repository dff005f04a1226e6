"""The first-order reliability method: β is the distance from the origin to the nearest point of g = 0."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from relcli.errors import InputError, shorten, suggestion
from relcli.methods.options import Options
from relcli.methods.result import Named, Result
from relcli.methods.search.iterate import search
from relcli.methods.search.record import Iteration, design_point_of, importance_at, iteration_of
from relcli.methods.space import Local, Space
from relcli.model import normal
from relcli.model.arrays import at
from relcli.model.expression.tokens import normal_name
from relcli.model.model import Model


@dataclass(frozen=True, kw_only=True)
class FormResult(Result):
    design_point: Named[float] | None = None
    alpha: Named[float] | None = None
    importance: Named[float] | None = None
    iterations: tuple[Iteration, ...]


def run(model: Model, options: Options) -> FormResult:
    space = Space(model)
    found = search(space, starting_point(space, options.start or {}), options.max_iter)
    point = None if found.reason else design_point_of(space, found.end)
    return FormResult(
        problem=model.name,
        method="form",
        beta=point and point.beta,
        pf=point and normal.cdf(-point.beta),
        evaluations=space.evaluations,
        reason=found.reason and f"{found.reason}.",
        design_point=point and point.point,
        alpha=point and point.alpha,
        importance=point and importance_at(space, found.end),
        iterations=tuple(iteration_of(model, column) for column in found.columns),
    )


def starting_point(space: Space, given: Mapping[str, float]) -> Local:
    model = space.model
    x = model.means
    for written, value in given.items():
        if (name := normal_name(written)) not in model.names:
            advice = suggestion(name, model.names, "They are")
            raise InputError(f"cannot start at '{shorten(name)}': it is not one of the random variables. {advice}")
        index = model.names.index(name)
        distribution = model.distributions[index]
        if not math.isfinite(at(distribution.to_u, value)):
            raise InputError(
                f"cannot start at {name} = {value:.6g}: that is outside its range, or too far in a tail. "
                f"Choose a value nearer its median, {distribution.quantile(0.5):.6g}."
            )
        x[index] = value
    return space.local(space.u_of(x), x=x)
