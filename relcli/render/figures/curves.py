"""β and pf against a parameter."""

from functools import partial

from matplotlib.axes import Axes

from relcli.numerics import normal
from relcli.render.document import Chart
from relcli.render.figures.canvas import GREY, Panel, label, log_ticks, series_style

_MOST_CURVES = 10
_MOST_MARKERS = 25


def curve_panels(chart: Chart, unit: str, target: float | None, solution: float | None = None) -> list[Panel]:
    name = label(chart.x_label)
    return [
        Panel(f"{chart.y_label.replace('β', kind)} against {name}", partial(_draw, chart, unit, target, solution, kind))
        for kind in ("β", "pf")
    ]


def _draw(chart: Chart, unit: str, target: float | None, solution: float | None, kind: str, axes: Axes) -> None:
    def height(beta: float) -> float:
        return beta if kind == "β" else max(normal.cdf(-beta), 1e-300)

    curves = [curve for curve in chart.some_curves(_MOST_CURVES) if curve.points]
    for index, curve in enumerate(curves):
        x, y = [point[0] for point in curve.points], [height(point[1]) for point in curve.points]
        axes.plot(x, y, **series_style(index), markevery=1 + len(x) // _MOST_MARKERS, label=label(curve.label))
    if doubtful := [(x, height(beta)) for curve in curves for x, beta, warned in curve.points if warned]:
        axes.plot(*zip(*doubtful, strict=True), "x", color="black", markersize=7, label="carries a warning")
    if target is not None:
        axes.axhline(height(target), color=GREY, linestyle=":", label=f"target, β = {target:.4g}")
        if solution is not None:
            axes.plot(solution, height(target), "*", color="black", markersize=11, label=f"solution, {solution:.5g}")
    axes.set(xlabel=label(chart.x_label, unit), ylabel=chart.y_label.replace("β", kind))
    betas = [point[1] for curve in curves for point in curve.points]
    # A fragility curve, which runs up to certain failure, is read on a plain scale.
    if kind == "pf" and betas and min(betas) > -0.5 and height(min(betas)) > 10 * height(max(betas)):
        axes.set_yscale("log")
        log_ticks(axes.yaxis)
    axes.locator_params(axis="x", nbins=6)
    axes.grid(alpha=0.2)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
