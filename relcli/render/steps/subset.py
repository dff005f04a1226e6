"""The levels of subset simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from relcli.render.document import Cell, Document, Table, Text, leave_out_the_middle
from relcli.render.model_tables import View
from relcli.render.numbers import count, figure, percent, probability

if TYPE_CHECKING:
    from relcli.methods.subset import SubsetResult

_MOST_LEVELS = 30


def subset_parts(view: View, result: SubsetResult) -> Document:
    rows: list[list[Cell]] = [
        [
            count(number),
            figure(level.threshold),
            probability(level.conditional),
            probability(level.pf),
            percent(level.cov),
            percent(level.acceptance),
        ]
        for number, level in enumerate(result.levels, 1)
    ]
    if not view.whole and len(rows) > _MOST_LEVELS:
        leave_out_the_middle(rows, 10)
    header = ["level", "g below", "share of level", "probability", "cov", "moves accepted"]
    title = f"Levels of {result.samples_per_level:,} samples (seed {result.seed})"
    document: Document = [Table(title, header, rows)]
    if result.runs > 1:
        document.append(Text([f"This is the first of {result.runs} independent runs. The result is their mean."]))
    if view.model.system is not None:
        document.append(Text(["Here g is the system's, with each component divided by its own spread."]))
    return document
