"""Reads one entry under `variables` or `constants`."""

import re
from collections.abc import Callable, Mapping
from copy import copy
from functools import partial

from relcli.distributions import FAMILIES, discrete, extreme, mixture
from relcli.distributions.base import Distribution, Family, ParameterError, ParameterSet
from relcli.distributions.discrete import require_shares
from relcli.distributions.mixture import MIXTURE, Case, mixed
from relcli.distributions.stating import choose_set, describe_sets
from relcli.errors import shorten, suggestion
from relcli.problem import keys
from relcli.problem.draft import Value, VariableDraft
from relcli.problem.numbers import plain_number
from relcli.problem.sections.distribution import distribution_of
from relcli.problem.source import AlreadyReported, Refusal
from relcli.problem.yaml.reading import Entry, Reader, is_empty
from relcli.problem.yaml.tree import Entries, Items, Scalar

_SHAPE = "parts: [{weight: 0.9, distribution: constant, value: 0}, {weight: 0.1, distribution: ...}]"
_DEEPEST = 4  # mixtures within each other

ReadVariable = Callable[[Reader, str, Entry], VariableDraft | Value]
SHAPE = "{distribution: normal, mean: 10, std: 2}"
_DISCRETE_SHAPE = "values: [0, 5], probabilities: [0.9, 0.1]"

_FAMILIES = {
    keys.fold(word): family for family in FAMILIES + extreme.SHIFTED for word in (family.name, *family.synonyms)
}
_CONSTANT = ("constant", "deterministic", "fixed", "dirac")
_SPELLINGS = keys.spellings(keys.VARIABLE + keys.PARAMETERS)
LABELS = ("distribution", "unit", "description")
MODIFIER_KEYS = ("truncate", "max_of", "min_of", "events", "characteristic")
DATA_KEYS = ("data", "uncertainty")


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


def read_variable(reader: Reader, name: str, entry: Entry) -> VariableDraft | Value:
    """A random variable, or the value of a constant."""
    if isinstance(entry.node, Items) and entry.node.items and _is_of_numbers(entry.node):
        return reader.vector(entry)
    if isinstance(entry.node, Scalar) and not entry.node.is_empty:
        # normal(250, 25) and N(250, 25) are meant as distributions, but exp(2) and gamma(2) are formulas.
        families = {*_FAMILIES, "n"} - {"exp", "gamma"} - reader.own_names
        if ":" not in entry.node.text and keys.fold(entry.node.text.partition("(")[0]) not in families:
            return reader.value(entry)
    entries = reader.keyed(entry.node, SHAPE, _SPELLINGS)
    entries = {key: item for key, item in entries.items() if key not in _SPELLINGS.values() or not is_empty(item.node)}
    layout = {key: entries.pop(key) for key in keys.LAYOUT if key in entries}
    read = _read_entries(reader, name, entry, entries)
    if not layout:
        return read
    from relcli.problem.sections.layout import refuse_layout, with_layout

    if isinstance(read, Value) or "parts[" in name:
        refuse_layout(layout, "a part" if "parts[" in name else "a constant")
    assert isinstance(read, VariableDraft)
    return with_layout(reader, read, layout)


def _is_of_numbers(node: Items) -> bool:
    return all(isinstance(item, Scalar) and plain_number(item.text) is not None for item in node.items)


def _read_entries(reader: Reader, name: str, entry: Entry, entries: dict[str, Entry]) -> VariableDraft | Value:
    if "distribution" not in entries:
        if "value" in entries:
            return _read_constant(reader, entries, entry.line)
        for key in entries.keys() - _SPELLINGS.values() - keys.ADVICE.keys():
            raise reader.unknown_key(entries[key], _SPELLINGS.values())
        raise Refusal(f"distribution is missing. Write {SHAPE}, or a number for a constant.", entry.line)
    word = reader.text(entries["distribution"])
    if keys.fold(word) in _CONSTANT:
        return _read_constant(reader, entries, entry.line)
    if keys.fold(word) == "tabulated":
        return _read_tabulated(reader, name, entries, entry.line)
    if entries.keys() & DATA_KEYS:
        return _read_fitted(reader, name, word, entries, entry.line)
    family = family_named(word, entries["distribution"].line, has_shift="shift" in entries)
    unit, description = reader.text_under("unit", entries), reader.text_under("description", entries)
    values = _read_values(reader, name, family, {key: item for key, item in entries.items() if key not in LABELS})
    if family is mixture.MIXTURE and "parts" in entries:
        family, parts = read_parts(reader, name, entries["parts"], unit, read_variable)
        values |= parts
    if family is discrete.DISCRETE:
        family = _listed_family(values, entry.line)
    if "median" in values and values.keys() & {"std", "cov"} and not values.keys() & {"fractile", "mean", "sigma_log"}:
        values |= {"fractile_p": values["median"]._replace(content=0.5), "fractile": values.pop("median")}
    try:
        choose_set(family, [key for key in values if key in (*family.parameter_names, "std", "cov", "fractile")])
    except ParameterError as error:
        raise Refusal(str(error), entry.line) from None
    _refuse_std_in_percent(values)
    return VariableDraft(name, entry.line, family, values, unit, description)


