"""An expression as a flat list of operations, and its value on arrays."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relcli.formula.operations import ON_SCALARS, OPERATIONS
from relcli.numerics.arrays import Array, quiet

CONSTANT, INPUT, CALL = "constant", "input", "call"


class Routine:
    """An operation that carries data of its own, such as a matrix or a table. It works on whole arrays."""

    cost = 10  # roughly the nanoseconds that one value takes
    calls = 1  # and how many NumPy calls any number of values take
    on_scalars: Callable[..., Any] | None = None  # a quicker way for one point

    def __call__(self, *arguments: Array) -> Array:
        raise NotImplementedError

    def first(self, *point: float) -> Sequence[float]:
        """At the arguments and then the value, as an Operation's. Only a tape that is expanded needs these."""
        raise NotImplementedError

    def second(self, *point: float) -> Sequence[float]:
        """The upper triangle, by rows."""
        raise NotImplementedError

    def range(self, *ranges: Array) -> Array:
        """The least and the greatest, from those of its arguments. NaN where that is not known."""
        return np.full_like(ranges[0], np.nan)

    def why_undefined(self, *arguments: float) -> str:
        return "a value is undefined"


class Node(NamedTuple):
    operation: str
    arguments: tuple[int, ...]  # earlier nodes
    value: float  # a constant's value, or an input's index
    routine: Routine | None = None  # of a call


class Tape:
    """The last node is the result."""

    def __init__(self, nodes: tuple[Node, ...]) -> None:
        self.nodes = nodes
        self.inputs = frozenset(int(node.value) for node in nodes if node.operation == INPUT)
        self._needs_arrays = any(node.routine and not node.routine.on_scalars for node in nodes)
        last_use = {argument: index for index, node in enumerate(nodes) for argument in node.arguments}
        # For each node, the earlier ones that nothing needs after it.
        self.spent: list[list[int]] = [[] for _ in nodes]
        for argument, index in last_use.items():
            if nodes[argument].operation != CONSTANT:
                self.spent[index].append(argument)

    @cached_property
    def cost(self) -> int:
        """Roughly the nanoseconds that one sample takes."""
        return sum(max(node.routine.cost, 2 * len(node.arguments)) if node.routine else 1 for node in self.nodes)

    @cached_property
    def calls(self) -> int:
        return sum(node.routine.calls if node.routine else 1 for node in self.nodes)

    @cached_property
    def width(self) -> int:
        """The most arrays that an evaluation holds at once."""
        held = most = 1
        for node, spent in zip(self.nodes, self.spent, strict=True):
            held += node.operation != CONSTANT
            most = max(most, held)
            held -= len(spent)
        return most

    def evaluate(self, column: Callable[[int], Array], size: int) -> Array:
        """`column(i)` gives the values of input i. It is asked once and late, and its answer is not changed."""
        if size == 1 and not self._needs_arrays:
            return np.array([self._at_one_point(column)])
        values: list[Any] = [None] * len(self.nodes)
        with quiet():
            for index, (operation, arguments, value, routine) in enumerate(self.nodes):
                if operation == CONSTANT:
                    values[index] = value
                elif operation == INPUT:
                    values[index] = column(int(value))
                else:
                    rule = routine or OPERATIONS[operation].value
                    operands = [values[argument] for argument in arguments]
                    spare = None
                    for argument in self.spent[index]:
                        if self.nodes[argument].operation != INPUT:
                            spare = values[argument]
                        values[argument] = None
                    values[index] = rule(*operands, out=spare) if isinstance(rule, np.ufunc) else rule(*operands)
        result: Array = values[-1] if self.inputs else np.full(size, values[-1])
        return result

    def _at_one_point(self, column: Callable[[int], Array]) -> float:
        values: list[Any] = []
        with quiet():
            for operation, arguments, value, routine in self.nodes:
                if arguments:
                    rule = routine.on_scalars if routine and routine.on_scalars else ON_SCALARS[operation]
                    values.append(rule(*map(values.__getitem__, arguments)))
                else:
                    values.append(np.float64(value) if operation == CONSTANT else column(int(value))[0])
        return float(values[-1])
