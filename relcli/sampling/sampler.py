"""Draws blocks of samples, runs the tape from draws to g on them with NumPy or an external model, and keeps a tally.

A field with a recurrence is written element by element, so that a kernel needs no matrix for it. Its samples are the
same as with the whole factor, but for rounding.
"""

import math
from collections.abc import Callable, Generator, Iterator, Mapping
from functools import cached_property, reduce
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from relcli.formula.graph import Graph
from relcli.joint.correlated import Field
from relcli.joint.joint import Joint
from relcli.joint.program import Draw, Program, Stack, StackRow
from relcli.model.differences import ExternalLimitState
from relcli.model.limit_state import LimitState
from relcli.numerics.arrays import Array, Indices, quiet
from relcli.sampling import streams
from relcli.sampling.blocks import SampleBlock, plan

# The sizes of blocks follow from these, and a run to a given cov ends with a block: to change one changes seeded runs.
_CHUNK = 2**17  # smaller arrays leave two threads waiting on each other
_NUMBERS_HELD = 2**22
_OPERATIONS_IN_A_BLOCK = 2**28  # about a fifth of a second, so that Ctrl-C is prompt
_OPERATIONS_A_VARIABLE = 5
_PRODUCTS_IN_AN_OPERATION = 16

HISTOGRAM_SAMPLES = 10**6
_BLOCK = 10  # so that Ctrl-C leaves an estimate from nearly all that has been evaluated
_LEAST_TOGETHER = 200
_TOGETHER_FOR_A_WORKER = 16


def recurrences_of(joint: Joint) -> dict[Field, Array]:
    """The fields that have one, each with the multiple for each row."""
    return {field: field.times.multiples for field in joint.fields if field.times.multiples is not None}


def with_recurrences(program: Program, recurrences: Mapping[Field, Array]) -> Program:
    if not recurrences:
        return program
    by_factor = {id(field.factor): multiples for field, multiples in recurrences.items()}
    graph, places = Graph(), list[int]()
    graph.by_need = True
    rows: dict[int, list[int]] = {}  # of each Stack that is done away with
    for index, node in enumerate(program.tape.nodes):
        routine, arguments = node.routine, tuple(places[argument] for argument in node.arguments)
        if isinstance(routine, Stack) and routine.matrix is not None and id(routine.matrix) in by_factor:
            rows[index] = list(_rows(graph, routine.matrix, by_factor[id(routine.matrix)], arguments))
        if isinstance(routine, StackRow) and node.arguments[0] in rows:
            places.append(rows[node.arguments[0]][routine.index])
        else:
            places.append(len(graph.nodes))
            graph.nodes.append(node._replace(arguments=arguments))
    return Program(graph.tape(places[-1]), program.draws)


def _rows(graph: Graph, factor: Array, multiples: Array, draws: tuple[int, ...]) -> Iterator[int]:
    def times(weight: float, node: int) -> int:
        return graph.apply("*", graph.constant(float(weight)), node)

    yield times(factor[0, 0], draws[0])
    earlier = graph.constant(0.0)  # the part of an element that comes from the draws before its own
    for index in range(1, len(draws)):
        latest = times(factor[index, index - 1], draws[index - 1])
        earlier = graph.apply("+", times(multiples[index], earlier), latest)
        yield graph.apply("+", earlier, times(factor[index, index], draws[index]))


class Tally(NamedTuple):
    samples: int = 0
    failures: int = 0
    undefined: int = 0
    mean: float = 0.0  # of g where it is defined
    spread: float = 0.0  # the root of the sum of squares about the mean

    @classmethod
    def of(cls, g: Array) -> "Tally":
        with quiet():
            mean = float(g.mean())
            defined = g[~np.isnan(g)] if math.isnan(mean) else g
            if not defined.size:
                return cls(g.size, 0, g.size)
            if defined is not g:
                mean = float(defined.mean())
            squares = defined - mean
            squares *= squares
            spread = math.sqrt(squares.sum())
        return cls(g.size, int(np.count_nonzero(g < 0)), g.size - defined.size, mean, spread)

    @property
    def defined(self) -> int:
        return self.samples - self.undefined

    @property
    def std(self) -> float:
        return self.spread / math.sqrt(self.defined - 1) if self.defined > 1 else math.nan

    def joined(self, other: "Tally") -> "Tally":
        share = other.defined / max(self.defined + other.defined, 1)
        gap = other.mean - self.mean
        return Tally(
            self.samples + other.samples,
            self.failures + other.failures,
            self.undefined + other.undefined,
            self.mean + gap * share,
            math.hypot(self.spread, other.spread, gap * math.sqrt(self.defined * share)),
        )


class BlockOutcome(NamedTuple):
    block: SampleBlock
    tally: Tally
    g: Array | None  # kept only for the histogram


