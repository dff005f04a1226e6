"""A sheet of an Excel workbook, as the rows of text that a CSV file would give."""

import io
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from relcli.errors import listing, shorten, suggestion
from relcli.problem.sections.external_files import Place
from relcli.problem.source import Refusal

_ZIP, _OLD = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED = 100 * 10**6
_MOST_CELLS = 20 * 10**6  # the empty ones too, which take no room in the file
_SAVE = "Save the sheet as .xlsx or CSV."


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        """Up to its last cell that is not empty."""
        return max((column for column, cell in enumerate(self.cells, 1) if cell), default=0)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD))


def rows_of_workbook(data: bytes, place: Place, name: str | None, option: str) -> list[Row]:
    if data.startswith(_OLD):
        raise Refusal(f"{place.name} is an old workbook (.xls), or has a password. {_SAVE}", place.line)
    try:
        from openpyxl import load_workbook
    except ImportError:
        fix = "Run 'pip install openpyxl', or save the sheet as CSV."
        raise Refusal(f"{place.name} is a workbook, and reading one needs openpyxl. {fix}", place.line) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that are not read
            has_formulas = _has_formulas(data, place)
            sheet = _chosen(load_workbook(io.BytesIO(data), read_only=True, data_only=True), place, name, option)
            formulas = load_workbook(io.BytesIO(data), read_only=True)[sheet.title] if has_formulas else None
            rows = list(_rows(sheet, formulas, place))
    except Refusal:
        raise
    except Exception:  # a damaged file raises whatever zipfile, the XML parser or openpyxl meets first
        raise Refusal(f"{place.name} is not a workbook that can be read. {_SAVE}", place.line) from None
    width = max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > _MOST_CELLS:
        raise _too_large(place)
    return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in rows]


def _too_large(place: Place) -> Refusal:
    return Refusal(f"{place.name} is too large a workbook. Save the columns that you need as CSV.", place.line)


def _has_formulas(data: bytes, place: Place) -> bool:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
            raise _too_large(place)
        return any(b"f>" in archive.read(name) for name in archive.namelist() if "worksheets/" in name)


def _cells(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut rows off
    return sheet.iter_rows()


def _chosen(book: Any, place: Place, name: str | None, option: str) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        for title, sheet in sheets.items():
            if title.strip().casefold() == name.strip().casefold():
                return sheet
        absent = f"has no sheet '{shorten(name)}'."
        raise place.refusal(f"{absent} {suggestion(name, sheets, 'It has')}", absent)
    shown = (title for title, sheet in sheets.items() if sheet.sheet_state == "visible")
    filled = [title for title in shown if any(cell.value is not None for row in _cells(sheets[title]) for cell in row)]
    if len(filled) > 1:
        fix = f"Choose one with {option}." if option else "Save the one that you need as a file of its own."
        raise place.refusal(f"has the sheets {listing(filled)}. {fix}", f"has several sheets. {fix}")
    return sheets[filled[0]] if filled else book.worksheets[0]


def _rows(sheet: Any, formulas: Any, place: Place) -> Iterator[Row]:
    written, seen = _cells(formulas) if formulas else iter(()), 0
    for line, cells in enumerate(_cells(sheet), 1):
        if (seen := seen + len(cells) + 1) > _MOST_CELLS:
            raise _too_large(place)
        texts = list(map(_text, cells))
        for column, cell in enumerate(next(written, ())):
            if cell.data_type == "f" and cells[column].value is None and cells[column].data_type == "n":
                texts[column] = "=formula never calculated"
        if any(texts):
            is_comment = texts[0].startswith("# ")
            yield Row(line, [texts[0].removeprefix("# "), *texts[1:]], is_comment)


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and cell.number_format.endswith("%") and not cell.number_format.endswith("\\%"):
        return f"{100 * value:.15g}%"  # so that a heading in per cent does not divide it again
    if isinstance(value, float) and len(repr(value).partition(".")[2]) == 3 and "e" not in repr(value):
        return f"{value!r}0"  # a fourth decimal, so that the point is never taken to group thousands
    return "" if value is None else " ".join(str(value).split())
