"""Reads one entry under `define`: a formula, or an equation that is solved for the name."""

from relcli.problem import keys
from relcli.problem.draft import Draft
from relcli.problem.source import Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Entries, Items

_SHAPE = '{solves: "x = cos(x)", between: [0, 1]}, or {formula: b * h, unit: mm2}'
_SPELLINGS = keys.spellings(keys.DEFINITION)


def read_definition(reader: Reader, draft: Draft, name: str, entry: Entry) -> None:
    if not isinstance(entry.node, Entries):
        draft.definitions[name] = reader.equation(entry)
        return
    entries = reader.filled(entry.node, _SHAPE, _SPELLINGS)
    if ("formula" in entries) == ("solves" in entries):
        raise Refusal(f"give either formula or solves, as in {_SHAPE}.", entry.line)
    if ("solves" in entries) != ("between" in entries):
        fix = "the ends of a range that holds one root, as in between: [0.01, 50]"
        raise Refusal(f"solves and between go together. between gives {fix}.", entry.line)
    if "holds_in" in entries:
        stated = reader.named(entries["holds_in"].node, "holds_in: {fck: MPa}")
        draft.holds_in[name] = {used: reader.text(item) for used, item in stated.items()}
    if "formula" in entries:
        value = reader.equation(entries["formula"]._replace(key=entry.key))
    else:
        ends = entries["between"].node
        if not isinstance(ends, Items) or len(ends.items) != 2:
            raise Refusal("write between: [low, high], with no decimal comma.", entries["between"].line)
        value = reader.to_solve(entries["solves"])
        low, high = (reader.value(Entry("between", node.line, node)) for node in ends.items)
        draft.brackets[name] = low, high
    draft.definitions[name] = value._replace(unit=reader.text_under("unit", entries))
