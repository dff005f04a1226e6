"""A search as the user sees it: the columns of the iteration table, and the design point, by variable."""

import math
from typing import NamedTuple

import numpy as np

from relcli.methods.result import Named, by_variable
from relcli.methods.search.columns import Column
from relcli.methods.search.iterate import GAP_TOLERANCE
from relcli.methods.space import Local, Space
from relcli.model import normal
from relcli.model.arrays import Array, length
from relcli.model.model import Model


class EquivalentNormal(NamedTuple):
    cdf: float
    pdf: float
    z: float
    phi: float
    mean: float
    std: float


class Iteration(NamedTuple):
    point: Named[float]
    equivalent_normal: Named[EquivalentNormal]
    gradient: Named[float]
    gradient_norm2: float
    alpha: Named[float]
    next_point: Named[float]
    g: float
    beta: float
    step: str


class DesignPoint(NamedTuple):
    beta: float
    point: Named[float]
    alpha: Named[float]


def iteration_of(model: Model, column: Column) -> Iteration:
    start = column.start
    alpha = model.correlation.to_z(start.direction) if start.usable else np.full(len(start.u), np.nan)
    return Iteration(
        point=by_variable(model, start.x),
        equivalent_normal=Named(
            (variable.name, _equivalent_normal(float(x), float(z), float(slope)))
            for variable, x, z, slope in zip(model.variables, start.x, start.z, start.slopes, strict=True)
            if not variable.is_normal
        ),
        gradient=by_variable(model, start.scaled),
        gradient_norm2=start.norm * start.norm,
        alpha=by_variable(model, alpha),
        next_point=by_variable(model, column.end.x),
        g=column.end.g,
        beta=column.beta,
        step=column.kind,
    )


def _equivalent_normal(x: float, z: float, std: float) -> EquivalentNormal:
    phi = normal.pdf(z)
    return EquivalentNormal(normal.cdf(z), phi / std if std else math.inf, z, phi, x - z * std, std)


def beta_at(space: Space, local: Local) -> float:
    return space.side * length(local.u) + 0.0


def direction_at(space: Space, local: Local) -> Array:
    """α in u. It is taken from the point, which also holds at a corner, where the gradient does not."""
    beta = beta_at(space, local)
    return -local.u / beta if abs(beta) > 1000 * GAP_TOLERANCE else local.direction


def design_point_of(space: Space, local: Local) -> DesignPoint:
    model = space.model
    alpha = model.correlation.to_z(direction_at(space, local))
    return DesignPoint(beta_at(space, local), by_variable(model, local.x), by_variable(model, alpha))


def importance_at(space: Space, local: Local) -> Named[float]:
    """Der Kiureghian's γ², which is α² for independent variables."""
    gamma = space.model.correlation.gradient_in_z(direction_at(space, local))
    return by_variable(space.model, (gamma / length(gamma)) ** 2)
