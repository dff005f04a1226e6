"""A system's components, their correlations and its bounds."""

from relcli.errors import listing
from relcli.formula.elements import by_vector
from relcli.render.document import Cell, Document, Table, Text
from relcli.render.model_tables import View, without_empty_columns
from relcli.render.numbers import count, fixed, interval, probability
from relcli.render.steps.form import check_line
from relcli.render.vectors import label_of, span
from relcli.results.first_order import FormResult, SystemResult, importance_of
from relcli.results.result import Result

_MOST_COMPONENTS = 40
_MOST_COLUMNS, _MOST_COLUMNS_IF_WHOLE = 12, 200
_MOST_VARIABLES = 20
_MOST_ELEMENTS = 3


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
