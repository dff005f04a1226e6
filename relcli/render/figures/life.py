"""The timeline, and each variable's density before and after the evidence."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from relcli.formula.elements import by_vector
from relcli.joint.variable import Variable
from relcli.model.life import Life
from relcli.model.model import Model
from relcli.numerics.normal import beta_of, cdf
from relcli.render.figures.canvas import BLUE, GREY, RED, Panel, label, log_ticks
from relcli.render.life_words import survived_to
from relcli.render.numbers import figure
from relcli.reporting.shapes import profile_of
from relcli.results.additions import Updated
from relcli.results.result import Result

_MOST_DENSITIES = 6
_MOST_MARKERS = 25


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
