"""The working of FORM, SORM and FOSM."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from relcli.errors import listing
from relcli.numerics import normal
from relcli.render.document import Cell, Document, Number, Table, Text
from relcli.render.model_tables import View, span, without_empty_columns
from relcli.render.numbers import figure, fixed, percent, probability
from relcli.results.first_order import Check, DesignPoint, FormResult, FosmResult, Iteration
from relcli.search.iteration import GAP_TOLERANCE

if TYPE_CHECKING:
    from relcli.results.first_order import SormResult

_STEPS = {
    "lecture": "solves g = 0 for β along α",
    "line": "follows the gradient to g = 0 in standard normal space",
    "descent": "goes towards g = 0 where no line reaches it",
    "probe": "tries rays from the origin where the gradient leads nowhere",
    "SQP": "moves along g = 0 towards the origin",
    "ray": "goes to a nearer crossing on the same ray",
    "saddle": "leaves a point that is stationary but not the nearest",
    "linear": "goes to the nearest point of g's tangent plane",
    "shortened": "goes part of that way",
    "curved": "allows for the bend that earlier steps have shown",
    "edge": "is where g = 0 meets the edge of a test",
    "modes": "solves g = 0 for β along the gradient in the modes of the fields",
    "corner": "goes to the nearest point at which all the branches that failure needs have failed",
    "restart": "starts again from a failing point found elsewhere",
}
_VERDICTS = {
    "agrees": "near enough",
    "agrees if undefined fails": "near enough only if an undefined g is failure",
    "disagrees": "DISAGREES",
    "undecided": "too rough to decide",
}
_CHECKS = {
    "mc": "Monte Carlo",
    "is": "importance sampling",
    "subset": "subset simulation",
    "count": "counting",
    "surrogate": "sampling that a surrogate guides",
}
_MOST_POINTS = 8
_TITLES = {"form": "FORM", "breitung": "Breitung", "hohenbichler": "Hohenbichler-Rackwitz", "tvedt": "Tvedt"}


def form_parts(view: View, result: FormResult) -> Document:
    return search_parts(view, result) + check_line(result.check, result.pf)


def check_line(check: Check | None, claimed: float | None) -> Document:
    if check is None:
        return []
    found = f"pf = {probability(check.pf, 3).text}" if check.pf else f"pf < {figure(check.ci[1], 2).text}"
    found += f" ({probability(check.ci[0], 3).text} to {probability(check.ci[1], 3).text})" if check.pf else ""
    verdict = _VERDICTS[check.verdict]
    if check.verdict == "disagrees" and check.pf and claimed:
        verdict += f" by a factor of {figure(max(check.pf / claimed, claimed / check.pf), 2).text}"
    return [Text([f"Check by {_CHECKS.get(check.method, 'sampling')}: {found}; {verdict}."])]


def search_parts(view: View, result: FormResult) -> Document:
    document: Document = []
    if result.iterations:
        document.append(iteration_table(view, result.iterations))
        if notes := _notes(view, result.iterations):
            document.append(Text(notes))
    if result.design_point and result.alpha and result.importance:
        document.append(design_point_table(view, result.design_point, result.alpha, result.importance))
    if len(result.design_points) > 1:
        document.append(_all_design_points(view, result.design_points))
    return document


def design_point_table(
    view: View, point: Mapping[str, float], alpha: Mapping[str, float] | None, importance: Mapping[str, float]
) -> Table:
    rows: list[list[Cell]] = [
        [
            view.label(name),
            view.at(name, point),
            view.variables[name].unit,
            span(view.each(name, alpha), fixed) if alpha else "",
            percent(view.total(name, importance)),
        ]
        for name in view.names
    ]
    return without_empty_columns(Table("Design point", ["name", "value", "unit", "α", "importance"], rows))


def _all_design_points(view: View, points: Sequence[DesignPoint]) -> Table | Text:
    shown = points if view.whole else points[:_MOST_POINTS]
    rows: list[list[Cell]] = [
        [view.label(name), *(view.at(name, found.point) for found in shown)] for name in view.names
    ]
    scope = (
        "All design points found"
        if len(shown) == len(points)
        else f"The nearest {len(shown)} of {len(points)} design points"
    )
    rows.append(["β", *(fixed(found.beta) for found in shown)])
    if not view.whole and all(len({getattr(cell, "text", cell) for cell in row[1:]}) == 1 for row in rows):
        return Text([f"{len(points)} design points were found, which differ in which elements fail."])
    return Table(scope, ["point", *map(str, range(1, len(shown) + 1))], rows)


def iteration_table(view: View, iterations: Sequence[Iteration]) -> Table:
    rows: list[list[Cell]] = []

    def add(label: str, values: Sequence[Mapping[str, float]], show: Callable[[str, float], Cell]) -> None:
        for name in view.names:
            first = name == view.names[0] or view.whole
            rows.append([label if first else "", name, *(show(name, column[name]) for column in values)])

    add("point", [step.point for step in iterations], view.value)
    for name in (name for name in view.names if name in iterations[0].equivalent_normal):
        normals = [step.equivalent_normal[name] for step in iterations]
        rows += [
            ["F", name, *(probability(entry.cdf) for entry in normals)],
            ["f", name, *(figure(entry.pdf) for entry in normals)],
            ["z", name, *(fixed(entry.z, 4) for entry in normals)],
            ["φ", name, *(figure(entry.phi) for entry in normals)],
            ["μ*", name, *(view.value(name, entry.mean) for entry in normals)],
            ["σ*", name, *(figure(entry.std) for entry in normals)],
        ]
    add("∂g/∂x·σ", [step.gradient for step in iterations], lambda _, value: figure(value))
    rows.append(["Σ(…)²", "", *(figure(step.gradient_norm2) for step in iterations)])
    add("α", [step.alpha for step in iterations], lambda _, value: fixed(value))
    add("new point", [step.next_point for step in iterations], view.value)
    rows.append(["g", "", *map(_g, iterations)])
    rows.append(["β", "", *(fixed(step.beta) for step in iterations)])
    if any(step.step != "lecture" for step in iterations):
        rows.append(["step", "", *(step.step for step in iterations)])
    return Table("FORM iterations", ["iteration", "", *map(str, range(1, len(iterations) + 1))], rows, labels=2)


def _g(step: Iteration) -> Number:
    """Rounding error is shown as 0."""
    is_rounding = abs(step.g) < GAP_TOLERANCE * math.sqrt(step.gradient_norm2) < math.inf
    return Number(step.g, "0") if is_rounding else figure(step.g)


def _notes(view: View, iterations: Sequence[Iteration]) -> list[str]:
    notes = []
    if view.vectors:
        notes.append(
            f"Each vector is shown by the element that matters most: {listing(view.vectors)}. "
            "Σ(…)² is over all the elements, and so is the importance."
        )
    if view.model.joint.coupled:
        notes.append(
            "With d = ∂g/∂x·σ and R the correlations in normal space, Σ(…)² is d'Rd and α is Rd over its root."
        )
    if view.model.joint.copulas:
        notes.append(
            "R is that of the copula's linearisation at each point, and so are F, f, μ* and σ* of its variables after "
            "the first. β can depend on the order in which they are listed; the true pf does not."
        )
    if conditional := [name for name in view.names if view.variables[name].formulas]:
        notes.append(
            f"F, f, μ* and σ* of {listing(conditional)} are conditional on the point, and ∂g/∂x·σ of a variable "
            "includes its effect through them."
        )
    kinds = dict.fromkeys(step.step for step in iterations)
    if kinds.keys() - {"lecture"}:
        notes.append("Steps: " + "; ".join(f"{kind} {_STEPS[kind]}" for kind in kinds) + ".")
    return notes


def sorm_parts(view: View, result: SormResult) -> Document:
    document = search_parts(view, result)
    if result.pf_form is None:
        return document
    if result.curvatures:
        shown = [figure(curvature).text for curvature in result.curvatures]
        shown = shown if view.whole or len(shown) <= 12 else [*shown[:5], "…", *shown[-5:]]
        document.append(Text([f"Principal curvatures (a positive one lowers pf): {', '.join(shown)}"]))
    rows: list[list[Cell]] = []
    estimates = (result.pf_form, result.pf_breitung, result.pf_hohenbichler, result.pf_tvedt)
    for (name, title), pf in zip(_TITLES.items(), estimates, strict=True):
        note = "the result" if name == result.formula else result.not_applicable.get(name, "")
        rows.append([title, probability(pf), fixed(None if pf is None else normal.beta_of(pf)), note])
    document.append(without_empty_columns(Table("Second-order estimates", ["formula", "pf", "β", ""], rows)))
    return document + check_line(result.check, result.pf)


def fosm_parts(view: View, result: FosmResult) -> Document:
    rows: list[list[Cell]] = []
    joint = view.model.joint
    means, stds = (dict(zip(joint.names, each.tolist(), strict=True)) for each in (joint.means, joint.stds))
    means |= {name: v.distribution.mean for name, v in view.variables.items() if not math.isfinite(v.distribution.mean)}
    scaled = {name: derivative and derivative * stds[name] for name, derivative in result.derivatives.items()}
    for name in view.names:
        ranges = (span(view.each(name, values), figure) for values in (stds, result.derivatives, scaled))
        share = percent(view.total(name, result.importance) if result.importance else None)
        rows.append([view.label(name), view.at(name, means), *ranges, share])
    correlated = ", correlations included" if joint.is_dependent else ""
    return [
        Table("g linearised at the means", ["name", "mean", "std", "∂g/∂x", "∂g/∂x·σ", "share"], rows),
        Text(
            [
                f"Mean of g = {figure(result.g_mean).text}, std of g = {figure(result.g_std).text}{correlated}; "
                "β is their ratio.",
                "FOSM uses only means and stds: its pf is exact only if g is linear and the variables are normal.",
            ]
        ),
    ]
