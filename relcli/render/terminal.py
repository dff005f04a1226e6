"""Writes a document for a terminal.

The layout is done here and not by rich, whose tables cut digits when they are short of room and whose import would
add a quarter to the time of a FORM run.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from relcli.render.characters import encodable, printable, width_of, wrap
from relcli.render.document import Bar, Cell, Chart, Document, Heading, Number, Table, Text, Verdict
from relcli.render.numbers import figure, fixed

_HEIGHT = 13
_MARKERS = "*o+x#@%="
_DOUBTFUL = "?"
_GAP = "  "
_BAR_WIDTH = 34
_NARROWEST_TEXT = 18
_STYLES = {"bold": "1", "dim": "2", "good": "1;32", "doubtful": "1;33", "bad": "1;31", "marked": "31"}


def chart_lines(chart: Chart, width: int) -> list[str]:
    curves = list(zip(_MARKERS, chart.some_curves(len(_MARKERS)), strict=False))
    points = [(x, y, _DOUBTFUL if doubtful else marker) for marker, curve in curves for x, y, doubtful in curve.points]
    if not points:
        return []
    left, right = min(x for x, _, _ in points), max(x for x, _, _ in points)
    bottom, top = min(y for _, y, _ in points), max(y for _, y, _ in points)
    height = _HEIGHT if top - bottom > 1e-6 else 1
    labels = {0: top, height // 2: (top + bottom) / 2, height - 1: bottom}
    margin = max(len(fixed(value, 2).text) for value in labels.values())
    columns = min(width - margin - 3, 64)
    canvas = [[" "] * columns for _ in range(height)]
    for x, y, marker in sorted(points, key=lambda point: point[2] == _DOUBTFUL):
        row = round((top - y) / (top - bottom) * (height - 1)) if height > 1 else 0
        canvas[row][round((x - left) / ((right - left) or 1) * (columns - 1))] = marker
    lines = [
        f"{fixed(labels[row], 2).text if row in labels else '':>{margin}} │ {''.join(cells)}".rstrip()
        for row, cells in enumerate(canvas)
    ]
    first, last = figure(left).text, figure(right).text
    key = [f"{marker} {curve.label}" for marker, curve in curves if curve.label]
    key += [f"{_DOUBTFUL} carries a warning"] if any(marker == _DOUBTFUL for _, _, marker in points) else []
    axis = [" " * margin + " └" + "─" * (columns + 1), " " * (margin + 3) + first + last.rjust(columns - len(first))]
    return [*lines, *axis, *(" " * (margin + 3) + entry for entry in key)]


class Terminal(NamedTuple):
    width: int = 80
    encoding: str = "utf-8"
    colour: bool = False

    def clean(self, text: str) -> str:
        return encodable(printable(text), self.encoding)

    def styled(self, text: str, style: str) -> str:
        return f"\x1b[{_STYLES[style]}m{text}\x1b[0m" if self.colour and text.strip() else text

    def paragraph(self, text: str, indent: str = "") -> list[str]:
        first, *rest = wrap(self.clean(text), self.width)
        return [first, *(indent + line for line in wrap(" ".join(rest), self.width - len(indent)) if rest)]

    def title(self, text: str) -> list[str]:
        return [self.styled(line, "bold") for line in self.paragraph(text)]


def write(document: Document, terminal: Terminal) -> str:
    lines: list[str] = []
    for before, part in zip([None, *document], document, strict=False):
        if before is not None and (type(before), type(part)) not in ((Heading, Text), (Verdict, Verdict)):
            lines.append("")
        if isinstance(part, Heading):
            lines += terminal.title(part.text)
        elif isinstance(part, Text):
            indent = "  " if len(part.lines) > 1 else ""
            lines += [line for text in part.lines for line in terminal.paragraph(text, indent)]
        elif isinstance(part, Chart):
            lines += terminal.title(part.title)
            lines += map(terminal.clean, chart_lines(part, terminal.width))
        elif isinstance(part, Verdict):
            lines += [terminal.styled(line, part.tone) for line in _verdict_lines(part, terminal)]
        else:
            lines += _table_lines(part, terminal)
    return "\n".join(lines) + "\n"


def _verdict_lines(verdict: Verdict, terminal: Terminal) -> list[str]:
    lines: list[str] = []
    for phrase in map(terminal.clean, verdict.phrases):
        if lines and width_of(f"{lines[-1]}   {phrase}") <= terminal.width:
            lines[-1] += f"   {phrase}"
        else:
            lines += wrap(phrase, terminal.width)
    return lines


def cell_text(cell: Cell, bar_width: int = _BAR_WIDTH) -> str:
    if isinstance(cell, Bar):
        return ("█" if cell.marked else "░") * max(round(cell.share * bar_width), cell.share > 0)
    return cell.text if isinstance(cell, Number) else cell


def _table_lines(table: Table, terminal: Terminal) -> Iterator[str]:
    bar_width = max(min(_BAR_WIDTH, terminal.width - 46), 8)
    grid = [[terminal.clean(cell_text(cell, bar_width)) for cell in row] for row in [table.header, *table.rows]]
    numeric = [table.is_numeric(column) for column in range(len(table.header))]
    widths = _widths(grid, numeric, table.labels, terminal.width)
    if table.title:
        yield from terminal.title(table.title)
    for number, columns in enumerate(split_columns(widths, table.labels, terminal.width)):
        if number:
            yield ""
        for cells, row in zip(grid, [table.header, *table.rows], strict=True):
            wrapped = {column: wrap(cells[column], widths[column]) for column in columns}
            for line in range(max(map(len, wrapped.values()))):
                pieces = []
                for column in columns:
                    text, cell = "".join(wrapped[column][line : line + 1]), row[column]
                    padding = " " * (widths[column] - width_of(text))
                    text = terminal.styled(text, "marked") if isinstance(cell, Bar) and cell.marked else text
                    pieces.append(padding + text if numeric[column] else text + padding)
                yield _GAP.join(pieces).rstrip()
            if cells is grid[0]:
                yield terminal.styled(terminal.clean("─" * _total(widths[column] for column in columns)), "dim")


def _total(widths: Iterable[int]) -> int:
    return sum(width + len(_GAP) for width in widths) - len(_GAP)


def _widths(grid: list[list[str]], numeric: list[bool], labels: int, room: int) -> list[int]:
    """Columns of text are narrowed, and wrap, if that lets the table fit. Columns of numbers never are."""
    natural = [max(width_of(row[column]) for row in grid) for column in range(len(numeric))]
    for most in range(min(max(natural), room), _NARROWEST_TEXT - 1, -1):
        narrowed = [width if is_number else min(width, most) for width, is_number in zip(natural, numeric, strict=True)]
        if _total(narrowed) <= room:
            return narrowed
    label_room = max(room // 3, _NARROWEST_TEXT)
    widths = [width if numeric[column] else min(width, label_room) for column, width in enumerate(natural[:labels])]
    text_room = max(room - _total(widths) - len(_GAP), _NARROWEST_TEXT)
    return widths + [
        w if numeric[column] else min(w, text_room) for column, w in enumerate(natural) if column >= labels
    ]


def split_columns(widths: Sequence[int], labels: int, room: int) -> list[list[int]]:
    """The columns of each table that a wide one becomes."""
    groups = [list(range(labels))]
    for column in range(labels, len(widths)):
        if len(groups[-1]) > labels and _total([widths[index] for index in [*groups[-1], column]]) > room:
            groups.append(list(range(labels)))
        groups[-1].append(column)
    return groups
