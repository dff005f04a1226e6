"""One result in full: the problem, the method's working, and last the verdict."""

from collections.abc import Mapping
from importlib import import_module

from relcli.methods import METHODS
from relcli.methods.result import Measures, Result
from relcli.model.model import Margin, Model
from relcli.render.document import Cell, Document, Table
from relcli.render.model_tables import View, introduction
from relcli.render.numbers import figure, fixed
from relcli.render.verdict import verdict


def result_document(model: Model, result: Result, changes: Mapping[str, float], whole: bool = False) -> Document:
    view = View(model, whole, getattr(result, "importance", None))
    return [*introduction(view, changes), *working(view, result), verdict(result)]


def working(view: View, result: Result) -> Document:
    module = "system" if hasattr(result, "components") else METHODS[result.method].module
    document: Document = import_module(f"relcli.render.steps.{module}").parts(view, result)
    if result.measures is not None and view.model.margin is not None:
        document.append(_measures(result.measures, view.model.margin))
    return document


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
