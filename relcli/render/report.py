"""The calculation report: one page that holds all that it needs, and loads nothing."""

import re
from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from relcli import __version__
from relcli.methods import METHODS
from relcli.methods.mc import McResult
from relcli.model.model import Model
from relcli.notices import Code
from relcli.render import model_tables, web
from relcli.render.decisions import optimum_parts
from relcli.render.description import description_tables
from relcli.render.document import Cell, Chart, Document, Heading, Table, Text, Verdict
from relcli.render.figures import sampling, selection
from relcli.render.figures.canvas import Panel, picture
from relcli.render.figures.decisions import optimum_panels
from relcli.render.figures.sampling import life_panels
from relcli.render.figures.variables import table_panel
from relcli.render.life_tables import life_parts
from relcli.render.life_words import Period
from relcli.render.model_tables import View
from relcli.render.numbers import count, given, interval
from relcli.render.result_document import additions, working
from relcli.render.steps.form import iteration_table
from relcli.render.verdict import interval_label, interval_of, life_cells, summary_cells, verdicts
from relcli.reporting.calculation import Calculation
from relcli.reporting.description import describe
from relcli.results.first_order import FormResult, SystemResult, importance_of
from relcli.results.result import Result
from relcli.results.sampled import answering
from relcli.results.several import Calibration, Propagation, Results

_LEAST_FIGURES, _MOST_VALUES = 4, 200
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

Further = Sequence[Result | Results]


class Provenance(NamedTuple):
    file: str
    text: str
    sha256: str
    changes: Mapping[str, float]
    command: str
    seed: int
    date: str
    tables: Mapping[str, str]  # the SHA-256 of each
    title_block: Mapping[str, str] = {}


def report_page(model: Model, calculation: Calculation, provenance: Provenance, further: Further = ()) -> str:
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    body = "\n".join(_sections(model, calculation, provenance, further))
    return (
        f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f'<meta name="viewport" content="width=device-width">\n'
        f"<title>{web.text(model.name)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n{body}\n</body>\n</html>\n"
    )


def summary_of(model: Model, calculation: Calculation, further: Further) -> Document:
    """The answer, and that of each further section."""
    lines: Document = [*verdicts(calculation.verdict, Period(model.life, calculation.per_step, model.definitions))]
    if any(isinstance(outcome, Results | Calibration) for outcome in further):
        lines = [
            line for line in lines if not (isinstance(line, Verdict) and line.phrases[-1].startswith("MET"))
        ]  # it might pass for theirs
        return [*_answers_of(further), Text(["The problem by itself, apart from its cases:"]), *lines]
    return [*lines, *_answers_of(further)]


def _answers_of(further: Further) -> Document:
    lines: Document = []
    for outcome in further:
        parts = outcome._required().document()
        is_an_optimum = isinstance(outcome, Result) and outcome.optimum and outcome.converged
        lines += [
            part
            for part in parts
            if isinstance(part, Verdict) and (part is parts[-1] or (is_an_optimum and part.tone == "bad"))
        ]
    return lines


def _sections(model: Model, calculation: Calculation, provenance: Provenance, further: Further) -> Iterator[str]:
    results, form = calculation.results, calculation.main
    view = View(model, whole=False, weights=importance_of(form))
    yield f"<h1>{web.text(model.name)}</h1>"
    yield _title_block(provenance)
    answer = summary_of(model, calculation, further)
    yield web.write([Text([model.description] if model.description else []), *answer])
    yield _warnings(calculation, further)
    yield _write([Heading("Results"), _side_by_side(results)])
    yield _write([Heading("Limit state")])
    yield from (f'<div class="equation">{equation}</div>' for equation in _equations(model))
    yield web.write(
        [
            Text(
                [
                    model_tables.failure_line(view),
                    *model_tables.setting_lines(view, provenance.changes),
                    *model_tables.life_lines(view),
                ]
            )
        ]
    )
    yield _write([Heading("Variables"), *description_tables(model, describe(model))])
    yield from _data(calculation)
    yield from _life(view, calculation.verdict)
    for outcome in further:
        yield from _further(outcome)
    for result in results:
        yield _write([Heading(METHODS[result.method].title), *_working(view, result, result is form)])
    yield _write([Heading("Figures")])
    yield "".join(map(_figure, _panels(model, calculation, form)))
    yield from _provenance(model, provenance)


