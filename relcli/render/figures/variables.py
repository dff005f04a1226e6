"""Figures of the problem itself: densities and CDFs, dependent pairs, random fields and tables."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from relcli.joint.variable import Variable
from relcli.model.table import LookupTable
from relcli.numerics.arrays import Array
from relcli.render.figures.canvas import BLUE, FAILING, GREY, RED, SKY, Panel, label, series_style
from relcli.render.numbers import figure, given
from relcli.reporting.shapes import FieldSamples, MarginShapes, Profile, Scatter, profile_of

_Y_LABELS = {"density": "probability density", "cdf": "probability of a lower value"}
_TITLES = {"density": "density", "cdf": "CDF"}
_TALLEST_MARK = 0.7  # of the panel's height
_MOST_MARKERS = 30
_MOST_CURVES = 6
_MOST_KNOTS = 40


def variable_panel(variable: Variable, design: float | None, kind: str) -> Panel:
    def draw(axes: Axes) -> None:
        profile = profile_of(variable.distribution, also=[] if design is None else [design])
        is_discrete = kind == "density" and bool(profile.atoms) and not profile.density.any()
        if is_discrete:
            _stems(axes, profile, BLUE, label(variable.label))
        else:
            axes.plot(profile.x, _curve(profile, kind), color=BLUE, label=label(variable.label))
            _mark_atoms(axes, profile, kind, BLUE)
        if variable.characteristic is not None:
            value = variable.distribution.quantile(variable.characteristic)
            axes.axvline(value, color=GREY, linestyle=":", label=f"characteristic, {figure(value).text}")
        if design is not None:
            axes.axvline(design, color=RED, linestyle="--", label=f"design, {figure(design).text}")
        _finish(axes, label(f"{variable.name}, {variable.description}".rstrip(", "), variable.unit, 40), kind)
        if is_discrete:
            axes.set_ylabel("probability")

    return Panel(f"{label(variable.name)}: {_TITLES[kind]}", draw)


def margin_panels(shapes: MarginShapes) -> list[Panel]:
    panels = [Panel(f"Capacity and demand: {_TITLES[kind]}", partial(_both, shapes, kind)) for kind in _TITLES]
    for name, formula, profile, limit in (
        ("Safety factor", "capacity / demand", shapes.factor, 1),
        ("Safety margin", label("capacity − demand", shapes.unit), shapes.margin, 0),
    ):
        if profile is not None:
            panels += [
                Panel(f"{name}: {_TITLES[kind]}", partial(_against_limit, profile, limit, formula, kind))
                for kind in _TITLES
            ]
    return panels


def _both(shapes: MarginShapes, kind: str, axes: Axes) -> None:
    capacity, demand = shapes.capacity, shapes.demand
    sides = (("capacity", capacity, shapes.fixed[0], BLUE, "-"), ("demand", demand, shapes.fixed[1], RED, "--"))
    for name, profile, value, colour, line in sides:
        if profile is None:
            axes.axvline(value, color=colour, linestyle=line, label=name)
        else:
            axes.plot(profile.x, _curve(profile, kind), color=colour, linestyle=line, label=name)
            _mark_atoms(axes, profile, kind, colour)
    if capacity is not None and demand is not None:
        x = np.linspace(capacity.x[0], demand.x[-1], 200)
        curves = [np.interp(x, side.x, _curve(side, kind)) for side in (capacity, demand)]
        if kind == "density" and x[0] < x[-1]:
            axes.fill_between(x, np.minimum(*curves), **FAILING, label="overlap, where failure arises")
    elif (only := capacity or demand) is not None:
        fails = only.x <= shapes.fixed[1] if only is capacity else only.x >= shapes.fixed[0]
        axes.fill_between(only.x[fails], _curve(only, kind)[fails], **FAILING, label="fails")
    _finish(axes, label("capacity, demand", shapes.unit), kind)


def _against_limit(profile: Profile, limit: float, formula: str, kind: str, axes: Axes) -> None:
    y = _curve(profile, kind)
    failing = np.append(profile.x[profile.x < limit], limit)
    axes.plot(profile.x, y, color=BLUE)
    axes.fill_between(failing, np.interp(failing, profile.x, y), **FAILING, label=f"fails: below {limit}")
    axes.axvline(limit, color=RED, linewidth=0.9)
    _finish(axes, formula, kind)


def _stems(axes: Axes, profile: Profile, colour: str, name: str) -> None:
    values, probabilities = np.array(profile.atoms).T
    axes.vlines(values, 0, probabilities, color=colour)
    axes.plot(values, probabilities, "o", color=colour, markersize=4, label=name)


def _mark_atoms(axes: Axes, profile: Profile, kind: str, colour: str) -> None:
    """A probability has no height on the scale of a density, so the legend gives the likeliest."""
    if kind != "density" or not profile.atoms:
        return
    values, probabilities = np.array(profile.atoms).T
    heights, place = _TALLEST_MARK * probabilities / probabilities.max(), axes.get_xaxis_transform()
    axes.vlines(values, 0, heights, color=colour, transform=place)
    top = probabilities.argmax()
    name = f"exactly {values[top]:.4g}, with probability {probabilities[top]:.4g}"
    axes.plot(values, heights, "o", color=colour, markersize=4, transform=place, label=name)


def _curve(profile: Profile, kind: str) -> Array:
    return profile.cdf if kind == "cdf" else profile.density


def _finish(axes: Axes, x_label: str, kind: str) -> None:
    axes.set(xlabel=x_label, ylabel=_Y_LABELS[kind])
    axes.set_ylim(0, 1.03 if kind == "cdf" else 1.25 * axes.get_ylim()[1])
    axes.legend(loc="lower right" if kind == "cdf" else "upper right")


def scatter_panel(scatter: Scatter, design_point: Mapping[str, float]) -> Panel:
    first, second = scatter.variables

    def draw(axes: Axes) -> None:
        samples = f"{scatter.values.shape[1]:,} samples"
        axes.plot(*scatter.values, ".", color=BLUE, markersize=4, markeredgewidth=0, alpha=0.5, label=samples)
        if design_point:
            point = design_point[first.name], design_point[second.name]
            axes.plot(*point, "*", color=RED, markeredgecolor="black", markersize=11, label="design point")
        axes.set(xlabel=label(first.name, first.unit), ylabel=label(second.name, second.unit))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)

    return Panel(f"Dependence of {label(first.name, most=14)} and {label(second.name, most=14)}", draw)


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


def table_panel(table: LookupTable) -> Panel:
    """With two arguments, it has a curve for each of a few values of the second."""
    x, name = table.knots[0], label(table.name)
    heights = table.heights.reshape(len(x), -1)

    def draw(axes: Axes) -> None:
        columns = np.unique(np.linspace(0, heights.shape[1] - 1, _MOST_CURVES).round().astype(int))
        for index, column in enumerate(columns):
            style = series_style(index)
            axes.plot(
                x,
                heights[:, column],
                **style,
                markevery=1 + len(x) // _MOST_KNOTS,
                label=given(table.knots[-1][column]).text,
            )
        axes.set(xlabel="argument" if len(table.knots) == 1 else "first argument", ylabel=name)
        axes.grid(alpha=0.2)
        if len(table.knots) > 1:
            axes.legend(title="second argument", title_fontsize=8)

    return Panel(f"The table {name}", draw)
