"""An expression as a flat list of operations, and its value on arrays."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from relcli.model.arrays import Array, quiet
from relcli.model.expression.operations import ON_SCALARS, OPERATIONS

CONSTANT, INPUT = "constant", "input"


class Node(NamedTuple):
    operation: str
    arguments: tuple[int, ...]  # earlier nodes
    value: float  # a constant's value, or an input's index


class Tape:
    """The last node is the result."""

    def __init__(self, nodes: tuple[Node, ...]) -> None:
        self.nodes = nodes
        self.inputs = frozenset(int(node.value) for node in nodes if node.operation == INPUT)
        last_use = {argument: index for index, node in enumerate(nodes) for argument in node.arguments}
        # For each node, the earlier ones that nothing needs after it.
        self.spent: list[list[int]] = [[] for _ in nodes]
        for argument, index in last_use.items():
            if nodes[argument].operation != CONSTANT:
                self.spent[index].append(argument)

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
        if size == 1:
            return np.array([self._at_one_point(column)])
        values: list[Any] = [None] * len(self.nodes)
        with quiet():
            for index, (operation, arguments, value) in enumerate(self.nodes):
                if operation == CONSTANT:
                    values[index] = value
                elif operation == INPUT:
                    values[index] = column(int(value))
                else:
                    rule, operands = OPERATIONS[operation].value, [values[argument] for argument in arguments]
                    spare = None
                    for argument in self.spent[index]:
                        if self.nodes[argument].operation != INPUT:
                            spare = values[argument]
                        values[argument] = None
                    reusable = spare is not None and isinstance(rule, np.ufunc)
                    values[index] = rule(*operands, out=spare) if reusable else rule(*operands)
        result: Array = values[-1] if self.inputs else np.full(size, values[-1])
        return result

    def _at_one_point(self, column: Callable[[int], Array]) -> float:
        values: list[Any] = []
        with quiet():
            for operation, arguments, value in self.nodes:
                if arguments:
                    values.append(ON_SCALARS[operation](*map(values.__getitem__, arguments)))
                else:
                    values.append(np.float64(value) if operation == CONSTANT else column(int(value))[0])
        return float(values[-1])
