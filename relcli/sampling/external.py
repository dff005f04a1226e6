"""Samples of an external model. Several blocks are evaluated at once, so that all workers are busy."""

from collections.abc import Callable, Generator, Iterator
from itertools import takewhile

import numpy as np

from relcli.model.differences import ExternalLimitState
from relcli.numerics.arrays import Array
from relcli.sampling.blocks import SampleBlock, plan
from relcli.sampling.sampler import BlockOutcome, Sampler

_BLOCK = 10  # so that Ctrl-C leaves an estimate from nearly all that has been evaluated
_LEAST_TOGETHER = 200
_TOGETHER_FOR_A_WORKER = 16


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
