"""The text of a CSV file as rows of cells, and what a cell means as a number."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import compress, count, repeat
from typing import NamedTuple

from relcli.problem.numbers import plain_number

SPACES = " "
_SEPARATORS = "\t;,|"  # in order of trust, since a comma may be a decimal sign
_DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's first line
# A spreadsheet's errors, such as #N/A and #DIV/0!, start as a comment does.
_COMMENT = re.compile(r'\s*"?(?:#(?!N/?[A-Z]\b|[A-ZÄÖÜ¡¿/0]{3,9}[!?]|#+"?[\t;,] *"?[-+0-9])|//)')
_NUMBER_LIKE = re.compile(r"[-+−–<>~≈ ]*[.,]?[0-9](?!/[^0-9]|0\^)")  # but not the units 1/year and 10^6 m³
_GROUPED_ONCE = re.compile(r"[-+−]?[1-9][0-9]{0,2},[0-9]{3}")
_SIMPLE = {sign: re.compile(rf"-?[0-9]{{1,20}}(?:[{sign}][0-9]{{1,30}})?") for sign in ".,"}
_MISSING = re.compile(r"|[-–—.?*/]+|#?n[./]?[adv]\.?|nan|null|none|missing|k\. ?a\.|#[^ ]{3,9}[!?]", re.IGNORECASE)
_LINES_TRIED = 1000  # at each end, for the separator
_MOST_TITLE_LINES = 5
_SWAPPED = str.maketrans(",.", ".,")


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


class OpenQuote(Exception):
    """Its argument is the line."""


def looks_like_a_number(cell: str) -> bool:
    """A mistyped one does too, so that it is refused and not passed over as a heading."""
    return bool(_NUMBER_LIKE.match(cell))


def is_missing(cell: str) -> bool:
    """Empty, a dash, NA and its kin, or a spreadsheet's error."""
    return bool(_MISSING.fullmatch(cell))


def number_in(cell: str, decimal: str) -> float | None:
    """The other sign may group thousands."""
    if _SIMPLE[decimal].fullmatch(cell):
        return float(cell.replace(",", "."))
    text = cell.translate(_SWAPPED) if decimal == "," else cell
    return plain_number(text.replace(",", "") if _GROUPED_ONCE.fullmatch(text) else text)


def numbers_in(cells: list[str], decimal: str) -> list[float | None]:
    """As number_in gives them, and faster."""
    plain = b"0123456789-." if decimal == "." else b"0123456789-"
    if max(map(len, cells)) < 50 and not "".join(cells).encode().translate(None, plain):
        with suppress(ValueError):
            return list(map(float, cells))
    is_simple = _SIMPLE[decimal].fullmatch
    return [
        float(cell.replace(",", ".")) if is_simple(cell) else number_in(cell, decimal) if cell else None
        for cell in cells
    ]


def split(text: str) -> tuple[str, list[Row]]:
    """The separator, and the rows that are not empty."""
    lines = text.split("\n")
    if (declared := _DECLARED.match(lines[0])) and declared[1] in _SEPARATORS:
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator_of(lines[:_LINES_TRIED] + lines[_LINES_TRIED:][-_LINES_TRIED:])
    mixed = text.count("\n", 0, max(0, *map(text.rfind, ('"', "#", "//")))) + 1  # lines, to the last quote or comment
    rows = [row for row in _rows(lines[:mixed], separator) if any(row.cells)]
    rows += _plain_rows(lines[mixed:], mixed + 1, separator)
    return separator, rows


def _plain_rows(lines: list[str], first: int, separator: str) -> Iterator[Row]:
    """With no quotes or comments. There may be millions, so no Python code runs for each."""
    cells = list(map(str.split, lines, repeat(None if separator == SPACES else separator)))
    if separator != SPACES and _may_be_padded(separator.join(["", *lines, ""]), separator):
        cells = list(map(list, map(map, repeat(str.strip), cells)))
    return map(tuple.__new__, repeat(Row), compress(zip(count(first), cells, repeat(False)), map(any, cells)))


def _may_be_padded(text: str, separator: str) -> bool:
    return (
        not text.isascii() or f" {separator}" in text or f"{separator} " in text or ("\t" in text and separator != "\t")
    )


def _separator_of(lines: list[str]) -> str:
    bare = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines if not _COMMENT.match(line)]
    for separator in _SEPARATORS:
        if _parts_most(separator, bare) or _parts_most(separator, _below_the_names(separator, bare)):
            return separator
    return SPACES if _parts_most(SPACES, bare) else ","


def _parts_most(separator: str, lines: list[str]) -> bool:
    """Of the lines that have digits."""
    rows = [line.strip() if separator == "\t" else line for line in lines if re.search("[0-9]", line)]
    return 2 * sum(separator in row for row in rows) > len(rows)


def _below_the_names(separator: str, lines: list[str]) -> list[str]:
    """Without a title of a few lines, whose digits could outvote a short table. Empty if there are no such names."""
    for place, line in enumerate(lines[: _MOST_TITLE_LINES + 1]):
        if separator in line and not re.search("[0-9]", line):
            is_a_table = all(row.count(separator) == line.count(separator) for row in lines[place:] if row)
            return lines[place:] if is_a_table else []
        if line and not re.search(r"[^\W\d]", line):
            break
    return []


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if ("#" in line or "//" in line) and (comment := _COMMENT.match(line)):  # which may hold the columns' names
            yield Row(number, [cell.strip(' "') for cell in _parted(line[comment.end() :], separator)], True)
        elif '"' not in line:
            yield Row(number, list(map(str.strip, _parted(line, separator))))
        else:
            yield Row(number, _with_quotes(number, line.strip(" "), numbered, separator))


def _parted(line: str, separator: str) -> list[str]:
    return line.split(None if separator == SPACES else separator)


def _with_quotes(number: int, line: str, later: Iterator[tuple[int, str]], separator: str) -> list[str]:
    """A quoted cell may take some of the later lines."""

    def lines() -> Iterator[str]:
        yield line + "\n"
        yield from (text + "\n" for _, text in later)
        raise OpenQuote(number)

    try:
        cells = next(csv.reader(lines(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise OpenQuote(number) from None
    # Two stray quotes would swallow the rows between them.
    if any(separator in row and looks_like_a_number(row) for cell in cells for row in cell.split("\n")[1:]):
        raise OpenQuote(number)
    return [" ".join(cell.split()) for cell in cells]
