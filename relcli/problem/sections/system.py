"""Reads `limit_states` and the failure logic in `system`."""

from collections.abc import Mapping, Sequence

from relcli.errors import shorten, suggestion
from relcli.formula.parser import Formula
from relcli.model.system import Gate
from relcli.problem import keys
from relcli.problem.draft import Draft, Value
from relcli.problem.limits import MAX_LIMIT_STATES
from relcli.problem.source import Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Scalar

_LOGIC = "Write series, parallel, or the names with and, or, not, brackets and at_least(k, a, b, …)."
_Operand = Gate | int | range | float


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
