"""Reads columns of a CSV file as people and spreadsheets write it. What can be read in two ways is refused."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress, count, repeat
from typing import NamedTuple

from relcli.errors import InputError, listing, plural, shorten, suggestion
from relcli.notices import Code, Notice
from relcli.problem import keys
from relcli.problem.numbers import plain_number
from relcli.problem.sections.external_files import Folder, Place
from relcli.problem.source import Refusal, Source, decode
from relcli.problem.tabular.workbook import Row, is_workbook, rows_of_workbook
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Scalar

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
Wanted = str | int  # a column's name, or its number from 1

_MOST_LINES_ABOVE = 200  # rows in which the columns' names are sought
_UNIT = re.compile(r"\s*(?:[(\[][^()\[\]]*[)\]]|%)$")
_FORMAT = re.compile("[0-9]*[sdn]")  # a column's width and type, under its name in the files of the USGS
_SPOILT = re.compile(
    r"[-+]?(?:inf(?:inity)?|∞)|[^(\[]*?(?<![\w^*/.,-])\d+(?:[.,．]\d+)?", re.IGNORECASE
)  # as in "ca. 4"
_PER_CENT = re.compile(r"(?<![0-9])(?<![0-9] )%|per ?cent(?!ile)|pro[cz]ent|(?<![a-z])pct", re.IGNORECASE)
_OTHER_FACTOR = re.compile(r"‰|per ?mill?e|ppm|10 ?(?:\^|⁻|\*\*)|[(\[x×*] ?1[eE]-?[0-9]|[x×*] ?10")
# From the strictest to the most lenient.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, keys.fold, lambda name: keys.fold(_UNIT.sub("", name)))
# With these, a result of `sweep` could have met no requirement, or leaves samples out of its pf.
_UNTRUSTED = {code for code in Code if code.weight.obstacle} | {Code.UNDEFINED_SAMPLES}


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


class Sheet(NamedTuple):
    place: Place
    separator: str
    rows: list[Row]

    def refusal(self, line: int, column: int | None, problem: str, quoting: str = "") -> Refusal:
        """`quoting` says the same with the file's own words, for a file that may be quoted."""
        where = f"line {line}" if column is None else f"line {line}, column {column + 1}"
        return self.place.refusal(f"({where}): {quoting or problem}", f"({where}): {problem}")


def read_csv(source: Source, path: str, line: int) -> Sheet:
    """A file that the problem names on this line, and that from now on is part of its source."""
    folder = Folder(source.folder)
    data = source.tables[path] = folder.read(path, line).content
    return parse_csv(data, folder.place(path, line))


def parse_csv(data: bytes, place: Place, sheet: str | None = None, option: str = "") -> Sheet:
    """Or a `sheet` of a workbook. `option` is what the user can name one with."""
    unread = Sheet(place, "", [])
    if is_workbook(data):
        return Sheet(place, ",", rows_of_workbook(data, place, sheet, option))
    if sheet is not None:
        raise Refusal(f"{place.name} is not a workbook, so it has no sheets. Leave out {option}.", place.line)
    try:
        return Sheet(place, *split(decode(data, place.name, len(data)).text))
    except InputError as error:
        (fault,) = error.faults
        raise unread.refusal(fault.line, None, "it is not a CSV file that can be read.", fault.message) from None
    except OpenQuote as quote:
        raise unread.refusal(quote.args[0], None, 'a quote (") is not closed. Close it or delete it.') from None


