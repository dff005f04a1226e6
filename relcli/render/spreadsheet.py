"""Writes CSV at full precision: a document's tables, with an empty row between them, or samples a block at a time."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence

from relcli.numerics.arrays import Array
from relcli.render.characters import printable
from relcli.render.document import Bar, Cell, Document, Number, Table
from relcli.render.numbers import figure


def usable_signs(separator: str, decimal: str) -> tuple[str, str]:
    if len(separator) == 1 and separator != decimal:
        return separator, decimal
    return (";" if decimal == "," else ","), decimal


def for_excel(document: Document, separator: str, decimal: str) -> str:
    """Without the byte-order mark, Excel would read it in the system's code page."""
    return "\ufeff" + write(document, *usable_signs(separator, decimal), "\r\n")


def write(document: Document, separator: str = ",", decimal: str = ".", line_end: str = "\n") -> str:
    rows: list[list[Cell]] = []
    for table in (part for part in document if isinstance(part, Table)):
        if rows:
            rows += [[], [table.title]]
        rows += [list(row) for row in [table.header, *table.rows]]
    width = max(map(len, rows))
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(
        [_field(cell, separator, decimal) for cell in row] + [""] * (width - len(row)) for row in rows
    )
    return text.getvalue()


def _field(cell: Cell, separator: str, decimal: str) -> str:
    if isinstance(cell, Bar):
        return ""
    if isinstance(cell, Number):
        if cell.value is None or not math.isfinite(cell.value):
            return cell.text if " to " in cell.text else ""
        return str(cell.value).replace(".", decimal)
    # A spreadsheet runs a cell that starts like a formula, and where it splits at another sign, one that follows that.
    others = ",;".replace(separator, "")
    return re.sub(f'(^|[{others}])(?=[ "]*[-=+@])', r"\1'", printable(cell))


def csv_lines(names: Sequence[str], blocks: Iterable[Array], signs: tuple[str, str] | None) -> Iterator[str]:
    """`signs` are the list and decimal signs, for a file that Excel is to open."""
    heading: Document = [Table("", names, [])]
    separator, decimal = usable_signs(*signs) if signs else (",", ".")
    yield for_excel(heading, separator, decimal) if signs else write(heading)
    row = separator.join(["%r"] * len(names)) + ("\r\n" if signs else "\n")
    for block in blocks:
        yield _filled(row, block, "").replace(".", decimal)


def json_lines(names: Sequence[str], blocks: Iterable[Array]) -> Iterator[str]:
    row = "{" + ", ".join(f"{json.dumps(name).replace('%', '%%')}: %s" for name in names) + "}\n"
    for block in blocks:
        yield row * block.shape[1] % tuple(_filled("%r " * len(names), block, "null").split())


def _filled(row: str, block: Array, absent: str) -> str:
    text: str = row * block.shape[1] % tuple(block.T.ravel().tolist())
    return text.replace("-inf", absent).replace("inf", absent).replace("nan", absent)


def table(names: Sequence[str], blocks: Iterable[Array]) -> Table:
    return Table("Samples", names, [list(map(figure, row)) for block in blocks for row in block.T.tolist()], labels=0)
