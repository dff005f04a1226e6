"""First-order means, variances and covariances of expressions."""

import math
from typing import NamedTuple

import numpy as np

from relcli.methods.differences import DifferencedSpace
from relcli.model.arrays import Array, length, quiet
from relcli.model.expression.derivatives import Expansion
from relcli.model.expression.tape import Tape
from relcli.model.model import Model, Notice

_KINK = Notice("kink-at-means", "g has a kink at the means, and FOSM sees only one side of it. Check with --method mc.")


class Linearised(NamedTuple):
    mean: float
    gradient: Array
    scaled: Array  # each derivative times its variable's std
    notices: tuple[Notice, ...]


def linearised_at_means(model: Model, tape: Tape) -> Linearised:
    means, on_kink = model.means, False
    notices: tuple[Notice, ...] = ()
    if model.takes_outputs(tape):
        space = DifferencedSpace(model, tape)
        local = space.local(space.u_of(means), x=means, central=True)
        g, gradient, notices = local.g, local.scaled / local.slopes, space.notices_at(local, central=True)
    else:
        expansion = Expansion(tape, means)
        g, gradient, on_kink = expansion.value, expansion.gradient, expansion.on_kink
    has_means = all(math.isfinite(model.distributions[index].mean) for index in model.variables_in(tape))
    with quiet():
        scaled = np.where(gradient == 0, 0.0, gradient * model.stds)
    return Linearised(g if has_means else math.nan, gradient, scaled, (_KINK,) if on_kink else notices)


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
