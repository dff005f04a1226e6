"""Reads an entry under `tables`, from lists or a CSV file, and checks that it gives one value for each argument."""

import numpy as np

from relcli.errors import listing, plural, shorten
from relcli.model.table import LookupTable
from relcli.numerics.arrays import Array, quiet
from relcli.problem import keys
from relcli.problem.draft import TableDraft, Value
from relcli.problem.scope import Scope
from relcli.problem.source import Refusal
from relcli.problem.tabular.table import CsvTable, Sheet, column_of, doubts_of_a_sweep, looks_like_a_number, sheet_of
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Items, Scalar

_SHAPE = "{x: [1, 2, 3], y: [10, 40, 110]}, or {file: k.csv, x: COLUMN, y: COLUMN}"
_SPELLINGS = keys.spellings(keys.TABLE)


def read_table(reader: Reader, entry: Entry) -> TableDraft:
    entries = reader.filled(entry.node, _SHAPE, _SPELLINGS)
    given = {key: entries[key] for key in "xyz" if key in entries}
    is_grid = "file" in entries and list(given) == ["z"] and column_of(given["z"]) == "grid"
    if not is_grid and (missing := [key for key in "xy" if key not in given]):
        raise Refusal(f"it needs {listing(missing)}. Write it as {_SHAPE}.", entry.line)
    units = _units(reader, entries["units"], "xyz" if "z" in given else "xy") if "units" in entries else {}
    draft = TableDraft(entry.line, {}, _outside(reader, entries.get("outside")), units)
    if "file" not in entries:
        return _from_lists(reader, draft, given)
    sheet = sheet_of(reader, entries["file"])
    return _from_grid(sheet, draft) if is_grid else _from_columns(reader, sheet, draft, given)


def _outside(reader: Reader, entry: Entry | None) -> str:
    word = reader.text(entry).lower() if entry else keys.OUTSIDE[0]
    if entry and word not in keys.OUTSIDE:
        raise Refusal(f"outside is {listing(keys.OUTSIDE, 'or')}, and not '{shorten(word)}'.", entry.line)
    return word


def _units(reader: Reader, entry: Entry, columns: str) -> dict[str, str]:
    stated = reader.only_keyed(entry.node, "units: {x: m, y: kN}", {key: key for key in columns})
    return {key: reader.text(item) for key, item in stated.items()}


def _from_lists(reader: Reader, draft: TableDraft, given: dict[str, Entry]) -> TableDraft:
    rows = given["z"].node.items if "z" in given and isinstance(given["z"].node, Items) else []
    lengths = tuple(len(row.items) for row in rows if isinstance(row, Items))
    for key in "xy":
        if isinstance(node := given[key].node, Items) and not all(isinstance(item, Scalar) for item in node.items):
            raise Refusal(f"{key} must be one plain list. With two arguments, the rows go under z.", given[key].line)
    return draft._replace(columns={key: reader.vector(item) for key, item in given.items()}, row_lengths=lengths)


def _from_columns(reader: Reader, sheet: Sheet, draft: TableDraft, given: dict[str, Entry]) -> TableDraft:
    table = CsvTable(sheet, [column_of(item) for item in given.values()])
    if len(set(table.columns)) < len(given):
        raise Refusal(f"{listing(given)} must each name a column of its own.", draft.line)
    reader.source.notices += doubts_of_a_sweep(table)
    return draft._replace(
        columns={key: tuple(table.numbers(column)) for key, column in zip(given, table.columns, strict=True)},
        file=sheet.place,
        lines=tuple(row.line for row in table.rows),
    )


def _from_grid(sheet: Sheet, draft: TableDraft) -> TableDraft:
    """y runs along the first row of numbers, and x down the first column. The corner may hold anything."""
    rows = [row for row in sheet.rows if not row.is_comment]
    top = next((row for row in rows if row.width > 2 and any(map(looks_like_a_number, row.cells[1:]))), None)
    if top is None or (looks_like_a_number(top.cell(0)) and top is not rows[0]):
        fix = "It has the values of y along its first row, after one cell for the corner, and x down its first column."
        raise Refusal(f"{sheet.place.name} is not a grid. {fix}", sheet.place.line)
    rows = [top._replace(cells=["0", *top.cells[1:]]), *(row for row in rows if row.line > top.line)]
    table = CsvTable(sheet._replace(rows=rows), range(1, max(row.width for row in rows) + 1))
    (_, *x), *columns = map(table.numbers, table.columns)
    y, *z = zip(*columns, strict=True)
    return draft._replace(
        columns={"x": tuple(x), "y": y, "z": tuple(height for row in z for height in row)},
        file=sheet.place,
        lines=tuple(row.line for row in table.rows[1:]),
        row_lengths=tuple(map(len, z)),
    )


