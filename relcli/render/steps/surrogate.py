"""A surrogate's rounds, and the design point on what it has learnt."""

from __future__ import annotations

from typing import TYPE_CHECKING

from relcli.errors import plural
from relcli.render.document import Cell, Document, Table, Text, leave_out_the_middle
from relcli.render.model_tables import View
from relcli.render.numbers import count, probability
from relcli.render.steps.form import design_point_table

if TYPE_CHECKING:
    from relcli.methods.surrogate import SurrogateResult

_MOST_ROUNDS, _KEPT = 45, 12
_PURPOSES = {"start": "spread out", "learn": "", "test": "tests"}


def surrogate_parts(view: View, result: SurrogateResult) -> Document:
    rows: list[list[Cell]] = [
        [
            count(number),
            count(each.calls),
            probability(each.pf, 3),
            *(probability(end, 3) for end in each.band),
            _PURPOSES[each.purpose],
        ]
        for number, each in enumerate(result.rounds, 1)
    ]
    if not rows:
        return []
    if not view.whole and len(rows) > _MOST_ROUNDS:
        leave_out_the_middle(rows, _KEPT)
    notes = [
        "The band is pf with the prediction two stds higher and lower. A round evaluates the points whose sign matters "
        "most and is least sure. The tests lie far from all that is known, where the prediction is sure."
    ]
    if result.borrowed:
        notes.append(f"It also learnt from {plural(result.borrowed, 'earlier evaluation')}.")
    header = ["round", "calls", "pf", "band from", "to", "points"]
    document: Document = [Table(f"Rounds of learning (seed {result.seed})", header, rows), Text(notes)]
    if result.design_point and result.importance:
        table = design_point_table(view, result.design_point, result.alpha, result.importance)
        document.append(table._replace(title="Design point, on the surrogate"))
    return document
