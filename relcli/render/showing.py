"""All the ways in which an outcome is shown, for the command line and for Python alike."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from relcli.errors import InputError, require_matplotlib, suggestion
from relcli.model.model import Model
from relcli.notices import Notice
from relcli.render import terminal
from relcli.render.document import Bar, Cell, Document, Number, Table, Text, with_warnings
from relcli.render.model_tables import View, introduction
from relcli.render.result_document import result_document
from relcli.render.verdict import records
from relcli.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from relcli.render.figures.canvas import Panel
    from relcli.results.several import Calibration, Propagation

Changes = Mapping[str, float]


class Showing(NamedTuple):
    title: str
    document: Callable[[], Document]
    tables: Callable[[], Document]  # in full, as CSV has them: first a row for each result
    panels: "Callable[[], list[Panel]]"
    warnings: Sequence[Notice] = ()
    to_paste: Sequence[str] = ()  # lines that come last, and are never broken
    introduction: int = 0  # how many of the document's parts only state the problem

    def text(self) -> str:
        text = terminal.write(with_warnings(self.document(), self.warnings), terminal.Terminal())
        return "\n  ".join([text.rstrip("\n"), *self.to_paste])

    def html(self) -> str:
        from relcli.render import web

        body = web.write([*with_warnings(self.document(), self.warnings), Text(self.to_paste)])
        # A notebook would take what stands between two dollar signs for mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def rows(self, title: str) -> list[dict[str, Any]]:
        tables = [part for part in self.tables() if isinstance(part, Table)]
        table = next((each for each in tables if each.title.startswith(title)), None)
        if table is None:
            titles = [each.title for each in tables if each.title]
            raise InputError(f"there is no table '{title}'. {suggestion(title, titles, 'The tables are')}")
        names = [name or f"column {place}" for place, name in enumerate(table.header, 1)]
        names = [f"{names[place - 1]} {name}" if names.count(name) > 1 else name for place, name in enumerate(names)]
        return [
            {name: _value(name, cell) for name, cell in zip(names, row, strict=True) if not isinstance(cell, Bar)}
            for row in table.rows
            if any(cell != "" for cell in row)
        ]

    def figure(self) -> "Figure":
        require_matplotlib("a figure")
        if not (panels := self.panels()):
            raise InputError("this result has nothing to draw.")
        figure: Figure = _figures("canvas").drawn(panels, self.title)
        return figure


def _value(column: str, cell: Cell) -> Any:
    if isinstance(cell, Number):
        return cell.text if cell.value is None and " to " in cell.text else cell.value
    return cell == "true" if column == "converged" else cell or None


def _figures(name: str) -> ModuleType:
    return import_module(f"relcli.render.figures.{name}")


def of_result(model: Model, result: Result, changes: Changes, per_step: bool) -> Showing:
    return Showing(
        model.name,
        lambda: result_document(model, result, changes, False, per_step),
        lambda: [records([result]), *result_document(model, result, changes, True, per_step)],
        lambda: _figures("selection").result_panels(model, result, per_step),
        result.warnings,
    )


def of_sweep(
    model: Model, changes: Changes, target: float | None, per_step: bool, results: Sequence[Result]
) -> Showing:
    from relcli.render.decisions import sweep_document

    return Showing(
        model.name,
        lambda: sweep_document(model, results, changes, per_step),
        lambda: [records(results)],
        lambda: _figures("selection").sweep_panels(model, results, target, per_step),
    )


def of_cases(
    model: Model, changes: Changes, target: float | None, per_step: bool, gaps: Sequence[int], results: Sequence[Result]
) -> Showing:
    """CSV has an empty row for each gap in the table of cases, so that it can be pasted beside that."""
    from relcli.render.decisions import cases_parts

    def tables() -> Document:
        table = records(results)
        empty: list[Cell] = [""] * len(table.header)
        rows: list[Sequence[Cell]] = []
        for row, gap in zip(table.rows, gaps, strict=False):
            rows += [empty] * gap + [list(row)]
        return [table._replace(rows=rows)]

    parts = partial(cases_parts, results, target, per_step)
    return _introduced(
        model, changes, parts, tables, lambda: _figures("selection").cases_panels(results, target, per_step)
    )


def of_calibration(model: Model, changes: Changes, result: "Calibration") -> Showing:
    from relcli.render.decisions import calibration_parts, calibration_rows

    return _introduced(
        model,
        changes,
        lambda: calibration_parts(result, False),
        lambda: [calibration_rows(result), *calibration_parts(result, True)],
        lambda: _figures("selection").calibration_panels(result),
        result.warnings,
    )


def of_propagation(model: Model, changes: Changes, result: "Propagation") -> Showing:
    from relcli.render.decisions import propagation_parts, propagation_row

    return _introduced(
        model,
        changes,
        lambda: propagation_parts(result, False, model.life),
        lambda: [propagation_row(result), *propagation_parts(result, True, model.life)],
        lambda: _figures("decisions").propagation_panels(result),
        result.warnings,
    )


def _introduced(
    model: Model,
    changes: Changes,
    parts: Callable[[], Document],
    tables: Callable[[], Document],
    panels: "Callable[[], list[Panel]]",
    warnings: Sequence[Notice] = (),
) -> Showing:
    first = introduction(View(model, whole=False), changes)
    return Showing(model.name, lambda: [*first, *parts()], tables, panels, warnings, introduction=len(first))
