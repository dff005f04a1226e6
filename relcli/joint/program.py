"""One tape from random draws to g. Every Monte Carlo engine runs this, and knows nothing of distributions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.table import quick_from_u
from relcli.formula.graph import Graph, Routine, Tape
from relcli.joint.products import Product
from relcli.numerics.arrays import Array
from relcli.numerics.piecewise import Axis, Piecewise, steps_at

_MOST_COMPARISONS = 3  # with more steps than this, a look-up is quicker
_STEP = 1e-4  # of a central difference in u, which then holds about eight digits


class Draw(NamedTuple):
    kind: Literal["normal", "uniform", "given"]
    axis: int  # the coordinate of u that it stands for, which also names its random stream


class Program(NamedTuple):
    tape: Tape
    draws: tuple[Draw, ...]  # the tape's inputs


class Tracer:
    """`variable` gives the node of a variable, and traces it first if need be. `spare_axes` are by block."""

    def __init__(self, variable: Callable[[int], int], spare_axes: Mapping[object, list[int]]) -> None:
        self.graph, self.variable, self.spare_axes = Graph(), variable, spare_axes
        self._draws: dict[Draw, int] = {}

    def draw(self, kind: Literal["normal", "uniform"], axis: int) -> int:
        return self.graph.input(self._draws.setdefault(Draw(kind, int(axis)), len(self._draws)))

    def program(self, root: int) -> Program:
        return Program(self.graph.tape(root), tuple(self._draws))


class FromNormalImage(Routine):
    """x from its normal image, for a distribution that has no short formula for it."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution

    def __call__(self, *arguments: Array) -> Array:
        return quick_from_u(self.distribution, arguments[0])

    def first(self, *point: float) -> list[float]:
        return [float(self.distribution.slope(np.array(point[:1]))[0])]

    def second(self, *point: float) -> list[float]:
        return [float(np.diff(self.distribution.slope(point[0] + np.array([-_STEP, _STEP])))[0] / (2 * _STEP))]


class LookUp(Routine):
    """A table's lines or steps. It has an `axis` if it places an argument in one of the file's own tables."""

    calls = 8

    def __init__(self, function: Piecewise, axis: Axis | None = None) -> None:
        self.function, self.axis = function, axis

    def __call__(self, *arguments: Array) -> Array:
        return self.function(np.asarray(arguments[0]))

    def first(self, *point: float) -> Sequence[float]:
        return (float(self.function.slope(np.asarray(point[0]))),)

    def second(self, *point: float) -> Sequence[float]:
        return (0.0,)

    def range(self, *ranges: Array) -> Array:
        return self.function.range(ranges[0])

    def why_undefined(self, *arguments: float) -> str:
        return self.axis.passed_by(arguments[0]) if self.axis else super().why_undefined()


def axis_of(routine: Routine | None) -> Axis | None:
    return routine.axis if isinstance(routine, LookUp) else None


def chosen(graph: Graph, by: int, edges: Sequence[float], nodes: Sequence[int]) -> int:
    """The first node whose edge is above `by`, or else the last."""
    result = nodes[-1]
    for edge, node in zip(edges[::-1], nodes[-2::-1], strict=True):
        result = graph.apply("where", graph.apply("<", by, graph.constant(edge)), node, result)
    return result


def stepped(graph: Graph, by: int, edges: Array, values: Array) -> int:
    if len(edges) > _MOST_COMPARISONS:
        return graph.call(LookUp(steps_at(edges, values)), by)
    return chosen(graph, by, edges.tolist(), [graph.constant(value) for value in values.tolist()])


class Stack(Routine):
    """Its arguments as the rows of one array, multiplied by a matrix if it has one."""

    def __init__(self, matrix: Array | None = None) -> None:
        self.matrix, self.times = matrix, None if matrix is None else Product(matrix)

    def __call__(self, *arguments: Array) -> Array:
        return np.array(arguments) if self.times is None else self.times(np.array(arguments))


class StackRow(Routine):
    """One row of a Stack."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __call__(self, *arguments: Array) -> Array:
        row: Array = arguments[0][self.index]
        return row
