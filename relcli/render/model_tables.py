"""The problem itself, as it heads a result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from relcli.errors import listing, shorten
from relcli.formula.elements import by_vector, vector_of
from relcli.formula.parser import Formula
from relcli.joint.correlation import StatedCopula
from relcli.model.model import Model, System
from relcli.render.document import Cell, Document, Heading, Number, Table, Text
from relcli.render.life_words import evidence_lines, time_lines
from relcli.render.numbers import digits_to_resolve, figure, given

if TYPE_CHECKING:
    from relcli.joint.correlated import StatedField
    from relcli.model.table import LookupTable as Lookup

_MOST_ROWS = 20
_ROWS_KEPT = 10
_LONGEST_FORMULA = 600
_MOST_ELEMENTS = 6
_OUTSIDE = {"undefined": "undefined outside", "hold": "held level outside", "extend": "extended outside"}


def label_of(elements: Sequence[str]) -> str:
    """R[1..40], or with gaps among them R[38 of 1..40]."""
    if len(elements) == 1:
        return elements[0]
    numbers = [int(name.rpartition("[")[2][:-1]) for name in elements]
    some = "" if max(numbers) - min(numbers) < len(numbers) else f"{len(numbers)} of "
    return f"{vector_of(elements[0])}[{some}{min(numbers)}..{max(numbers)}]"


def span(values: Iterable[float | None], show: Callable[[float], Number]) -> Number:
    """From the least to the greatest, or one number if those look the same."""
    known = [value for value in values if value is not None and value == value]
    low, high = show(min(known, default=float("nan"))), show(max(known, default=float("nan")))
    return low if low.text == high.text else Number(None, f"{low.text} to {high.text}")


def summed(shares: Mapping[str, float]) -> dict[str, float]:
    return {label_of(names): sum(shares[name] for name in names) for names in by_vector(shares).values()}


def largest(values: Mapping[str, float]) -> dict[str, float]:
    """Of each vector, the value that is furthest from 0."""
    return {label_of(names): max((values[name] for name in names), key=abs) for names in by_vector(values).values()}


class View:
    """A model, and how much of it to show: of a long list of variables, only those that matter most.

    Unless it is `whole`, a vector has one row, and the element that matters most stands for it in `names`.
    """

    def __init__(self, model: Model, whole: bool, weights: Mapping[str, float] | None = None) -> None:
        self.model, self.whole = model, whole
        weight = dict(weights.items()) if weights else dict.fromkeys(model.names, 0.0)
        self.elements = {max(row, key=lambda name: round(weight[name], 9)): row for row in self.rows(model.names)}
        self.names = list(self.elements)
        self.note = ""
        if not whole and len(self.names) > _MOST_ROWS:
            ranked = sorted(self.names, key=lambda name: -round(self.total(name, weight), 9))
            self.names = [name for name in self.names if name in ranked[:_ROWS_KEPT]]
            which = f"{_ROWS_KEPT} most important" if weights else f"first {_ROWS_KEPT}"
            self.note = f"The tables show the {which} of {len(ranked):,} variables. --format csv or --json gives all."
        self.variables = {variable.name: variable for variable in model.variables}

    def rows(self, names: Iterable[str]) -> list[list[str]]:
        return [[name] for name in names] if self.whole else list(by_vector(names).values())

    @property
    def vectors(self) -> list[str]:
        """Those of `names` that stand for more than themselves."""
        return [name for name in self.names if len(self.elements[name]) > 1]

    def label(self, name: str) -> str:
        return label_of(self.elements[name])

    def value(self, name: str, value: float) -> Number:
        """A value of one variable."""
        return figure(value, digits_to_resolve(value, self.variables[name].distribution.std))

    def span(self, name: str, values: Iterable[float]) -> Number:
        return span(values, lambda value: self.value(name, value))

    def at(self, name: str, point: Mapping[str, float]) -> Number:
        """The value of a variable at a point, or the range of a vector's elements."""
        return self.span(name, self.each(name, point))

    def each(self, name: str, values: Mapping[str, float]) -> list[float]:
        return [values[element] for element in self.elements[name]]

    def total(self, name: str, shares: Mapping[str, float]) -> float:
        return sum(self.each(name, shares))

    def formula(self, text: str) -> str:
        return text if self.whole else shorten(text, _LONGEST_FORMULA)

    def few(self, lines: Sequence[str], what: str) -> list[str]:
        if self.whole or len(lines) <= _MOST_ROWS:
            return list(lines)
        return [*lines[:_ROWS_KEPT], f"and {len(lines) - _ROWS_KEPT:,} more {what}"]


