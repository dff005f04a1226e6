"""Reads `time` and `observations`."""

from relcli.distributions.gaussian import NORMAL
from relcli.formula.parser import Formula
from relcli.problem import keys
from relcli.problem.draft import Draft, ObservationDraft, TimeDraft, Value, VariableDraft
from relcli.problem.limits import MAX_OBSERVATIONS
from relcli.problem.source import Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Items, Node, Scalar

_TIME = "{end: 50, step: 1, unit: year}"
_OBSERVATION = "{holds: R > 75}, or {measured: R, value: 27, std: 2}"


def time_entries(reader: Reader, entry: Entry) -> tuple[Entry, dict[str, Entry]]:
    """With the entry that names time."""
    for key, item in reader.keyed(entry.node, _TIME, keys.spellings(keys.TIME)).items():
        if keys.fold(key) in ("start", "begin", "from"):
            fix = "Write end and survived as ages, as in {end: 100, survived: 50}, and not as dates."
            raise Refusal(f"t starts at 0, so there is no {item.key}. {fix}", item.line)
    entries = reader.filled(entry.node, _TIME, keys.spellings(keys.TIME))
    if "end" not in entries:
        raise Refusal(f"end is missing. Write time: {_TIME}.", entry.line)
    name = reader.text(entries["name"]) if "name" in entries else "t"
    return Entry(name, entry.line, entry.node), entries


def read_time(reader: Reader, draft: Draft, name: str, line: int, entries: dict[str, Entry]) -> None:
    """Time is also the last variable. Its distribution only makes its coordinate t minus the end."""
    values = {key: reader.value(item) for key, item in entries.items() if key not in ("name", "unit")}
    unit = reader.text_under("unit", entries)
    draft.time = TimeDraft(name, values, line)
    one = Value(1.0, Scalar("1", line))
    draft.variables[name] = VariableDraft(name, line, NORMAL, {"mean": values["end"], "std": one}, unit)


def read_observations(reader: Reader, draft: Draft, entry: Entry) -> None:
    nodes = entry.node.items if isinstance(entry.node, Items) else [entry.node]
    if len(nodes) > MAX_OBSERVATIONS:
        raise Refusal(f"there are {len(nodes):,}, and the limit is {MAX_OBSERVATIONS:,}.", entry.line)
    for node in nodes:
        with reader.faults.collecting("observations"):
            draft.observations.append(_observation(reader, node))


def _observation(reader: Reader, node: Node) -> ObservationDraft:
    entries = reader.filled(node, _OBSERVATION, keys.spellings(keys.OBSERVATION))
    if ("holds" in entries) == ("measured" in entries):
        raise Refusal(f"give either holds or measured, as in {_OBSERVATION}.", node.line)
    if "holds" in entries and (extra := sorted(entries.keys() & {"value", "std", "unit"})):
        fix = "For an error in what was seen, add a variable to the inequality."
        raise Refusal(f"{entries[extra[0]].key} goes with measured, not with holds. {fix}", node.line)
    if "measured" in entries and not entries.keys() >= {"value", "std"}:
        raise Refusal("a measurement needs its value, or values, and the std of its error.", node.line)
    values = {key: reader.vector(entries[key]) for key in entries if key != "unit"}
    for key in values.keys() & {"holds", "measured"}:
        if not isinstance(values[key].content, Formula):
            raise Refusal(f"{key} needs a formula of the variables, as in {_OBSERVATION}.", node.line)
    if "std" in values and "%" in values["std"].written.text and "%" not in values["value"].written.text:
        raise Refusal("std is in the unit of the value. Give it as a number, not in per cent.", node.line)
    return ObservationDraft(values, reader.text_under("unit", entries), node.line)