def _for_paper(text: str) -> str:
    """Without advice on which option to type, which means nothing to a reader of the page."""
    return " ".join(each for each in re.split(r"(?<=\.) (?=[A-Z-])", text) if not re.search(r"(^| )--[a-z]", each))


def _write(parts: Document) -> str:
    return web.write(
        [Text(list(filter(None, map(_for_paper, part.lines)))) if isinstance(part, Text) else part for part in parts]
    )


def _title_block(provenance: Provenance) -> str:
    """A checker's cell is left empty, to be signed."""
    if not provenance.title_block:
        return ""
    cells = {
        **dict.fromkeys(("project", "author", "checker", "revision"), ""),
        **provenance.title_block,
        "date": provenance.date,
    }
    rows = (
        "".join(f"<{tag}>{web.text(cell)}</{tag}>" for cell in row)
        for tag, row in (("th", cells), ("td", cells.values()))
    )
    return '<table class="title-block">' + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _title_of(outcome: Result | Results) -> str:
    if isinstance(outcome, Propagation):
        return f"The distribution of {outcome.of}"
    return "Calibration" if isinstance(outcome, Calibration) else "Cases"


def _further(outcome: Result | Results) -> Iterator[str]:
    showing = outcome._required()
    if isinstance(outcome, Result) and outcome.optimum and not isinstance(outcome, Calibration):
        title, parts, panels = "The optimum", optimum_parts(outcome.optimum, False), optimum_panels(outcome.optimum)
    else:
        title, parts, panels = _title_of(outcome), showing.document()[showing.introduction :], showing.panels()
    yield _write([Heading(title), *_without_histograms(parts)])
    yield "".join(map(_figure, panels))


def _without_histograms(parts: Document) -> Document:
    """They are among the figures."""
    return [part for part in parts if not (isinstance(part, Table) and part.title.startswith("Histogram"))]


def _life(view: View, result: Result) -> Iterator[str]:
    if (life := view.model.life) and (parts := life_parts(view, result)):
        topic = " and ".join(["time"] * bool(life.name) + ["evidence"] * life.has_evidence).capitalize()
        tables = (part for part in parts if not isinstance(part, Chart))  # the figures have that
        yield _write([Heading(topic), Text([f"By {METHODS[result.method].title}."]), *tables])
        yield "".join(map(_figure, life_panels(view.model, result)))


def _data(calculation: Calculation) -> Iterator[str]:
    for name, sample, result in calculation.fits:
        from relcli.render.figures.fits import fit_panels
        from relcli.render.fit_document import fit_document

        parts = [part for part in fit_document(sample, [result], {}) if not isinstance(part, Heading)]
        values = ", ".join(given(value).text for value in sample.values[:_MOST_VALUES].tolist())
        label = "The values" if len(sample.values) <= _MOST_VALUES else f"The first {_MOST_VALUES} values"
        yield _write([Heading(f"Data of {name}"), Text([f"{label}: {values}"]), *parts])
        yield "".join(map(_figure, fit_panels(sample, [result])))


def _warnings(calculation: Calculation, further: Further) -> str:
    """Those of every method, each once."""
    labels: dict[str, str] = {}  # by message
    for result in [calculation.verdict, *calculation.results]:
        for code, message in _doubts_of(result):
            if code != Code.FITTED_MOMENTS or result is calculation.verdict:  # FORM stands beside FOSM here
                labels.setdefault(message, f"{METHODS[result.method].title}, {code}" if code == "no answer" else code)
    for result in (result for each in further for result in (each if isinstance(each, Results) else [each])):
        for code, message in _doubts_of(result):
            if not result.case or code == "no answer" or not any(label.startswith(code) for label in labels.values()):
                labels.setdefault(message, f"{code}, {result.case}" if result.case else code)
    items = "".join(
        f"<li><strong>{web.text(label)}:</strong> {web.text(_for_paper(message))}</li>"
        for message, label in labels.items()
    )
    return f'<ul class="warnings">{items}</ul>' if items else "<p>There are no warnings.</p>"


