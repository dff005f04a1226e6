"""The course of one search."""

from typing import NamedTuple

from relcli.methods.space import Local
from relcli.model.arrays import length


class Column(NamedTuple):
    start: Local
    kind: str
    end: Local
    beta: float


class Search(NamedTuple):
    columns: list[Column]
    end: Local
    reason: str | None = None  # why `end` is not a design point
    on_corner: bool = False
    exhausted: bool = False  # it ran out of iterations or evaluations

    @property
    def distance(self) -> float:
        return length(self.end.u)


def out_of_iterations(columns: list[Column], end: Local) -> Search:
    count = f"{len(columns)} iteration{'s' * (len(columns) > 1)}"
    return Search(columns, end, f"FORM has not converged after {count}. Raise --max-iter", exhausted=True)
