"""The working of each method: one module a method, each with `parts(view, result)`."""

from importlib import import_module

from relcli.methods import METHODS
from relcli.render.document import Document
from relcli.render.model_tables import View
from relcli.results.first_order import SystemResult
from relcli.results.result import Result


def method_parts(view: View, result: Result) -> Document:
    module = "system" if isinstance(result, SystemResult) else METHODS[result.method].module
    module = (
        "life"
        if view.model.life and result.method not in ("auto", "surrogate")
        else "scenarios"
        if result.scenarios
        else module
    )
    document: Document = import_module(f"relcli.render.steps.{module}").parts(view, result)
    return document
