"""The course of one search."""

from typing import NamedTuple

from relcli.model.limit_state import Point
from relcli.numerics.arrays import Array, length
from relcli.results.result import NoAnswer


class Step(NamedTuple):
    """A column of the iteration table."""

    kind: str
    start: Point
    end: Point
    beta: float
    settled: bool = False  # no better point lies near


class Move(NamedTuple):
    """Where a safeguard would go, before g has been linearised there."""

    kind: str
    u: Array
    settled: bool = False


class Search(NamedTuple):
    steps: list[Step]
    end: Point
    no_answer: NoAnswer | None = None  # why `end` is not a design point
    on_corner: bool = False

    @property
    def distance(self) -> float:
        return length(self.end.u)
