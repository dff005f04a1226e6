"""Densities and CDFs: of a variable, of capacity and demand, and of the safety factor and margin."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from relcli.joint.variable import Variable
from relcli.numerics.arrays import Array
from relcli.render.figures.canvas import BLUE, FAILING, GREY, RED, Panel, label
from relcli.render.numbers import figure
from relcli.reporting.shapes import MarginShapes, Profile, profile_of

_Y_LABELS = {"density": "probability density", "cdf": "probability of a lower value"}
_TITLES = {"density": "density", "cdf": "CDF"}
_TALLEST_MARK = 0.7  # of the panel's height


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
