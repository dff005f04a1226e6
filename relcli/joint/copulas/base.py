"""What every copula offers. All of them treat their variables alike, so any part of them has the same copula."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from relcli.distributions.base import Distribution
from relcli.formula.graph import Graph
from relcli.numerics.arrays import Array

# The node of the k-th random draw. Those past the number of variables are the spare ones.
Drawing = Callable[[Literal["normal", "uniform"], int], int]

_STEP = 2.0**-10  # in u. The differences below then hold about ten digits of a slope, and six of a bend.
_STENCIL = np.array([-2.0, -1.0, 1.0, 2.0]) * _STEP
_WEIGHTS = np.array([1.0, -8.0, 8.0, -1.0]) / (12 * _STEP)


class Copula:
    """`z_of` and `u_of` take a row for each variable, however many, and a column for each point."""

    spare = 0  # the draws that `trace` takes beyond one for each variable
    strongest = 0.999  # the largest tau

    def __init__(self, theta: float) -> None:
        self.theta = theta

    @staticmethod
    def tau_of(theta: float) -> float:
        raise NotImplementedError

    @staticmethod
    def theta_of(tau: float) -> float:
        raise NotImplementedError

    def z_of(self, u: Array) -> Array:
        raise NotImplementedError

    def u_of(self, z: Array) -> Array:
        raise NotImplementedError

    def trace(self, graph: Graph, draw: Drawing, size: int) -> list[int]:
        """The node of each z. It may sample in any exact way, which need not be that of `z_of`."""
        raise NotImplementedError

    def jacobian(self, u: Array) -> Array:
        """dz/du at one point."""
        size = len(u)
        points = u[:, None, None] + np.eye(size)[:, :, None] * _STENCIL
        jacobian: Array = np.tril(self.z_of(points.reshape(size, -1)).reshape(points.shape) @ _WEIGHTS)
        return jacobian

    def hessian(self, u: Array, weights: Array) -> Array:
        """Of the weighted sum of the z, at one point."""
        first, second = np.tril_indices(len(u))
        steps = np.eye(len(u)) * _STEP
        moves = [a * steps[:, first] + b * steps[:, second] for a in (1, -1) for b in (1, -1)]
        corners = (weights @ self.z_of(u[:, None] + np.hstack(moves))).reshape(4, -1)
        hessian = np.empty_like(steps)
        hessian[first, second] = hessian[second, first] = np.array([1, -1, -1, 1]) @ corners / (2 * _STEP) ** 2
        return hessian


class Rising(Distribution):
    """Any rising function, in the form in which the engines look a quantile up in a table."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = function

    def from_u(self, u: Array) -> Array:
        return self.function(u)
