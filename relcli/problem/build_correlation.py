"""Turns stated correlations into normal-space ones, and refuses those that cannot hold."""

import math
from collections.abc import Sequence
from itertools import product

from relcli.errors import listing
from relcli.formula.elements import vector_of
from relcli.joint.correlation import Pair, contradiction
from relcli.joint.variable import Variable
from relcli.notices import Code, Notice
from relcli.problem.draft import Draft, PairDraft
from relcli.problem.scope import Scope
from relcli.problem.source import Faults, Refusal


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
