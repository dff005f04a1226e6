"""Monte Carlo's convergence table, histogram and moments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from relcli.estimators.histogram import Bin
from relcli.render.document import Bar, Cell, Document, Number, Table, Text
from relcli.render.model_tables import View
from relcli.render.numbers import count, figure, fixed, given, interval, precision, probability
from relcli.render.verdict import pf_or_bound

if TYPE_CHECKING:
    from relcli.methods.mc import McResult


def mc_parts(view: View, result: McResult) -> Document:
    rows: list[list[Cell]] = [
        [
            count(row.samples),
            count(row.failures),
            pf_or_bound(row.pf, row.ci),
            interval(row.ci),
            precision(row.cov),
            fixed(row.beta),
        ]
        for row in result.convergence
    ]
    header = ["samples", "failures", "pf", "95 % interval", "cov", "β"]
    design = {"lhs": "Latin hypercubes, ", "sobol": "Sobol' points, "}.get(result.sampler, "")
    engine = {"numpy": "NumPy", "compiled": "compiled kernel"}[result.engine]
    document: Document = [Table(f"Convergence ({design}seed {result.seed}, {engine})", header, rows)]
    if result.histogram:
        shown = sum(entry.samples for entry in result.histogram)
        scope = f" in the first {shown:,} samples" if shown < result.samples - result.undefined else ""
        document.append(histogram_table(result.histogram, f"Histogram of g{scope}", is_of_failure=True))
    moments = f"Mean of g = {figure(result.g_mean).text}, std of g = {figure(result.g_std).text}."
    if result.beta_moments is not None:
        moments += (
            f" If g were normal these would give β = {fixed(result.beta_moments).text} and "
            f"pf = {probability(result.pf_moments).text}. Counting the failures assumes no shape."
        )
    return [*document, Text([moments])]


def histogram_table(bins: Sequence[Bin], title: str, is_of_failure: bool) -> Table:
    tallest = max(entry.samples for entry in bins)
    rows: list[list[Cell]] = []
    for each in bins:
        bar = Bar(each.samples / tallest, fails := is_of_failure and each.fails)
        rows.append([_edge(each.low), _edge(each.high), count(each.samples), "fails" * fails, bar])
    return Table(title, ["from", "to", "samples", "", ""], rows, labels=2)


def _edge(value: float | None) -> Number:
    return Number(None, "") if value is None else given(value)
