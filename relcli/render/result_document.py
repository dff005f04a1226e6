"""One result in full: the problem, the method's working, and last the verdict."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from relcli.errors import listing
from relcli.methods import METHODS
from relcli.model.model import Margin, Model
from relcli.render.document import Cell, Document, Table, Text
from relcli.render.life_words import Period, judged_over
from relcli.render.model_tables import View, introduction, label_of, span, without_empty_columns
from relcli.render.numbers import count, figure, fixed, given, percent, probability
from relcli.render.steps import method_parts
from relcli.render.steps.form import design_point_table
from relcli.render.verdict import verdicts
from relcli.results.first_order import SystemResult, importance_of
from relcli.results.result import Result
from relcli.results.sampled import SampledResult

if TYPE_CHECKING:
    from relcli.results.result import DesignValue, Elasticity, Measures, Solved

_PAYS, _MAY_PAY = 0.5, 0.1  # gains in β
_MOST_SENSITIVITIES = 24


def statistical_part(result: Result) -> Document:
    if (other := result.without_uncertainty) is None:
        return []
    by = "" if other.method == result.method else f", by {METHODS[other.method].title}"
    opening = "With the fitted parameters taken as true"
    if other.beta is None:
        return [Text([f"{opening} there is no answer{by}. They may leave no way to fail."])]
    lines = [f"{opening}, β = {fixed(other.beta).text} and pf = {probability(other.pf).text}{by}."]
    if shares := result.statistical_importance:
        told = listing((f"{percent(share).text} for {name}" for name, share in shares.items()), most=10)
        lines.append(f"The share of the importance that is statistical, and so owed to few data, is {told}.")
    if result.beta is not None and result.method != "fosm":
        gain = other.beta - result.beta
        worth = "would probably pay" if gain > _PAYS else "may pay" if gain > _MAY_PAY else "would change little"
        hope = f": if they bear out the fit, β rises by up to {gain:.1f}" if gain > _MAY_PAY else ""
        lines.append(f"More data {worth}{hope}.")
    return [Text(lines)]


def additions(view: View, result: Result) -> Document:
    document: Document = []
    if result.measures is not None and view.model.margin is not None:
        document.append(_measures(result.measures, view.model.margin))
    parts: Mapping[str, Result] = result.components if isinstance(result, SystemResult) else {"": result}
    if factors := {name: part.design_values for name, part in parts.items() if part.design_values}:
        document.append(_partial_factors(view, factors))
    if result.elasticities is not None:
        errors = result.sensitivity_error if isinstance(result, SampledResult) else None
        document += [*_typical_failure(view, result), *_sensitivities(view, result.elasticities, errors)]
    return document + statistical_part(result)


def _measures(measures: Measures, margin: Margin) -> Table:
    rows: list[tuple[Cell, Cell]] = [
        (label, show(value))
        for label, show, value in (
            ("central safety factor", fixed, measures.central_safety_factor),
            ("nominal safety factor", fixed, measures.nominal_safety_factor),
            ("mean of the margin", figure, measures.margin_mean),
            ("std of the margin", figure, measures.margin_std),
            ("β if both are normal", fixed, measures.beta_normal),
            ("pf from that β as 2·10^-β", figure, measures.pf_power),
            ("β if both are lognormal", fixed, measures.beta_lognormal),
        )
        if value is not None
    ]
    exact = all(len(side.tape.nodes) == 1 for side in (margin.capacity, margin.demand))
    return Table("Capacity against demand" + ("" if exact else ", to first order"), ["measure", "value"], rows)


def _partial_factors(view: View, factors: Mapping[str, Mapping[str, DesignValue]]) -> Table:
    rows: list[list[Cell]] = []
    for parts in view.rows(factors):
        by_name: dict[str, list[DesignValue]] = {}
        for part in parts:
            for name, value in factors[part].items():
                if not part or value.role != "neither":
                    by_name.setdefault(name, []).append(value)
        for row in view.rows(by_name):
            each = [value for name in row for value in by_name[name]]
            # Elements that play different roles have factors that mean different things.
            for role in dict.fromkeys(value.role for value in each):
                names = [name for name in row if any(value.role == role for value in by_name[name])]
                designs, characteristics, ratios, _ = zip(*(value for value in each if value.role == role), strict=True)
                values = view.span(row[0], characteristics), view.span(row[0], designs)
                unit = view.variables[row[0]].unit
                rows.append([label_of(parts), label_of(names), role, *values, unit, span(ratios, fixed)])
    header = ["component", "name", "role", "characteristic", "design", "unit", "factor"]
    return without_empty_columns(Table("Partial factors", header, rows))


def _typical_failure(view: View, result: Result) -> Document:
    if not (isinstance(result, SampledResult) and result.failure_point and result.importance):
        return []
    table = design_point_table(view, result.failure_point, None, result.importance)
    note = "Where there are several ways to fail, this mean may lie between them, and be safe."
    return [table._replace(title="The mean of the failures"), Text([note])]


def _sensitivities(view: View, ranked: tuple[Elasticity, ...], errors: Mapping[str, Any] | None) -> Document:
    def error(name: str) -> Cell:
        owner, _, moment = (name, "", "") if name in (errors or {}) else name.partition(".")
        return "" if errors is None else figure(errors[owner][moment] if moment else errors[owner], 2)

    shown = ranked if view.whole else ranked[:_MOST_SENSITIVITIES]
    rows: list[list[Cell]] = [
        [row.name, figure(row.value), figure(row.sensitivity), error(row.name), fixed(row.elasticity)] for row in shown
    ]
    scope = "" if len(shown) == len(ranked) else f" (the {len(shown)} largest of {len(ranked):,})"
    note = "The elasticity is the per cent change in β for 1 % more θ. A mean changes with its std held."
    if any(variable.stated.keys() & {"low", "high", *variable.repeats} for variable in view.model.variables):
        note += " For a truncated variable or a largest or smallest of n, the mean and std are those of its parent."
    if any(variable.is_uncertain for variable in view.model.variables):
        note += " A variable with data has none, since the data fix its distribution."
    table = Table(f"Sensitivities{scope}", ["θ", "value", "∂β/∂θ", "std error", "elasticity"], rows)
    return [without_empty_columns(table) if rows else table, Text([note])]


def trials_table(solved: Solved, scope: Period) -> Table:
    rows: list[list[Cell]] = [
        [count(number), given(trial.value), fixed(trial.beta, 5), probability(trial.pf), trial.note]
        for number, trial in enumerate(solved.trials, 1)
    ]
    title = f"Solving for {solved.name} to reach β = {solved.target_beta:.6g}{judged_over(scope)}"
    header = ["trial", solved.name, *(["step β", "step pf"] if scope.per_step else ["β", "pf"]), "notes"]
    if scope.life and solved.name == "time.end":  # these are steps of one timeline
        header, rows = header[1:], [row[1:] for row in rows]
    return without_empty_columns(Table(title, header, rows))


def result_document(
    model: Model, result: Result, changes: Mapping[str, float], whole: bool = False, per_step: bool = False
) -> Document:
    view = View(model, whole, importance_of(result))
    scope = Period(model.life, per_step, model.definitions)
    trials = [trials_table(result.solved, scope)] if result.solved and (result.solved.trials or not model.life) else []
    body = [*working(view, result), *additions(view, result)]
    if model.life:
        from relcli.render.life_tables import life_parts

        body += life_parts(view, result)
    lines = verdicts(result, scope)
    if result.optimum:
        from relcli.render.decisions import optimum_parts, optimum_verdict

        body += optimum_parts(result.optimum, whole)
        lines += optimum_verdict(result.optimum, lines[0].tone)
    return [*introduction(view, changes), *trials, *body, *lines]


def working(view: View, result: Result) -> Document:
    if type(result) is Result:  # no method ran
        return []
    document = method_parts(view, result)
    if view.model.external is not None:
        times = "once" if result.evaluations == 1 else f"{result.evaluations:,} times"
        document.append(Text([f"The model was evaluated {times}."]))
    return document
