"""Reads the table of a `tabulated` variable, from lists or from a CSV file."""

from functools import partial

from relcli.distributions.base import Family, ParameterSet
from relcli.errors import listing, shorten, suggestion
from relcli.problem import keys
from relcli.problem.build_tabulated import KINDS, SCALES, StatedCurve
from relcli.problem.draft import Value
from relcli.problem.source import Refusal
from relcli.problem.tabular.entries import column_of, doubts_of_a_sweep, sheet_of
from relcli.problem.tabular.table import CsvTable
from relcli.problem.yaml.reading import Entry, Reader, is_empty
from relcli.problem.yaml.tree import Items

_SPELLINGS = keys.spellings(keys.TABULATED)
_SHAPE = "values: [2.0, 3.0, 3.8], return_period: [2, 10, 100]"
_MOVES = ("loc", "scale")  # for --set and its like


def read_tabulated(
    reader: Reader, entries: dict[str, Entry], line: int, others: tuple[str, ...]
) -> tuple[Family, dict[str, Value]]:
    """The family of this one variable, and the entries of its lists. The `others` are keys that are read elsewhere."""
    own = _own_entries(reader, entries, others)
    kinds = [kind for kind in KINDS if kind in own]
    if len(kinds) != 1 or "values" not in own:
        takes = f"a table takes values, and one of {listing(KINDS, 'or')}."
        raise Refusal(f"{takes} Give each as a list, or with file as a column's name or number.", line)
    curve = StatedCurve(kinds[0], _interpolation(reader, own.get("interpolation")) or KINDS[kinds[0]].interpolation)
    if "file" in own:
        return Family("tabulated", (_from_file(reader, curve, own),)), {}
    values, given = (_read_list(reader, key, own[key]) for key in ("values", curve.kind))
    if len(values) != len(given):
        fix = "Give one for each value, with no comma inside a number."
        raise Refusal(f"values has {len(values)} entries and {curve.kind} has {len(given)}. {fix}", line)
    return Family("tabulated", (ParameterSet((*values, *given), curve.from_lists, _MOVES),)), values | given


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
