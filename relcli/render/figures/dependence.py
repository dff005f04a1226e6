"""How two variables depend on each other."""

from collections.abc import Mapping

from matplotlib.axes import Axes

from relcli.render.figures.canvas import BLUE, RED, Panel, label
from relcli.reporting.dependent_pairs import Scatter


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
