"""A name that an equation defines: its root between two ends, with derivatives by the implicit function theorem."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relcli.formula.alternatives import can_jump
from relcli.formula.derivatives import Expansion
from relcli.formula.graph import CONSTANT, INPUT, Graph, Node, Routine, Tape
from relcli.formula.operations import OPERATIONS
from relcli.formula.ranges import range_of
from relcli.formula.tokens import FormulaError
from relcli.numerics.arrays import Array, Indices, quiet
from relcli.numerics.roots import Residual, all_roots, root_between

_TRIALS = 13  # that a root usually takes
_COST_OF_A_STEP, _CALLS_OF_A_STEP = 50, 60
_SECTIONS = 64  # in which further roots are looked for
_MOST_CALLS = 5_000_000  # each equation within another multiplies the work
NARROW = "Narrow between, so that it holds only the root that is meant."


class Root(Routine):
    """Its arguments are the two ends, and then the residual's inputs from 1 on. Input 0 is the unknown."""

    def __init__(self, name: str, residual: Tape) -> None:
        self.name, self.residual = name, residual
        self.cost = _TRIALS * (residual.cost + len(residual.inputs) + _COST_OF_A_STEP)
        self.calls = _TRIALS * (residual.calls + _CALLS_OF_A_STEP)

    def __call__(self, *arguments: Array) -> Array:
        with quiet():
            return root_between(*self._equations(arguments))

    def every_root(self, *arguments: Array) -> tuple[Indices, Array]:
        """The sample that each belongs to, and the roots."""
        residual, low, high = self._equations(arguments)
        with quiet():
            return all_roots(residual, np.arange(len(low)), low, high, _SECTIONS)

    def _equations(self, arguments: Sequence[Array]) -> tuple[Residual, Array, Array]:
        size = max(map(np.size, arguments))
        low, high, *given = (each if np.shape(each) == (size,) else np.full(size, each) for each in arguments)

        def residual(trial: Array, which: Indices) -> Array:
            is_all = len(which) == size and np.array_equal(which, np.arange(size))
            rows = slice(None) if is_all else which
            return self.residual.evaluate(lambda index: given[index - 1][rows] if index else trial, len(trial))

        return residual, low, high

    def first(self, *point: float) -> Sequence[float]:
        gradient = self._expanded(point).gradient
        return [0.0, 0.0, *(-gradient[1:] / gradient[0])]

    def second(self, *point: float) -> Sequence[float]:
        expansion, seconds = self._expanded(point), np.zeros((len(point) - 1, len(point) - 1))
        if (hessian := expansion.hessian()) is not None:
            slopes = -expansion.gradient[1:] / expansion.gradient[0]
            mixed = np.outer(hessian[0, 1:] + hessian[0, 0] * slopes / 2, slopes)
            seconds[2:, 2:] = -(hessian[1:, 1:] + mixed + mixed.T) / expansion.gradient[0]
        return list(seconds[np.triu_indices(len(seconds))].tolist())

    def _expanded(self, point: Sequence[float]) -> Expansion:
        return Expansion(self.residual, np.array([point[-1], *point[2:-1]]))

    def range(self, *ranges: Array) -> Array:
        """The bracket, where the residual is sure to pass through zero in it."""
        low, high, *given = ranges
        whole = np.array([np.minimum(low[0], high[0]), np.maximum(low[1], high[1])])
        at_low, at_high, within = (
            range_of(self.residual, *np.stack([ends, *given], axis=1)) for ends in (low, high, whole)
        )
        crosses = ((at_low[1] <= 0) & (at_high[0] >= 0)) | ((at_low[0] >= 0) & (at_high[1] <= 0))
        return np.where(crosses & np.isfinite(within).all(axis=0) & (not can_jump(self.residual)), whole, np.nan)

    def why_undefined(self, *arguments: float) -> str:
        return f"{self.name} has no root {between(*arguments[:2])}"


