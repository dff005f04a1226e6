"""A search as the user sees it: the columns of the iteration table, and the design point, by variable."""

import math

import numpy as np

from relcli.joint.joint import Joint
from relcli.model.limit_state import Point
from relcli.numerics import normal
from relcli.numerics.arrays import Array, length
from relcli.results.first_order import DesignPoint, EquivalentNormal, Iteration
from relcli.results.result import Named, by_variable
from relcli.search.iteration import Step
from relcli.space.space import Space

_AT_THE_ORIGIN = 1e-3  # a point nearer than this has no direction of its own


def iteration_of(joint: Joint, step: Step) -> Iteration:
    start, normals = step.start, step.start.normals
    z = normals.own_part(normals.u)
    alpha = normals.own_part(start.unit_normal) if start.usable else np.full(len(start.x), np.nan)
    joined = {name for copula in joint.copulas for name in copula.variables[1:]}
    return Iteration(
        point=by_variable(joint, start.x),
        equivalent_normal=Named(
            (variable.name, _equivalent_normal(float(z[row]), float(start.x[row]), float(normals.std[row])))
            for row, variable in enumerate(joint.variables)
            if (not variable.is_normal or variable.name in joined)
            and variable.distribution.lower < variable.distribution.upper
        ),
        gradient=by_variable(joint, normals.with_later_blocks(start.d)),
        gradient_norm2=start.norm * start.norm,
        alpha=by_variable(joint, alpha),
        next_point=by_variable(joint, step.end.x),
        g=step.end.g,
        beta=step.beta,
        step=step.kind,
    )


def _equivalent_normal(z: float, x: float, std: float) -> EquivalentNormal:
    phi = normal.pdf(z)
    return EquivalentNormal(normal.cdf(z), phi / std if std else math.inf, z, phi, x - z * std, std)


def beta_at(space: Space, point: Point) -> float:
    return space.side * length(point.u) + 0.0


def alpha_in_u(space: Space, point: Point) -> Array:
    """It is taken from the point, which also holds at a corner, where the gradient does not."""
    beta = beta_at(space, point)
    return -point.u / beta if abs(beta) > _AT_THE_ORIGIN else point.unit_normal


def design_point_of(space: Space, point: Point) -> DesignPoint:
    alpha = point.normals.own_part(alpha_in_u(space, point))
    return DesignPoint(beta_at(space, point), by_variable(space.joint, point.x), by_variable(space.joint, alpha))


def importance_at(space: Space, point: Point) -> Named[float]:
    """Der Kiureghian's γ², which is α² for independent variables."""
    gamma = point.normals.gradient_in_z(alpha_in_u(space, point))
    return by_variable(space.joint, space.joint.importance(gamma))
