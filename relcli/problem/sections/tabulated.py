"""Reads a hazard or fragility curve, from lists or a CSV file, and makes the distribution of a `tabulated` variable."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relcli.distributions import tabulated
from relcli.distributions.base import Distribution, Family, ParameterError, ParameterSet, require_positive
from relcli.errors import listing, shorten, suggestion
from relcli.numerics import normal
from relcli.problem import keys
from relcli.problem.draft import Value
from relcli.problem.sections.external_files import Place
from relcli.problem.source import Refusal
from relcli.problem.tabular.table import CsvTable, column_of, doubts_of_a_sweep, sheet_of
from relcli.problem.yaml.reading import Entry, Reader, is_empty
from relcli.problem.yaml.tree import Items

SCALES = {"normal": tabulated.NORMAL, "log": tabulated.LOG, "linear": tabulated.LINEAR}
_SPELLINGS = keys.spellings(keys.TABULATED)
_SHAPE = "values: [2.0, 3.0, 3.8], return_period: [2, 10, 100]"
_MOVES = ("loc", "scale")  # for --set and its like


class Kind(NamedTuple):
    """A way to give the probabilities."""

    interpolation: str
    rises: bool  # as the values do
    lowest: float
    highest: float
    advice: str  # where they run the wrong way


KINDS = {
    "cdf": Kind("normal", True, 0, 1, "If these are the probabilities of a higher value, write exceedance."),
    "beta": Kind("normal", False, -math.inf, math.inf, "The values of a fragility curve are loads."),
    "exceedance": Kind("log", False, 0, 1, "If these are the probabilities of a lower value, write cdf."),
    "return_period": Kind("log", True, 1, math.inf, "For a variable whose low values are rare, give cdf: 1/T."),
}


class _Row(NamedTuple):
    number: int  # from 1
    value: float
    given: float
    z: float


class StatedCurve(NamedTuple):
    kind: str
    interpolation: str
    file: Place | None = None
    lines: Sequence[int] = ()  # of each row in the file

    def from_lists(self, loc: float = 0.0, scale: float = 1.0, **numbers: float) -> Distribution:
        rows = range(1, len(numbers) // 2 + 1)
        values, given = ([numbers[f"{key}[{row}]"] for row in rows] for key in ("values", self.kind))
        return self.from_columns(values, given, loc, scale)

    def from_columns(
        self, values: Sequence[float], given: Sequence[float], loc: float = 0.0, scale: float = 1.0
    ) -> Distribution:
        """Each value is taken as loc + scale·value, so that a whole curve can be moved or stretched."""
        require_positive(scale=scale)
        rows = [self._row(number, *pair) for number, pair in enumerate(zip(values, given, strict=True), 1)]
        rows = _without_idle(self._in_order(rows))
        if len(rows) < 2:
            raise ParameterError("a table needs two different rows at least.")
        for end, inner in ((rows[0], rows[1]), (rows[-1], rows[-2])):
            if math.isfinite(end.z) and (end.value == inner.value or end.z == inner.z):
                repeated = "value" if end.value == inner.value else self.kind
                fault = f"repeats the {repeated} of the row beside it, so the table cannot go on beyond this end."
                raise self._error(end, f"{fault} Leave one of them out, or give more digits.")
        _, values_in_order, _, z = np.array(rows).T
        table = tabulated.from_rows(loc + scale * values_in_order, z, SCALES[self.interpolation])
        moved = {"loc": loc, "scale": scale} if (loc, scale) != (0, 1) else {}
        table.parameters = {"rows": len(rows), "first": table.first, "last": table.last, **moved}
        return table

    def _row(self, number: int, value: float, given: float) -> _Row:
        kind, row = KINDS[self.kind], _Row(number, value, given, -given)
        if not kind.lowest <= given <= kind.highest:
            fault = f"has {self.kind} outside 0 to 1. Write 0.05 or 5% for five per cent."
            if self.kind == "return_period":
                fault = "has a return period below 1, so 1/T is no probability. Give exceedance: 1 - exp(-1/T)."
            raise self._error(row, fault)
        if self.kind == "beta":
            return row
        z = normal.quantile(1 / given if self.kind == "return_period" else given)
        return row._replace(z=z if self.kind == "cdf" else -z)

    def _in_order(self, rows: list[_Row]) -> list[_Row]:
        """From the lowest value to the highest."""
        way = _direction([row.value for row in rows]) or _direction([row.z for row in rows]) or 1
        for before, row in pairwise(rows):
            if way * (row.value - before.value) < 0:
                fault = f"breaks the order of the values, which {'rise' if way > 0 else 'fall'}."
                raise self._error(row, f"{fault} The table must be monotone: correct the row, or sort the rows.")
        kind = KINDS[self.kind]
        for before, row in pairwise(rows):
            if way * (row.z - before.z) < 0:
                fault = f"is not monotone: {self.kind} must {'rise' if kind.rises else 'fall'} as the values rise."
                throughout = _direction([row.z for row in rows]) == -way
                raise self._error(row, f"{fault} {kind.advice if throughout else 'Correct it or the row before it.'}")
        return rows[::way]

    def _error(self, row: _Row, fault: str) -> ParameterError:
        name, numbers = f"row {row.number}", f"(value {row.value:.6g}, {self.kind} {row.given:.6g})"
        if self.file is None:
            return ParameterError(f"{name} {numbers} {fault}", f"{self.kind}[{row.number}]")
        name = f"(line {self.lines[row.number - 1]}): {name}"
        return ParameterError(str(self.file.refusal(f"{name} {numbers} {fault}", f"{name} {fault}")))


def _direction(numbers: Sequence[float]) -> int:
    """That of most steps, so that a mistyped first or last row is the one that is blamed."""
    return int(np.sign(sum((a < b) - (a > b) for a, b in pairwise(numbers))))


def _without_idle(rows: list[_Row]) -> list[_Row]:
    """A row that is given twice says nothing new, nor does one beyond another of probability 0 or 1."""
    rows = list({(row.value, row.z): row for row in rows}.values())
    never, always = (sum(row.z == end for row in rows) for end in (-math.inf, math.inf))
    return rows[max(never - 1, 0) : len(rows) - max(always - 1, 0)]


def read_tabulated(
    reader: Reader, entries: dict[str, Entry], line: int, others: tuple[str, ...]
) -> tuple[Family, dict[str, Value], str]:
    """The family of this one variable, the entries of its lists, and its kind. The `others` are read elsewhere."""
    own = _own_entries(reader, entries, others)
    kinds = [kind for kind in KINDS if kind in own]
    if len(kinds) != 1 or "values" not in own:
        takes = f"a table takes values, and one of {listing(KINDS, 'or')}."
        raise Refusal(f"{takes} Give each as a list, or with file as a column's name or number.", line)
    curve = StatedCurve(kinds[0], _interpolation(reader, own.get("interpolation")) or KINDS[kinds[0]].interpolation)
    if "file" in own:
        return Family("tabulated", (_from_file(reader, curve, own),)), {}, curve.kind
    values, given = (_read_list(reader, key, own[key]) for key in ("values", curve.kind))
    if len(values) != len(given):
        fix = "Give one for each value, with no comma inside a number."
        raise Refusal(f"values has {len(values)} entries and {curve.kind} has {len(given)}. {fix}", line)
    return Family("tabulated", (ParameterSet((*values, *given), curve.from_lists, _MOVES),)), values | given, curve.kind


def _own_entries(reader: Reader, entries: dict[str, Entry], others: tuple[str, ...]) -> dict[str, Entry]:
    own: dict[str, Entry] = {}
    for entry in (entry for key, entry in entries.items() if key not in others):
        if (key := _SPELLINGS.get(keys.fold(entry.key))) is None:
            advice = suggestion(entry.key, [*(key.name for key in keys.TABULATED), *others], "The keys are")
            raise Refusal(f"a tabulated distribution has no {shorten(entry.key)}. {advice}", entry.line)
        if key in own:
            raise Refusal(f"{key} is given twice. Keep one.", entry.line)
        if not is_empty(entry.node):
            own[key] = entry
    return own


def _interpolation(reader: Reader, entry: Entry | None) -> str:
    word = reader.text(entry).lower() if entry else ""
    if entry and word not in SCALES:
        raise Refusal(f"unknown interpolation '{shorten(word)}'. Write {listing(SCALES, 'or')}.", entry.line)
    return word


def _read_list(reader: Reader, key: str, entry: Entry) -> dict[str, Value]:
    if not isinstance(entry.node, Items):
        raise Refusal(f"{key} must be a list, as in {_SHAPE}. If it names a column, give file too.", entry.line)
    return reader.numbered(key, entry.node)


def _from_file(reader: Reader, curve: StatedCurve, own: dict[str, Entry]) -> ParameterSet:
    sheet = sheet_of(reader, own["file"])
    table = CsvTable(sheet, [column_of(own[key]) for key in ("values", curve.kind)])
    values, given = table.columns
    if values == given:
        raise Refusal(f"values and {curve.kind} name the same column. Give each its own.", own[curve.kind].line)
    read = table.probabilities if KINDS[curve.kind].highest == 1 else table.numbers
    curve = curve._replace(file=sheet.place, lines=[row.line for row in table.rows])
    reader.source.notices += doubts_of_a_sweep(table)
    return ParameterSet((), partial(curve.from_columns, table.numbers(values), read(given)), _MOVES)
