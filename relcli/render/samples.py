"""Samples as rows, written a block at a time. Each block has a column for each sample."""

import json
from collections.abc import Iterable, Iterator, Sequence

from relcli.numerics.arrays import Array
from relcli.render import spreadsheet
from relcli.render.document import Document, Table
from relcli.render.numbers import figure


def csv_lines(names: Sequence[str], blocks: Iterable[Array], for_excel: tuple[str, str] | None) -> Iterator[str]:
    """`for_excel` are its list and decimal signs."""
    heading: Document = [Table("", names, [])]
    separator, decimal = spreadsheet.usable_signs(*for_excel) if for_excel else (",", ".")
    yield spreadsheet.for_excel(heading, separator, decimal) if for_excel else spreadsheet.write(heading)
    row = separator.join(["%r"] * len(names)) + ("\r\n" if for_excel else "\n")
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
