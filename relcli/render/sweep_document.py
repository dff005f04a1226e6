"""A sweep as a table and a small chart."""

from collections.abc import Mapping, Sequence

from relcli.analysis.per_step import as_judged
from relcli.methods import METHODS
from relcli.model.model import Model
from relcli.render.document import Cell, Chart, Curve, Document, Table, Text
from relcli.render.model_tables import View, introduction, without_empty_columns
from relcli.render.numbers import fixed, given
from relcli.render.verdict import is_doubtful, summary_cells, with_life_cells
from relcli.results.result import Result


def sweep_document(
    model: Model, results: Sequence[Result], changes: Mapping[str, float], per_step: bool = False
) -> Document:
    names = list(results[0].set or {})
    rows: list[dict[str, Cell]] = []
    for result in results:
        factor = result.measures and result.measures.central_safety_factor
        rows.append({"safety factor": "" if factor is None else fixed(factor), **summary_cells(result)})
    rows = [{key: row[key] for key in row if key != "reliability"} for row in with_life_cells(rows, results)]
    values = [[given(value) for value in (result.set or {}).values()] for result in results]
    table = Table(
        f"{METHODS[results[0].method].title} over {' and '.join(names)}"
        + (", judged by the worst step" if per_step else ""),
        [*names, *rows[0]],
        [[*point, *row.values()] for point, row in zip(values, rows, strict=True)],
        labels=len(names),
    )
    document = [*introduction(View(model, whole=False), changes), without_empty_columns(table)]
    chart = chart_of(results, per_step)
    if sum(len(curve.points) for curve in chart.curves) > 1:
        document.append(chart)
    unanswered = sum(not result.converged for result in results)
    doubtful = sum(result.converged and is_doubtful(result) for result in results)
    counts = [f"{count:,} {what}" for count, what in ((unanswered, "with no answer"), (doubtful, "in doubt")) if count]
    if counts:
        document.append(Text([f"Of {len(results):,} points: {' and '.join(counts)}."]))
    return document


def chart_of(results: Sequence[Result], per_step: bool = False) -> Chart:
    """β against the parameter that has more values, with a curve for each value of the other."""
    points = [dict(result.set or {}) for result in results]
    along, *others = sorted(points[0], key=lambda name: -len({point[name] for point in points}))
    curves: dict[str, list[tuple[float, float, bool]]] = {}
    for point, result in zip(points, (as_judged(each, per_step) for each in results), strict=True):
        label = "".join(f"{name} = {given(point[name]).text}" for name in others)
        curves.setdefault(label, [])
        if result.beta is not None:
            curves[label].append((point[along], result.beta, is_doubtful(result)))
    return Chart(
        along, "worst step β" if per_step else "β", [Curve(label, sorted(found)) for label, found in curves.items()]
    )
