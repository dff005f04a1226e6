"""Line sampling's directions and stages."""

from __future__ import annotations

from typing import TYPE_CHECKING

from relcli.render.document import Cell, Document, Table, Text
from relcli.render.model_tables import View
from relcli.render.numbers import count, fixed, percent, precision, probability

if TYPE_CHECKING:
    from relcli.methods.along_lines import LinesResult
    from relcli.methods.line import LineResult

_MOST_DIRECTIONS = 6


def line_parts(view: View, result: LineResult) -> Document:
    if not result.directions:
        return stage_parts(result, "lines")
    shown = result.directions if view.whole else result.directions[:_MOST_DIRECTIONS]
    rows: list[list[Cell]] = [[view.label(name), *(view.at(name, each.point) for each in shown)] for name in view.names]
    rows.append(["β", *(fixed(each.beta) for each in shown)])
    rows.append(["share of lines", *(percent(each.share) for each in shown)])
    total = len(result.directions)
    scope = f" (the {len(shown)} nearest of {total})" if len(shown) < total else ""
    header = ["direction", *map(str, range(1, len(shown) + 1))]
    return [Table(f"The points that set the lines' direction{scope}", header, rows), *stage_parts(result, "lines")]


def stage_parts(result: LinesResult, noun: str) -> Document:
    rows: list[list[Cell]] = [
        [count(stage.samples), count(stage.failures), probability(stage.pf), precision(stage.cov)]
        for stage in result.stages
    ]
    never, once, more = result.crossings
    note = (
        f"Of the {noun}, {once:,} cross g = 0 once, {more:,} more often and {never:,} never. "
        "pf is the mean of the probability of failure along each."
    )
    return [Table(f"Sampling (seed {result.seed})", [noun, "with failure", "pf", "cov"], rows), Text([note])]
