"""Correlated variables, by Nataf's model: their normal images are z = L u, where L is Cholesky's factor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from relcli.distributions.base import Distribution
from relcli.joint.block import Block, Slopes
from relcli.joint.correlation import Pair, matrix_of
from relcli.joint.marginals import Marginals
from relcli.joint.products import Product
from relcli.numerics.arrays import Array

if TYPE_CHECKING:
    from relcli.joint.program import Tracer


class Correlated(Block):
    kind = "nataf"

    def __init__(
        self,
        rows: Sequence[int],
        axes: Sequence[int],
        distributions: Sequence[Distribution],
        pairs: Sequence[Pair],
        factor: Array | None = None,
    ) -> None:
        super().__init__(rows, axes)
        self.marginals, self.pairs, self.coupled = Marginals(distributions), tuple(pairs), len(rows)
        if factor is None:
            matrix = matrix_of([(pair.first, pair.second, pair.normal) for pair in pairs])[1]
            factor = np.linalg.cholesky(matrix).astype(float)
        self.factor, self.times = factor, Product(factor)

    @cached_property
    def _inverse(self) -> Array:
        is_square = len(self.rows) == len(self.axes)
        return (np.linalg.inv(self.factor) if is_square else np.linalg.pinv(self.factor)).astype(float)

    def x_of(self, u: Array, x: Array) -> Array:
        return self.marginals.x_of(self.times(u))

    def u_of(self, x: Array) -> Array:
        return self._inverse @ self.marginals.z_of(x[self.rows])

    def slopes(self, u: Array, x: Array) -> Slopes:
        return Slopes(self.marginals.slopes(self.times(u)), self.factor)

    def bend(self, u: Array, x: Array, weights: Array) -> Array | None:
        bends = self.marginals.bends(self.times(u), weights)
        return self.factor.T * bends @ self.factor if bends.any() else None

    def nudged(self, u: Array, x: Array, step: float) -> Array:
        return self.marginals.x_of(self.times(u) + step)

    def trace(self, tracer: Tracer) -> Callable[[int], int]:
        from relcli.joint.program import Stack, StackRow

        graph = tracer.graph
        z = graph.call(Stack(self.factor), *(tracer.draw("normal", axis) for axis in self.axes))
        return lambda index: self.marginals.trace(graph, index, graph.call(StackRow(index), z))