def _read_fitted(reader: Reader, name: str, word: str, entries: dict[str, Entry], line: int) -> VariableDraft:
    from relcli.problem.sections.data import with_data

    if "data" not in entries:
        raise Refusal("uncertainty is that of a fit, and goes with data. Give data, or leave it out.", line)
    if "parts[" in name:
        raise Refusal("a part of a mixture cannot have data. Fit it with relcli fit, and give its parameters.", line)
    family = family_named(word, entries["distribution"].line, has_shift=False)
    for key, entry in entries.items():
        if keys.fold(key) in keys.spellings(keys.DATA) and key != "values":
            raise Refusal(f"{entry.key} goes inside data, as in data: {{file: tests.csv, column: 2}}.", entry.line)
        if key not in (*LABELS, *MODIFIER_KEYS, *DATA_KEYS):
            if key not in _SPELLINGS.values():
                raise reader.unknown_key(entry, [*LABELS, *MODIFIER_KEYS, *DATA_KEYS, *keys.LAYOUT])
            raise Refusal(f"its parameters come from its data, so it takes no {entry.key}. Keep one.", entry.line)
    values = _read_values(reader, name, family, {key: entries[key] for key in MODIFIER_KEYS if key in entries})
    unit, description = reader.text_under("unit", entries), reader.text_under("description", entries)
    variable = VariableDraft(name, line, family, values, unit, description)
    return with_data(reader, variable, entries["data"], entries.get("uncertainty"))


def _read_tabulated(reader: Reader, name: str, entries: dict[str, Entry], line: int) -> VariableDraft:
    from relcli.problem.sections.tabulated import read_tabulated

    family, values, kind = read_tabulated(reader, entries, line, (*LABELS, *MODIFIER_KEYS))
    values |= _read_values(reader, name, family, {key: entries[key] for key in MODIFIER_KEYS if key in entries})
    unit, description = reader.text_under("unit", entries), reader.text_under("description", entries)
    return VariableDraft(name, line, family, values, unit, description, by_return_periods=kind == "return_period")


def read_constant(reader: Reader, entry: Entry) -> Value:
    if isinstance(entry.node, Entries):
        return _read_constant(reader, reader.keyed(entry.node, "{value: 9.81}", _SPELLINGS), entry.line)
    return reader.vector(entry)


def _read_constant(reader: Reader, entries: dict[str, Entry], line: int) -> Value:
    if "distribution" in entries and keys.fold(reader.text(entries["distribution"])) not in _CONSTANT:
        raise Refusal("a constant has no distribution. Move this under variables.", line)
    stated = "value" if "value" in entries else "mean"
    for key in entries.keys() - {stated, *LABELS}:
        if key not in ("std", "cov") or reader.value(entries[key]).content != 0:
            fix = "For a random variable, give a distribution and its parameters."
            raise Refusal(f"a constant takes only value, not {shorten(entries[key].key)}. {fix}", entries[key].line)
    if stated not in entries:
        raise Refusal("value is missing.", line)
    return reader.vector(entries[stated])._replace(unit=reader.text_under("unit", entries))


def family_named(word: str, line: int, has_shift: bool) -> Family:
    folded = keys.fold(word).removesuffix("distribution").replace("(", "").replace(")", "")
    folded = re.sub("(?<=est)value$", "", folded.removeprefix("shifted" if has_shift else ""))  # TypeIlargestValue
    if folded in _FAMILIES:
        return _FAMILIES[folded]
    from relcli.distributions import from_scipy

    if word.lower().startswith(from_scipy.PREFIX):
        name = word.lower().removeprefix(from_scipy.PREFIX).removeprefix("stats.").replace("-", "_").replace(" ", "_")
        if family := from_scipy.scipy_family(name):
            return family
        advice = suggestion(name, from_scipy.scipy_names(), "They are")
        raise Refusal(f"SciPy has no distribution '{shorten(name)}'. {advice}", line)
    from relcli.problem.lint.ambiguities import advice_on_family

    raise Refusal(f"unknown distribution '{shorten(word)}'. {advice_on_family(word, folded)}", line)


def _read_values(reader: Reader, name: str, family: Family, entries: dict[str, Entry]) -> dict[str, Value]:
    allowed = allowed_keys(family)
    values: dict[str, Value] = {}
    unread = len(entries)
    for written, entry in entries.items():
        key = keys.LETTERS.get(family.name, {}).get(keys.fold(written), written)
        with reader.faults.collecting(name):
            if key not in allowed:
                raise _misplaced(reader, family, key, entry, allowed)
            if key in values:
                raise Refusal(f"{key} is given twice. Keep one.", entry.line)
            if key == "truncate":
                values |= _read_truncation(reader, entry)
            elif key == "fractile":
                parts = reader.strictly_keyed(entry.node, "{p: 0.05, value: 355}", keys.FRACTILE)
                values |= {"fractile_p": reader.value(parts["p"]), "fractile": reader.vector(parts["value"])}
            elif key in ("values", "probabilities"):
                values |= _read_list(reader, key, entry)
            elif key == "args":
                values |= _read_scipy_arguments(reader, family, entry)
            elif key != "parts":
                values[key] = reader.vector(entry)
            unread -= 1
    if unread:
        raise AlreadyReported
    return values


