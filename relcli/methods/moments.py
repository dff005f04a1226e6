"""First-order means, variances and covariances of expressions."""

import math
from typing import NamedTuple

import numpy as np

from relcli.model.arrays import Array, length, quiet
from relcli.model.expression.derivatives import Expansion
from relcli.model.expression.tape import Tape
from relcli.model.model import Model


class Linearised(NamedTuple):
    mean: float
    gradient: Array
    scaled: Array  # each derivative times its variable's std
    on_kink: bool


def linearised_at_means(model: Model, tape: Tape) -> Linearised:
    expansion = Expansion(tape, model.means)
    has_means = all(math.isfinite(model.distributions[index].mean) for index in tape.inputs)
    with quiet():
        scaled = np.where(expansion.gradient == 0, 0.0, expansion.gradient * model.stds)
    return Linearised(expansion.value if has_means else math.nan, expansion.gradient, scaled, expansion.on_kink)


def std_of(model: Model, scaled: Array) -> float:
    size = length(scaled)
    if not 0 < size < math.inf:
        return size
    return size * math.sqrt(max(covariance(model, scaled / size, scaled / size), 0))


def covariance(model: Model, a: Array, b: Array) -> float:
    with quiet():
        total = float(a @ b)
        for pair in model.correlation.pairs:
            if cross := float(a[pair.first] * b[pair.second] + a[pair.second] * b[pair.first]):
                total += model.pearson(pair) * cross
    return total
