"""A table of cases: a row for each, and a column for each number of the problem that differs between them."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate, takewhile
from numbers import Real
from typing import Any, NamedTuple

from relcli.errors import InputError, shorten
from relcli.formula.elements import vector_of
from relcli.problem import keys
from relcli.problem.problem import Problem, changes_of, model_of, target_of
from relcli.problem.sections.external_files import Place
from relcli.problem.source import Refusal, decode
from relcli.problem.tabular.samples import content_of
from relcli.problem.tabular.table import CsvTable, Sheet, is_missing, looks_like_a_number, name_and_unit, parse_csv
from relcli.problem.tabular.workbook import Row, is_workbook

MOST_CASES = 100_000
_MOST_ABOVE = 50  # rows in which the names are sought
_NUMBERED = re.compile(r'\s*"?#[0-9]')
_MOST_FAULTS = 10
_OWN = ("name", "weight")

Table = str | os.PathLike[str] | Iterable[Mapping[str, Any]]


class Case(NamedTuple):
    name: str
    values: Mapping[str, float]
    weight: float = 1.0
    place: str = ""  # in the file
    error: str = ""
    gap: int = 0  # the rows just above it that are empty, or hold comments or units


def read_cases(problem: Problem, table: Table, sheet: str | None, label: Callable[[str], str]) -> list[Case]:
    """A fault in a column is refused, and one in a row stays with its case."""
    try:
        if isinstance(table, str | os.PathLike):
            cases = _from_a_file(problem, os.fspath(table), sheet, label)
        else:
            cases = [_from_a_mapping(problem, row, number) for number, row in enumerate(table, 1)]
    except Refusal as refusal:
        raise InputError(str(refusal)) from None
    if not 0 < len(cases) <= MOST_CASES:
        raise InputError(f"{label('cases')} takes 1 to {MOST_CASES:,} rows, and this table has {len(cases):,}.")
    return cases


def _meaning(problem: Problem, written: str, taken: Iterable[str]) -> str:
    """A NAME as relcli spells it, or one of the table's own columns after a #."""
    try:
        name = target_of(problem, written)
    except InputError as error:
        if keys.fold(written) not in _OWN:
            why = error.faults[0].message.partition("': ")[2]
            fix = "Head it name if it labels the rows, or put # before it to leave it out."
            raise Refusal(f"'{shorten(written)}' is no NAME: {why} {fix}") from None
        name = f"#{keys.fold(written)}"
    if name in taken:
        raise Refusal(f"{name.lstrip('#')} has two columns. Keep one.")
    if name in changes_of(problem):
        raise Refusal(f"{name} is both set and a column. Keep one.")
    return name


def _case(number: int, place: str, name: str, values: dict[str, float]) -> Case:
    weight = values.pop("#weight", 1.0)
    error = "" if 0 <= weight < math.inf else f"{place}: a weight is 0 or more, and this is {weight:g}."
    return Case(name or f"row {number}", values, weight, place, error)


def _from_a_mapping(problem: Problem, row: Mapping[str, Any], number: int) -> Case:
    if not isinstance(row, Mapping):
        raise Refusal("cases are a file, or a list of mappings such as DataFrame.to_dict('records') gives.")
    values: dict[str, Any] = {}
    for written, value in row.items():
        values[_meaning(problem, str(written), values)] = value
    name, place = str(values.pop("#name", "")), f"row {number}"
    for key in (key for key, value in values.items() if not (isinstance(value, Real) and math.isfinite(value))):
        return Case(name or place, {}, error=f"{place}: {key.lstrip('#')} is not a number.")
    return _case(number, place, name, {key: float(value) for key, value in values.items()})


def _from_a_file(problem: Problem, path: str, name: str | None, label: Callable[[str], str]) -> list[Case]:
    data = content_of(path)
    sheet = parse_csv(data, Place(path, 0), name, label("sheet"))
    lines = [] if is_workbook(data) else decode(data, path, len(data)).lines
    if (header := _header(problem, sheet)) and lines and not _holds_numbers(problem, header.cell(0)):
        sheet = sheet._replace(rows=[_uncommented(row) if _is_numbered(row, lines) else row for row in sheet.rows])
    table = CsvTable(sheet, keeps_empty=True, header=header)
    columns = _columns(problem, table)
    numbers = {name: column for name, column in columns.items() if name != "#name"}
    table.columns = list(numbers.values())
    cases, last = [], table.header.line
    for number, row in enumerate(table.rows, 1):
        name, place = row.cell(columns["#name"]) if "#name" in columns else "", f"{path} (line {row.line})"
        try:
            table.check_width(row)
            case = _case(number, place, name, {key: _number(table, row, key, each) for key, each in numbers.items()})
        except Refusal as refusal:
            case = Case(name or f"row {number}", {}, place=place, error=str(refusal))
        cases.append(case._replace(gap=row.line - last - _height(lines[last - 1 : row.line - 1])))
        last = row.line
    return cases