def between(low: float, high: float) -> str:
    return f"between {low:.6g} and {high:.6g}"


def root_of(graph: Graph, name: str, unknown: int, residual: int, low: int, high: int) -> int:
    """What does not depend on the unknown stays in the graph, and is worked out once for all the trials."""
    if trouble := graph.trouble(residual):
        raise FormulaError(f"{trouble}. Check the numbers in this formula.")
    if graph.value_of(low) is not None and graph.value_of(low) == graph.value_of(high):
        raise FormulaError("the two ends under between are the same. Give one below the root and one above it.")
    if not (moving := _following(graph, unknown, residual)):
        raise FormulaError(f"the equation does not depend on {name}, so it cannot be solved for it.")
    nodes, places, given = [Node(INPUT, (), 0)], {unknown: 0}, []
    for index in moving[1:]:
        node = graph.nodes[index]
        for argument in (each for each in node.arguments if each not in places):
            places[argument] = len(nodes)
            if graph.nodes[argument].operation == CONSTANT:
                nodes.append(graph.nodes[argument])
            else:
                given.append(argument)
                nodes.append(Node(INPUT, (), len(given)))
        places[index] = len(nodes)
        nodes.append(node._replace(arguments=tuple(places[argument] for argument in node.arguments)))
    root = Root(name, Tape(tuple(nodes)))
    if root.calls > _MOST_CALLS:
        raise FormulaError("this equation is too long, or has too many others within it. Solve one of them by hand.")
    ends = [graph.value_of(low), graph.value_of(high)]
    # An equation of constants becomes a number, at which no later check could look.
    if not given and None not in ends and len(roots := root.every_root(*np.array(ends)[:, None])[1]) > 1:
        raise FormulaError(f"{name} has several roots, such as {roots[0]:.6g} and {roots[1]:.6g}. {NARROW}")
    return graph.use(root, low, high, *given)


def _following(graph: Graph, unknown: int, residual: int) -> list[int]:
    """The nodes on the way from the unknown to the residual, in order."""
    needed = graph.needed_by(residual, first=unknown)
    moving = {unknown}.intersection(needed)
    for index in needed:
        if not moving.isdisjoint(graph.nodes[index].arguments):
            moving.add(index)
    return sorted(moving)


class Worked(NamedTuple):
    node: Node
    operands: list[Array]
    value: Array
    in_equation: bool


def nodes_in(tape: Tape, in_equation: bool = False) -> Iterator[tuple[Node, bool]]:
    for node in tape.nodes:
        yield node, in_equation
        if isinstance(node.routine, Root):
            yield from nodes_in(node.routine.residual, True)


def worked_through(tape: Tape, x: Array | Sequence[Array], in_equation: bool = False) -> Iterator[Worked]:
    """Each operation at some points, with a row of `x` for each input. An equation's are at its root."""
    values: dict[int, Array] = {}
    for index, node in enumerate(tape.nodes):
        if node.operation in (CONSTANT, INPUT):
            values[index] = x[int(node.value)] if node.operation == INPUT else np.broadcast_to(node.value, len(x[0]))
            continue
        operands = [values[argument] for argument in node.arguments]
        with quiet():
            values[index] = (node.routine or OPERATIONS[node.operation].value)(*operands)
        yield Worked(node, operands, values[index], in_equation)
        if isinstance(node.routine, Root):
            yield from worked_through(node.routine.residual, [values[index], *operands[2:]], True)
        for argument in tape.spent[index]:
            del values[argument]


def with_routines(tape: Tape, changed: Callable[[Routine], Routine]) -> Tape:
    def again(routine: Routine) -> Routine:
        if isinstance(routine, Root):
            return Root(routine.name, with_routines(routine.residual, changed))
        return changed(routine)

    return Tape(tuple(node._replace(routine=again(node.routine)) if node.routine else node for node in tape.nodes))
