"""Looks inside a tape, and inside the equations that it solves."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relcli.formula.implicit import Root
from relcli.formula.operations import OPERATIONS
from relcli.formula.tape import CONSTANT, INPUT, Node, Routine, Tape
from relcli.numerics.arrays import Array, quiet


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
