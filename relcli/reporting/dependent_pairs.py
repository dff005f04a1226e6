"""Samples of the pairs of variables that depend on each other, for scatter plots."""

from collections.abc import Iterator, Mapping
from itertools import combinations, product
from typing import NamedTuple

from relcli.formula.elements import vector_of
from relcli.joint.field import Field
from relcli.joint.joint import Joint
from relcli.joint.variable import Variable
from relcli.numerics.arrays import Array, quiet
from relcli.sampling.streams import Draws, Stream

_SAMPLES = 1000


class Scatter(NamedTuple):
    variables: tuple[Variable, Variable]
    values: Array  # a row for each of the two


def scatters_of(joint: Joint, importance: Mapping[str, float], most: int) -> list[Scatter]:
    """Of the pairs that matter most. The samples are always the same."""
    weights = [importance.get(name, 0.0) for name in joint.names]

    def weight(pair: tuple[int, int]) -> float:
        return weights[pair[0]] + weights[pair[1]]

    # One pair stands for all those between the same two vectors.
    ranked = sorted(_dependent_pairs(joint), key=weight, reverse=True)
    best: dict[tuple[str, ...], tuple[int, int]] = {}
    for pair in ranked:
        best.setdefault(tuple(vector_of(joint.names[row]) for row in pair), pair)
    pairs = list(best.values())[:most]
    if not pairs:
        return []
    with quiet():
        x = joint.x_of(Draws(0, Stream.PROBES).normal(joint.dimension, _SAMPLES))
    return [Scatter((joint.variables[first], joint.variables[second]), x[[first, second]]) for first, second in pairs]


def _dependent_pairs(joint: Joint) -> Iterator[tuple[int, int]]:
    """Those that the file ties together itself, and not by way of a third."""
    for block in joint.blocks:
        yield from product(block.given.tolist(), block.rows.tolist())
        if block.pairs:
            yield from ((pair.first, pair.second) for pair in block.pairs)
        elif isinstance(block, Field):  # one with points has a figure of its own
            rows = block.rows.tolist()
            for stated in (stated for stated in block.stated if not stated.points):
                yield from combinations([row for row in rows if vector_of(joint.names[row]) == stated.vector][:2], 2)
        elif block.coupled:
            yield from combinations(block.rows.tolist(), 2)
