"""The limit state in standard normal space, and what matters at the design point."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from relcli.formula.elements import by_vector, vector_of
from relcli.model.model import Model
from relcli.numerics.arrays import Array, length
from relcli.render.figures.canvas import BLUE, FAILING, GREEN, GREY, RED, Panel, label, series_style
from relcli.render.model_tables import label_of, largest, summed
from relcli.reporting.shapes import Section
from relcli.results.result import Elasticity

_MOST_BARS = 12


def section_panel(model: Model, section: Section) -> Panel:
    title = (
        "Limit state in standard normal space"
        if model.joint.dimension <= 2
        else "Section through standard normal space"
    )
    return Panel(title, partial(_line if len(section.axes) == 1 else _plane, model, section))


def _axis_label(model: Model, index: int) -> str:
    variable, decorrelated = model.joint.axes[index]
    for block in (block for block in model.joint.fields if index in block.axes):
        vector = vector_of(model.names[variable])
        mode = sum(vector_of(model.names[row]) == vector for row in block.rows[: block.axes.tolist().index(index) + 1])
        return f"u of {label(vector, most=12)}, mode {mode} (standard deviations)"
    return (
        f"u of {label(model.names[variable], most=16)}{', decorrelated' if decorrelated else ''} (standard deviations)"
    )


def _plane(model: Model, section: Section, axes: Axes) -> None:
    both, reach = list(section.axes), float(section.grids[0].max())
    extra = []
    if section.g is not None and (section.g < 0).any():
        g = np.ma.masked_invalid(np.clip(section.g, -1e300, 1e300))
        filled = axes.contourf(*section.grids, g, levels=[-1e301, 0], colors=[FAILING["facecolor"]], hatches=["///"])
        filled.set_edgecolor(RED)
        filled.set_linewidth(0)
        extra.append(Patch(**FAILING, label="g < 0"))
        if not section.components:
            axes.contour(*section.grids, g, levels=[0], colors=[RED], linewidths=1.6)
    for index, (name, values) in enumerate(section.components.items()):
        if (values < 0).any() and (values > 0).any():
            style = series_style(index + 1)
            axes.contour(
                *section.grids,
                values,
                levels=[0],
                colors=[style["color"]],
                linestyles=[style["linestyle"]],
                linewidths=1.4,
            )
            axes.plot([], [], color=style["color"], linestyle=style["linestyle"], label=label(name, most=14))
    if section.design_points.size:
        _mark_design_points(axes, section.design_points, both, reach, with_tangent=not section.components)
    if section.path.size:
        axes.plot(
            *section.path[both],
            color=GREY,
            linewidth=0.9,
            marker="o",
            markersize=3,
            markerfacecolor="white",
            label="iteration",
        )
    if section.centres.size:
        axes.plot(
            *section.centres[both], "X", color=BLUE, markeredgecolor="white", markersize=8, label="sampling centre"
        )
    if section.g is None:
        axes.text(0.02, 0.02, "g = 0 is not drawn: that would run the model.", transform=axes.transAxes, fontsize=7.5)
    axes.plot(0, 0, "+", color="black")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", anchor="W")
    axes.set(xlabel=_axis_label(model, both[0]), ylabel=_axis_label(model, both[1]))
    handles = [*extra, *axes.get_legend_handles_labels()[0]]
    if handles:
        axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.6, borderaxespad=0.2)


def _mark_design_points(axes: Axes, points: Array, both: list[int], reach: float, with_tangent: bool) -> None:
    nearest = points[both, 0]
    radius, turn = length(nearest), np.linspace(0, 2 * np.pi, 181)
    # In a section, the sphere of radius β shows as a smaller circle.
    name = f"|β| = {length(points[:, 0]):.3f}" + ("" if len(points) == 2 else "\n(sphere)")
    axes.plot(radius * np.cos(turn), radius * np.sin(turn), color=BLUE, linestyle="--", linewidth=1.1, label=name)
    if radius and with_tangent:
        along = np.outer([-nearest[1], nearest[0]], [-3 * reach / radius, 3 * reach / radius])
        axes.plot(*(nearest[:, None] + along), color=GREEN, linestyle="-.", linewidth=1.1, label="tangent")
    axes.plot(*nearest, "*", color="black", markersize=10, zorder=5, label="design point")
    if points.shape[1] > 1:
        name = "others" + ("" if len(points) == 2 else ",\nprojected")
        axes.plot(*points[both, 1:], "*", color="black", markerfacecolor="white", markersize=9, zorder=4, label=name)


def _line(model: Model, section: Section, axes: Axes) -> None:
    u = section.grids[0]
    if section.g is not None:
        axes.plot(u, section.g, color=BLUE)
        axes.fill_between(u, section.g, where=(section.g < 0).tolist(), **FAILING, label="g < 0")
    axes.axhline(0, color=GREY, linewidth=0.8)
    points = section.design_points[0]
    axes.plot(points, 0 * points, "*", color="black", markersize=10, label="design point")
    axes.set(xlim=(u[0], u[-1]), xlabel=_axis_label(model, 0), ylabel="g")
    axes.legend()


def importance_panel(importance: Mapping[str, float], alpha: Mapping[str, float] | None) -> Panel:
    shares_by_element, importance, alpha = importance, summed(importance), alpha and largest(alpha)
    alpha_label = "α (negative for a load)" if len(importance) == len(shares_by_element) else "α (a vector's largest)"
    names = sorted(importance, key=lambda name: -importance[name])[:_MOST_BARS]

    def draw(axes: Axes) -> None:
        shares = [importance[name] for name in names]
        if alpha is None:
            _bars(axes, names, [100 * share for share in shares], "{:.1f} %", "share (%)")
            return
        rows = np.arange(len(names))
        bars = axes.barh(rows - 0.2, [alpha[name] for name in names], 0.38, color=BLUE, label=alpha_label)
        axes.bar_label(bars, fmt="{:.2f}", padding=2, fontsize=7.5)
        bars = axes.barh(rows + 0.2, shares, 0.38, facecolor="white", edgecolor=RED, hatch="////", label="importance")
        axes.bar_label(bars, [f"{100 * share:.0f} %" for share in shares], padding=2, fontsize=7.5)
        _name_rows(axes, names)
        axes.set(xlim=(-1.25, 1.25), xlabel="α, and importance as a share of 1")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)

    return Panel("Importance" if alpha is None else "α and importance", draw)


def elasticity_panel(ranked: Sequence[Elasticity]) -> Panel:
    shown = [row for row in ranked if row.elasticity is not None][:_MOST_BARS]
    names, values = [row.name for row in shown], [row.elasticity or 0.0 for row in shown]
    return Panel("Sensitivities", lambda axes: _bars(axes, names, values, "{:.2f}", "change in β (%) for 1 % more"))


def components_panel(betas: Mapping[str, float], system: float | None) -> Panel:
    rows = by_vector(betas).values()
    betas = {label_of(row) + ", least" * (len(row) > 1): min(betas[name] for name in row) for row in rows}
    names = sorted(betas, key=lambda name: betas[name])[:_MOST_BARS]

    def draw(axes: Axes) -> None:
        _bars(axes, names, [betas[name] for name in names], "{:.2f}", "β")
        if system is not None:
            axes.axvline(system, color=RED, linestyle="--", label=f"system, β = {system:.3f}")
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17))

    return Panel("β of the components", draw)


def iterations_panel(betas: Sequence[float]) -> Panel:
    def draw(axes: Axes) -> None:
        axes.plot(range(1, len(betas) + 1), betas, **series_style(0))
        axes.locator_params(axis="x", integer=True)
        axes.set(xlabel="iteration", ylabel="β")

    return Panel("β at each iteration", draw)


def _bars(axes: Axes, names: Sequence[str], values: Sequence[float], form: str, x_label: str) -> None:
    axes.bar_label(axes.barh(range(len(names)), values, 0.6, color=BLUE), fmt=form, padding=2, fontsize=7.5)
    _name_rows(axes, names)
    axes.margins(x=0.18)
    axes.set_xlabel(x_label)


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.set_yticks(range(len(names)), [label(name, most=20) for name in names])
    axes.set_ylim(max(len(names), 3) - 0.4, -0.6)
    axes.axvline(0, color="black", linewidth=0.8)
