"""A record of values with their dates, and how those dates are read."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from relcli.errors import listing, plural, shorten
from relcli.fitting.fit import Dropped
from relcli.numerics.arrays import Array, Mask
from relcli.problem import keys
from relcli.problem.source import Refusal
from relcli.problem.tabular.table import (
    SPACES,
    CsvTable,
    Sheet,
    Wanted,
    is_missing,
    looks_like_a_number,
    number_in,
    numbers_in,
)
from relcli.problem.tabular.workbook import Row

Label = Callable[[str], str]  # spells an option as the caller knows it


_LINES_NAMED = 6
_MOST_BELOW = 20  # rows under the data in which totals and notes are sought
_BOUND = re.compile(r"([<≤>≥])=? *(.*)")
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum(?:me|a|ma)?|somme|totaal|gesamt|mean|average|avg|mittel(?:wert)?|moyenne|media"
    r"|median|st(?:andar)?d?\.? ?dev(?:iation)?\.?|std|sd|cov|variance|min(?:imum)?|max(?:imum)?|count)(?: ?:)?",
    re.IGNORECASE,
)
YEAR = 365.25

_EPOCH = date(1970, 1, 1).toordinal()
# How their names start in English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTHS = (
    "j[aä]n|ene|gen", "f[eé][bv]", "m[aä]r|mrt|mrz|maa", "a[pvb]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[cktu]t", "nov", "d[eéi][cz]",
)  # fmt: skip
_PARTS = (
    "y|yy|yyyy|yr|year|jahr|jaar|année|annee|año|ano|anno",
    "m|mm|mo|mon|month|monat|maand|mois|mes|mese",
    "d|dd|dy|day|tag|dag|jour|día|dia|giorno",
    "hh|hr|hour|stunde|uur|heure|hora",
    "mm|mn|min|minute",
)
_CLOCK_NAME = "time|zeit|uhrzeit|tijd|heure|hora"
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?")
_CLOCK = re.compile(
    r"([0-9]{1,2}):([0-5][0-9])(?::([0-6][0-9](?:[.,][0-9]+)?))? ?(?:([ap])\.?m\.?)? ?(?:z|utc|gmt|[-+][0-9:]{2,5})?",
    re.IGNORECASE,
)
_PACKED = re.compile(r"([0-9]{4})([01][0-9])(?:([0-3][0-9])(?:T?([0-2][0-9]):?(?:([0-5][0-9])(?:[0-5][0-9])?)?Z?)?)?")
_FILLER = re.compile(r"(?<=[0-9])(?:st|nd|rd|th)\b|\b(?:de|of|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*)\b|[年月日]")
_NO_DATE = "is not a date. Write it as 2020-12-31, or as a year."


class Record:
    """`columns` hold the values, and `others` their times, counts and flags. `kept` marks the rows still in use."""

    def __init__(self, sheet: Sheet, columns: Sequence[Wanted], others: Sequence[Wanted], label: Label) -> None:
        self.label, self.dropped = label, list[Dropped]()
        if len(columns) < 2 and not others:
            sheet = _as_one_column(sheet, columns)
        names = [each for each in others if isinstance(each, str)]
        self.table = table = CsvTable(sheet, [*columns, *names] if columns or names else (), keeps_empty=True)
        self.others = [table.column(each) for each in others]
        self.columns = table.columns = table.columns[: len(columns)] or [self._only_column()]
        if len({*self.columns, *self.others}) < len(self.columns) + len(self.others):
            raise self.refusal("has one column named for two purposes. Give each its own.")
        self._drop_what_is_not_data()
        table.check_widths()
        self.lines = np.array([row.line for row in table.rows])
        self.kept: Mask = np.ones(len(table.rows), bool)

    def refusal(self, problem: str) -> Refusal:
        place = self.table.sheet.place
        return Refusal(f"{place.name} {problem}", place.line)

    def cell_refusal(self, index: int, column: int, problem: str) -> Refusal:
        row = self.table.rows[index]
        quoting = f"'{shorten(row.cell(column))}' {problem}" if row.cell(column) else ""
        return self.table.sheet.refusal(row.line, column, f"the cell {problem}", quoting)

    def drop(self, rows: Mask, why: str) -> None:
        self._note(why, self.lines[rows & self.kept].tolist())
        self.kept &= ~rows

    def values(self, column: int, codes: Sequence[str]) -> tuple[Array, Array]:
        """And on which side of each the true one lies. Rows without a value are dropped."""
        cells, decimal = self.table.texts(column), self.table.decimal
        values = np.array(numbers_in(cells, decimal), float)
        sides, gaps, folded = np.zeros(len(cells)), dict[str, list[int]](), {code.casefold() for code in codes}
        for index in np.flatnonzero(np.isnan(values)).tolist():
            cell = cells[index]
            if is_missing(cell) or cell.casefold() in folded:
                gaps.setdefault(cell if self.table.sheet.place.quotable else "", []).append(index)
            elif (bound := _BOUND.fullmatch(cell)) and (number := number_in(bound[2], decimal)) is not None:
                values[index], sides[index] = number, 1 if bound[1] in ">≥" else -1
            else:
                raise self.cell_refusal(index, column, self._why_no_number(cell))
        for cell, indices in gaps.items():
            self.drop(np.isin(np.arange(len(cells)), indices), f"missing ({shorten(cell)})" if cell else "empty")
        for code in codes:
            number = number_in(code, ".")
            if (number := number_in(code, ",") if number is None else number) is not None:
                self.drop((values == number) & (sides == 0), f"missing ({code})")
        return values, sides

    def _why_no_number(self, cell: str) -> str:
        if cell.startswith("="):
            return "has no value. Open the file in a spreadsheet, and save it again."
        if any(number_in(cell, sign) is not None for sign in ".,"):
            return "has another decimal sign than the other numbers. Use points throughout, or commas."
        return (
            f"is not a number. Correct it or, if it means that there is no value, name it with {self.label('missing')}."
        )

    def _note(self, why: str, lines: Sequence[int]) -> None:
        if lines:
            self.dropped.append(Dropped(why, len(lines), tuple(lines[:_LINES_NAMED])))

    def _only_column(self) -> int:
        table, head = self.table, self.table.rows[:1000] + self.table.rows[-1000:]
        filled = {column for row in head for column, cell in enumerate(row.cells) if looks_like_a_number(cell)}
        if len(free := sorted(filled - set(self.others))) == 1:
            return free[0]
        if not free:
            raise self.refusal("has no column of values.")
        count, fix = f"has numbers in {plural(len(free), 'column')}", f"Choose one with {self.label('column')}"
        names = [shorten(name) for column in free if (name := table.header.cell(column))]
        plain = f"{count}. {fix}, by its number from 1."
        raise table.sheet.place.refusal(f"{count}: {listing(names, most=20)}. {fix}." if names else plain, plain)

    def _drop_what_is_not_data(self) -> None:
        table, first = self.table, self.columns[0]
        rows, header = table.rows, table.header
        hidden = (row for row in table.sheet.rows if row.is_comment and row.line > header.line)
        self._note("a comment", [row.line for row in hidden if number_in(row.cell(first), ".") is not None])
        if again := [row.line for row in rows if row.cells == header.cells]:
            self._note("the names again", again)
            rows = [row for row in rows if row.cells != header.cells]
        words = [row for row in rows if row.cells[0] >= "A" and _SUMMARY.fullmatch(row.cells[0])]  # digits are less
        if 0 < len(totals := {row.line for row in words}) < len(rows) / 2:
            self._note("a total or another summary", sorted(totals))
            rows = [row for row in rows if row.line not in totals]
        below, usual = list[int](), {cell for row in rows[: max(1, len(rows) // 2)][:100] for cell in row.cells}
        while len(rows) > 1 and len(below) < _MOST_BELOW and _is_a_footer(rows[-1], usual, self.columns):
            below.insert(0, rows.pop().line)
        if _ends_in_a_sum(rows, first):
            below.insert(0, rows.pop().line)
        self._note("a total or a note under the data", below)
        if not rows:
            raise self.refusal("has no rows of numbers in these columns.")
        table.rows = rows


def _is_a_footer(row: Row, usual: set[str], columns: Sequence[int]) -> bool:
    if any(_SUMMARY.fullmatch(cell) and cell not in usual for cell in row.cells):
        return True
    is_prose = not looks_like_a_number(row.cells[0]) and " " in " ".join(row.cells).strip()
    cells = [row.cell(column) for column in columns]
    return is_prose and row.cells[0] not in usual and not any(map(looks_like_a_number, cells))


def _ends_in_a_sum(rows: Sequence[Row], column: int) -> bool:
    """One with no word beside it, as a spreadsheet's button leaves it. Among a few values it could be chance."""
    if not 5 < len(rows) < 10**5:
        return False
    for sign in ".,":
        *values, last = (number_in(row.cell(column), sign) or 0 for row in rows)
        if last > 2 * max(values) > 0 and math.isclose(last, sum(values), rel_tol=1e-6):
            return True
    return False


