"""A random field at the design point, among a few samples."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from relcli.numerics.arrays import Array
from relcli.render.figures.canvas import GREY, RED, SKY, Panel, label
from relcli.reporting.field_samples import FieldSamples

_MOST_MARKERS = 30


def field_panels(field: FieldSamples, design_point: Mapping[str, float]) -> list[Panel]:
    name = label(field.stated.vector, most=14)
    design = np.array([design_point[element] for element in field.names]) if design_point else None
    if len(field.points) == 1:
        return [Panel(f"The field {name}", partial(_along_a_line, field, design))]
    maps = {} if design is None else {f"The field {name} at the design point": design}
    maps |= {f"The field {name}: sample {index + 1}": field.samples[index] for index in range(4 - len(maps))}
    every = np.array(list(maps.values()))
    limits = float(np.nanmin(every)), float(np.nanmax(every))
    return [Panel(title, partial(_in_a_plane, field, values, limits)) for title, values in maps.items()]


def _coordinate(field: FieldSamples, index: int) -> str:
    return label(field.stated.coordinates[index], field.point_units[index])


def _along_a_line(field: FieldSamples, design: Array | None, axes: Axes) -> None:
    order = np.argsort(field.points[0])
    x = field.points[0, order]
    axes.plot(x, field.samples.T[order], color=SKY, linewidth=0.7)[0].set_label(f"{len(field.samples)} samples")
    axes.plot(x, field.medians[order], color=GREY, linestyle="--", linewidth=1, label="median")
    if design is not None:
        marker = "o" if len(x) <= _MOST_MARKERS else ""
        axes.plot(x, design[order], color=RED, linewidth=2.2, marker=marker, markersize=4, label="design point")
    axes.set(xlabel=_coordinate(field, 0), ylabel=label(field.stated.vector, field.unit))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3)


def _in_a_plane(field: FieldSamples, values: Array, limits: tuple[float, float], axes: Axes) -> None:
    """All the maps of a field share one scale of colour."""
    (x, column), (y, row) = (np.unique(along, return_inverse=True) for along in field.points[:2])
    low, high = limits
    bar = label(field.stated.vector, field.unit)
    if min(len(x), len(y)) > 1 and len(x) * len(y) <= len(values):
        grid = np.full((len(y), len(x)), np.nan)
        grid[row, column] = values
        axes.figure.colorbar(axes.pcolormesh(x, y, grid, vmin=low, vmax=high, rasterized=True), label=bar)
    else:
        size = min(60, 12_000 / len(values))
        dots = axes.scatter(x[column], y[row], size, values, vmin=low, vmax=high, linewidths=0, rasterized=True)
        axes.figure.colorbar(dots, label=bar)
    axes.set(xlabel=_coordinate(field, 0), ylabel=_coordinate(field, 1))
