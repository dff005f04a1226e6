"""A function of one or two arguments that a table gives. It is made of look-ups, which every engine can run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relcli.formula.graph import Graph
from relcli.joint.program import LookUp
from relcli.numerics.arrays import Array
from relcli.numerics.piecewise import Axis, Piecewise, steps_at

_ROUNDING = 1e-14  # 0.1 + 0.2 is inside a table that ends at 0.3


@dataclass(frozen=True, eq=False)
class LookupTable:
    name: str
    knots: tuple[Array, ...]  # the values of each argument, rising
    heights: Array  # with an axis for each argument
    outside: str  # undefined, hold or extend
    file: str = ""

    def add_to(self, graph: Graph, *arguments: int) -> int:
        along = [graph.use(line, argument) for line, argument in zip(self._lines, arguments, strict=True)]
        if len(along) == 1:
            return along[0]
        cell = graph.apply("+", *map(graph.use, self._cells, arguments))
        corner, by_x, by_y, twist = (graph.use(term, cell) for term in self._terms)

        def line(start: int, slope: int, share: int) -> int:
            return graph.apply("+", start, graph.apply("*", slope, share))

        return line(line(corner, by_x, along[0]), line(by_y, twist, along[0]), along[1])

    @cached_property
    def _lines(self) -> list[LookUp]:
        """Of one argument, the value. Of two, the share of its cell that each has crossed."""
        if len(self.knots) == 1:
            return [self._line("x", self.knots[0], self.heights[:-1], self.heights[1:])]
        pairs = zip("xy", self.knots, strict=True)
        return [self._line(key, knots, np.zeros(len(knots) - 1), np.ones(len(knots) - 1)) for key, knots in pairs]

    def _line(self, key: str, knots: Array, starts: Array, ends: Array) -> LookUp:
        pieces = np.array([knots[:-1], starts, (ends - starts) / np.diff(knots)])
        function = extended = Piecewise(knots[1:-1], pieces)
        slack = _ROUNDING * float(np.abs(knots).max())
        low, high = float(knots[0]) - slack, float(knots[-1]) + slack
        if self.outside != "extend":
            below, above = (starts[0], ends[-1]) if self.outside == "hold" else (np.nan, np.nan)
            beyond = np.column_stack([(low, below, 0.0), pieces, (high, above, 0.0)])
            function = Piecewise(np.array([low, *knots[1:-1], high]), beyond)
        return LookUp(function, Axis(self.name, key, float(knots[0]), float(knots[-1]), self.outside, extended))

    @cached_property
    def _cells(self) -> list[LookUp]:
        """Their sum numbers the cells, row after row."""
        pairs = zip(self.knots, (len(self.knots[1]) - 1.0, 1.0), strict=True)
        return [LookUp(steps_at(knots[1:-1], stride * np.arange(len(knots) - 1.0))) for knots, stride in pairs]

    @cached_property
    def _terms(self) -> list[LookUp]:
        by_x, by_y = np.diff(self.heights, axis=0), np.diff(self.heights, axis=1)
        terms = self.heights[:-1, :-1], by_x[:, :-1], by_y[:-1], np.diff(by_x, axis=1)
        return [LookUp(steps_at(np.arange(1.0, term.size), term.ravel())) for term in terms]
