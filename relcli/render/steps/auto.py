"""What auto did and why, and then the working of the method that gave the answer."""

from importlib import import_module

from relcli.methods import METHODS
from relcli.methods.auto import AutoResult
from relcli.render.document import Document, Table
from relcli.render.model_tables import View


def parts(view: View, result: AutoResult) -> Document:
    rows = [[METHODS[decision.method].title, decision.why] for decision in result.strategy]
    document: Document = [Table("Strategy", ["method", "what it showed"], rows)]
    if result.final is not None:
        document += import_module(f"relcli.render.steps.{METHODS[result.final.method].module}").parts(
            view, result.final
        )
    return document
