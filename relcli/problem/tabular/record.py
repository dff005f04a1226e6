"""The rows of a file of measurements, and an account of those that are left out."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from relcli.errors import listing, plural, shorten
from relcli.fitting.sample import Dropped
from relcli.numerics.arrays import Array, Mask
from relcli.problem import keys
from relcli.problem.source import Refusal
from relcli.problem.tabular.cells import SPACES, Row, is_missing, looks_like_a_number, number_in, numbers_in
from relcli.problem.tabular.table import CsvTable, Sheet, Wanted

Label = Callable[[str], str]  # spells an option as the caller knows it


_LINES_NAMED = 6
_MOST_BELOW = 20  # rows under the data in which totals and notes are sought
_BOUND = re.compile(r"([<≤>≥])=? *(.*)")
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum(?:me|a|ma)?|somme|totaal|gesamt|mean|average|avg|mittel(?:wert)?|moyenne|media"
    r"|median|st(?:andar)?d?\.? ?dev(?:iation)?\.?|std|sd|cov|variance|min(?:imum)?|max(?:imum)?|count)(?: ?:)?",
    re.IGNORECASE,
)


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
