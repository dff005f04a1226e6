"""What auto did and why, and then the working of the method that gave the answer."""

from relcli.methods import METHODS
from relcli.methods.auto import AutoResult
from relcli.render.document import Document, Table
from relcli.render.model_tables import View
from relcli.render.steps import method_parts


def parts(view: View, result: AutoResult) -> Document:
    rows = [[METHODS[decision.method].title, decision.why] for decision in result.strategy]
    document: Document = [Table("Strategy", ["method", "what it showed"], rows)]
    if result.final is not None:
        document += method_parts(view, result.final)
    return document
