"""Builds g from the way that the file states it: one formula, a capacity and a demand, or a system."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from relcli.errors import shorten, suggestion
from relcli.formula.graph import Graph
from relcli.formula.operations import TESTS
from relcli.formula.parser import Formula, PostfixStep
from relcli.model.model import Expression, Margin, System
from relcli.model.system import Gate
from relcli.problem import keys
from relcli.problem.draft import Draft, Value
from relcli.problem.scope import Scope, named_nodes
from relcli.problem.source import MAX_LIMIT_STATES, MAX_SYSTEM_OPERATIONS, Faults, Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Scalar

if TYPE_CHECKING:
    from relcli.model.system import Gate

_LOGIC = "Write series, parallel, or the names with and, or, not, brackets and at_least(k, a, b, …)."
_Operand = Gate | int | range | float
_SAFETY_FACTORS = ("fs", "fos", "sf", "safetyfactor", "factorofsafety")
_TINY = 1e-200
_INEQUALITY = r"([^<>≤≥=]+)(<=?|>=?|≤|≥)([^<>≤≥=]+)"


def read_system(reader: Reader, draft: Draft, limit_states: Entry, system: Entry | None) -> None:
    entries = reader.named(limit_states.node, "one name to a line, such as sliding: R - S")
    if len(entries) > MAX_LIMIT_STATES:
        raise Refusal(f"there are {len(entries):,}, and the limit is {MAX_LIMIT_STATES:,}.", limit_states.line)
    for name, entry in entries.items():
        with reader.faults.collecting(name):
            draft.components[name] = reader.equation(entry)
    if system is None:
        return
    with reader.faults.collecting("system"):
        if (word := keys.fold(reader.text(system))) in ("series", "parallel"):
            draft.logic = Value(Formula(word, ()), Scalar(word, system.line))
        else:
            draft.logic = Value(reader.logic(system, entries), Scalar(word, system.line))


def gate_of(logic: Value, members: Mapping[str, int | range]) -> Gate:
    """`members` has each limit state's index, or those of its elements. In the gate, ~index is one that survives."""
    formula, line = logic.content, logic.line
    assert isinstance(formula, Formula)
    if not formula.steps:
        parts = _parts(list(members.values()), line)
        return Gate(1 if formula.text == "series" else len(parts), parts)
    if len(formula.steps) > 10 * MAX_LIMIT_STATES:
        raise Refusal(f"the logic has more than {10 * MAX_LIMIT_STATES:,} parts.", line)
    stack: list[_Operand] = []
    for step in formula.steps:
        operands = stack[len(stack) - step.takes :]
        del stack[len(stack) - step.takes :]
        if step.text in ("and", "not") and any(isinstance(operand, range) for operand in operands):
            raise Refusal(f"'{step.text}' with a vector can be read in two ways. Write at_least(k, NAME) for it.", line)
        if step.kind == "number":
            stack.append(step.number)
        elif step.kind == "name":
            if step.text not in members:
                advice = suggestion(step.text, [*members, "series", "parallel"], "It can be")
                raise Refusal(f"'{shorten(step.text)}' is not under limit_states. {advice}", line)
            stack.append(members[step.text])
        elif step.text == "at_least":
            least, parts = operands[0], _parts(operands[1:], line)
            if not (isinstance(least, float) and least.is_integer() and 1 <= least <= len(parts)):
                raise Refusal(f"at_least needs a whole number from 1 to {len(parts)} first, and then the names.", line)
            stack.append(Gate(int(least), parts))
        elif step.text in ("and", "or"):
            stack.append(_joined(step.text, _parts(operands, line)))
        elif step.text == "not":
            stack.append(_negated(*_parts(operands, line)))
        else:
            raise Refusal(f"'{step.text}' cannot be used here. {_LOGIC}", line)
    parts = _parts(stack, line)
    return parts[0] if isinstance(parts[0], Gate) else Gate(1, parts)


def _parts(operands: Sequence[_Operand], line: int) -> tuple[Gate | int, ...]:
    parts: list[Gate | int] = []
    for operand in operands:
        if isinstance(operand, float):
            raise Refusal(f"a number stands where a name is needed. {_LOGIC}", line)
        parts += operand if isinstance(operand, range) else [operand]
    return tuple(parts)


def _negated(part: Gate | int) -> Gate | int:
    """By De Morgan's laws, down to the components."""
    if isinstance(part, int):
        return ~part
    return Gate(len(part.parts) - part.least + 1, tuple(map(_negated, part.parts)))


def _joined(word: str, parts: tuple[Gate | int, ...]) -> Gate:
    """`a or b or c` becomes one gate, so that it is known as a series system."""
    flat: list[Gate | int] = []
    for part in parts:
        alike = isinstance(part, Gate) and part.least == (1 if word == "or" else len(part.parts))
        flat += part.parts if isinstance(part, Gate) and alike else [part]
    unique = tuple(dict.fromkeys(flat))
    return Gate(1 if word == "or" else len(unique), unique)


