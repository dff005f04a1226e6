"""Reads `correlations`, as pairs or as a matrix, and turns them into those of normal space if they can all hold."""

import math
import re
from collections.abc import Sequence
from itertools import product

from relcli.errors import listing, shorten, suggestion
from relcli.formula.elements import vector_of
from relcli.formula.parser import comma_advice
from relcli.formula.tokens import normal_name
from relcli.joint.correlation import Pair, contradiction
from relcli.joint.variable import Variable
from relcli.notices import Code, Notice
from relcli.problem import keys
from relcli.problem.draft import Draft, PairDraft
from relcli.problem.scope import Scope
from relcli.problem.source import Faults, Refusal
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


def build_correlation(
    draft: Draft, scope: Scope, variables: Sequence[Variable], faults: Faults, warnings: list[Notice]
) -> list[Pair]:
    place = {variable.name: index for index, variable in enumerate(variables)}
    constants = scope.constants()
    pairs: list[Pair] = []
    stated: list[tuple[int, int, float]] = []
    lines: list[int] = []
    for pair in _between_elements(draft, scope, faults):
        with faults.collecting(f"correlation of {pair.first} and {pair.second}"):
            rho = coefficient(scope, pair)
            if rho == 0 or pair.first == pair.second:
                continue
            if fixed := [name for name in (pair.first, pair.second) if name in constants]:
                message = (
                    f"{fixed[0]} is a constant, so the correlation of {pair.first} and {pair.second} has no effect."
                )
                warnings.append(Notice(Code.UNUSED_CORRELATION, message))
            elif pair.first in place and pair.second in place:
                i, j = place[pair.first], place[pair.second]
                normal = in_normal_space(draft.correlation_type, variables[i], variables[j], rho, pair.value.line)
                pairs.append(Pair(i, j, rho if draft.correlation_type == "pearson" else None, normal))
                stated.append((i, j, rho))
                lines.append(pair.value.line)
    culprits = contradiction([(pair.first, pair.second, pair.normal) for pair in pairs])
    if not culprits:
        return pairs
    as_given = contradiction(stated)
    involved = set(as_given or culprits)
    names = listing(variables[index].name for index in sorted(involved))
    line = max(line for line, pair in zip(lines, pairs, strict=True) if {pair.first, pair.second} <= involved)
    if as_given:
        cause = "contradict each other: their matrix is not positive definite. A pair that is left out counts as 0"
    else:
        cause = "are consistent as given, but their matrix is not positive definite in normal space"
    faults.add(f"the correlations of {names} {cause}. Make them weaker, or tie variables together under define.", line)
    return []


def coefficient(scope: Scope, pair: PairDraft) -> float:
    rho, line = scope.number(pair.value), pair.value.line
    if pair.first == pair.second:
        if rho != 1:
            raise Refusal(f"the diagonal must be 1, and is {rho:.6g}. Give correlations, not covariances.", line)
    elif pair.mirror is not None and abs((mirror := scope.number(pair.mirror)) - rho) > 1e-12:
        raise Refusal(f"the matrix is not symmetric: it has {mirror:.6g} and {rho:.6g}. Make them equal.", line)
    elif abs(rho) == 1:
        raise Refusal(
            f"at {rho:g} one variable is a function of the other. Take {pair.second} out of variables, "
            f"and write it under define as a formula of {pair.first}.",
            line,
        )
    elif abs(rho) > 1:
        raise Refusal(f"{rho:.6g} is outside the range of a correlation, which is -1 to 1.", line)
    return rho


def _between_elements(draft: Draft, scope: Scope, faults: Faults) -> list[PairDraft]:
    """Two vectors are paired element by element, and a number is paired with every element."""
    if not scope.lengths and not any("[" in pair.first + pair.second for pair in draft.pairs):
        return draft.pairs
    pairs: dict[frozenset[str], PairDraft] = {}
    for pair in draft.pairs:
        with faults.collecting(f"correlation of {pair.first} and {pair.second}"):
            names, line = (pair.first, pair.second), pair.value.line
            if coefficient(scope, pair) == 0 or pair.first == pair.second:
                continue
            fields = [name for name in names if (own := draft.variables.get(vector_of(name))) and own.is_field]
            if len(fields) == 2 and draft.variables.keys() >= set(names):
                continue
            if fields:
                fix = "Pair it with another such vector, or write what they share as a variable of its own."
                raise Refusal(f"the elements of {vector_of(fields[0])} are correlated already. {fix}", line)
            first, second = (members_of(name, scope, line) for name in names)
            if scope.lengths.keys() >= set(names) and len(first) != len(second):
                told = f"{pair.first} has {len(first):,} elements, and {pair.second} has {len(second):,}"
                raise Refusal(f"the lengths do not match: {told}.", line)
            for a, b in zip(first, second, strict=True) if len(first) == len(second) else product(first, second):
                if a == b or frozenset((a, b)) in pairs:
                    raise Refusal(f"the pair {a}, {b} is {'of one variable' if a == b else 'given twice'}.", line)
                pairs[frozenset((a, b))] = pair._replace(first=a, second=b)
    return list(pairs.values())


def members_of(name: str, scope: Scope, line: int) -> list[str]:
    """The elements of a vector, or else the one that is named."""
    if name != vector_of(name) and name not in scope.elements(vector_of(name)):
        raise Refusal(f"there is no {name}. A vector's elements are counted from 1 to its size.", line)
    return scope.elements(name)


def in_normal_space(kind: str, first: Variable, second: Variable, rho: float, line: int) -> float:
    from relcli.joint import nataf

    if kind != "pearson":
        return nataf.from_spearman(rho) if kind == "spearman" else rho
    for variable in (first, second):
        if not math.isfinite(variable.distribution.std):
            fix = "Give a rank correlation, with correlation_type: spearman."
            raise Refusal(f"{variable.name} has no finite std, so it has no Pearson correlation. {fix}", line)
    low, high = nataf.attainable(first.distribution, second.distribution)
    normal = math.copysign(1, rho)
    if low < rho < high:
        normal = nataf.normal_correlation(first.distribution, second.distribution, rho)
    if not nataf.is_accurate(first.distribution, second.distribution, normal):
        fix = "Give a weaker one, or the correlation of their normal images with correlation_type: normal."
        limit = f"the limit for these discrete or mixed variables, about {high if rho > 0 else low:.2g}"
        raise Refusal(f"{rho:.6g} is beyond or too near {limit}. {fix}", line)
    if not low < rho < high:
        fix = "Give a value in that range, or a rank correlation with correlation_type: spearman."
        raise Refusal(
            f"{rho:.6g} is outside the range that these distributions allow, {low:.4g} to {high:.4g}. {fix}", line
        )
    return normal
