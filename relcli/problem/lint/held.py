"""The warning that a variable which is held at a value has lost its bearing on the others."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from relcli.errors import listing
from relcli.formula.elements import vector_of
from relcli.formula.parser import Formula
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.problem.draft import Draft, Value
from relcli.problem.scope import Scope


def lost_dependence(draft: Draft, model: Model, scope: Scope, held: Collection[str]) -> Iterator[Notice]:
    """Those whose parameters use a held variable follow it. Its partners, and those that it uses, do not."""
    if not held:
        return
    random = dict.fromkeys(v.parameter_of or vector_of(v.name) for v in model.variables)  # a vector is taken as a whole
    partners = {name: variables_in(draft, stated.values.values()) for name, stated in draft.variables.items()}
    groups = [(pair.first, pair.second) for pair in draft.pairs if scope.number(pair.value)]
    groups += [(name, name) for name, stated in draft.variables.items() if stated.is_field]
    for group in [*groups, *(copula.names for copula in draft.copulas)]:
        for name in partners.keys() & map(vector_of, group):
            partners[name].update(map(vector_of, group))
    partners = {name: others.intersection(random) for name, others in partners.items()}
    used = {vector_of(model.names[index]) for index in model.variables_in(model.limit_state.tape)}
    for name in held:
        if _linked(own := partners[vector_of(name)], {other: partners[other] for other in random}) & used:
            others = listing((other for other in random if other in own), most=6)
            message = (
                f"{name} is held at a value, and its dependence with {others} is dropped, so this is not pf given "
                f"{name}. To keep it, write the parameters of {others} as formulas of {name} instead."
            )
            yield Notice(Code.LOST_DEPENDENCE, message)


def variables_in(draft: Draft, values: Iterable[Value], deep: bool = False) -> set[str]:
    """Directly or by way of definitions; if `deep`, by way of other variables' parameters too."""
    names: set[str] = set()
    waiting = list(values)
    while waiting:
        if isinstance(formula := waiting.pop().content, Formula):
            waiting += [draft.definitions[name] for name in formula.names.keys() - names if name in draft.definitions]
            given = [draft.variables[name] for name in formula.names.keys() - names if deep and name in draft.variables]
            waiting += [value for each in given for value in each.values.values()]
            names.update(formula.names)
    return names & draft.variables.keys()


def _linked(start: set[str], partners: Mapping[str, set[str]]) -> set[str]:
    """By any chain of dependence, in either direction."""
    found, size = set(start), 0
    while size < (size := len(found)):
        for name, others in partners.items():
            if name in found or others & found:
                found |= {name, *others}
    return found
