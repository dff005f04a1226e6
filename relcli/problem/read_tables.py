"""Reads one entry under `tables`, from lists or from a CSV file."""

from relcli.errors import listing, shorten
from relcli.problem import keys
from relcli.problem.draft import TableDraft
from relcli.problem.source import Refusal
from relcli.problem.tabular.cells import looks_like_a_number
from relcli.problem.tabular.entries import column_of, doubts_of_a_sweep, sheet_of
from relcli.problem.tabular.table import CsvTable, Sheet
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
