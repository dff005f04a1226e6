"""Draws a chart in characters."""

from relcli.render.document import Chart
from relcli.render.numbers import figure, fixed

_HEIGHT = 13
_MARKERS = "*o+x#@%="
_DOUBTFUL = "?"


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
