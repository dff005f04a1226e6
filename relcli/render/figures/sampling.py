"""Figures of the sampling methods, of a timeline, and of each variable before and after the evidence."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from relcli.estimators.histogram import Bin
from relcli.estimators.subset import Level
from relcli.formula.elements import by_vector
from relcli.joint.variable import Variable
from relcli.model.model import Life, Model
from relcli.numerics.normal import beta_of, cdf
from relcli.render.figures.canvas import BLUE, FAILING, GREY, RED, SKY, Panel, label, log_ticks, series_style
from relcli.render.life_words import survived_to
from relcli.render.numbers import figure
from relcli.reporting.shapes import profile_of
from relcli.results.result import Result, Updated
from relcli.surrogate.learning import Round

Stage = tuple[int, float | None, tuple[float, float]]  # samples, pf and its interval
_MOST_DENSITIES = 6
_MOST_MARKERS = 25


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


def convergence_panel(rows: Sequence[Stage]) -> Panel:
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


def life_panels(model: Model, result: Result) -> list[Panel]:
    assert model.life is not None
    kinds = ("β", "pf") if any(row.pf for row in result.timeline or ()) else ()
    panels = [Panel(f"{kind} over the life", partial(_timeline, model.life, result, kind)) for kind in kinds]
    drawn = {name: each for name, each in (result.posterior or {}).items() if each.density}
    variables = dict(zip(model.names, model.variables, strict=True))
    # Of a vector, the element that has moved most.
    names = [max(row, key=lambda name: _movement(drawn[name])) for row in by_vector(drawn).values()]
    for name in sorted(names, key=lambda name: -_movement(drawn[name]))[:_MOST_DENSITIES]:
        panels.append(Panel(f"{label(name)}: before and after", partial(_densities, variables[name], drawn[name])))
    return panels


def _movement(each: Updated) -> float:
    moved = math.hypot(each.mean - each.prior_mean, each.std - each.prior_std) / (each.prior_std or 1.0)
    return moved if math.isfinite(moved) else 0.0


def _timeline(life: Life, result: Result, kind: str, axes: Axes) -> None:
    def height(pf: float | None) -> float:
        return math.nan if not pf or (pf >= 1 and kind == "β") else beta_of(pf) if kind == "β" else pf

    rows = (result.timeline or ())[life.survived :]
    times, marker = [row.t for row in rows], "o" if len(rows) <= _MOST_MARKERS else ""
    band = "95 % interval" if result.method != "form" else "sampling's 95 % interval"
    for name, colour, line, values in (
        (f"up to {label(life.name)}", BLUE, "-", [(row.pf, row.ci) for row in rows]),
        ("in one step", RED, "--", [(row.pf_step, row.ci_step) for row in rows]),
    ):
        heights = [height(pf) for pf, _ in values]
        axes.plot(times, heights, color=colour, linestyle=line, marker=marker, markersize=2.5, label=name)
        if any(ci for _, ci in values):
            low, high = ([height(ci and ci[end]) for _, ci in values] for end in (0, 1))
            axes.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0, label=band * (colour == RED))
    target = result.solved.target_beta if result.solved else result.requirement and result.requirement.beta
    if target is not None:
        axes.axhline(height(cdf(-target)), color="black", linestyle=":", label=f"target, β = {target:.4g}")
    if life.survived:
        axes.axvspan(0, survived_to(life), color=GREY, alpha=0.12, linewidth=0, label="survived")
    ats = [each.at for each in life.measurements] + [each.at for each in life.conditions]
    seen = sorted({at for at in ats if at is not None})
    if seen:
        place = axes.get_xaxis_transform()
        axes.plot(seen, [0.02] * len(seen), "^", color=GREY, transform=place, label="observation")
    if kind == "pf":
        axes.set_yscale("log")
        log_ticks(axes.yaxis)
    axes.set(xlabel=label(life.name, life.unit), ylabel=kind)
    axes.set_xlim(left=0)
    axes.grid(alpha=0.2)
    axes.legend()


def _densities(variable: Variable, after: Updated, axes: Axes) -> None:
    x, density = np.array(after.density).T
    before = profile_of(variable.distribution, also=[x[0], x[-1]])

    def name(when: str, mean: float, std: float) -> str:
        return f"{when}: mean {figure(mean).text}, std {figure(std, 3).text}"

    prior = name("before", after.prior_mean, after.prior_std)
    if before.density.any():
        axes.plot(before.x, before.density, color=GREY, linestyle="--", label=prior)
    else:  # a discrete variable, whose samples lie in bins of this width
        values, chances = np.array(before.atoms).T
        axes.plot(values, chances / (x[1] - x[0]), "o", color=GREY, label=prior)
    axes.fill_between(x, density, step="mid", color=BLUE, alpha=0.5, linewidth=0, label=name("after", *after[:2]))
    axes.set_xlabel(label(f"{variable.name}, {variable.description}".rstrip(", "), variable.unit, 40))
    axes.set(ylabel="probability density", ylim=(0, 1.25 * axes.get_ylim()[1]))
    axes.legend(loc="upper right")
