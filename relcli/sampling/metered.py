"""Has an external model evaluated for several blocks at once, so that all workers are busy however small a block is."""

from collections.abc import Callable, Generator, Iterator
from itertools import takewhile

import numpy as np

from relcli.model.arrays import Array
from relcli.sampling.blocks import Block
from relcli.sampling.sampler import Sampler


def once_evaluated(
    sampler: Sampler, blocks: Iterator[Block], together: int, on_progress: Callable[[int], None]
) -> Generator[Block, None, None]:
    """The same blocks. After Ctrl-C it still gives those that are complete, so that they count in the estimate."""
    external, meter = sampler.model.external, sampler.model.meter
    assert external is not None
    assert meter is not None

    def inputs(block: Block) -> Array:
        return external.inputs_at(sampler.points(block))

    while group := _next_group(blocks, together):
        try:
            meter.outputs(np.hstack(list(map(inputs, group))), lambda done: on_progress(group[0].start + done))
        except KeyboardInterrupt:
            yield from takewhile(lambda block: meter.knows(inputs(block)), group)
            raise
        yield from group


def _next_group(blocks: Iterator[Block], samples: int) -> list[Block]:
    group = []
    for block in blocks:
        group.append(block)
        if block.start + block.size - group[0].start >= samples:
            break
    return group