class Sampler:
    engine = "numpy"

    def __init__(self, limit_state: LimitState, seed: int) -> None:
        self.limit_state, self.seed = limit_state, seed
        joint, tape = limit_state.joint, limit_state.tape
        self.keys = [streams.stream_key(seed, axis) for axis in range(joint.streams)]
        self.cost = len(tape.nodes) + _OPERATIONS_A_VARIABLE * len(joint.variables) + joint.coupling_cost
        recurrences = recurrences_of(joint)
        for field in recurrences:
            self.cost += _OPERATIONS_A_VARIABLE * len(field.rows) - field.factor.size // _PRODUCTS_IN_AN_OPERATION
        self.products = sum(int(np.count_nonzero(field.factor)) for field in joint.fields if field not in recurrences)
        self.largest = _power_of_two(_OPERATIONS_IN_A_BLOCK // self.cost)
        self.chunk = min(_CHUNK, self.largest, _power_of_two(_NUMBERS_HELD // (tape.width + 2 * joint.coupled)))

    @cached_property
    def program(self) -> Program:
        joint = self.limit_state.joint
        return with_recurrences(joint.trace(self.limit_state.tape), recurrences_of(joint))

    @cached_property
    def _to_points(self) -> Program:
        return self.limit_state.joint.trace()

    def plan(self, total: int) -> Iterator[SampleBlock]:
        return plan(total, self.chunk, self.largest)

    def outcome(self, block: SampleBlock) -> BlockOutcome:
        if block.start >= HISTOGRAM_SAMPLES:
            return BlockOutcome(block, self.tally(block), None)
        g = self.g(block)
        return BlockOutcome(block, Tally.of(g), g)

    def points(self, block: SampleBlock) -> Array:
        """A row for each variable."""
        return self._run_on_numpy(self._to_points, block)

    def g(self, block: SampleBlock) -> Array:
        if self.limit_state.exact:
            return self._run_on_numpy(self.program, block)
        return self.limit_state.values(self.points(block))

    def tally(self, block: SampleBlock) -> Tally:
        return reduce(Tally.joined, (Tally.of(self.g(chunk)) for chunk in self._chunks(block)))

    def undefined_point(self, block: SampleBlock) -> Array | None:
        """The values of the variables in one sample of the block at which g is not a number."""
        for chunk in self._chunks(block):
            for place in np.flatnonzero(np.isnan(Sampler.g(self, chunk)))[:1]:
                return self.points_at(chunk, np.array([place]))[:, 0]
        return None

    def points_at(self, block: SampleBlock, places: Indices) -> Array:
        """Without all the block's other points, which for a long vector would fill the memory."""
        source, (tape, draws) = self.source(block), self._to_points
        return tape.evaluate(lambda index: source(draws[index])[places], len(places))

    def source(self, block: SampleBlock) -> Callable[[Draw], Array]:
        kinds = {"uniform": streams.uniforms, "normal": streams.normals}
        return lambda draw: kinds[draw.kind](self.keys[draw.axis], *block)

    def _run_on_numpy(self, program: Program, block: SampleBlock) -> Array:
        source = self.source(block)
        return program.tape.evaluate(lambda index: source(program.draws[index]), block.size)

    def _chunks(self, block: SampleBlock) -> Iterator[SampleBlock]:
        end = block.start + block.size
        return (SampleBlock(start, min(self.chunk, end - start)) for start in range(block.start, end, self.chunk))


def _power_of_two(at_most: int) -> int:
    return 1 << max(at_most.bit_length() - 1, 6)


def external_blocks(limit_state: ExternalLimitState, total: int) -> Iterator[SampleBlock]:
    usual = max(limit_state.external.solver.points_in_a_call(limit_state.joint.names), _BLOCK)
    return plan(total, usual, 32 * usual)


def external_outcomes(
    limit_state: ExternalLimitState,
    sampler: Sampler,
    blocks: Iterator[SampleBlock],
    may_stop_early: bool,
    on_progress: Callable[[int], None],
) -> Generator[BlockOutcome, None, None]:
    """After Ctrl-C it still gives the blocks that are complete, so that they count in the estimate."""
    runner = limit_state.runner
    # If the run may stop early, the evaluations made by then must not depend on the workers.
    together = _LEAST_TOGETHER if may_stop_early else max(_LEAST_TOGETHER, _TOGETHER_FOR_A_WORKER * runner.parallel)

    def inputs(block: SampleBlock) -> Array:
        return limit_state.external.inputs_at(sampler.points(block))

    while group := _next_group(blocks, together):
        try:
            runner.outputs(np.hstack(list(map(inputs, group))), lambda done: on_progress(group[0].start + done))
        except KeyboardInterrupt:
            yield from map(sampler.outcome, takewhile(lambda block: runner.knows(inputs(block)), group))
            raise
        yield from map(sampler.outcome, group)


def _next_group(blocks: Iterator[SampleBlock], samples: int) -> list[SampleBlock]:
    group = []
    for block in blocks:
        group.append(block)
        if block.start + block.size - group[0].start >= samples:
            break
    return group