def build_table(name: str, draft: TableDraft, scope: Scope) -> LookupTable:
    x, y, *z = (np.array(scope.numbers(each) if isinstance(each, Value) else each) for each in draft.columns.values())
    if not z:
        if len(x) != len(y):
            fix = "Give one y for each x, with no comma inside a number."
            raise Refusal(f"x has {plural(len(x), 'value')} and y has {len(y):,}. {fix}", draft.line)
        knots, heights = [x], y
    elif len(x) == len(y) == len(z[0]) and not draft.row_lengths:
        knots, heights = _gathered(draft, x, y, z[0])
    else:
        knots, heights = [x, y], _in_rows(draft, len(x), len(y), z[0])
    for axis, key in enumerate("xy"[: len(knots)]):
        if _falls(draft, key, knots[axis]):
            knots[axis], heights = knots[axis][::-1].copy(), np.flip(heights, axis).copy()
        with quiet():
            steps = np.diff(knots[axis])
            if not np.isfinite(np.diff(np.moveaxis(heights, axis, -1)) / steps + steps).all():
                raise Refusal("its slopes overflow floating point. Give it in other units.", draft.line)
    return LookupTable(name, tuple(knots), heights, draft.outside, draft.file.name if draft.file else "")


def _falls(draft: TableDraft, key: str, knots: Array) -> bool:
    if len(knots) < 2:
        raise Refusal(f"{key} needs at least two values, and has {len(knots)}.", draft.line)
    signs = np.sign(np.diff(knots))
    falls = bool(signs.sum() < 0)
    for row in np.flatnonzero(signs != (-1 if falls else 1))[:1] + 1:
        fault = f"{key} must {'fall' if falls else 'rise'} throughout"
        fix = "Check it, or put the rows in order." if signs[row - 1] else "For a step, use where(…) in the formula."
        found = f", and {knots[row]:.12g} follows {knots[row - 1]:.12g}"
        raise _refusal(draft, key, int(row), f"{fault}{found}. {fix}", f"{fault}. {fix}")
    return falls


def _in_rows(draft: TableDraft, rows: int, columns: int, z: Array) -> Array:
    shape = f"z needs a row for each of the {rows:,} values of x, with a value for each of the {columns:,} of y"
    if draft.row_lengths and len(draft.row_lengths) != rows:
        raise Refusal(f"{shape}. It has {plural(len(draft.row_lengths), 'row')}.", draft.line)
    for row, length in enumerate(draft.row_lengths, 1):
        if length != columns:
            raise Refusal(f"{shape}. Its row {row} has {length:,}.", draft.line)
    if len(z) != rows * columns:
        raise Refusal(f"{shape}. It has {plural(len(z), 'value')} in all.", draft.line)
    return z.reshape(rows, columns)


def _gathered(draft: TableDraft, x: Array, y: Array, z: Array) -> tuple[list[Array], Array]:
    """From a row for each pair of arguments, in any order."""
    found: dict[tuple[float, float], float] = {}
    for row, pair in enumerate(zip(x.tolist(), y.tolist(), strict=True)):
        if pair in found:
            quoting = f"x = {pair[0]:.12g} with y = {pair[1]:.12g} is given twice. Keep one."
            raise _refusal(draft, "z", row, quoting, "a pair of x and y is given twice. Keep one.")
        found[pair] = z[row]
    xs, ys, fix = np.unique(x), np.unique(y), "Give z for every x with every y."
    for a, b in ((a, b) for a in xs.tolist() for b in ys.tolist() if (a, b) not in found):
        quoting = f"has no row for x = {a:.12g} with y = {b:.12g}. {fix}"
        raise (
            draft.file.refusal(quoting, f"lacks a row. {fix}") if draft.file else Refusal(f"it {quoting}", draft.line)
        )
    return [xs, ys], np.array([[found[a, b] for b in ys.tolist()] for a in xs.tolist()])


def _refusal(draft: TableDraft, key: str, row: int, quoting: str, plain: str) -> Refusal:
    if draft.file is None:
        column = draft.columns[key]
        return Refusal(f"at {key}[{row + 1}]: {quoting}", column.line if isinstance(column, Value) else draft.line)
    where = f"(column {row + 2})" if key == "y" else f"(line {draft.lines[row]})"
    return draft.file.refusal(f"{where}: {quoting}", f"{where}: {plain}")
