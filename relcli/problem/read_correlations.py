"""Reads `correlations`, as pairs or as a matrix."""

import re

from relcli.errors import shorten, suggestion
from relcli.formula.elements import vector_of
from relcli.formula.parser import comma_advice
from relcli.formula.tokens import normal_name
from relcli.problem import keys
from relcli.problem.draft import Draft, PairDraft
from relcli.problem.source import Refusal
from relcli.problem.yaml.reading import Entry, Reader, is_empty
from relcli.problem.yaml.tree import Entries, Items, Node, Scalar

_MATRIX = "{order: [A, B], matrix: [[1, 0.3], [0.3, 1]]}"
_PAIRS = "[[A, B, 0.3], [B, C, -0.2]]"


def read_correlations(reader: Reader, draft: Draft, entry: Entry) -> None:
    node = entry.node
    if isinstance(node, Entries):
        _read_matrix(reader, draft, node)
        return
    if not isinstance(node, Items):
        raise Refusal(f"write pairs as {_PAIRS}, or a matrix as {_MATRIX}.", entry.line)
    only_one = len(node.items) >= 3 and all(isinstance(item, Scalar) and "," not in item.text for item in node.items)
    seen: dict[frozenset[str], int] = {}
    for item in [node] if only_one else node.items:
        with reader.faults.collecting("correlations"):
            pair = _read_pair(reader, draft, item)
            both = frozenset((pair.first, pair.second))
            if both in seen:
                first = f" (first on line {seen[both]})" if seen[both] else ""
                raise Refusal(f"the pair {pair.first}, {pair.second} is given twice{first}. Keep one.", item.line)
            seen[both] = item.line
            draft.pairs.append(pair)


def read_correlation_type(reader: Reader, entry: Entry) -> str:
    word, known = reader.text(entry), keys.spellings(keys.CORRELATION_TYPES)
    if keys.fold(word) not in known:
        advice = suggestion(word, (key.name for key in keys.CORRELATION_TYPES), "The types are")
        raise Refusal(f"unknown type '{shorten(word)}'. {advice}", entry.line)
    return known[keys.fold(word)]


def _read_pair(reader: Reader, draft: Draft, node: Node) -> PairDraft:
    items = node.items if isinstance(node, Items) else []
    if len(items) != 3:
        texts = [item.text for item in items[2:] if isinstance(item, Scalar)]
        split = len(texts) == 2 and all(re.fullmatch(r"[-+−]?[0-9]+", text) for text in texts)
        raise Refusal(
            comma_advice(*texts) if split else f"write each pair as [A, B, 0.3], or a matrix as {_MATRIX}.", node.line
        )
    first, second = variable_named(draft, items[0]), variable_named(draft, items[1])
    if first == second:
        raise Refusal(f"{first} is paired with itself. Name two different variables.", node.line)
    return PairDraft(first, second, reader.value(Entry("the coefficient", node.line, items[2])))


def variable_named(draft: Draft, node: Node) -> str:
    if not isinstance(node, Scalar):
        raise Refusal("a variable's name is needed here.", node.line)
    name = normal_name(node.text.strip())
    if vector_of(name) in draft.listed_as_variables:
        return name
    if name in draft.declared:
        raise Refusal(f"{name} is not under variables, and only variables can be correlated.", node.line)
    advice = suggestion(name, sorted(draft.listed_as_variables), "The variables are")
    raise Refusal(f"unknown variable '{shorten(name)}'. {advice}", node.line)


def _read_matrix(reader: Reader, draft: Draft, node: Entries) -> None:
    parts = reader.strictly_keyed(node, _MATRIX, keys.MATRIX)
    order, matrix = parts["order"].node, parts["matrix"].node
    if is_empty(order) and is_empty(matrix):
        return
    if not isinstance(order, Items) or not isinstance(matrix, Items):
        raise Refusal(f"write a matrix as {_MATRIX}.", node.line)
    names = [variable_named(draft, item) for item in order.items]
    if len(set(names)) < len(names):
        twice = next(name for index, name in enumerate(names) if name in names[:index])
        raise Refusal(f"{twice} stands twice in order. Keep one.", order.line)
    if len(matrix.items) != len(names):
        raise Refusal(f"order names {len(names)} variables, and the matrix has {len(matrix.items)} rows.", matrix.line)
    rows = [row.items if isinstance(row, Items) else [] for row in matrix.items]
    triangle = all(len(row) == index + 1 for index, row in enumerate(rows))
    for name, row, written in zip(names, rows, matrix.items, strict=True):
        if not triangle and len(row) != len(names):
            fix = " A decimal comma splits a number in two: write 0.3." if len(row) > len(names) else ""
            raise Refusal(f"the row of {name} needs {len(names)} values in [ ], and has {len(row)}.{fix}", written.line)
    values = [[reader.value(Entry("a coefficient", item.line, item)) for item in row] for row in rows]
    for i, name in enumerate(names):
        for j in range(i + 1):
            draft.pairs.append(PairDraft(names[j], name, values[i][j], None if triangle else values[j][i]))
