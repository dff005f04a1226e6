"""A few samples of each random field, for its figure."""

from typing import NamedTuple

import numpy as np

from relcli.formula.elements import by_vector
from relcli.joint.field import StatedField
from relcli.model.model import Model
from relcli.numerics.arrays import Array, quiet
from relcli.sampling.streams import Draws, Stream

_SAMPLES = 5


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
        x = joint.x_of(Draws(0, Stream.PROBES).normal(joint.dimension, _SAMPLES))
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
