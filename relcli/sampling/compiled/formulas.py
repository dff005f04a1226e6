"""Several operations of the tape as one step, with the values between them kept in registers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from relcli.formula.tape import CONSTANT, Node
from relcli.sampling.compiled.operations import RULES
from relcli.sampling.compiled.step import Frame, KernelStep, Reads, Writes
from relcli.sampling.compiled.vectors import Memory

T = TypeVar("T")


@dataclass(frozen=True)
class FormulaShape:
    """Only a shape. Its values are numbered in the order of its numbers, its rows and its operations."""

    numbers: int
    rows: int
    operations: tuple[tuple[str, tuple[int, ...]], ...]
    stored: tuple[int, ...]

    def __call__(self, frame: Frame) -> None:
        self.write(frame, [frame.number() for _ in range(self.numbers)], RULES, frame.load, Memory.store)

    def write(
        self,
        frame: Frame,
        numbers: list[T],
        rules: Mapping[str, Callable[..., T]],
        load: Callable[[Memory], T],
        store: Callable[[Memory, T], None],
    ) -> None:
        sources, results = [frame.row() for _ in range(self.rows)], [frame.row() for _ in self.stored]
        with frame.each_vector() as place:
            values = numbers + [load(row + place) for row in sources]
            for operation, operands in self.operations:
                values.append(rules[operation](*(values[operand] for operand in operands)))
            for row, index in zip(results, self.stored, strict=True):
                store(row + place, values[index])


def formula_step(nodes: Sequence[Node], members: list[int], stored: list[int]) -> KernelStep:
    """`stored` are the members whose values another step needs."""
    operands = dict.fromkeys(operand for member in members for operand in nodes[member].arguments)
    numbers = [operand for operand in operands if nodes[operand].operation == CONSTANT]
    rows = [operand for operand in operands if operand not in numbers and operand not in members]
    place = {node: index for index, node in enumerate(numbers + rows + members)}.__getitem__
    operations = tuple((nodes[member].operation, tuple(map(place, nodes[member].arguments))) for member in members)
    return KernelStep(
        FormulaShape(len(numbers), len(rows), operations, tuple(map(place, stored))),
        (*(float(nodes[number].value) for number in numbers), *map(Reads, rows), *map(Writes, stored)),
    )


def constant_step(node: int, value: float) -> KernelStep:
    return KernelStep(FormulaShape(1, 0, (), (0,)), (float(value), Writes(node)))
