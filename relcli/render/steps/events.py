"""The working where failure is made of parts: components, scenarios or steps of time."""

from dataclasses import replace

from relcli.errors import listing
from relcli.formula.elements import by_vector
from relcli.render.document import Cell, Document, Table, Text
from relcli.render.life_words import step_shown
from relcli.render.model_tables import View, label_of, span, without_empty_columns
from relcli.render.numbers import count, fixed, given, interval, percent, precision, probability
from relcli.render.steps import method_parts
from relcli.render.steps.form import check_line, search_parts
from relcli.results.first_order import FormResult, SystemResult, check_of, importance_of, with_check
from relcli.results.result import Result, ScenarioRow
from relcli.results.sampled import SampledResult

_MOST_COMPONENTS = 40
_MOST_COLUMNS, _MOST_COLUMNS_IF_WHOLE = 12, 200
_MOST_VARIABLES = 20
_MOST_ELEMENTS = 3
_MOST_ROWS = 12
_MOST_NAMED = 4  # of variables; with more, a scenario is told by how it differs from the likeliest


def system_parts(view: View, result: SystemResult) -> Document:
    components = dict(result.components)
    document: Document = [_components(view, result), *_bounded(result)]
    answered = {name: part for name, part in components.items() if part.pf is not None}
    # A few of a vector's components show how they differ and how they are correlated.
    few = {name for row in view.rows(answered) for name in _likeliest({n: answered[n] for n in row}, _MOST_ELEMENTS)}
    candidates = {name: part for name, part in answered.items() if name in few}
    names = _likeliest(candidates, _MOST_COLUMNS_IF_WHOLE if view.whole else _MOST_COLUMNS)
    scope = f" of the {len(names)} likeliest" if len(names) < len(answered) else ""
    shown = (components[name] for name in names)
    if points := [part.design_point for part in shown if isinstance(part, FormResult) and part.design_point]:
        rows: list[list[Cell]] = [
            [view.label(name), *(view.at(name, point) for point in points)] for name in _variables(view, result, names)
        ]
        document.append(Table(f"Design points{scope}", ["name", *names], rows))
    if len(names) > 1 and (matrix := result.component_correlations):
        rows = [[name, *(fixed(matrix[name][other]) for other in names)] for name in names]
        document.append(Table(f"Correlations{scope or ' of the components'}", ["component", *names], rows))
    if result.bounds is not None and view.model.system is not None:
        kind = "Ditlevsen's bounds" if view.model.system.logic.is_series else "Bounds"
        document.append(Text([f"{kind} on the pf of the linearised system: {interval(result.bounds).text}."]))
    return document + check_line(result.check, result.pf)


def _likeliest(components: dict[str, Result], most: int) -> list[str]:
    """In the order of the file."""
    chosen = set(sorted(components, key=lambda name: -(components[name].pf or 0))[:most])
    return [name for name in components if name in chosen]


def _components(view: View, result: SystemResult) -> Table:
    components, bounded = dict(result.components), dict(result.bounded or {})
    elements = {max(row, key=lambda name: components[name].pf or 0): row for row in view.rows(components)}
    is_short = view.whole or len(elements) <= _MOST_COMPONENTS
    names = list(elements) if is_short else _likeliest({name: components[name] for name in elements}, _MOST_COLUMNS)
    rows: list[list[Cell]] = []
    for row in (elements[name] for name in names):
        each = [components[name] for name in row]
        steps = [len(part.iterations) for part in each if isinstance(part, FormResult)]
        notes = [f"remote: pf < {max(bounded[name] for name in row):.1e}"] if bounded.keys() >= {*row} else []
        notes += ["no design point"] * any(name not in bounded and not components[name].converged for name in row)
        ranges = span((part.beta for part in each), fixed), span((part.pf for part in each), probability)
        rows.append([label_of(row), *ranges, span(steps, lambda n: count(int(n))) if steps else "", "".join(notes)])
    title = "Components" if is_short else f"The {len(names)} likeliest of {len(elements):,} components"
    return without_empty_columns(Table(title, ["component", "β", "pf", "iterations", "notes"], rows))


def _bounded(result: SystemResult) -> Document:
    if not result.bounded:
        return []
    names, total = listing([*map(label_of, by_vector(result.bounded).values())], most=6), sum(result.bounded.values())
    return [Text([f"Too remote to matter, and so only bounded: {names}. That adds at most {total:.1e} to pf."])]


def _variables(view: View, result: SystemResult, components: list[str]) -> list[str]:
    """Of a long list, those that matter most to these components."""
    if not view.note:
        return view.names
    weights = dict.fromkeys(view.model.names, 0.0)
    for component in components:
        for name, share in (importance_of(result.components[component]) or {}).items():
            weights[name] += share
    weights = {name: view.total(name, weights) for name in view.elements}
    chosen = sorted(weights, key=lambda name: -round(weights[name], 9))[:_MOST_VARIABLES]
    return [name for name, weight in weights.items() if weight and name in chosen]


def scenarios_parts(view: View, result: Result) -> Document:
    assert result.scenarios
    rows, document = result.scenarios, Document()
    usual = max(rows, key=lambda row: row.probability).when
    as_columns = len(usual) <= _MOST_NAMED

    def told(row: ScenarioRow) -> str:
        changed = {name: what for name, what in row.when.items() if as_columns or what != usual[name]}
        words = (
            f"{name} {what}" if isinstance(what, str) else f"{name} = {_text(what)}" for name, what in changed.items()
        )
        return ", ".join(words) or "the likeliest"

    if type(result) is not SampledResult and (not isinstance(result, FormResult) or result.iterations):
        document.append(Text([f"The scenario with most of pf ({told(rows[0])}):"]))
        document += method_parts(view, with_check(replace(result, scenarios=None, pf=rows[0].pf), None))
    shown = rows if view.whole else rows[:_MOST_ROWS]
    cells: list[list[Cell]] = [
        [
            *(map(_text, row.when.values()) if as_columns else [told(row)]),
            probability(row.probability),
            fixed(row.beta),
            probability(row.pf),
            percent(row.share),
        ]
        for row in shown
    ]
    labels = list(usual) if as_columns else ["unlike the likeliest"]
    title = "Scenarios" if len(shown) == len(rows) else f"The {len(shown)} of {len(rows):,} scenarios with most of pf"
    document.append(Table(title, [*labels, "probability", "β", "pf within it", "share of pf"], cells, len(labels)))
    return document + check_line(check_of(result), result.pf)


def _text(what: float | str) -> str:
    return what if isinstance(what, str) else given(what).text


def life_parts(view: View, result: Result) -> Document:
    life = view.model.life
    assert life is not None
    if isinstance(result, SampledResult):
        row: list[Cell] = [count(result.samples), count(result.evaluations), precision(result.cov)]
        return [Table(f"Sampling (seed {result.seed})", ["samples", "evaluations of g", "cov"], [row])]
    if isinstance(result, FormResult) and result.iterations:
        own = search_parts(view, result)
    elif isinstance(result, SystemResult):
        own = system_parts(view, replace(result, check=None))
    else:
        return check_line(check_of(result), result.pf)
    why = " That step matters most, and the answer takes all the steps as a series system." if life.name else ""
    lead = Text([f"FORM's working is shown {step_shown(life, result)}, so its own β is not the answer.{why}"])
    return [lead, *own, *check_line(check_of(result), result.pf)]
