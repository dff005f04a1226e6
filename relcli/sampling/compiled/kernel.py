"""Runs blocks of samples through the compiled tape."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from relcli.formula.graph import CONSTANT, INPUT, Tape
from relcli.joint.program import Draw, Program
from relcli.model.limit_state import LimitState
from relcli.numerics.arrays import Array
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.compiled import Lacking
from relcli.sampling.compiled.draws import DRAWS
from relcli.sampling.compiled.driver import Layout, driver_for
from relcli.sampling.compiled.formulas import QUICK, SLOW, FormulaShape, constant_step, formula_step
from relcli.sampling.compiled.routines import ROUTINES
from relcli.sampling.compiled.screen import add_up_if_certain, rough_steps
from relcli.sampling.compiled.step import KernelStep, Reads, Writes
from relcli.sampling.compiled.sums import SCREENED, add_up, keep, no_sums, tally_of
from relcli.sampling.compiled.target import Processor, host
from relcli.sampling.sampler import Sampler, Tally

_LONGEST_FORMULAS = (16, 4, 2, 1)  # in operations; a longer one would not keep its values in registers
_MOST_COMPILED = 200  # operations, over all the different formulas
_PILOT = SampleBlock(0, 256)
_TRIAL_TILES, _LEAST_SCREENED = 64, 44  # below this, the tiles that are done twice use up the gain
_MEAN_ERROR = 1e-3  # the most that single precision's bound may be, in stds of g; the error itself is far less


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


class Compiled:
    """Lists of steps, compiled together."""

    def __init__(self, target: Processor | None, *lists: Sequence[KernelStep]) -> None:
        self.codes = tuple(dict.fromkeys(step.code for steps in lists for step in steps))
        self.driver = driver_for(self.codes, target or host())

    def in_halves(self, layout: Layout, start: int, count: int) -> Array:
        """What `keep` kept: the even samples, and then the odd ones."""
        halves = np.empty((math.ceil(count / layout.tile), 2, layout.tile // 2))
        self.driver.run(layout, start, len(halves), halves)
        apart = halves.swapaxes(0, 1).reshape(2, -1)
        return apart.ravel() if apart.size == count else np.append(apart[0, : (count + 1) // 2], apart[1, : count // 2])


class CompiledSampler(Sampler):
    """With `may_screen`, it tries single precision first, wherever a trial shows that to pay."""

    engine = "compiled"

    def __init__(
        self, limit_state: LimitState, seed: int, target: Processor | None = None, may_screen: bool = False
    ) -> None:
        super().__init__(limit_state, seed)
        steps, g = steps_of(self.program, self.keys), Reads(len(self.program.tape.nodes) - 1)
        rough = rough_steps(steps) if may_screen else None
        last = [keep, add_up, *([add_up_if_certain] if rough else [])]
        self.compiled = Compiled(target, steps, rough or [], [KernelStep(code, ()) for code in last])
        codes = self.compiled.codes
        self._keeping = Layout([*steps, KernelStep(keep, (g,))], codes)
        pilot = Tally.of(self.g(_PILOT))
        # Sums of squares about a value near the mean keep their digits. Single precision must hold it exactly.
        self._centre = float(np.float32(pilot.mean)) if rough and abs(pilot.mean) < 1e30 else pilot.mean
        self._centre = self._centre if math.isfinite(self._centre) else 0.0
        adding = [*steps, KernelStep(add_up, (g, self._centre))]
        self._adding, self.screens = Layout(adding, codes), False
        if rough:
            deciding = KernelStep(add_up_if_certain, (g, self._centre, _MEAN_ERROR * pilot.std))
            screening = Layout([*rough, deciding], codes, adding)
            self.screens = self._sums(screening, 0, _TRIAL_TILES)[SCREENED, 0] >= _LEAST_SCREENED
            self._adding = screening if self.screens else self._adding

    def g(self, block: SampleBlock) -> Array:
        return self.compiled.in_halves(self._keeping, *block)

    def tally(self, block: SampleBlock) -> Tally:
        tiles, rest = divmod(block.size, self._adding.tile)
        whole = tally_of(block.size - rest, self._sums(self._adding, block.start, tiles), self._centre)
        return whole.joined(Tally.of(self.g(SampleBlock(block.start + whole.samples, rest)))) if rest else whole

    def _sums(self, layout: Layout, start: int, tiles: int) -> Array:
        sums = no_sums()
        self.compiled.driver.run(layout, start, tiles, sums)
        return sums


class CompiledParts:
    """For the methods that choose their own points: normal draws, and a tape's values at given points."""

    def __init__(self, tape: Tape, target: Processor | None = None) -> None:
        self._inputs = sorted(tape.inputs)
        given = tuple(Draw("given", axis) for axis in range(self._inputs[-1] + 1))
        rows = {axis: row for row, axis in enumerate(self._inputs, 1)}
        steps = [*steps_of(Program(tape, given), rows), KernelStep(keep, (Reads(len(tape.nodes) - 1),))]
        self.compiled = Compiled(target, steps, [KernelStep(DRAWS["normal"], ())])
        self._layout = Layout(steps, self.compiled.codes)

    def normals(self, key: int, start: int, count: int) -> Array:
        steps = [KernelStep(DRAWS["normal"], (Writes(0), key)), KernelStep(keep, (Reads(0),))]
        return self.compiled.in_halves(Layout(steps, self.compiled.codes), start, count)

    def values(self, x: Array) -> Array:
        count, tiles = x.shape[1], math.ceil(x.shape[1] / self._layout.tile)
        rows = np.empty((1 + len(self._inputs), tiles * self._layout.tile))
        rows[1:, :count], rows[1:, count:] = x if len(x) == len(self._inputs) else x[self._inputs], 1.0
        self.compiled.driver.run(self._layout, rows.shape[1], tiles, rows)
        return rows[0, :count].copy()
