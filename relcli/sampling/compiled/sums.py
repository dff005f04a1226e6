"""The last step of a tile, which keeps its values of g or adds them up."""

import math

import numpy as np

from relcli.numerics.arrays import Array, quiet
from relcli.sampling.compiled.step import Frame, counting
from relcli.sampling.compiled.target import MOST_LANES
from relcli.sampling.compiled.vectors import Register
from relcli.sampling.sampler import Tally

_PLACES = FAILURES, UNDEFINED, TOTAL, SQUARES, SCREENED = range(5)


def no_sums() -> Array:
    """Each lane has sums of its own, so that no addition need be reordered."""
    return np.zeros((len(_PLACES), MOST_LANES))


def keep(frame: Frame) -> None:
    row = frame.row()
    with frame.each_vector() as place:
        (frame.result + frame.done + place).store(frame.load(row + place))


def add_up(frame: Frame) -> None:
    row, centre = frame.row(), frame.number()
    zero = centre.like(0)
    with counting(frame.tile, frame.lanes) as loop:
        sums = failures, undefined, total, squares = [loop.carry(zero) for _ in range(SCREENED)]
        g = frame.load(row + loop.index)
        gap = g.is_nan().choose(0, g - centre)
        after = (
            (g < 0).choose(failures + 1, failures),
            g.is_nan().choose(undefined + 1, undefined),
            total + gap,
            gap.times_plus(gap, squares),
        )
        sums = list(map(loop.hand_on, sums, after))
    for place, value in enumerate(sums):
        add_to(frame, place, value)


def add_to(frame: Frame, place: int, value: Register) -> None:
    home = frame.result + place * MOST_LANES
    home.store(frame.load(home) + value)


def tally_of(samples: int, sums: Array, centre: float) -> Tally:
    with quiet():
        failures, undefined, total, squares, _ = sums.sum(axis=1).tolist()
    gap = total / max(samples - undefined, 1)
    return Tally(samples, int(failures), int(undefined), centre + gap, math.sqrt(max(squares - gap * total, 0.0)))
