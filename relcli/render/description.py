"""The problem as it was understood, for `relcli check` and for a report."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from relcli.model.model import Model
from relcli.render import model_tables
from relcli.render.document import Cell, Document, Number, Table, Text
from relcli.render.life_words import moment
from relcli.render.model_tables import View
from relcli.render.numbers import figure, fixed

if TYPE_CHECKING:
    from relcli.reporting.description import Description, VariableSummary

_MODIFIERS = {
    "events": "largest of {} events on average",
    "min_of": "smallest of {}",
    "max_of": "largest of {}",
    "characteristic": "characteristic at {} %",
}


def description_document(
    model: Model, description: Description, changes: Mapping[str, float], whole: bool = False
) -> Document:
    last = f" and {moment(model.life, model.life.times[-1])}" if model.life and model.life.name else ""
    at_means = (
        f"At the means{last}, g = {figure(description.g_at_means, 6).text} {model_tables.unit_of_g(model)}".strip()
        + "."
    )
    lines = [
        *model_tables.formula_lines(View(model, whole=True), changes),
        "The model has not been run." if model.external else at_means,
    ]
    return [*model_tables.heading_of(model), *description_tables(model, description, whole), Text(lines)]


def description_tables(model: Model, description: Description, whole: bool = False) -> Document:
    view = View(model, whole)
    families: list[list[Cell]] = []
    moments: list[list[Cell]] = []
    for name, elements in view.elements.items():
        label, each = view.label(name), [description.variables[element] for element in elements]
        families.append([label, each[0].distribution, _parameters(each), each[0].description])
        means, lows, highs = zip(*((v.mean, v.fractile_05, v.fractile_95) for v in each), strict=True)
        stds = model_tables.span((v.std for v in each), figure)
        moments.append(
            [label, view.span(name, means), stds, view.span(name, lows), view.span(name, highs), each[0].unit]
        )
    document: Document = [
        model_tables.without_empty_columns(
            Table("Distributions", ["name", "family", "parameters", "description"], families)
        ),
        model_tables.without_empty_columns(
            Table("Moments and fractiles", ["name", "mean", "std", "5 %", "95 %", "unit"], moments)
        ),
    ]
    if description.correlations:
        pairs: list[list[Cell]] = [
            [*pair.variables, fixed(pair.pearson, 4), fixed(pair.normal, 4)] for pair in description.correlations
        ]
        document.append(Table("Correlations", ["of", "and", "Pearson", "in normal space"], pairs, labels=2))
    if description.copulas:
        copulas: list[list[Cell]] = [
            [
                ", ".join(copula.variables),
                model_tables.copula_family(copula),
                fixed(copula.tau, 4),
                figure(copula.theta, 5),
            ]
            for copula in description.copulas
        ]
        document.append(Table("Copulas", ["of", "family", "tau", "theta"], copulas, labels=2))
    return (
        [*document, Text(fields)]
        if (fields := model_tables.field_lines(model) + model_tables.data_lines(model))
        else document
    )


def _parameters(elements: Sequence[VariableSummary]) -> str:
    def over(values: Iterable[float | str | None], scale: float = 1) -> str:
        numbers = (scale * value for value in values if not isinstance(value, str | None))
        return model_tables.span(numbers, lambda value: Number(value, f"{value:.6g}")).text

    first = elements[0]
    parts = [
        f"{name} = {value}" if isinstance(value, str) else f"{name} {over(v.parameters.get(name) for v in elements)}"
        for name, value in first.parameters.items()
    ]
    if ends := [v.truncate for v in elements if v.truncate is not None]:
        parts.append("truncated to [{}, {}]".format(*map(over, zip(*ends, strict=True))))
    for key, words in _MODIFIERS.items():
        if stated := [value for v in elements if (value := getattr(v, key)) is not None]:
            parts.append(words.format(over(stated, 100 if key == "characteristic" else 1)))
    return ", ".join(parts)