def allowed_keys(family: Family) -> list[str]:
    if family.name.startswith("scipy."):
        return ["args", *MODIFIER_KEYS]
    shift = ["shift"] if family.starts_at_zero else []
    has_moments = "mean" in family.parameter_names and family is not discrete.POISSON
    by_moments = ["std", "cov", "fractile"] if has_moments else []
    return list(dict.fromkeys([*family.parameter_names, *by_moments, *shift, *MODIFIER_KEYS]))


def _misplaced(reader: Reader, family: Family, key: str, entry: Entry, allowed: list[str]) -> Refusal:
    if key not in _SPELLINGS.values():
        from relcli.problem.lint.ambiguities import advice_on_parameter

        if "args" not in allowed and (advice := advice_on_parameter(key, family)):
            return Refusal(f"unknown key '{shorten(entry.key)}'. {advice}", entry.line)
        return reader.unknown_key(entry, [*allowed, *LABELS, *keys.LAYOUT])
    if "args" in allowed:
        fix = f"Its parameters go under args: {', '.join(family.parameter_names)}."
    elif key == "lower" and family.starts_at_zero:
        fix = "To move its lower bound, give shift. To cut it off, write truncate: [low, high]."
    elif key in ("loc", "scale", "shape") and family.name == "lognormal":
        fix = (
            "The location and scale of its logarithm are mu_log and sigma_log. "
            "SciPy's s, scale and loc are sigma_log, median and shift."
        )
    elif key in ("lower", "upper"):
        fix = "To cut it off, write truncate: [low, high]."
    elif key == "loc" and family.starts_at_zero:
        fix = "To move its lower bound, give shift."
    else:
        fix = f"It takes {describe_sets(family)}."
    return Refusal(f"a {family.name} distribution has no {entry.key}. {fix}", entry.line)


def _read_list(reader: Reader, key: str, entry: Entry) -> dict[str, Value]:
    if not isinstance(entry.node, Items):
        raise Refusal(f"{key} must be a list. Write {_DISCRETE_SHAPE}.", entry.line)
    return reader.numbered(key, entry.node)


def _listed_family(values: dict[str, Value], line: int) -> Family:
    count, shares = (sum(key.startswith(f"{name}[") for key in values) for name in ("values", "probabilities"))
    if not count or count != shares:
        fix = f"Give a probability for each value, as in {_DISCRETE_SHAPE}, with no decimal comma."
        raise Refusal(f"values has {count} entries and probabilities has {shares}. {fix}", line)
    return discrete.listed_family(count)


def _read_truncation(reader: Reader, entry: Entry) -> dict[str, Value]:
    if not isinstance(entry.node, Items) or len(entry.node.items) != 2:
        raise Refusal("write truncate: [low, high], with null for an open end and no decimal comma.", entry.line)
    open_words = {"low": ("none", "-inf", "-infinity", "-∞"), "high": ("none", "inf", "infinity", "∞")}
    return {
        end: reader.value(Entry("truncate", entry.line, node))
        for end, node in zip(open_words, entry.node.items, strict=True)
        if not (isinstance(node, Scalar) and (node.is_empty or _bare(node.text) in open_words[end]))
    }


def _bare(text: str) -> str:
    return text.lower().replace(".", "").replace("+", "").replace("−", "-")


def _read_scipy_arguments(reader: Reader, family: Family, entry: Entry) -> dict[str, Value]:
    known = {keys.fold(name): name for name in family.parameter_names}
    arguments = reader.only_keyed(entry.node, "args: {loc: 0, scale: 1}", known)
    return {key: reader.vector(argument) for key, argument in arguments.items()}


def _refuse_std_in_percent(values: dict[str, Value]) -> None:
    """`std: 10%` beside a plain mean is a cov in the wrong place; beside a mean in per cent it is sound."""
    centre, std = values.get("mean") or values.get("fractile"), values.get("std")
    if not (std and centre and isinstance(std.content, float)):
        return
    written = std.written.text.strip()
    if "%" in written and "%" not in centre.written.text:
        fix = f"Write 'cov: {written}' for a share of the mean, or 'std: {std.content:g}'."
        raise Refusal(f"a std of {written} can be read in two ways. {fix}", std.line)
    if "%" in centre.written.text and "%" not in written and std.content >= 1:
        raise Refusal("the mean is in per cent and the std is not. Write both with %, or both without.", std.line)
