"""The working of each method, and of each kind of event: a function named as `mc_parts(view, result)` is."""

from importlib import import_module

from relcli.methods import METHODS
from relcli.render.document import Document
from relcli.render.model_tables import View
from relcli.results.first_order import SystemResult
from relcli.results.result import Result


def method_parts(view: View, result: Result) -> Document:
    kind = "system" if isinstance(result, SystemResult) else "importance" if result.method == "is" else result.method
    is_a_life = view.model.life and result.method not in ("auto", "surrogate")
    kind = "life" if is_a_life else "scenarios" if result.scenarios else kind
    module = (
        "events"
        if kind in ("system", "scenarios", "life")
        else "sampling"
        if METHODS[result.method].samples
        else "form"
    )
    document: Document = getattr(import_module(f"relcli.render.steps.{module}"), f"{kind}_parts")(view, result)
    return document