def without_empty_columns(table: Table) -> Table:
    kept = [column for column in range(len(table.header)) if any(row[column] != "" for row in table.rows)]
    return table._replace(header=[table.header[c] for c in kept], rows=[[row[c] for c in kept] for row in table.rows])


def introduction(view: View, changes: Mapping[str, float]) -> Document:
    model = view.model
    rows: list[list[Cell]] = []
    for name in view.names:
        v, laws = view.variables[name], [view.variables[element].distribution for element in view.elements[name]]
        moments = view.span(name, (law.mean for law in laws)), span((law.std for law in laws), figure)
        rows.append([view.label(name), v.label, *moments, v.unit, v.description])
    table = Table("Variables", ["name", "distribution", "mean", "std", "unit", "description"], rows)
    pairs = [
        f"ρ({model.names[pair.first]}, {model.names[pair.second]}) = {rho}"
        for pair in model.joint.pairs
        for rho in [f"{pair.normal:.4g} in normal space" if pair.pearson is None else f"{pair.pearson:.4g}"]
    ]
    lines = [view.note] if view.note else []
    lines += ["A vector's row gives the range of its elements. --format csv or --json gives each."] * bool(view.vectors)
    lines += view.few(field_lines(model), "fields") + view.few(data_lines(model), "lines on fits")
    random = [
        f"{view.label(name)}.{key} = {view.formula(text)}"
        for name in view.names
        for key, text in view.variables[name].formulas.items()
    ]
    lines += view.few(random, "random parameters")
    lines += [f"Correlations: {', '.join(view.few(pairs, 'pairs'))}"] if pairs else []
    lines += view.few([_copula_line(copula) for copula in model.joint.copulas], "copulas")
    return [*heading_of(model), without_empty_columns(table), Text(lines + formula_lines(view, changes))]


def data_lines(model: Model) -> list[str]:
    lines, held = [], []
    for name, variable in {vector_of(each.name): each for each in model.variables}.items():
        if data := variable.data:
            source = f"{data.n:,} values" + (f" from {data.file}" if data.file else "")
            doubt = "with the uncertainty of its parameters" if data.uncertainty else "and its parameters taken as true"
            shared = [each.name for each in model.variables if each.parameter_of == name]
            behind = f" Those come from {listing(shared)}, and all its draws share them." if shared else ""
            lines.append(f"{name} is fitted by {data.by} to {source}, {doubt}.{behind}")
            held += [name] if math.isfinite(variable.distribution.moments_reach) else []
    why = "With that uncertainty a mean and std may not exist"
    return lines + [f"{why}, so for {listing(held)} they are taken within the 0.1 % and 99.9 % fractiles."] * bool(held)


def field_lines(model: Model) -> list[str]:
    return [_field_line(model, stated) for block in model.joint.fields for stated in block.stated]


def _field_line(model: Model, field: StatedField) -> str:
    modes = f"All {field.size:,} modes are kept, and no variance is lost."
    if field.modes < field.size:
        lost = f"{figure(100 * field.lost_variance, 2).text} % of the" if field.lost_variance > 1e-14 else "no"
        verb = "is" if field.modes == 1 else "are"
        modes = f"{field.modes:,} of {field.size:,} modes {verb} kept, and {lost} variance is lost."
    if not field.points:
        line = f"Each pair of elements of {field.vector} has a correlation of {field.parameters[0]:.4g}."
        return f"{line} {modes}" if field.modes < field.size else line
    scales = " and ".join(
        f"{scale:.4g} {model.constant_units.get(f'{along}[1]', '')}".strip() + f" along {along}"
        for scale, along in zip(field.parameters, field.coordinates, strict=True)
    )
    return f"Field {field.vector}: {field.model}, with a scale of fluctuation of {scales}. {modes}"


def _copula_line(copula: StatedCopula) -> str:
    return f"Copula of {listing(copula.variables, most=_ROWS_KEPT)}: {copula_family(copula)}, τ = {copula.tau:.4g}"


def copula_family(copula: StatedCopula) -> str:
    df = "" if copula.df is None else f", df {copula.df:.6g}"
    return copula.family + df + (f", rotated by {copula.rotation}°" if copula.rotation else "")


