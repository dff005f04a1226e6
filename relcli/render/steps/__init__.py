"""The working of each method: one module a method, each with `parts(view, result)`."""

from importlib import import_module

from relcli.methods import METHODS
from relcli.methods.result import Result
from relcli.render.document import Document
from relcli.render.model_tables import View


def method_parts(view: View, result: Result) -> Document:
    module = "system" if hasattr(result, "components") else METHODS[result.method].module
    document: Document = import_module(f"relcli.render.steps.{module}").parts(view, result)
    return document
