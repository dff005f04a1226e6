"""Reads `time` and `observations`, and works out the steps, how each variable changes, and what was observed."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from relcli.distributions.gaussian import NORMAL
from relcli.errors import listing, shorten
from relcli.formula.elements import vector_of
from relcli.formula.graph import Graph, Tape
from relcli.formula.operations import COMPARISONS, TESTS
from relcli.formula.parser import Formula
from relcli.formula.vectors import elements_of, nearly_whole
from relcli.joint.joint import Joint
from relcli.model.model import Condition, Life, Measurement, Model, Renewal
from relcli.numerics.arrays import Array
from relcli.problem import keys
from relcli.problem.draft import Draft, ObservationDraft, TimeDraft, Value, VariableDraft
from relcli.problem.overrides import Target
from relcli.problem.scope import Scope
from relcli.problem.source import MAX_OBSERVATIONS, MAX_STEPS, Faults, Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Items, Node, Scalar

_TIME = "{end: 50, step: 1, unit: year}"
_OBSERVATION = "{holds: R > 75}, or {measured: R, value: 27, std: 2}"
_TINY = 1e-200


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


def time_numbers(time: TimeDraft, scope: Scope, overrides: Mapping[Target, float]) -> dict[str, float]:
    numbers = {"step": 1.0, "survived": 0.0} | {key: scope.number(value) for key, value in time.values.items()}
    return numbers | {key: overrides[target] for key in list(numbers) if (target := Target("time", key)) in overrides}


def _times_of(numbers: Mapping[str, float], line: int) -> tuple[Array, int]:
    """With the number of steps that have been survived. A last step that is short counts in full."""
    end, step, survived = numbers["end"], numbers["step"], numbers["survived"]
    if not (step > 0 and end > 0):
        raise Refusal(f"end and step must be above 0, and are {end:.6g} and {step:.6g}.", line)
    if not end / step <= MAX_STEPS:
        raise Refusal(f"there are {end / step:,.0f} steps, and the limit is {MAX_STEPS:,}. Take longer ones.", line)
    count, done = max(math.ceil(end / step - 1e-9), 1), math.floor(min(max(survived, 0), end) / step + 1e-9)
    if not (0 <= survived < end and done < count):
        raise Refusal(f"survived must be at least 0 and below end, which is {end:.6g}, and is {survived:.6g}.", line)
    return np.array([float(f"{min(number * step, end):.12g}") for number in range(1, count + 1)]), done


def build_life(draft: Draft, scope: Scope, model: Model, numbers: Mapping[str, float], faults: Faults) -> Life:
    life = Life(np.zeros(1))
    if time := draft.time:
        times, survived = _times_of(numbers, time.line)
        life = life._replace(
            times=times, numbers=numbers, survived=survived, name=time.name, unit=draft.variables[time.name].unit
        )
    renewals = {}
    for name, stated in draft.variables.items():
        with faults.collecting(name):
            if renewal := _renewal(stated, scope, numbers.get("step", 1.0)):
                renewals[name] = renewal
    life = life._replace(renewals=renewals)
    _refuse_ties(draft, model.joint, life, faults)
    found: list[Measurement | Condition] = []
    for observation in draft.observations:
        with faults.collecting("observations"):
            found += _observed(observation, scope, model, life)
            if len(found) > MAX_OBSERVATIONS:
                raise faults.stop(
                    f"observations: there are more than the limit of {MAX_OBSERVATIONS:,}.", observation.line
                )
    faults.raise_any()
    return life.with_observations(found)


def _renewal(stated: VariableDraft, scope: Scope, step: float) -> Renewal | None:
    if stated.process:
        value = stated.layout["scale_of_fluctuation"]
        if not (scale := scope.number(value)) > 0:
            raise Refusal(f"scale_of_fluctuation must be above 0, and is {scale:.6g}.", value.line)
        return Renewal(0, stated.process, scale)
    if (renewed := stated.layout.get("renewed")) is None:
        return None
    interval = scope.number(renewed)
    if (steps := nearly_whole(interval / step)) is None or steps < 1:
        fix = "Take a shorter step, or give the largest value in one step, with max_of."
        message = f"renewed must be a whole number of steps of {step:.6g}, and is {interval:.6g}."
        raise Refusal(f"{message} {fix}", renewed.line)
    return Renewal(steps)


def _refuse_ties(draft: Draft, joint: Joint, life: Life, faults: Faults) -> None:
    def renewal(row: int) -> Renewal | None:
        return life.renewals.get(vector_of(joint.names[row]))

    groups = [[pair.first, pair.second] for pair in joint.pairs]
    groups += [block.rows.tolist() for block in joint.blocks if block.coupled and not block.pairs]
    for rows in (rows for rows in groups if len(set(map(renewal, rows))) > 1):
        names = list(dict.fromkeys(vector_of(joint.names[row]) for row in rows))
        fix = "Renew them together, or put the one that lasts longer in a parameter of the other."
        faults.add(f"{listing(names)} are correlated, and change at different times. {fix}", draft.declared[names[0]])
    for block in joint.conditionals:
        own, name = renewal(block.row), vector_of(joint.names[block.row])
        for row in block.given.tolist():
            if not _keeps_up(own, renewal(row)):
                message = f"its parameters use {joint.names[row]}, which changes while it does not. Renew it as often."
                faults.add(f"{name}: {message}", draft.declared.get(name, 0))


def _keeps_up(own: Renewal | None, other: Renewal | None) -> bool:
    """Whether one variable changes whenever another does. A process, which has no steps, changes at every one."""
    if other is None or own is None:
        return other is None
    return (other.steps or 1) % (own.steps or 1) == 0


def _observed(stated: ObservationDraft, scope: Scope, model: Model, life: Life) -> Iterator[Measurement | Condition]:
    """A vector is one observation for each element."""
    values, graph = stated.values, scope.graph
    formula = values.get("holds") or values["measured"]
    assert isinstance(formula.content, Formula)
    text, nodes = shorten(formula.content.text), elements_of(scope.term(formula))
    lists = {key: scope.numbers(value) for key, value in values.items() if value is not formula}
    count = max(len(nodes), *map(len, lists.values()), 1)
    for key, length in {text: len(nodes), **{key: len(each) for key, each in lists.items()}}.items():
        if length not in (1, count) or (key == "value" and length < count):
            raise Refusal(f"the lengths do not match: {key} has {length:,}, and {count:,} are needed.", stated.line)
    readings: dict[tuple[int, float | None], list[tuple[float, float]]] = {}
    for index in range(count):
        own = {key: each[index % len(each)] for key, each in lists.items()}
        if not own.get("std", 1) > 0:
            raise Refusal(f"std must be above 0, and is {own['std']:.6g}. No measurement is exact.", stated.line)
        what_and_when = nodes[index % len(nodes)], own.get("at")
        readings.setdefault(what_and_when, []).append((own.get("value", 0), own.get("std", 1)))
    for (node, at), pairs in readings.items():
        is_a_test, tape = graph.nodes[node].operation in TESTS, graph.tape(node)
        if not tape.inputs - ({len(model.names) - 1} if life.name else set()):
            if "holds" in values and not tape.inputs and graph.value_of(node):
                continue
            raise Refusal(f"{text} depends on no random variable.", stated.line)
        if is_a_test != ("holds" in values):
            fix = "Give an inequality under holds, such as R > 75, and a quantity under measured."
            raise Refusal(f"{text} is {'' if is_a_test else 'not '}a test. {fix}", stated.line)
        _check_time(text, tape, at, model, life, stated.line)
        if is_a_test:
            yield Condition(text, _margin(tape), at)
            continue
        found, weights = np.array(pairs)[:, 0], np.array(pairs)[:, 1] ** -2.0
        mean = float(found @ weights / weights.sum())
        std, scatter = float(weights.sum()) ** -0.5, float((found - mean) ** 2 @ weights)
        yield Measurement(text, tape, at, mean, std, len(pairs), scatter)


def _check_time(text: str, tape: Tape, at: float | None, model: Model, life: Life, line: int) -> None:
    names = model.names_in(tape)
    if at is None and (changing := sorted(names & {life.name, *life.renewals})):
        raise Refusal(f"{text} depends on {listing(changing)}, so say when it was observed, as in at: 20.", line)
    if at is not None and not life.name:
        raise Refusal("at is a time, and this problem has none. Add time: {end: 50}, or take at out.", line)
    if at is not None and (at < 0 or (at > life.times[-1] and names & life.renewals.keys())):
        raise Refusal(f"at must be from 0 to the end, {life.times[-1]:.6g}, and is {at:.6g}.", line)


def _margin(test: Tape) -> Tape:
    """Negative just where the test holds, and nearer 0 the nearer that is to changing."""
    graph = Graph()
    places, margins = graph.replay(test), dict[int, int]()

    def margin_of(index: int) -> int:
        return margins[index] if index in margins else graph.apply("negate", graph.apply("abs", places[index]))

    for index, (name, arguments, _, _) in enumerate(test.nodes):
        if name in COMPARISONS:
            gap = graph.apply("-", *(places[part] for part in arguments[:: -1 if name[0] == ">" else 1]))
            gap = gap if name[0] in "<>" else graph.apply("abs", gap)
            margins[index] = graph.apply("negate", gap) if name == "!=" else gap
        elif name in TESTS:
            margins[index] = graph.apply({"and": "max", "or": "min", "not": "negate"}[name], *map(margin_of, arguments))
    margin = margins[len(test.nodes) - 1]
    inside = graph.apply("min", margin, graph.constant(-_TINY))
    outside = graph.apply("max", margin, graph.constant(0.0))
    return graph.tape(graph.apply("where", places[-1], inside, outside))