def _as_one_column(sheet: Sheet, wanted: Sequence[Wanted]) -> Sheet:
    """Alone on their lines, 38,2 and 68 500 look like two cells each."""
    if sheet.separator not in (",", SPACES) or any(isinstance(each, int) and each != 1 for each in wanted):
        return sheet

    def joined(row: Row) -> Row:
        return row._replace(cells=[sheet.separator.join(row.cells)])

    above, is_split = Row(0, []), False
    for row in (row for row in sheet.rows if not row.is_comment):
        if not looks_like_a_number(row.cells[0]):
            above = above if is_split else row
        elif len(row.cells) > 1:
            if not row.cells[-1] or all(number_in(joined(row).cells[0], sign) is None for sign in ".,"):
                return sheet
            is_split = True
    is_named = any(keys.fold(str(each)) == keys.fold(joined(above).cells[0]) for each in wanted)
    has_a_unit = len(above.cells) == 2 and re.fullmatch(r"[(\[].*|[kMG]?(?:Pa|Nm?)|[mck]m|.*/.*", above.cells[1])
    if is_split and (len(above.cells) == 1 or is_named or has_a_unit):
        return Sheet(sheet.place, "\t", list(map(joined, sheet.rows)))
    if is_split and not above.cells and not any(isinstance(each, str) for each in wanted):
        sign = "a decimal comma" if sheet.separator == "," else "spaces between thousands"
        problem = f"may have two columns, or one with {sign}. Put a line with the name of each column at the top."
        raise Refusal(f"{sheet.place.name} {problem}", sheet.place.line)
    return sheet


