"""Works out a table's numbers, and checks that they give one value for each argument."""

import numpy as np

from relcli.errors import plural
from relcli.model.table import LookupTable
from relcli.numerics.arrays import Array, quiet
from relcli.problem.draft import TableDraft, Value
from relcli.problem.scope import Scope
from relcli.problem.source import Refusal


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
