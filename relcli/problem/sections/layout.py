"""The keys that make a variable a vector, a random field or a process: how many elements it has, and where they lie."""

from relcli.errors import listing, plural, shorten, suggestion
from relcli.formula.parser import Formula
from relcli.formula.tokens import normal_name
from relcli.formula.vectors import nearly_whole
from relcli.problem import keys
from relcli.problem.draft import Value, VariableDraft
from relcli.problem.scope import Scope
from relcli.problem.source import MAX_SIZE, Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Items, Scalar

_SHAPE = "autocorrelation: {model: exponential, scale_of_fluctuation: 5}"
_NUMBERS = ("size", "correlation", "renewed")
_MODELS = keys.spellings(keys.AUTOCORRELATIONS)


def with_layout(reader: Reader, variable: VariableDraft, entries: dict[str, Entry]) -> VariableDraft:
    node = entries["renewed"].node if "renewed" in entries else None
    if isinstance(node, Scalar) and keys.fold(node.text) == "never" and "never" not in reader.own_names:
        variable = variable._replace(never_renewed=True)
        entries = {key: entry for key, entry in entries.items() if key != "renewed"}
    layout: dict[str, Value] = {key: reader.value(entries[key]) for key in _NUMBERS if key in entries}
    if "renewed" in entries and not reader.time:
        raise Refusal("renewed needs the steps of a life. Add time: {end: 50, step: 1}.", entries["renewed"].line)
    if variable.is_uncertain and entries.keys() - {"size", "renewed"}:
        why = "the data are taken as independent, so the uncertainty of their fit does not hold for correlated elements"
        raise Refusal(f"{why}. Write uncertainty: false, or give the mean as a variable of its own.", variable.line)
    if not entries.keys() & {"at", "autocorrelation"}:
        return variable._replace(layout=layout)
    if not entries.keys() >= {"at", "autocorrelation"}:
        raise Refusal(f"a field needs both its points, as at: x, and {_SHAPE}.", variable.line)
    is_process = isinstance(at := entries["at"].node, Scalar) and normal_name(at.text.strip()) == reader.time
    if (rival := "renewed" if is_process else "correlation") in entries:
        raise Refusal(f"give {rival} or autocorrelation, and not both.", entries[rival].line)
    parts = reader.strictly_keyed(entries["autocorrelation"].node, _SHAPE, keys.AUTOCORRELATION)
    word = reader.text(parts["model"])
    if (model := _MODELS.get(keys.fold(word).replace("/", ""))) is None:
        advice = suggestion(word, (key.name for key in keys.AUTOCORRELATIONS), "The models are")
        raise Refusal(f"unknown autocorrelation '{shorten(word)}'. {advice}", parts["model"].line)
    if is_process:
        layout["scale_of_fluctuation"] = reader.value(parts["scale_of_fluctuation"])
        return variable._replace(layout=layout, process=model)
    layout |= _one_or_two(reader, "at", entries["at"])
    layout |= _one_or_two(reader, "scale_of_fluctuation", parts["scale_of_fluctuation"])
    return variable._replace(layout=layout, autocorrelation=model)


def _one_or_two(reader: Reader, key: str, entry: Entry) -> dict[str, Value]:
    """Two are the directions of a plane."""
    if isinstance(entry.node, Items) and len(entry.node.items) == 2:
        items = enumerate(entry.node.items, 1)
        return {f"{key}[{number}]": reader.vector(Entry(key, node.line, node)) for number, node in items}
    return {key: reader.vector(entry)}


def refuse_layout(entries: dict[str, Entry], what: str) -> None:
    if entries:
        line = next(iter(entries.values())).line
        raise Refusal(f"{what} takes no {listing(entries, 'or')}. For a vector of numbers write a list.", line)


def size_of(value: Value, scope: Scope) -> int:
    number = scope.number(value)
    if (size := nearly_whole(number)) is None or not 1 <= size <= MAX_SIZE:
        raise Refusal(f"size must be a whole number from 1 to {MAX_SIZE:,}, and is {number:.6g}.", value.line)
    return size


def points_of(stated: VariableDraft, scope: Scope) -> list[list[float]]:
    """The values of each coordinate."""
    coordinates = [scope.numbers(value) for key, value in stated.layout.items() if key.startswith("at")]
    if all(len(values) == 1 for values in coordinates):  # a list of numbers
        return [[values[0] for values in coordinates]]
    if len(coordinates) == 2 and len(coordinates[0]) != len(coordinates[1]):
        lengths = f"{len(coordinates[0]):,} and {len(coordinates[1]):,}"
        fix = "Give both coordinates of every point."
        raise Refusal(f"the lengths do not match: the two vectors in at have {lengths} elements. {fix}", stated.line)
    return coordinates


def length_of(stated: VariableDraft, scope: Scope) -> int | None:
    """None for one number."""
    lengths = {"size": size_of(stated.layout["size"], scope)} if "size" in stated.layout else {}
    if stated.autocorrelation:
        lengths["at"] = len(points_of(stated, scope)[0])
    for key, value in stated.values.items():
        if isinstance(value.content, Formula) and isinstance(term := scope.term(value), tuple):
            lengths[key] = len(term)
    if len(set(lengths.values())) > 1:
        first, *others = lengths.items()
        second = next(other for other in others if other[1] != first[1])
        told = (
            f"size is {n:,}" if key == "size" else f"{key} has {plural(n, 'element')}" for key, n in (first, second)
        )
        raise Refusal(f"the lengths do not match: {', and '.join(told)}. Give them the same length.", stated.line)
    length = next(iter(lengths.values()), None)
    if length is None and "correlation" in stated.layout:
        fix = "Give it a size, or list pairs under correlations at the top level."
        raise Refusal(f"correlation is that of a vector's elements, and this is one number. {fix}", stated.line)
    if length is not None and length > MAX_SIZE:
        raise Refusal(f"it has {length:,} elements, and the limit is {MAX_SIZE:,}.", stated.line)
    return length
