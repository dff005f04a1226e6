"""The parts of an output, before any format is chosen. All strings in them are plain text."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias


class Number(NamedTuple):
    value: float | None
    text: str


class Bar(NamedTuple):
    share: float  # of the longest bar
    marked: bool = False


Cell: TypeAlias = str | Number | Bar


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    labels: int = 1  # how many leading columns name the row; they are repeated when a table is split

    def is_numeric(self, column: int) -> bool:
        return any(isinstance(row[column], Number) for row in self.rows)


class Curve(NamedTuple):
    label: str
    points: Sequence[tuple[float, float, bool]]  # x, y, and whether the point is doubtful


class Chart(NamedTuple):
    x_label: str
    y_label: str
    curves: Sequence[Curve]

    @property
    def title(self) -> str:
        return f"{self.y_label} against {self.x_label}"

    def some_curves(self, most: int) -> Sequence[Curve]:
        """All of them, or as many as can be told apart, evenly spread."""
        last = len(self.curves) - 1
        return self.curves if last < most else [self.curves[round(step * last / (most - 1))] for step in range(most)]


class Heading(NamedTuple):
    text: str


class Text(NamedTuple):
    """One paragraph for each line."""

    lines: Sequence[str]


Tone: TypeAlias = Literal["good", "doubtful", "bad"]


class Verdict(NamedTuple):
    phrases: Sequence[str]  # a line may break between them
    tone: Tone = "good"

    @property
    def sentence(self) -> str:
        return f"{self.phrases[0]} {', '.join(self.phrases[1:])}".strip()


Part: TypeAlias = Heading | Text | Table | Chart | Verdict
Document: TypeAlias = list[Part]


def with_warnings(document: Document, warnings: Sequence[tuple[str, str]]) -> Document:
    """They go before its last part."""
    notes = [f"Warning: {message}" for _, message in warnings]
    return [*document[:-1], Text(notes), document[-1]] if notes else document


def leave_out_the_middle(rows: list[list[Cell]], kept: int) -> None:
    """So many stay at each end."""
    rows[kept:-kept] = [["…", *[""] * (len(rows[0]) - 1)]]
