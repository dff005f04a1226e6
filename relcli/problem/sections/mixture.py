"""Reads the parts of a mixture, and makes the family of that one variable."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial

from relcli.distributions.base import Distribution, Family, ParameterError, ParameterSet
from relcli.distributions.discrete import require_shares
from relcli.distributions.mixture import MIXTURE, Case, mixed
from relcli.problem import keys
from relcli.problem.draft import Value, VariableDraft
from relcli.problem.sections.distribution import distribution_of
from relcli.problem.source import Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Entries, Items, Scalar

_SHAPE = "parts: [{weight: 0.9, distribution: constant, value: 0}, {weight: 0.1, distribution: ...}]"
_DEEPEST = 4  # mixtures within each other

ReadVariable = Callable[[Reader, str, Entry], VariableDraft | Value]


def read_parts(
    reader: Reader, name: str, entry: Entry, unit: str, read_part: ReadVariable
) -> tuple[Family, dict[str, Value]]:
    """The numbers are under keys such as parts[1].weight."""
    if not isinstance(entry.node, Items):
        raise Refusal(f"parts must be a list. Write {_SHAPE}.", entry.line)
    if name.count("parts[") >= _DEEPEST:
        raise Refusal("too many mixtures lie within each other. Give the parts in one list.", entry.line)
    values: dict[str, Value] = {}
    families: list[Family | None] = []
    for number, node in enumerate(entry.node.items, 1):
        label = f"parts[{number}]"
        pairs = node.entries if isinstance(node, Entries) else []
        weights = [pair for pair in pairs if isinstance(pair[0], Scalar) and keys.fold(pair[0].text) == "weight"]
        if len(weights) != 1 or not isinstance(node, Entries):
            raise Refusal(f"{label} needs one weight, beside its distribution. Write {_SHAPE}.", node.line)
        try:
            values[f"{label}.weight"] = reader.value(Entry("weight", node.line, weights[0][1]))
            rest = node._replace(entries=[pair for pair in pairs if pair is not weights[0]])
            part = read_part(reader, f"{name}: {label}", Entry(label, node.line, rest))
        except Refusal as refusal:
            raise type(refusal)(f"{label}: {refusal}", refusal.line) from None
        own = part.values if isinstance(part, VariableDraft) else {"value": part}
        if part.unit not in ("", unit):
            raise Refusal(f"{label}: all the parts are in one unit. Give it once, beside parts.", node.line)
        if "characteristic" in own:
            raise Refusal(f"{label}: characteristic is of the whole variable. Move it beside parts.", node.line)
        families.append(part.family if isinstance(part, VariableDraft) else None)
        values |= {f"{label}.{key}": value for key, value in own.items()}
    return MIXTURE._replace(sets=(ParameterSet(tuple(values), partial(_build, tuple(families))),)), values


def _build(families: tuple[Family | None, ...], /, **numbers: float) -> Distribution:
    labels = [f"parts[{number}]." for number in range(1, len(families) + 1)]
    require_shares({f"{label}weight": numbers[f"{label}weight"] for label in labels}, "weights")
    whole = copy(mixed(_part(family, label, numbers) for family, label in zip(families, labels, strict=True)))
    whole.parameters = numbers
    return whole


def _part(family: Family | None, label: str, numbers: Mapping[str, float]) -> Case:
    """A constant has no family."""
    own = {key.removeprefix(label): value for key, value in numbers.items() if key.startswith(label)}
    weight = own.pop("weight")
    try:
        return weight, distribution_of(family, own) if family else own["value"]
    except ParameterError as error:
        raise ParameterError(f"{label[:-1]}: {error}", label + (error.parameter or "weight")) from None