def heading_of(model: Model) -> Document:
    return [Heading(model.name), Text([model.description])] if model.description else [Heading(model.name)]


def assignments(values: Mapping[str, float]) -> list[str]:
    return [f"{name} = {given(value).text}" for name, value in values.items()]


def setting_lines(view: View, changes: Mapping[str, float]) -> list[str]:
    model = view.model
    constants = [
        f"{label_of(row)} = {_constant([model.constants[name] for name in row])} {unit}".strip()
        for row in by_vector(model.constants).values()
        for unit in [model.constant_units.get(row[0], "")]
    ]
    lines = [f"Constants: {', '.join(view.few(constants, 'constants'))}"] if constants else []
    lines += [f"Changed from the file: {listing(assignments(changes))}"] if changes else []
    lines += view.few([_table_line(name, table) for name, table in model.tables.items()], "tables")
    if model.external is not None:
        solver = model.external.solver
        outputs, inputs = (
            listing([*map(label_of, by_vector(names).values())]) for names in (solver.outputs, solver.inputs)
        )
        lines.append(f"Model: {outputs} from {inputs}, by {view.formula(solver.description)}")
    return lines


def _constant(values: Sequence[float]) -> str:
    texts = [given(value).text for value in values]
    if len(set(texts)) == 1:
        return texts[0]
    if len(texts) > _MOST_ELEMENTS:
        texts = [*(f"{value:.4g}" for value in values[:2]), "…", f"{values[-1]:.4g}"]
    return f"[{', '.join(texts)}]"


def _table_line(name: str, table: Lookup) -> str:
    sizes = " × ".join(f"{len(knots):,}" for knots in table.knots)
    ranges = " and ".join(span(knots.tolist(), given).text for knots in table.knots)
    source = f" from {table.file}" if table.file else ""
    return f"Table {name}: {sizes} points{source}, over {ranges}; {_OUTSIDE[table.outside]}."


def unit_of(model: Model, name: str) -> str:
    """Of a definition or of g, where units are converted."""
    return (model.units or {}).get(name, "")


def unit_of_g(model: Model, component: str = "") -> str:
    return unit_of(model, vector_of(component.removeprefix("not ")) or "limit_state")


def components_of(system: System) -> dict[str, Formula]:
    """Those that come from one vector share its formula."""
    return {label_of(row): system.components[row[0]].formula for row in by_vector(system.components).values()}


def _with_unit(text: str, unit: str) -> str:
    return f"{text}, in {unit}" if unit else text


def _definition(view: View, name: str) -> str:
    model, text = view.model, view.formula(view.model.definitions[name].text)
    if name not in model.brackets:
        return _with_unit(f"{name} = {text}", unit_of(model, name))
    text += "" if model.definitions[name].steps[-1].text == "=" else " = 0"
    return _with_unit(f"{name} solves {text}, between {' and '.join(model.brackets[name])}", unit_of(model, name))


def life_lines(view: View) -> list[str]:
    if (life := view.model.life) is None:
        return []
    changes = time_lines(life, list(dict.fromkeys(map(vector_of, view.model.names))))
    return view.few(changes, "ways of changing") + view.few(evidence_lines(life), "observations")


def failure_line(view: View) -> str:
    system, life = view.model.system, view.model.life
    at_any = " at any step" if life and life.name else ""
    if system is None:
        return f"Failure is g < 0{at_any}."
    meaning = {"series": "series (it fails when any g < 0)", "parallel": "parallel (it fails when every g < 0)"}
    return f"System: {meaning.get(system.text, f'it fails with {view.formula(system.text)}')}{at_any and ','}{at_any}"


def formula_lines(view: View, changes: Mapping[str, float]) -> list[str]:
    model = view.model
    definitions = [_definition(view, name) for name in model.definitions]
    lines = setting_lines(view, changes) + view.few(definitions, "definitions")
    if model.system is None:
        g = _with_unit(f"g = {view.formula(model.limit_state.formula.text)}", unit_of_g(model))
        return [*lines, g, failure_line(view), *life_lines(view)]
    parts = [
        _with_unit(f"{name}: g = {view.formula(formula.text)}", unit_of_g(model, name))
        for name, formula in components_of(model.system).items()
    ]
    return [*lines, *view.few(parts, "limit states"), failure_line(view), *life_lines(view)]
