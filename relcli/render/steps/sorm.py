"""SORM's curvatures and formulae, after FORM's tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from relcli.numerics import normal
from relcli.render.document import Cell, Document, Table, Text
from relcli.render.model_tables import View, without_empty_columns
from relcli.render.numbers import figure, fixed, probability
from relcli.render.steps.form import check_line, search_parts

if TYPE_CHECKING:
    from relcli.methods.sorm import SormResult

_TITLES = {"form": "FORM", "breitung": "Breitung", "hohenbichler": "Hohenbichler-Rackwitz", "tvedt": "Tvedt"}


def sorm_parts(view: View, result: SormResult) -> Document:
    document = search_parts(view, result)
    if result.pf_form is None:
        return document
    if result.curvatures:
        shown = [figure(curvature).text for curvature in result.curvatures]
        shown = shown if view.whole or len(shown) <= 12 else [*shown[:5], "…", *shown[-5:]]
        document.append(Text([f"Principal curvatures (a positive one lowers pf): {', '.join(shown)}"]))
    rows: list[list[Cell]] = []
    estimates = (result.pf_form, result.pf_breitung, result.pf_hohenbichler, result.pf_tvedt)
    for (name, title), pf in zip(_TITLES.items(), estimates, strict=True):
        note = "the result" if name == result.formula else result.not_applicable.get(name, "")
        rows.append([title, probability(pf), fixed(None if pf is None else normal.beta_of(pf)), note])
    document.append(without_empty_columns(Table("Second-order estimates", ["formula", "pf", "β", ""], rows)))
    return document + check_line(result.check, result.pf)
