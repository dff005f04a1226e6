"""The working of each method, and of each kind of event: a function named as `mc_parts(view, result)` is."""

from importlib import import_module

from relcli.methods import METHODS
from relcli.render.document import Document
from relcli.render.model_tables import View
from relcli.results.first_order import SystemResult
from relcli.results.result import Result


def method_parts(view: View, result: Result) -> Document:
    module, kind = "sampling" if METHODS[result.method].samples else "form", result.method.replace("is", "importance")
    if view.model.life and result.method not in ("auto", "surrogate"):
        module, kind = "events", "life"
    elif result.scenarios or isinstance(result, SystemResult):
        module, kind = "events", "scenarios" if result.scenarios else "system"
    document: Document = getattr(import_module(f"relcli.render.steps.{module}"), f"{kind}_parts")(view, result)
    return document