def build_limit_state(draft: Draft, scope: Scope, faults: Faults) -> tuple[Expression, Margin | System | None]:
    """Raises InputError if the file has any fault, here or earlier."""
    nodes: dict[str, int] = {}
    parts: dict[str, Expression] = {}
    members: dict[str, int | range] = {}
    operations = 0
    for key, value in (draft.formulas or draft.components).items():
        members[key] = len(parts)
        with faults.collecting(key):
            term = scope.term(value)
            if isinstance(term, tuple):
                _refuse_vector(draft, value, len(term), len(parts))
                members[key] = range(len(parts), len(parts) + len(term))
            for name, node in named_nodes(key, term).items():
                nodes[name], parts[name] = node, _expression(scope, value, node)
                operations += len(parts[name].tape.nodes)
                if draft.components and operations > MAX_SYSTEM_OPERATIONS:
                    message = f"the limit states expand to more than {MAX_SYSTEM_OPERATIONS:,} operations."
                    raise faults.stop(message, value.line)
    logic = None
    if draft.logic and not faults.found:
        with faults.collecting("system"):
            logic = gate_of(draft.logic, members)
    bounds: dict[str, float] = {}
    for side, value in draft.sigma_bounds.items():
        with faults.collecting("sigma_bounds"):
            bounds[side] = scope.number(value)
            if bounds[side] < 0:
                raise Refusal(f"{side} is a number of stds, and cannot be negative.", value.line)
    faults.raise_any()
    if logic is not None and draft.logic and isinstance(draft.logic.content, Formula):
        from relcli.model.system import combined

        text, logic = draft.logic.content.text, _with_survivals(logic, parts)
        tape = combined(logic, [part.tape for part in parts.values()])
        return Expression(Formula(text, ()), tape), System(parts, logic, text)
    if "limit_state" in parts:
        return parts["limit_state"], None
    capacity, demand = parts["capacity"], parts["demand"]
    formula = Formula(
        f"{capacity.formula.text} - {_bracketed(demand.formula.text)}",
        (*capacity.formula.steps, *demand.formula.steps, PostfixStep("apply", "-", 2, 0)),
    )
    tape = scope.graph.tape(scope.graph.apply("-", nodes["capacity"], nodes["demand"]))
    stds = (bounds["capacity"], bounds["demand"]) if bounds else None
    return Expression(formula, tape), Margin(capacity, demand, stds)


def _refuse_vector(draft: Draft, value: Value, length: int, earlier: int) -> None:
    if not draft.components:
        fix = "Write min(…) if one failed element is a failure. Under limit_states each element is a component."
        raise Refusal(f"this must be one number, and is a vector of {length:,}. {fix}", value.line)
    if earlier + length > MAX_LIMIT_STATES:
        raise Refusal(
            f"with its elements there are more than the limit of {MAX_LIMIT_STATES:,} limit states.", value.line
        )


def _with_survivals(logic: Gate, parts: dict[str, Expression]) -> Gate:
    """`not a` becomes a component of its own, which is added to the parts. It fails where a's g is 0 too."""
    names = list(parts)
    places = {}
    for index in sorted((index for index in logic.members() if index < 0), reverse=True):
        graph, (formula, tape) = Graph(), parts[names[~index]]
        tape = graph.tape(graph.apply("-", graph.constant(-_TINY), graph.replay(tape)[-1]))
        negated = Formula(f"-({formula.text})", (*formula.steps, PostfixStep("apply", "negate", 1, 0)))
        places[index], parts[f"not {names[~index]}"] = len(parts), Expression(negated, tape)

    def placed(gate: Gate) -> Gate:
        return gate._replace(parts=tuple(places.get(p, p) if isinstance(p, int) else placed(p) for p in gate.parts))

    return placed(logic) if places else logic


def _expression(scope: Scope, value: Value, node: int) -> Expression:
    assert isinstance(value.content, Formula)
    operation, text = scope.graph.nodes[node].operation, shorten(value.content.text)
    if keys.fold(value.content.label) in _SAFETY_FACTORS and operation in ("/", "*"):
        raise Refusal(f"a safety factor fails below 1, but g fails below 0. Write {text} - 1.", value.line)
    if operation in ("and", "or"):
        raise Refusal("g must be a number. For several ways to fail, use limit_states and system.", value.line)
    if operation in TESTS:
        fix = _as_difference(value.content.text)
        raise Refusal(f"this is an inequality, but g must be a number that is negative at failure. {fix}", value.line)
    return Expression(value.content, scope.graph.tape(node))


def _as_difference(text: str) -> str:
    match = re.fullmatch(_INEQUALITY, text)
    if not match or len(text) > 200 or match[1].count("(") != match[1].count(")"):
        return "For a structure that is safe while R > S, write R - S."
    left, sign, right = (part.strip() for part in match.groups())
    larger, smaller = (left, right) if sign[0] in ">≥" else (right, left)

    def minus(a: str, b: str) -> str:
        return a if b == "0" else f"-{_bracketed(b)}" if a == "0" else f"{a} - {_bracketed(b)}"

    return f"If {shorten(text)} is safety, write {minus(larger, smaller)}; if failure, {minus(smaller, larger)}."


def _bracketed(text: str) -> str:
    return text if re.fullmatch(r"[\w.'*/^ ]+", text) else f"({text})"
