"""Reads the keys that make a variable a vector or a random field."""

from relcli.errors import listing, shorten, suggestion
from relcli.formula.tokens import normal_name
from relcli.problem import keys
from relcli.problem.draft import Value, VariableDraft
from relcli.problem.source import Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Items, Scalar

_SHAPE = "autocorrelation: {model: exponential, scale_of_fluctuation: 5}"
_NUMBERS = ("size", "correlation", "renewed")
_MODELS = keys.spellings(keys.AUTOCORRELATIONS)


def with_layout(reader: Reader, variable: VariableDraft, entries: dict[str, Entry]) -> VariableDraft:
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