class _Unread(Exception):
    """Its arguments are the cell, and what is wrong with it."""


def month_named(word: str) -> int | None:
    return next((month for month, start in enumerate(_MONTHS, 1) if re.match(start, word.casefold())), None)


def days_of(record: Record, columns: Sequence[int]) -> Array:
    """Of every row, and NaN where a row has none. A row that is in use must have a date or be dropped for it."""
    table = record.table
    names = [keys.fold(table.title(column)[0]) for column in range(len(table.header.cells))]
    columns = columns if len(columns) > 1 else _with_later_parts(columns[0], names, record.columns)
    is_year = bool(re.fullmatch(_PARTS[0], keys.fold(table.title(columns[0])[0])))
    parts = list(map(table.texts, columns))
    cells = parts[0] if len(parts) == 1 else list(map(_joined, zip(*parts, strict=True)))
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):
            return np.asarray(np.array(cells, "datetime64[s]").astype(float) / 86400)
    try:
        days = _days(cells, is_year)
    except _Unread as unread:
        start, problem = unread.args
        index = next(index for index, cell in enumerate(cells) if start in (cell, _split(cell)[0]))
        raise record.cell_refusal(index, columns[0], problem) from None
    record.drop(np.isnan(days), "no date")
    return days


def _with_later_parts(first: int, names: Sequence[str], taken: Sequence[int]) -> list[int]:
    """A year brings its month, day, hour and minute, and a date the time of day beside it."""
    columns = [first]
    if first < len(names) and re.fullmatch(_PARTS[0], names[first]):
        for part in _PARTS[1:]:
            found = [at for at, name in enumerate(names) if re.fullmatch(part, name) and at not in (*columns, *taken)]
            if not found:
                break
            columns.append(found[0])
    elif first + 1 < len(names) and re.fullmatch(_CLOCK_NAME, names[first + 1]) and first + 1 not in taken:
        columns.append(first + 1)
    return columns


def _joined(parts: Sequence[str]) -> str:
    if len(parts[0]) > 4 or not parts[0]:
        return f"{parts[0]} {parts[1]}" if parts[0] and ":" in parts[1] else parts[0]
    day = "-".join((parts[0].zfill(4), *parts[1:3]))
    if len(parts) < 4:
        return day
    return f"{day} {parts[3]}" if ":" in parts[3] else f"{day} {parts[3]}:{parts[4].zfill(2) if parts[4:] else '00'}"


def _split(cell: str) -> tuple[str, str]:
    """The date, and the time of day."""
    if (colon := cell.find(":")) < 6 or not cell[colon - 3 : colon].strip("0123456789"):
        return cell, ""
    start = colon - 2 if cell[colon - 2].isdigit() else colon - 1
    return cell[:start].rstrip(" T,"), cell[start:]


