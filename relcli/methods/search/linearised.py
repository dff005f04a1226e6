"""The FORM iteration for an external model, where each value of g is dear and has only a few digits.

It takes the linearised (HL-RF) step, and halves it until it lowers the merit ½|u|² + c|g|.
"""

import math
from collections.abc import Callable

from relcli.methods.search.columns import Column, Search, out_of_iterations
from relcli.methods.space import Local, Space
from relcli.model.arrays import Array, length

_POINT_TOLERANCE = 0.01  # standard deviations, as is the gap
_GAP_TOLERANCE = 5e-4
_LONGEST_STEP = 6.0
_MOST_HALVINGS = 6


def search_linearised(
    space: Space, start: Local, max_iter: int, columns: list[Column], abandon: Callable[[Array], bool] | None
) -> Search:
    local = start
    while len(columns) < max_iter:
        if not local.usable:
            return Search(columns, local, _why_unusable(local))
        beta = local.g / local.norm - float(local.direction @ local.u)
        move = -beta * local.direction - local.u
        share = _share_to_take(space, local, move)
        if share is None:
            # No step helps. Near the answer that is the output's rounding; further off it is a dead end.
            if length(move) <= 10 * _POINT_TOLERANCE and local.gap <= 10 * _GAP_TOLERANCE and columns:
                return Search(columns, local)
            return Search(
                columns,
                local,
                "FORM stalled: the model fails, jumps or is too noisy along the next step. Try --fd-step 0.1",
            )
        reached = space.local(local.u + share * move)
        if abandon is None:  # the first search; a later one starts far out, where the sign of β means little
            space.assume_side(math.copysign(1, beta))
        kind, shown = ("linear", beta) if share == 1 else ("shortened", math.copysign(length(reached.u), beta))
        columns.append(Column(local, kind, reached, shown))
        if abandon and abandon(reached.u):
            return Search(columns, reached, "abandoned")
        if length(move) <= _POINT_TOLERANCE * max(1, abs(beta) / 2) and reached.gap <= _GAP_TOLERANCE:
            return Search(columns, reached)
        local = reached
    return out_of_iterations(columns, local)


def _share_to_take(space: Space, local: Local, move: Array) -> float | None:
    weight = 2 * max(length(local.u), length(local.u + move), 1.0) / local.norm

    def merit(u: Array, g: float) -> float:
        return 0.5 * float(u @ u) + weight * abs(g)

    share = min(1.0, _LONGEST_STEP / (length(move) or 1.0))
    slack = 1e-4 if length(move) <= _POINT_TOLERANCE else 0.0
    for _ in range(_MOST_HALVINGS):
        trial = local.u + share * move
        if merit(trial, space.value(trial)) < merit(local.u, local.g) + slack:  # false where the evaluation failed
            return share
        share /= 2
    return None


def _why_unusable(local: Local) -> str:
    if local.norm == 0:
        return "g has no slope at this point. Give --start, raise --fd-step, or use --method subset"
    return "The model fails at or beside this point. Give --start, or use --method subset"