class CsvTable:
    """The wanted `columns` of a sheet, or else all. Above their `rows` may be a title, names and units."""

    def __init__(
        self, sheet: Sheet, wanted: Sequence[Wanted] = (), keeps_empty: bool = False, header: Row | None = None
    ) -> None:
        """With `keeps_empty`, a row stays though it has nothing in these columns."""
        self.sheet = sheet
        names = [each for each in wanted if isinstance(each, str)]
        self.header = header or (self._row_with(names) if names else self._row_above_numbers(wanted))
        below = [row for row in sheet.rows if row.line > self.header.line and not row.is_comment]
        self.columns = [self.column(each) for each in wanted] or list(range(_widest([self.header, *below])))
        self._units = below.pop(0) if below and _holds_units(below[0]) else Row(0, [])
        self.rows = below if keeps_empty else [row for row in below if any(map(row.cell, self.columns))]
        if not self.rows:
            raise Refusal(f"{sheet.place.name} has no rows of numbers in these columns.", sheet.place.line)
        if not keeps_empty:
            self.check_widths()

    def texts(self, column: int) -> list[str]:
        try:
            return [row.cells[column] for row in self.rows]
        except IndexError:
            return [row.cell(column) for row in self.rows]

    def title(self, column: int) -> tuple[str, str]:
        """Its name, and the unit that stands after that or under it."""
        name, unit = name_and_unit(self.header.cell(column))
        return name, self.unit_under(column) if name == self.header.cell(column) else unit

    def unit_under(self, column: int) -> str:
        under = self._units.cell(column)
        return "" if _FORMAT.fullmatch(under) and under[0].isdigit() else under.strip("()[]")

    def numbers(self, column: int) -> list[float]:
        return [self.number(row, column) for row in self.rows]

    def probabilities(self, column: int) -> list[float]:
        """Numbers, which the column's name or unit may say are in per cent."""
        for row in (self.header, self._units):
            if _OTHER_FACTOR.search(row.cell(column)):
                raise self.sheet.refusal(row.line, column, "it has a factor. Give plain probabilities, or per cent.")
        in_per_cent = _PER_CENT.search(f"{self.header.cell(column)}, {self._units.cell(column)}")
        shares = [100 if in_per_cent and "%" not in row.cell(column) else 1 for row in self.rows]
        return [number / share for number, share in zip(self.numbers(column), shares, strict=True)]

    def _row_with(self, names: Sequence[str]) -> Row:
        """The first that has them all. A comment counts only if no other row does."""
        rows = sorted(self.sheet.rows[:_MOST_LINES_ABOVE], key=lambda row: row.is_comment)
        best = max(rows, key=lambda row: sum(bool(_matches(name, row)) for name in names), default=Row(0, []))
        if any(_matches(name, best) for name in names):
            return best
        return self._row_above_numbers(())

    def _row_above_numbers(self, wanted: Sequence[Wanted]) -> Row:
        rows = [row for row in self.sheet.rows[: 2 * _MOST_LINES_ABOVE] if not row.is_comment]
        usual = sorted(row.width for row in rows)[len(rows) // 2] if rows else 0
        columns = [int(each) - 1 for each in wanted if each] or range(_widest(rows))
        above: list[Row] = []
        for row in rows:
            is_title = row.width == 1 < max(usual, len(wanted)) and " " in row.cells[0]
            is_spoilt = above and usual == 1 and _SPOILT.fullmatch(row.cells[0])
            if is_spoilt or (not is_title and not _holds_formats(row) and _holds_data(row, columns)):
                break
            above.append(row)
        # Of two as wide, the first has the names if the second may have their units.
        if len(above) > 1 and above[-2].width == 1 == above[-1].width and not _is_like_a_unit(above[-1].cells[0]):
            return above[-1]
        return max(above[-2:], key=lambda row: row.width, default=Row(0, []))

    def column(self, wanted: Wanted) -> int:
        place, line = self.sheet.place, self.header.line
        found = _matches(str(wanted), self.header)
        if isinstance(wanted, int):
            if found and found != [wanted - 1]:
                problem = f"{wanted} is the name of one column and the number of another. Put a name in quotes."
                raise self.sheet.refusal(line, found[0], problem)
            if not 1 <= wanted <= (width := _widest(self.sheet.rows)):
                message = f"{place.name} has {plural(width, 'column')}, counted from 1, so there is no column {wanted}."
                raise Refusal(message, place.line)
            return wanted - 1
        if len(found) > 1:
            raise self.sheet.refusal(line, found[1], f"'{shorten(wanted)}' names two columns. Give its number.")
        if not found:
            absent, names = f"has no column '{shorten(wanted)}'.", [shorten(cell) for cell in self.header.cells if cell]
            advice = suggestion(wanted, names, f"Its line {line} has") or "It has no names, so give a number from 1."
            raise place.refusal(f"{absent} {advice}", absent)
        return found[0]

    def keep_units_unless(self, is_data: Callable[[Row], bool]) -> None:
        if self._units.line and is_data(self._units):
            self.rows, self._units = [self._units, *self.rows], Row(0, [])

    def check_widths(self) -> None:
        cells = len(self._model_row.cells)
        for row in (row for row in self.rows if len(row.cells) != cells):
            self.check_width(row)

    @cached_property
    def _model_row(self) -> Row:
        return self.header if self.header.width > 1 or self.header.width == len(self.columns) else self.rows[0]

    def check_width(self, row: Row) -> None:
        """A cell too many or too few would move the others into the wrong columns."""
        model, by_spaces = self._model_row, self.sheet.separator == SPACES
        may_be_short = by_spaces or model is not self.header
        is_short = len(row.cells) < len(model.cells) and may_be_short and row.width < model.width
        if is_short or row.width > len(model.cells):
            fix = "Part the columns with commas." if by_spaces else "Give each row the same cells."
            if self.sheet.separator == ",":
                fix = "If a number has a decimal comma, write a point, or part the columns with semicolons."
            problem = f"it has {plural(row.width, 'cell')}, and line {model.line} has {model.width}. {fix}"
            raise self.sheet.refusal(row.line, None, problem)

    def number(self, row: Row, column: int) -> float:
        cell = row.cell(column)
        if (number := number_in(cell, self.decimal)) is not None:
            return number
        fix = "Give a number, or start the line with # to leave it out."
        if not cell:
            raise self.sheet.refusal(row.line, column, f"the cell is empty. {fix}")
        fault = "is not a number."
        if _decimals_of(cell):
            fault, fix = "has another decimal sign than the other numbers.", "Use points throughout, or commas."
        raise self.sheet.refusal(row.line, column, f"the cell {fault} {fix}", f"'{shorten(cell)}' {fault} {fix}")

    @cached_property
    def decimal(self) -> str:
        """From a cell that only one sign explains: in the wanted columns, or else in the others if they agree."""
        cells = []
        for row in self.rows:
            for column in self.columns:
                if "." in (cell := row.cell(column)) or "," in cell:
                    if len(signs := _decimals_of(cell)) == 1:
                        return signs
                    cells += [(row, column)] * bool(signs)
        rest = {cell for row in self.rows for cell in row.cells if "." in cell or "," in cell} if cells else set()
        if len(others := {signs for cell in rest if len(signs := _decimals_of(cell)) == 1}) == 1:
            return others.pop()
        usual = "," if self.sheet.separator == ";" else "."
        is_usual = {column: self._is_usual(column) for column in {column for _, column in cells}}
        for row, column in cells:
            if not (usual in (cell := row.cell(column)) and is_usual[column]):
                fault = "may have a decimal sign or a thousands separator. Take the sign out, or add a fourth decimal."
                raise self.sheet.refusal(row.line, column, f"the number {fault}", f"{cell} {fault}")
        return usual

    def _is_usual(self, column: int) -> bool:
        """Tabs, or one column, say nothing of the decimal sign, so there 1.000 after 10 and 100 is in doubt."""
        cells = self.texts(column)
        is_alone = len(self.rows[0].cells) == 1 and any(cell.endswith("0") and "." in cell for cell in cells)
        if self.sheet.separator in ",;" and not is_alone:
            return True
        return all("." in cell or is_missing(cell) for cell in cells)


def name_and_unit(heading: str) -> tuple[str, str]:
    if (unit := _UNIT.search(heading)) and unit.start():
        return heading[: unit.start()], unit[0].strip(" ()[]")
    return heading, ""


def _widest(rows: Sequence[Row]) -> int:
    widest = 0
    for row in rows:
        if len(row.cells) > widest:
            widest = max(widest, row.width)
    return widest


def _holds_formats(row: Row) -> bool:
    return row.width > 1 and all(map(_FORMAT.fullmatch, row.cells[: row.width]))


def _holds_data(row: Row, columns: Sequence[int]) -> bool:
    cells = [row.cell(column) for column in columns]
    if all(map(is_missing, cells)):
        return any(map(looks_like_a_number, row.cells)) or all(map(is_missing, row.cells))
    return any(map(looks_like_a_number, cells))


def _holds_units(row: Row) -> bool:
    """A first row with a gap in it must not pass for them."""
    has_words = any(cell == "-" or not is_missing(cell) for cell in row.cells) and row.cells != ["-"]
    has_values = any(looks_like_a_number(cell) or _SPOILT.fullmatch(cell) for cell in row.cells)
    return _holds_formats(row) or (has_words and not has_values)


def _is_like_a_unit(cell: str) -> bool:
    return len(cell) <= 3 or bool(re.search(r"^[(\[]|^\S*[/²³°]\S*$", cell))


def _matches(name: str, row: Row) -> list[int]:
    for spelt in _SPELLINGS:
        if found := [column for column, cell in enumerate(row.cells) if cell and spelt(cell) == spelt(name)]:
            return found
    return []


def _decimals_of(cell: str) -> str:
    """The decimal signs with which it is a number."""
    return "".join(sign for sign in ".," if number_in(cell.lstrip("<>≤≥= "), sign) is not None)


def sheet_of(reader: Reader, file: Entry) -> Sheet:
    if not isinstance(file.node, Scalar):
        raise Refusal("file must be the name of one CSV file.", file.line)
    return read_csv(reader.source, file.node.text, file.line)


def column_of(entry: Entry) -> Wanted:
    node = entry.node
    if not isinstance(node, Scalar):
        fix = "Put a name with brackets in quotes."
        raise Refusal(f"with file, {entry.key} is the name of a column, or its number from 1. {fix}", entry.line)
    is_quoted = node.style and node.line  # a mapping from Python has no lines, and no quotes to go by
    return int(node.text) if re.fullmatch("[0-9]{1,9}", node.text) and not is_quoted else node.text.strip()


def doubts_of_a_sweep(table: CsvTable) -> list[Notice]:
    """A doubtful result must not become a trusted one by way of a file."""
    if "warnings" not in table.header.cells:
        return []
    column = table.header.cells.index("warnings")
    found = {row.line: codes for row in table.rows if (codes := _UNTRUSTED.intersection(row.cell(column).split()))}
    if not found:
        return []
    codes_named, lines = listing(sorted(set().union(*found.values()))), listing(map(str, found), most=6)
    message = (
        f"{table.sheet.place.name} holds results that came with {codes_named} (line{'s' * (len(found) > 1)} {lines}). "
        "Mend the cause and sweep again, as with --method auto, or leave those rows out."
    )
    return [Notice(Code.DOUBTFUL_TABLE, message)]
