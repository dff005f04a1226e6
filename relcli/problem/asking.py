"""Formulas that a command is given, read with the names of a problem."""

import re
from collections.abc import Mapping, Sequence

from relcli.errors import InputError, listing, shorten, suggestion
from relcli.formula.operations import BUILT_IN_CONSTANTS
from relcli.formula.parser import parse
from relcli.formula.tape import Tape
from relcli.formula.tokens import FormulaError
from relcli.formula.vectors import Term
from relcli.problem.scope import Scope


def tape_of(scope: Scope, text: str, label: str, extra: Mapping[str, float] = {}, unknowns: Sequence[str] = ()) -> Tape:
    """`extra` are further names with their values, such as R.mean. The `unknowns` are the inputs -1, -2 and so on."""
    draft, graph = scope.draft, scope.graph
    terms: dict[str, Term] = {name: graph.input(-place) for place, name in enumerate(unknowns, 1)}
    for place, (name, value) in enumerate(extra.items()):
        if "." in name:
            text = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.])", stand_in := f"varied_{place}_", text)
            terms[stand_in] = graph.constant(value)
    try:
        if dotted := re.search(r"(?<![\w.])[^\W\d]\w*\.[^\W\d]\w*", text):
            raise FormulaError(f"{dotted[0]} can stand here only if it is varied, and spelt the same.")
        formula = parse(text, {*draft.declared, *terms}, tables=draft.tables)
        for name in formula.names:
            if name in terms and name in draft.declared:
                raise FormulaError(f"{name} is a name in the file too. Give that another name.")
            if not (name in terms or name in draft.declared or name in BUILT_IN_CONSTANTS):
                advice = suggestion(name, [*draft.declared, *unknowns], "The names are")
                raise FormulaError(f"unknown name '{shorten(name)}'. {advice}")
        if draft.converts_units and len(units := {unit_of(scope, name) for name in formula.names} - {""}) > 1:
            raise FormulaError(f"nothing here converts {listing(sorted(units))}. Give this formula a name in the file.")
        scope.terms |= terms
        term = scope.add(formula)
    except FormulaError as error:
        raise InputError(f"{label}: {error}") from None
    if isinstance(term, tuple):
        raise InputError(f"{label}: this is a vector of {len(term):,}. Take one element by [1], or its max or sum.")
    return graph.tape(term)


def unit_of(scope: Scope, name: str) -> str:
    draft = scope.draft
    stated = draft.variables.get(name) or draft.constants.get(name) or draft.definitions.get(name)
    return (stated.unit if stated else "") or draft.units.get(name, "")
