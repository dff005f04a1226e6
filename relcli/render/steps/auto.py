"""What auto did and why, and then the working of the method that gave the answer."""

from __future__ import annotations

from typing import TYPE_CHECKING

from relcli.methods import METHODS
from relcli.render.document import Document, Table
from relcli.render.model_tables import View
from relcli.render.steps import method_parts

if TYPE_CHECKING:
    from relcli.methods.auto import AutoResult


def auto_parts(view: View, result: AutoResult) -> Document:
    rows = [[METHODS[decision.method].title, decision.why] for decision in result.strategy]
    document: Document = [Table("Strategy", ["method", "what it showed"], rows)]
    if result.final is not None:
        document += method_parts(view, result.final)
    return document