def _height(lines: Sequence[str]) -> int:
    """Of the row that these lines begin with, since a quoted cell may have several."""
    quotes = accumulate(line.count('"') for line in lines)
    return next((height for height, count in enumerate(quotes, 1) if count % 2 == 0), 1)


def _is_numbered(row: Row, lines: Sequence[str]) -> bool:
    """A case named #1 must not pass for a comment, or the others could all be met without it."""
    return row.is_comment and bool(_NUMBERED.match(lines[row.line - 1])) and row.width > 1


def _uncommented(row: Row) -> Row:
    return Row(row.line, [f"#{row.cell(0)}", *row.cells[1:]])


def _holds_numbers(problem: Problem, heading: str) -> bool:
    try:
        return bool(target_of(problem, name_and_unit(heading)[0]))
    except InputError:
        return False


def _header(problem: Problem, sheet: Sheet) -> Row | None:
    """The row with most NAMEs above the numbers. If its first column is left out by #, it looks like a comment."""

    def names_in(row: Row) -> int:
        return sum(_holds_numbers(problem, cell) for cell in row.cells[:_MOST_ABOVE] if cell)

    above = list(takewhile(lambda row: row.is_comment or not any(map(looks_like_a_number, row.cells)), sheet.rows))
    rows = [row for row in above[:_MOST_ABOVE] if not row.is_comment]
    rows += [_uncommented(row) for row in above[-2:] if row.is_comment and not _holds_numbers(problem, row.cell(0))]
    best = max(rows, key=lambda row: (bool(names_in(row)), row in above, names_in(row)), default=None)
    return best if best and names_in(best) else None


def _columns(problem: Problem, table: CsvTable) -> dict[str, int]:
    if not table.header.line:
        raise Refusal(f"{table.sheet.place.name} needs a first row with the NAME of each column, such as R.mean.")
    named = [column for column in table.columns if keys.fold(table.header.cell(column)) == "name"]
    table.keep_units_unless(lambda row: any(not is_missing(row.cell(c).strip("()[]")) for c in named))
    columns, faults = dict[str, int](), []
    for column in table.columns:
        written, unit = table.title(column)
        if unit.isdigit() and table.header.cell(column).endswith("]"):  # an element of a vector
            written, unit = table.header.cell(column), table.unit_under(column)
        if written.startswith("#") or not (written or any(table.texts(column)[: len(table.rows) // 2 + 1])):
            continue
        try:
            if not written:
                raise Refusal("it has cells and no NAME. Give it one, or # to leave it out. Is there a decimal comma?")
            name = _meaning(problem, written, columns)
            own = "" if name.startswith("#") else model_of(problem).unit_of(name)
            _check_unit(name, unit, own)
            _check_unit(name, table.unit_under(column), own)
        except Refusal as refusal:
            faults.append(str(table.sheet.refusal(table.header.line, column, str(refusal))))
        else:
            columns[name] = column
    if faults:
        raise InputError(*faults[:_MOST_FAULTS])
    if all(name.startswith("#") for name in columns):
        raise Refusal(f"{table.sheet.place.name} has no column that changes the problem, such as R.mean.")
    return columns


def _check_unit(name: str, unit: str, own: str) -> None:
    import unicodedata

    spelt, own_spelt = (
        re.sub(r"^deg(rees?)?$", "°", re.sub("[ ^]", "", unicodedata.normalize("NFKC", each))) for each in (unit, own)
    )
    is_a_share = unit == "%" and (name.endswith(".cov") or name == "#weight")
    if spelt not in ("", "-", own_spelt) and not is_a_share:
        there = f"has it in {own}" if own else "gives it no unit"
        fix = "Nothing is converted, so use the same in both" + (
            "." if own else f", as in {{value: 3, unit: {shorten(unit)}}}."
        )
        raise Refusal(f"{vector_of(name).lstrip('#')} is in {shorten(unit)} here, and the problem {there}. {fix}")


def _number(table: CsvTable, row: Row, name: str, column: int) -> float:
    value, unit, has_a_sign = table.number(row, column), table.title(column)[1], "%" in row.cell(column)
    if has_a_sign and (name.endswith(".std") or (unit == "%" and not name.endswith((".cov", "#weight")))):
        fix = "Write a plain number, or give the cov."
        raise table.sheet.refusal(row.line, column, f"a {name} in % can be read in two ways. {fix}")
    return value / 100 if unit == "%" and name.endswith((".cov", "#weight")) and not has_a_sign else value
