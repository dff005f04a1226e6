"""The Gaussian and Student copulas, with one correlation θ for every pair."""

import math
from functools import lru_cache, partial

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.student import StudentT
from relcli.distributions.table import REACH, quick_from_u
from relcli.formula.graph import Graph
from relcli.joint.copulas.base import Copula, Drawing, Rising
from relcli.joint.draws import traced
from relcli.joint.program import FromNormalImage, Stack, StackRow
from relcli.numerics.arrays import Array, at, quiet

LEAST_DF = 1  # with fewer, a t overflows long before z = 37
_LAST_T, _LAST_Z = 1e304, 38.5  # beyond these a t overflows, or its probability underflows
_KEPT = 256  # distributions, each with its table


class GaussianCopula(Copula):
    @staticmethod
    def tau_of(theta: float) -> float:
        return 2 / math.pi * math.asin(theta)

    @staticmethod
    def theta_of(tau: float) -> float:
        return math.sin(math.pi / 2 * tau)

    def z_of(self, u: Array) -> Array:
        return self._factor(len(u)) @ u

    def u_of(self, z: Array) -> Array:
        return np.linalg.solve(self._factor(len(z)), z).astype(float)

    def jacobian(self, u: Array) -> Array:
        return self._factor(len(u))

    def hessian(self, u: Array, weights: Array) -> Array:
        return np.zeros((len(u), len(u)))

    def trace(self, graph: Graph, draw: Drawing, size: int) -> list[int]:
        return self._traced_product(graph, [draw("normal", k) for k in range(size)])

    def _factor(self, size: int) -> Array:
        return np.linalg.cholesky(np.where(np.eye(size), 1.0, self.theta)).astype(float)

    def _traced_product(self, graph: Graph, nodes: list[int]) -> list[int]:
        product = graph.call(Stack(self._factor(len(nodes))), *nodes)
        return [graph.call(StackRow(k), product) for k in range(len(nodes))]


class Student(GaussianCopula):
    """Given k uncorrelated t, the next is one with k more degrees of freedom, widened by how far out those lie."""

    jacobian, hessian = Copula.jacobian, Copula.hessian

    def __init__(self, theta: float, df: float) -> None:
        super().__init__(theta)
        self.df = df

    def z_of(self, u: Array) -> Array:
        radius, t = np.full(u.shape[1], math.sqrt(self.df)), np.empty(u.shape)
        with quiet():
            for k, row in enumerate(u):
                widened = radius / math.sqrt(self.df + k) * quick_from_u(_t(self.df + k), row)
                t[k] = np.clip(widened, -_LAST_T, _LAST_T)
                radius = np.hypot(radius, t[k])
            z: Array = np.array([u[0], *map(_t(self.df).to_u, super().z_of(t)[1:])])
        return z.clip(-_LAST_Z, _LAST_Z)

    def u_of(self, z: Array) -> Array:
        with quiet():
            t = super().u_of(np.array([_t(self.df).from_u(row) for row in z]))
            radii = np.hypot(np.hypot.accumulate(np.abs(t)), math.sqrt(self.df))
            rest = (_t(self.df + k).to_u(t[k] / radii[k - 1] * math.sqrt(self.df + k)) for k in range(1, len(z)))
            return np.array([z[0], *rest])

    def trace(self, graph: Graph, draw: Drawing, size: int) -> list[int]:
        square, t = graph.constant(self.df), []
        for k in range(size):
            plain = graph.call(FromNormalImage(_t(self.df + k)), draw("normal", k))
            t.append(traced(graph, partial(_widened, self.df + k), plain, square))
            square = graph.apply("+", square, graph.apply("*", t[k], t[k]))
        table, scale = _z_by_table(self.df)
        places = (
            traced(graph, lambda t: np.sign(t) * np.log(1 + np.abs(t)) * scale, node)
            for node in self._traced_product(graph, t)[1:]
        )
        return [draw("normal", 0), *(graph.call(table, place) for place in places)]


def _widened(df: float, t: Array, square: Array) -> Array:
    return t * np.sqrt(square * (1 / df))


@lru_cache(maxsize=_KEPT)
def _t(df: float) -> Distribution:
    return StudentT(df)


@lru_cache(maxsize=_KEPT)
def _z_by_table(df: float) -> tuple[FromNormalImage, float]:
    """z from ±log(1 + |t|), which is to be multiplied by the scale that fits it to the table."""
    scale = REACH / math.log1p(at(_t(df).from_u, REACH))
    return FromNormalImage(Rising(lambda place: _t(df).to_u(np.sign(place) * np.expm1(np.abs(place) / scale)))), scale
