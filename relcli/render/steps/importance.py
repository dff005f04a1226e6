"""Importance sampling's centres and stages."""

from __future__ import annotations

from typing import TYPE_CHECKING

from relcli.render.document import Cell, Document, Table, Text
from relcli.render.model_tables import View
from relcli.render.numbers import count, fixed, percent, probability

if TYPE_CHECKING:
    from relcli.methods.importance import ImportanceResult

_MOST_CENTRES = 6


def importance_parts(view: View, result: ImportanceResult) -> Document:
    rows: list[list[Cell]] = [
        [stage.stage, count(stage.samples), count(stage.failures), probability(stage.pf), percent(stage.cov)]
        for stage in result.stages
    ]
    stages = Table(f"Sampling (seed {result.seed})", ["stage", "samples", "failures", "pf", "cov"], rows)
    if not result.centres:
        return [Text(["The samples come from the variables' own distributions."]), stages]
    centres = result.centres if view.whole else result.centres[:_MOST_CENTRES]
    rows = [[view.label(name), *(view.at(name, centre.point) for centre in centres)] for name in view.names]
    rows.append(["distance in u", *(fixed(centre.distance) for centre in centres)])
    rows.append(["share of samples", *(percent(centre.share) for centre in centres)])
    scope = f" (the {len(centres)} largest of {len(result.centres)})" if len(centres) < len(result.centres) else ""
    header = ["centre", *map(str, range(1, len(centres) + 1))]
    note = (
        "Each adapting round refits the centres to its failures. Only the fresh samples after them are in the result."
    )
    return [Table(f"Where the samples are drawn{scope}", header, rows), stages, Text([note])]
