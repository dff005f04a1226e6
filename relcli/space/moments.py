"""The first-order mean and std of g."""

import math
from typing import NamedTuple

import numpy as np

from relcli.model.limit_state import LimitState
from relcli.notices import Notice
from relcli.numerics.arrays import Array, quiet


class Linearised(NamedTuple):
    mean: float
    std: float
    gradient: Array
    scaled: Array  # each derivative times its variable's std
    notices: tuple[Notice, ...]


def linearised_at_means(limit_state: LimitState) -> Linearised:
    joint = limit_state.joint
    g, gradient, notices = limit_state.at_means()
    has_means = all(math.isfinite(joint.distributions[index].mean) for index in limit_state.variables)
    with quiet():
        scaled = np.where(gradient == 0, 0.0, gradient * joint.stds)
    return Linearised(g if has_means else math.nan, joint.std_of(scaled), gradient, scaled, notices)
