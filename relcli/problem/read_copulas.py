"""Reads `copulas`."""

from relcli.errors import shorten, suggestion
from relcli.problem import keys
from relcli.problem.draft import CopulaDraft, Draft
from relcli.problem.limits import MAX_IN_A_COPULA
from relcli.problem.read_correlations import variable_named
from relcli.problem.source import Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Items, Node

_SHAPE = "{variables: [A, B], family: gumbel, tau: 0.5}"
_SPELLINGS = keys.spellings(keys.COPULA)
_FAMILIES = keys.spellings(keys.COPULA_FAMILIES)


def read_copulas(reader: Reader, draft: Draft, entry: Entry) -> None:
    for node in entry.node.items if isinstance(entry.node, Items) else [entry.node]:
        with reader.faults.collecting("copulas"):
            draft.copulas.append(_read_copula(reader, draft, node))


def _read_copula(reader: Reader, draft: Draft, node: Node) -> CopulaDraft:
    entries = reader.filled(node, _SHAPE, _SPELLINGS)
    for key in ("variables", "family"):
        if key not in entries:
            raise Refusal(f"{key} is missing. Write each copula as {_SHAPE}.", node.line)
    names, family = _members(draft, entries.pop("variables")), _family(reader, entries.pop("family"))
    if "tau" in entries and "theta" in entries:
        raise Refusal("tau and theta say the same thing. Keep one.", entries["theta"].line)
    if not entries.keys() & {"tau", "theta"}:
        raise Refusal("its strength is missing. Add Kendall's tau, as tau: 0.5, or the family's own theta.", node.line)
    if family == "student" and "df" not in entries:
        raise Refusal("student needs its degrees of freedom. Add them, as df: 4.", node.line)
    if family != "student" and "df" in entries:
        raise Refusal(f"{family} has no df. Take it out, or write family: student.", entries["df"].line)
    return CopulaDraft(names, family, {key: reader.value(entry) for key, entry in entries.items()}, node.line)


def _members(draft: Draft, entry: Entry) -> tuple[str, ...]:
    items = entry.node.items if isinstance(entry.node, Items) else []
    only = draft.variables.get(variable_named(draft, items[0])) if len(items) == 1 else None
    if len(items) < 2 and not (only and only.layout):  # one vector is enough
        raise Refusal("a copula joins two or more variables. Write them as variables: [A, B].", entry.line)
    if len(items) > MAX_IN_A_COPULA:
        fix = "Use correlations, or a shared variable in their parameters."
        raise Refusal(f"it has {len(items):,} variables, and the limit is {MAX_IN_A_COPULA}. {fix}", entry.line)
    names = tuple(variable_named(draft, item) for item in items)
    for index, name in enumerate(names):
        if name in names[:index]:
            raise Refusal(f"{name} stands twice in variables. Keep one.", entry.line)
        if any(name in other.names for other in draft.copulas):
            fix = "List all the variables in one copula, or make a parameter of one a formula of another."
            raise Refusal(f"{name} is in two copulas, and can be in only one. {fix}", entry.line)
    return names


def _family(reader: Reader, entry: Entry) -> str:
    word = reader.text(entry)
    folded = keys.fold(word).removesuffix("copula")
    if folded not in _FAMILIES:
        advice = suggestion(word, (key.name for key in keys.COPULA_FAMILIES), "The families are")
        raise Refusal(f"unknown family '{shorten(word)}'. {advice}", entry.line)
    return _FAMILIES[folded]
