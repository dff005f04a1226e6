"""The table of scenarios, after the working of the one that has most of pf."""

from dataclasses import replace

from relcli.render.document import Cell, Document, Table, Text
from relcli.render.model_tables import View
from relcli.render.numbers import fixed, given, percent, probability
from relcli.render.steps import method_parts
from relcli.render.steps.form import check_line
from relcli.results.additions import ScenarioRow
from relcli.results.first_order import FormResult, check_of, with_check
from relcli.results.result import Result
from relcli.results.sampled import SampledResult

_MOST_ROWS = 12
_MOST_NAMED = 4  # of variables; with more, a scenario is told by how it differs from the likeliest


def scenarios_parts(view: View, result: Result) -> Document:
    assert result.scenarios
    rows, document = result.scenarios, Document()
    usual = max(rows, key=lambda row: row.probability).when
    as_columns = len(usual) <= _MOST_NAMED

    def told(row: ScenarioRow) -> str:
        changed = {name: what for name, what in row.when.items() if as_columns or what != usual[name]}
        words = (
            f"{name} {what}" if isinstance(what, str) else f"{name} = {_text(what)}" for name, what in changed.items()
        )
        return ", ".join(words) or "the likeliest"

    if type(result) is not SampledResult and (not isinstance(result, FormResult) or result.iterations):
        document.append(Text([f"The scenario with most of pf ({told(rows[0])}):"]))
        document += method_parts(view, with_check(replace(result, scenarios=None, pf=rows[0].pf), None))
    shown = rows if view.whole else rows[:_MOST_ROWS]
    cells: list[list[Cell]] = [
        [
            *(map(_text, row.when.values()) if as_columns else [told(row)]),
            probability(row.probability),
            fixed(row.beta),
            probability(row.pf),
            percent(row.share),
        ]
        for row in shown
    ]
    labels = list(usual) if as_columns else ["unlike the likeliest"]
    title = "Scenarios" if len(shown) == len(rows) else f"The {len(shown)} of {len(rows):,} scenarios with most of pf"
    document.append(Table(title, [*labels, "probability", "β", "pf within it", "share of pf"], cells, len(labels)))
    return document + check_line(check_of(result), result.pf)


def _text(what: float | str) -> str:
    return what if isinstance(what, str) else given(what).text