def _doubts_of(result: Result) -> list[tuple[str, str]]:
    return [*result.warnings, *([("no answer", result.reason)] if result.reason else [])]


def _side_by_side(results: list[Result]) -> Table:
    columns = [summary_cells(result) for result in results]
    rows: list[list[Cell]] = [[name, *(cells[name] for cells in columns)] for name in ("β", "pf", "reliability")]
    intervals = [interval(ci) if (ci := interval_of(result)) else "" for result in results]
    rows += [[interval_label(results[-1]), *intervals]] if any(intervals) else []
    further = [life_cells(result) for result in results]
    rows += [[name, *(cells[name] for cells in further)] for name in further[0] if any(c[name] for c in further)]
    rows.append(["evaluations of g", *(count(result.evaluations) for result in results)])
    used = map(answering, results)
    return model_tables.without_empty_columns(Table("", ["", *(METHODS[result.method].title for result in used)], rows))


def _equations(model: Model) -> Iterator[str]:
    if model.system is not None:
        for name, formula in model_tables.components_of(model.system).items():
            yield web.equation("g", formula, name) + web.unit(model_tables.unit_of_g(model, name))
    else:
        yield web.equation("g", model.limit_state.formula) + web.unit(model_tables.unit_of_g(model))
    for name, formula in model.definitions.items():
        ends = model.brackets.get(name)
        typeset = web.implicit(name, formula, ends) if ends else web.equation(name, formula)
        yield typeset + web.unit(model_tables.unit_of(model, name))


def _working(view: View, result: Result, with_additions: bool) -> Document:
    parts = _without_histograms(working(view, result))
    lines = [line for line in (view.note, result.reason and f"No answer. {result.reason}") if line]
    components = result.components.values() if isinstance(result, SystemResult) else []
    likeliest = max(components, key=lambda part: part.pf or 0, default=None)
    if isinstance(likeliest, FormResult) and likeliest.iterations:
        title = f"Iterations of {likeliest.problem}, the likeliest component"
        own = View(view.model, view.whole, likeliest.importance)
        parts.append(iteration_table(own, likeliest.iterations)._replace(title=title))
    return [Text(lines), *parts, *(additions(view, result) if with_additions else [])]


def _panels(model: Model, calculation: Calculation, form: Result) -> list[Panel]:
    """Each kind once, from FORM where that has it."""
    panels: dict[str, Panel] = {}
    for result in [form, *calculation.results[1:]]:
        for panel in selection.method_panels(model, result):
            panels.setdefault(panel.title, panel)
    chosen = list(panels.values())
    if isinstance(calculation.for_histogram, McResult) and calculation.for_histogram.histogram:
        chosen.append(sampling.histogram_panel(calculation.for_histogram.histogram))
    if model.life:  # a design point of one step would pass for that of the whole
        form = Result(problem=form.problem, method=form.method, evaluations=0)
    chosen += [*selection.field_panels(model, form), *map(table_panel, model.tables.values())]
    chosen += selection.margin_panels(model) + selection.dependence_panels(model, form)
    wanted = max(_LEAST_FIGURES - len(chosen), 1)
    return chosen + selection.variable_panels(model, form, wanted + (len(chosen) + wanted) % 2)


def _figure(panel: Panel) -> str:
    source = "data:image/svg+xml;base64," + b64encode(picture([panel], "svg")).decode()
    return f'<figure><img alt="{web.text(panel.title)}" src="{source}"></figure>'


def _provenance(model: Model, provenance: Provenance) -> Iterator[str]:
    rows: list[list[Cell]] = [
        ["version", f"relcli {__version__}"],
        ["date", provenance.date],
        ["command", provenance.command],
        ["seed", str(provenance.seed)],
        ["file", provenance.file],
        ["SHA-256 of the file", provenance.sha256],
    ]
    rows += [[f"SHA-256 of {name}", digest] for name, digest in provenance.tables.items()]
    if model.external is not None:
        rows += [[f"SHA-256 of {name}", digest] for name, digest in model.external.solver.digests.items()]
    yield _write([Heading("To repeat this calculation"), Table("", ["item", "value"], rows)])
    yield "<pre>" + "\n".join(map(web.text, provenance.text.rstrip().split("\n"))) + "</pre>"
