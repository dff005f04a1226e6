"""Figures of the sampling methods."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from relcli.estimators.histogram import Bin
from relcli.estimators.subset import Level
from relcli.render.figures.canvas import BLUE, FAILING, GREY, RED, SKY, Panel, label, log_ticks, series_style
from relcli.surrogate.learning import Round

Row = tuple[int, float | None, tuple[float, float]]  # samples, pf and its interval


def histogram_panel(bins: Sequence[Bin], of: str = "g", unit: str = "", is_of_failure: bool = True) -> Panel:
    total = sum(entry.samples for entry in bins)

    def draw(axes: Axes) -> None:
        closed = [(low, high, count) for low, high, count in bins if low is not None and high is not None]
        width = min((high - low for low, high, _ in closed), default=1.0)
        for fails, style in ((False, {"color": SKY, "edgecolor": "white"}), (True, {**FAILING, "linewidth": 0.6})):
            own = [each for each in bins if (is_of_failure and each.fails) == fails]
            if own:
                starts, spans = zip(*(_extent(each, width) for each in own), strict=True)
                heights = [100 * each.samples / total * width / span for each, span in zip(own, spans, strict=True)]
                share = sum(each.samples for each in own) / total
                name = f"fails: {100 * share:.3g} %" if fails else "safe"
                axes.bar(starts, heights, spans, align="edge", label=name, **style)
        axes.set(xlabel=label(of, unit), ylabel=f"share of {total:,} samples (%)")
        axes.margins(y=0.2)
        if is_of_failure:
            axes.axvline(0, color=RED, linewidth=0.9)
            axes.legend()

    return Panel(f"Histogram of {label(of, most=20)}", draw)


def _extent(entry: Bin, usual: float) -> tuple[float, float]:
    """Its start and its width. An open-ended bin is drawn as wide as the others."""
    if entry.low is None:
        return (entry.high or 0) - usual, usual
    return entry.low, usual if entry.high is None else entry.high - entry.low


def convergence_panel(rows: Sequence[Row]) -> Panel:
    def draw(axes: Axes) -> None:
        seen = [(samples, pf, ci) for samples, pf, ci in rows if pf]
        unseen = [(samples, ci[1]) for samples, pf, ci in rows if not pf]
        if seen:
            errors = [[max(pf - ci[0], 0) for _, pf, ci in seen], [max(ci[1] - pf, 0) for _, pf, ci in seen]]
            x, y = [row[0] for row in seen], [row[1] for row in seen]
            axes.errorbar(x, y, errors, **series_style(0), capsize=3, elinewidth=1, label="pf and its 95 % interval")
            axes.axhline(y[-1], color=GREY, linewidth=0.7, linestyle=":")
        if unseen:
            axes.plot(*zip(*unseen, strict=True), "v", color=RED, label="upper bound, with no failure seen")
        highest, lowest = max(ci[1] for _, _, ci in rows), min(ci[0] or ci[1] / 10 for _, _, ci in rows)
        axes.set(xscale="log", yscale="log" if highest > 8 * lowest else "linear", xlabel="samples", ylabel="pf")
        axes.margins(y=0.15)
        log_ticks(axes.xaxis)
        if axes.get_yscale() == "log":
            log_ticks(axes.yaxis)
        axes.legend()

    return Panel("pf against the number of samples", draw)


def levels_panel(levels: Sequence[Level]) -> Panel:
    def draw(axes: Axes) -> None:
        x, y = [level.threshold for level in levels], [level.pf for level in levels]
        axes.plot(x, y, **series_style(0), label="level")
        axes.plot(x[-1], y[-1], "*", color="black", markersize=10, label=f"last level: {y[-1]:.3g}")
        axes.axvline(0, color=RED, linewidth=0.9)
        axes.set(yscale="log", xlabel="threshold of g", ylabel="probability of g below it")
        axes.grid(axis="y", color=BLUE, alpha=0.15)
        log_ticks(axes.yaxis)
        axes.legend(loc="lower right")

    return Panel("Levels of subset simulation", draw)


def band_panel(rounds: Sequence[Round]) -> Panel:
    def draw(axes: Axes) -> None:
        calls, top = [each.calls for each in rounds], max(each.band[1] for each in rounds) or 1.0
        floor = min((each.pf for each in rounds if each.pf), default=top) / 30
        low, high = zip(*([max(end, floor) for end in each.band] for each in rounds), strict=True)
        axes.fill_between(calls, low, high, color=SKY, alpha=0.5, linewidth=0, label="band")
        axes.plot(calls, [each.pf or math.nan for each in rounds], **series_style(0), label="pf")
        if tests := [(each.calls, each.pf) for each in rounds if each.purpose == "test" and each.pf]:
            axes.plot(*zip(*tests, strict=True), "*", color="black", markersize=9, label="after the tests")
        axes.set(yscale="log" if top > 8 * min(low) else "linear", xlabel="calls", ylabel="pf")
        axes.set_ylim(min(low) / 1.3, min(1.3 * top, 1))
        if axes.get_yscale() == "log":
            log_ticks(axes.yaxis)
        axes.legend()

    return Panel("pf and its band against the calls", draw)


def prediction_panel(name: str, true: Sequence[float], predicted: Sequence[float]) -> Panel:
    def draw(axes: Axes) -> None:
        axes.plot([min(true), max(true)], [min(true), max(true)], color=GREY, linewidth=0.7)
        axes.plot(true, predicted, "o", color=BLUE, markersize=3.5)
        axes.set(xlabel=f"true {label(name)}", ylabel="predicted from all the other points")

    return Panel(f"Predicted against true: {label(name, most=20)}", draw)
