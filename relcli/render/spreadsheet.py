"""Writes a document's tables as CSV, at full precision, with an empty row between them."""

import csv
import io
import math

from relcli.render.characters import printable
from relcli.render.document import Bar, Cell, Document, Number, Table


def write(document: Document) -> str:
    rows: list[list[str]] = []
    for table in (part for part in document if isinstance(part, Table)):
        if rows:
            rows += [[], [_field(table.title)]]
        rows += [list(map(_field, row)) for row in [table.header, *table.rows]]
    width = max(map(len, rows))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _field(cell: Cell) -> str:
    if isinstance(cell, Bar):
        return ""
    if isinstance(cell, Number):
        if cell.value is None or not math.isfinite(cell.value):
            return cell.text if " to " in cell.text else ""
        return str(cell.value)
    text = printable(cell)
    # A spreadsheet runs a cell that starts like a formula, and where it splits at semicolons, one that follows them.
    parts = ("'" + part if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part for part in text.split(";"))
    return ";".join(parts)
