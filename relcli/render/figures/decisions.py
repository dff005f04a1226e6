"""Figures of β against a parameter, of cases, of an optimum, of a calibration, and of a quantity's distribution."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.render.document import Chart
from relcli.render.figures.canvas import BLUE, GREY, RED, SKY, Panel, label, log_ticks, series_style
from relcli.render.figures.sampling import histogram_panel
from relcli.results.result import Optimum
from relcli.results.several import Propagation

_MOST_CURVES = 10
_MOST_MARKERS = 25
_MOST_NAMED, _MOST_BARS, _MOST_LINES, _MOST_SCATTERS = 24, 12, 6, 6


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


def cases_panel(
    names: Sequence[str], series: Mapping[str, Sequence[float | None]], target: float | None, y_label: str = "β"
) -> Panel:
    """The last series is the one that counts."""

    def draw(axes: Axes) -> None:
        places, is_few = np.arange(1, len(names) + 1), len(names) <= _MOST_NAMED
        for index, (title, values) in enumerate(series.items(), 1):
            style = {"color": BLUE} if index == len(series) else {"color": GREY, "fillstyle": "none"}
            axes.plot(places, np.array(values, dtype=float), "o", markersize=5 if is_few else 2, label=title, **style)  # type: ignore[arg-type]
        if target is not None:
            axes.axhline(target, color=RED, linestyle=":", label=f"target, β = {target:.4g}")
        if is_few:
            axes.set_xticks(
                places,
                [label(name, most=14) for name in names],
                rotation=45 * (len(names) > 4),
                ha="right" if len(names) > 4 else "center",
            )
        axes.set(xlabel="" if is_few else "row", ylabel=label(y_label), xlim=(0.5, len(names) + 0.5))
        axes.grid(axis="y", alpha=0.2)
        if axes.get_legend_handles_labels()[0]:
            axes.legend()

    return Panel(f"{label(y_label, most=20)} of each case", draw)


def optimum_panels(optimum: Optimum) -> list[Panel]:
    steps = [step for step in optimum.iterations if np.isfinite(step.objective)]
    if not steps:
        return []

    def trade(axes: Axes) -> None:
        betas, costs = np.array([step.beta for step in steps], dtype=float), [step.objective for step in steps]
        axes.plot(betas, costs, **series_style(0), linewidth=0.6, label="steps")
        if best := [
            (step.beta, step.objective) for step in steps if step.values == optimum.values and step.beta is not None
        ]:
            axes.plot(*best[-1], "*", color="black", markersize=11, label="optimum")
        if optimum.target_beta is not None:
            axes.axvline(optimum.target_beta, color=RED, linestyle=":", label=f"target, β = {optimum.target_beta:.4g}")
        axes.set(xlabel="least β", ylabel=label(optimum.formula, most=40))
        axes.legend()

    def paths(axes: Axes) -> None:
        last = optimum.values or steps[-1].values
        for index, name in enumerate(list(last)[:_MOST_LINES]):
            shares = [100 * step.values[name] / (last[name] or 1.0) for step in steps]
            axes.plot(range(1, len(steps) + 1), shares, **series_style(index), label=label(name))
        axes.set(xlabel="step", ylabel="% of the final value")
        axes.locator_params(axis="x", integer=True)
        axes.legend()

    return [Panel("The objective against β", trade), Panel("The values, step by step", paths)]


def propagation_panels(result: Propagation) -> list[Panel]:
    if not result.histogram:
        return []
    name, rows = label(result.of, result.unit), [row for row in result.quantiles if row.value is not None]

    def quantiles(axes: Axes) -> None:
        heights = [normal.quantile(row.p) for row in rows]
        ends = np.array([row.ci for row in rows], dtype=float).reshape(-1, 2)
        axes.fill_betweenx(heights, *ends.T, color=SKY, alpha=0.5, linewidth=0, label="95 % interval")
        axes.plot([row.value or 0.0 for row in rows], heights, **series_style(0), label="quantile")
        axes.set_yticks(heights, [f"{row.p:g}" if row.p <= 0.999 else f"1 − {1 - row.p:.3g}" for row in rows])
        axes.set(xlabel=name, ylabel="probability below, on a normal scale")
        axes.grid(alpha=0.2)
        axes.legend()

    def indices(axes: Axes) -> None:
        ranked = sorted((result.sobol or {}).items(), key=lambda item: -item[1].total)[:_MOST_BARS]
        first, total, first_error, total_error = np.array([index for _, index in ranked]).T
        places = np.arange(len(ranked))
        axes.barh(places - 0.2, first, 0.38, xerr=2 * first_error, color=BLUE, label="alone")
        axes.barh(
            places + 0.2,
            total,
            0.38,
            xerr=2 * total_error,
            facecolor="white",
            edgecolor=RED,
            hatch="////",
            label="in all",
        )
        axes.set_yticks(places, [label(group, most=20) for group, _ in ranked])
        axes.set(xlabel="share of the variance", ylim=(max(len(ranked), 3) - 0.4, -0.6))
        axes.legend()

    panels = [
        histogram_panel(result.histogram, result.of, result.unit, result.is_of_failure),
        Panel("Quantiles", quantiles),
    ]
    return panels + [Panel("Sobol' indices", indices)] * bool(result.sobol)


def sample_panels(names: Sequence[str], values: Array) -> list[Panel]:
    """The last column, which is g, against those that it follows most closely."""

    def draw(row: int, axes: Axes) -> None:
        for chosen, colour, marker, title in ((g >= 0, SKY, ".", "safe"), (g < 0, RED, "x", "fails")):
            axes.plot(values[row, chosen], g[chosen], marker, color=colour, markersize=3, label=title)
        axes.axhline(0, color=RED, linewidth=0.9)
        axes.set(xlabel=label(names[row]), ylabel=label(names[-1]))
        axes.legend()

    g, ranks = values[-1], np.argsort(np.argsort(values, axis=1, kind="stable"), axis=1) - (values.shape[1] - 1) / 2
    varying = [row for row in range(len(names) - 1) if len(np.unique(values[row])) > 1] or [0]
    chosen = sorted(varying, key=lambda row: -abs(ranks[row] @ ranks[-1]))[:_MOST_SCATTERS]
    return [Panel(f"g against {label(names[row], most=20)}", partial(draw, row)) for row in sorted(chosen)]
