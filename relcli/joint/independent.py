"""The variables that depend on no other."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from relcli.distributions.base import Distribution
from relcli.joint.block import Block, Slopes
from relcli.joint.marginals import Marginals
from relcli.numerics.arrays import Array

if TYPE_CHECKING:
    from relcli.joint.program import Tracer


class Independent(Block):
    kind = "nataf"

    def __init__(self, rows: Sequence[int], axes: Sequence[int], distributions: Sequence[Distribution]) -> None:
        super().__init__(rows, axes)
        self.marginals = Marginals(distributions)

    def x_of(self, u: Array, x: Array) -> Array:
        return self.marginals.x_of(u)

    def u_of(self, x: Array) -> Array:
        return self.marginals.z_of(x[self.rows])

    def slopes(self, u: Array, x: Array) -> Slopes:
        return Slopes(self.marginals.slopes(u))

    def bend(self, u: Array, x: Array, weights: Array) -> Array | None:
        bends = self.marginals.bends(u, weights)
        return np.diag(bends) if bends.any() else None

    def nudged(self, u: Array, x: Array, step: float) -> Array:
        return self.marginals.x_of(u + step)

    def trace(self, tracer: "Tracer") -> Callable[[int], int]:
        from relcli.joint import draws

        def variable(index: int) -> int:
            if draws.suits(distribution := self.marginals.distributions[index]):
                return draws.from_uniform(tracer.graph, distribution, tracer.draw("uniform", self.axes[index]))
            return draws.from_image(tracer.graph, distribution, tracer.draw("normal", self.axes[index]))

        return variable