def _days(cells: Sequence[str], is_year: bool) -> Array:
    """Each date and each time of day is read once, however often it comes."""
    pairs = list(map(_split, cells))
    words = {day: _words(day) for day in dict.fromkeys(day for day, _ in pairs) if not is_missing(day)}
    is_day_first = _is_day_first(words)
    days = {day: _day(day, parts, is_day_first, is_year) for day, parts in words.items()}
    if all(re.fullmatch("[0-9]{4}(?:[.,][0-9]+)?", day) for day in days) and any(map(_has_a_share, days)):
        days |= {day: _ordinal(int(day[:4]), 1, 1) for day in days if not _has_a_share(day)}  # 2000 before 2000.1
    clocks = {clock: _share_of_day(clock) for clock in {clock for _, clock in pairs}}
    if wrong := {clock for clock, share in clocks.items() if share is None}:
        raise _Unread(next(cell for cell in cells if _split(cell)[1] in wrong), _NO_DATE)
    return np.array([days.get(day, np.nan) + (clocks[clock] or 0) for day, clock in pairs])


def _has_a_share(year: str) -> bool:
    return bool(year[5:].strip("0"))


def _words(day: str) -> list[str]:
    return re.findall(r"[0-9]+|[^\W\d_]+", _FILLER.sub(" ", day.casefold()))


def _is_day_first(words: dict[str, list[str]]) -> bool:
    open_ones = {
        day: (int(parts[0]), int(parts[1]))
        for day, parts in words.items()
        if len(parts) == 3 and len(parts[0]) < 3 and len(parts[1]) < 3 and len(parts[2]) == 4
        if parts[0].isdecimal() and parts[1].isdecimal()
    }
    day_first = next((day for day, (first, _) in open_ones.items() if first > 12), None)
    month_first = next((day for day, (_, second) in open_ones.items() if second > 12), None)
    if day_first and month_first:
        raise _Unread(month_first, "has the month first, and other dates have the day first. Write them as 2020-12-31.")
    in_doubt = next((day for day, (first, second) in open_ones.items() if first != second and "." not in day), None)
    if in_doubt and not day_first and not month_first:
        raise _Unread(
            in_doubt, "may have the day or the month first, and no date settles it. Write them as 2020-12-31."
        )
    return not month_first


def _day(cell: str, parts: list[str], is_day_first: bool, is_year: bool) -> float:
    try:
        if re.fullmatch("[0-9]{1,4}(?:[.,]0+)?" if is_year else "(?:1[0-9]|2[0-4])[0-9]{2}(?:[.,]0+)?", cell):
            return _ordinal(int(parts[0]), 0, 0)
        if re.fullmatch("(?:1[0-9]|2[0-4])[0-9]{2}[.,][0-9]+", cell):
            year, share = divmod(float(cell.replace(",", ".")), 1)
            return _ordinal(int(year), 1, 1) + share * (date(int(year), 12, 31).timetuple().tm_yday)
        if packed := _PACKED.fullmatch(cell):
            years, month, day, hour, minute = (int(part or 0) for part in packed.groups())
            return _ordinal(years, month, day) + hour / 24 + minute / 1440
        return _ordinal(*_in_order(cell, parts, is_day_first))
    except (ValueError, OverflowError):
        is_serial = re.fullmatch(r"[0-9]{4,5}(?:[.,][0-9]+)?", cell)
        serial = "may be a spreadsheet's count of days. Format the column as dates, and save it again."
        raise _Unread(cell, serial if is_serial else _NO_DATE) from None


def _in_order(cell: str, parts: list[str], is_day_first: bool) -> tuple[int, int, int]:
    if len(parts) == 3 and all(len(part) < 3 or part.isalpha() for part in parts):
        raise _Unread(cell, "has no century. Write the year with four digits, as in 2020-12-31.")
    if len(parts) not in (2, 3) or 4 not in (len(parts[0]) * parts[0].isdecimal(), len(parts[-1])):
        raise ValueError
    if len(parts[0]) == 4 and parts[0].isdecimal():
        year, month, day = (*parts, "0")[:3]
    elif len(parts) == 2:
        (month, year), day = parts, "0"
    elif parts[1].isalpha() or (is_day_first and not parts[0].isalpha()):
        day, month, year = parts
    else:
        month, day, year = parts
    return int(year), month_named(month) or int(month), int(day)


def _ordinal(year: int, month: int, day: int) -> int:
    """Agencies write 00 for a month or a day that is not known."""
    return date(year, month or 7, day or 1).toordinal() - _EPOCH


def _share_of_day(text: str) -> float | None:
    if not (clock := _CLOCK.fullmatch(text or "0:00")) or int(clock[1]) > 24:
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[4] in "pP") if clock[4] else int(clock[1])
    return hour / 24 + int(clock[2]) / 1440 + float((clock[3] or "0").replace(",", ".")) / 86400
