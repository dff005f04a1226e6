"""Variables that a copula joins, by Rosenblatt's transformation in the order in which they are listed."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.table import table_of
from relcli.formula.graph import Routine
from relcli.joint.block import Block, Slopes
from relcli.joint.copulas.archimedean import Clayton, Frank, GumbelCopula
from relcli.joint.copulas.base import Copula, Rising
from relcli.joint.copulas.elliptical import GaussianCopula, Student
from relcli.joint.correlation import StatedCopula
from relcli.joint.draws import from_image
from relcli.joint.marginals import Marginals
from relcli.joint.program import FromNormalImage, Tracer
from relcli.numerics import normal
from relcli.numerics.arrays import Array, quiet

FAMILIES: dict[str, type[Copula]] = {
    "gaussian": GaussianCopula,
    "student": Student,
    "clayton": Clayton,
    "gumbel": GumbelCopula,
    "frank": Frank,
}
SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}  # by rotation: of the first variable, and of the others
# The trapezoidal rule over two coordinates of u. It converges slowly where a variable has steps.
_REACH, _SPACING, _SPACING_WITH_ATOMS = 10, 1 / 6, 1 / 32
_COST = 500  # nanoseconds for each later variable of a sample


class Joined(Block):
    """`signs` has −1 for each variable that enters the copula upside down."""

    def __init__(
        self,
        rows: Sequence[int],
        distributions: Sequence[Distribution],
        copula: Copula,
        signs: Sequence[float],
        statement: StatedCopula,
    ) -> None:
        super().__init__(rows, rows)
        self.marginals, self.copula, self.copulas = Marginals(distributions), copula, (statement,)
        self.signs: Array = np.array(signs, dtype=float)
        self.coupled, self.spare = len(rows), copula.spare

    @property
    def cost(self) -> int:
        return _COST * (len(self.rows) - 1)

    def x_of(self, u: Array, x: Array) -> Array:
        return self.marginals.x_of(self._turned(self.copula.z_of, u))

    def u_of(self, x: Array) -> Array:
        return self._turned(self.copula.u_of, self.marginals.z_of(x[self.rows]))

    def slopes(self, u: Array, x: Array) -> Slopes:
        z, jacobian = self._linearised(u)
        spreads = np.linalg.norm(jacobian, axis=1)
        with quiet():
            return Slopes(self.marginals.slopes(z) * spreads, jacobian / spreads[:, None])

    def bend(self, u: Array, x: Array, weights: Array) -> Array | None:
        z, jacobian = self._linearised(u)
        with quiet():
            by_z = np.where(weights == 0, 0.0, weights * self.marginals.slopes(z))
            own = self.copula.hessian(self.signs * u, self.signs * by_z) * np.outer(self.signs, self.signs)
            bend: Array = jacobian.T * self.marginals.bends(z, weights) @ jacobian + own
        return bend if bend.any() else None

    def nudged(self, u: Array, x: Array, step: float) -> Array:
        z, jacobian = self._linearised(u)
        return self.marginals.x_of(z + step * np.linalg.norm(jacobian, axis=1))

    def trace(self, tracer: Tracer) -> Callable[[int], int]:
        graph, axes = tracer.graph, [*self.axes, *tracer.spare_axes[self]]
        z = self.copula.trace(graph, lambda kind, k: tracer.draw(kind, axes[k]), len(self.rows))

        def variable(k: int) -> int:
            def signed(node: int) -> int:
                return node if self.signs[k] > 0 else graph.apply("negate", node)

            x = from_image(graph, self.marginals.distributions[k], signed(z[k]))
            inner, outer = graph.nodes[z[k]], graph.nodes[x]
            if outer.arguments == (signed(z[k]),) and (
                both := _in_one_table(inner.routine, self.signs[k], outer.routine)
            ):
                return graph.call(both, signed(inner.arguments[0]))
            return x

        return variable

    def add_moments(self, means: Array, covariance: Array) -> None:
        stds = np.array([distribution.std for distribution in self.marginals.distributions])
        for first, second in zip(*np.triu_indices(len(stds), 1), strict=True):
            if np.isfinite(stds[first] + stds[second]):
                a, b = self.rows[first], self.rows[second]
                covariance[a, b] = covariance[b, a] = self._pearson[first, second] * stds[first] * stds[second]

    @cached_property
    def _pearson(self) -> Array:
        """Above the diagonal. Every pair has the copula of the first two."""
        has_atoms = any(distribution.has_atoms for distribution in self.marginals.distributions)
        nodes = np.arange(-_REACH, _REACH, _SPACING_WITH_ATOMS if has_atoms else _SPACING, dtype=float)
        u = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
        u = u[:, np.hypot(*u) < _REACH]
        weights = np.exp(normal.logpdf(u).sum(axis=0))
        weights /= weights.sum()
        reaches = np.array([[distribution.moments_reach] for distribution in self.marginals.distributions])

        def standardised(z: Array) -> Array:
            x = self.marginals.x_of(np.clip(np.outer(self.signs, z), -reaches, reaches))
            x = np.where(np.isfinite(x), x, 0.0)
            x = (x - (x @ weights)[:, None]) * np.sqrt(weights)
            scaled: Array = np.nan_to_num(x / np.linalg.norm(x, axis=1, keepdims=True))
            return scaled

        with quiet():
            first, second = map(standardised, self.copula.z_of(u))
        return first @ second.T

    def _linearised(self, u: Array) -> tuple[Array, Array]:
        """z, and dz/du."""
        jacobian = self.copula.jacobian(self.signs * u) * np.outer(self.signs, self.signs)
        return self._turned(self.copula.z_of, u), jacobian

    def _turned(self, function: Callable[[Array], Array], points: Array) -> Array:
        signs = self.signs[:, None]
        return (signs * function(signs * points.reshape(len(signs), -1))).reshape(points.shape)


def _in_one_table(inner: Routine | None, sign: float, outer: Routine | None) -> FromNormalImage | None:
    """Where z is looked up and then x from z, one look-up can do both."""
    if not (isinstance(inner, FromNormalImage) and isinstance(outer, FromNormalImage)):
        return None
    image, marginal = inner.distribution, outer.distribution
    both = Rising(lambda place: marginal.from_u(sign * image.from_u(sign * place)))
    both.lower, both.upper = marginal.lower, marginal.upper
    return None if table_of(both) is None else FromNormalImage(both)
