"""Cuts the tape from draws to g into steps."""

from collections.abc import Iterator, Mapping, Sequence

from relcli.formula.tape import CONSTANT, INPUT
from relcli.joint.program import Program
from relcli.sampling.compiled import Lacking
from relcli.sampling.compiled.draws import DRAWS
from relcli.sampling.compiled.formulas import FormulaShape, constant_step, formula_step
from relcli.sampling.compiled.operations import QUICK, SLOW
from relcli.sampling.compiled.routines import ROUTINES
from relcli.sampling.compiled.step import KernelStep, Writes

_LONGEST_FORMULAS = (16, 4, 2, 1)  # in operations; a longer one would not keep its values in registers
_MOST_COMPILED = 200  # operations, over all the different formulas


def steps_of(program: Program, keys: Sequence[int] | Mapping[int, int]) -> list[KernelStep]:
    """Long formulas run faster, but short ones are more often alike, so a long tape has less to compile with those."""
    for longest in _LONGEST_FORMULAS:
        steps = list(_Schedule(program, keys, longest).steps())
        shapes = {step.code for step in steps if isinstance(step.code, FormulaShape)}
        if sum(len(shape.operations) for shape in shapes) <= _MOST_COMPILED:
            break
    return steps


class _Schedule:
    """Quick operations wait, to be done together when there are enough of them or another step needs one."""

    def __init__(self, program: Program, keys: Sequence[int] | Mapping[int, int], longest: int) -> None:
        self.nodes, self.draws, self.keys, self.longest = program.tape.nodes, program.draws, keys, longest
        self.waiting: list[int] = []
        self.users: list[set[int]] = [set() for _ in self.nodes]
        for index, node in enumerate(self.nodes):
            for argument in node.arguments:
                self.users[argument].add(index)
        self.users[-1].add(len(self.nodes))  # whatever takes the result

    def steps(self) -> Iterator[KernelStep]:
        for index, node in enumerate(self.nodes):
            if node.operation in QUICK:
                self.waiting.append(index)
                if len(self.waiting) == self.longest:
                    yield from self._flush()
            elif node.operation != CONSTANT:
                for step in self._steps_for(index):
                    yield from self._prepare(step.reads)
                    yield step
        yield from self._prepare([len(self.nodes) - 1])

    def _steps_for(self, index: int) -> list[KernelStep]:
        operation, _, value, routine = self.nodes[index]
        if operation == INPUT:
            draw = self.draws[int(value)]
            return [KernelStep(DRAWS[draw.kind], (Writes(index), self.keys[draw.axis]))]
        if operation in SLOW:
            return [formula_step(self.nodes, [index], [index])]
        if routine and type(routine) in ROUTINES:
            return ROUTINES[type(routine)](routine, self.nodes, index)
        raise Lacking(f"it has no code for {type(routine).__name__ if routine else operation}")

    def _prepare(self, needed: list[int]) -> Iterator[KernelStep]:
        """See that each of these nodes is in a row."""
        if not set(self.waiting).isdisjoint(needed):
            yield from self._flush()
        constants = (node for node in needed if node >= 0 and self.nodes[node].operation == CONSTANT)
        yield from (constant_step(node, self.nodes[node].value) for node in constants)

    def _flush(self) -> Iterator[KernelStep]:
        members, self.waiting = self.waiting, []
        yield formula_step(self.nodes, members, [node for node in members if self.users[node].difference(members)])
