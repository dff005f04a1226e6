"""The order in which a file's names can be worked out."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from relcli.formula.parser import Formula
from relcli.problem.draft import Draft, Value
from relcli.problem.source import Faults

Needs = dict[str, list[str]]


def in_order_of_need(draft: Draft, faults: Faults) -> dict[str, list[str]]:
    """Each name, and for the unknown of an equation, the definitions in that equation which use it."""
    values: dict[str, Iterable[Value]] = {name: [value] for name, value in draft.constants.items()}
    values |= {name: [value, *draft.brackets.get(name, ())] for name, value in draft.definitions.items()}
    values |= {name: table.values for name, table in draft.tables.items()}
    values |= {name: [*each.values.values(), *each.layout.values()] for name, each in draft.variables.items()}
    values |= {name: [draft.output_sizes[name]] if name in draft.output_sizes else [] for name in draft.outputs}
    needs = {name: [used for used in _names_in(stated) if used in values] for name, stated in values.items()}
    within = {name: _within(name, needs, draft) for name in draft.brackets}
    for name, inner in within.items():
        reached = [used for each in (name, *inner) for used in needs[each] if used != name and used not in inner]
        needs[name] = list(dict.fromkeys([*reached, *(n for n in _names_in(draft.brackets[name]) if n in values)]))
    order = _sorted(needs, draft, faults)
    return {name: [each for each in order if each in within[name]] if name in within else [] for name in order}


def _names_in(values: Iterable[Value]) -> list[str]:
    formulas = (value.content for value in values if isinstance(value.content, Formula))
    return list(dict.fromkeys(name for formula in formulas for name in (*formula.names, *formula.tables)))


def _within(unknown: str, needs: Needs, draft: Draft) -> set[str]:
    plain = {name: needs[name] for name in draft.definitions if name not in draft.brackets}
    users: Needs = {}
    for name, used in plain.items():
        for each in used:
            users.setdefault(each, []).append(name)
    return _reached(needs[unknown], plain) & _reached(users.get(unknown, []), users)


def _reached(start: Sequence[str], links: Mapping[str, list[str]]) -> set[str]:
    found, waiting = set(start), list(start)
    while waiting:
        fresh = set(links.get(waiting.pop(), ())) - found
        found |= fresh
        waiting += fresh
    return found


def _sorted(needs: Needs, draft: Draft, faults: Faults) -> list[str]:
    while True:
        try:
            return [name for name in TopologicalSorter(needs).static_order() if name in needs]
        except CycleError as error:
            circle = error.args[1][:0:-1]
        first = next((place for place, name in enumerate(circle) if name in draft.variables), 0)
        circle = circle[first:] + circle[: first + 1]
        path = " needs ".join(circle if len(circle) < 12 else [*circle[:5], "…", *circle[-2:]])
        if variables := [name for name in circle if name in draft.variables]:
            fix = "Give one of them plain numbers, or tie them together with a correlation."
            raise faults.stop(f"parameters go in a circle: {path}. {fix}", draft.declared[variables[0]])
        fix = "Write one without the others."
        if draft.brackets.keys() & circle:
            fix = "An equation is solved for one unknown, between ends that do not use it."
        elif all(name in draft.definitions for name in circle):
            fix = f"Write one without the others, or as an equation: {circle[0]}: {{solves: …, between: [low, high]}}."
        faults.add(f"definitions go in a circle: {path}. {fix}", draft.declared[circle[0]])
        for name in circle[1:]:
            del needs[name]
