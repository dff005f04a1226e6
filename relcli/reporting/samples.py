"""A few samples for the figures of dependent pairs and of random fields."""

from collections.abc import Iterator, Mapping
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from relcli.formula.elements import by_vector, vector_of
from relcli.joint.field import Field, StatedField
from relcli.joint.joint import Joint
from relcli.joint.variable import Variable
from relcli.model.model import Model
from relcli.numerics.arrays import Array, quiet
from relcli.sampling.streams import Draws, Stream

_SAMPLES = 1000
_OF_A_FIELD = 5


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


class FieldSamples(NamedTuple):
    stated: StatedField
    names: list[str]
    unit: str
    points: Array  # a row for each coordinate
    point_units: list[str]
    samples: Array  # a row for each
    medians: Array


def samples_of_fields(model: Model) -> list[FieldSamples]:
    """The samples are always the same."""
    joint = model.joint
    fields = [stated for block in joint.fields for stated in block.stated if stated.points]
    if not fields:
        return []
    with quiet():
        x = joint.x_of(Draws(0, Stream.PROBES).normal(joint.dimension, _OF_A_FIELD))
        medians = joint.x_of(np.zeros(joint.dimension))
    vectors, found = by_vector(joint.names), []
    for stated in fields:
        names = vectors[stated.vector]
        rows = [joint.row_of[name] for name in names]
        # An element that is held at a value is no variable, so its point is left out.
        points = np.array(stated.points)[:, [int(name.rpartition("[")[2][:-1]) - 1 for name in names]]
        units = [model.constant_units.get(f"{coordinate}[1]", "") for coordinate in stated.coordinates]
        found.append(
            FieldSamples(stated, names, joint.variables[rows[0]].unit, points, units, x[rows].T, medians[rows])
        )
    return found
