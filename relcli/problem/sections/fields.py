"""Builds random fields, and vectors whose elements are all correlated."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relcli.errors import listing
from relcli.formula.elements import vector_of
from relcli.formula.parser import Formula
from relcli.joint.correlated import Field, Modes, StatedField, autocorrelation, distances_between, modes_of
from relcli.joint.correlation import is_positive_definite
from relcli.joint.variable import Variable
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array
from relcli.problem.draft import Draft, PairDraft, VariableDraft
from relcli.problem.scope import Scope
from relcli.problem.sections.correlations import coefficient, in_normal_space
from relcli.problem.sections.layout import points_of
from relcli.problem.source import AlreadyReported, Faults, Refusal

_WIDEST_GAP = 0.5  # scales of fluctuation
_MOST_KINDS = 40  # of unlike elements, each pair of which needs a Nataf correlation of its own
_UNDER_DEFINE = "Give it plain numbers, and scale or shift it under define, as in c: mu * w."


class _Member(NamedTuple):
    stated: StatedField
    modes: Modes
    rows: list[int]
    kept: list[int]  # the elements that are random


def build_fields(
    draft: Draft, scope: Scope, variables: Sequence[Variable], faults: Faults, warnings: list[Notice]
) -> list[Field]:
    rows = {variable.name: row for row, variable in enumerate(variables)}
    members: dict[str, _Member] = {}
    for name, stated in draft.variables.items():
        with faults.collecting(name):
            if stated.is_field and name in scope.lengths:
                elements = scope.elements(name)
                kept = [index for index, each in enumerate(elements) if each in rows]
                own = [variables[rows[elements[index]]] for index in kept]
                if any(variable.formulas for variable in own):
                    raise Refusal(f"correlated elements cannot have a random parameter. {_UNDER_DEFINE}", stated.line)
                if own:
                    found = (
                        _field(stated, scope, warnings) if stated.autocorrelation else _equal(draft, stated, scope, own)
                    )
                    members[name] = _Member(*found, [rows[variable.name] for variable in own], kept)
    for copula in draft.copulas:
        for name in members.keys() & map(vector_of, copula.names):
            faults.add(f"the elements of {name} are correlated, so they can be in no copula.", copula.line)
    blocks = []
    for group, pairs in _groups(draft, members):
        with faults.collecting("correlations"):
            blocks.append(_block(draft, scope, variables, {name: members[name] for name in group}, pairs))
    return blocks


def _field(stated: VariableDraft, scope: Scope, warnings: list[Notice]) -> tuple[StatedField, Modes]:
    points = tuple(map(tuple, points_of(stated, scope)))
    given = {key: value for key, value in stated.layout.items() if key.startswith("scale")}
    scales, line = [number for value in given.values() for number in scope.numbers(value)], stated.line
    if len(scales) not in (1, len(points)):
        fix = "Give one, with no decimal comma, or two with at: [x, z]."
        raise Refusal(f"scale_of_fluctuation has {len(scales)} numbers. {fix}", line)
    if not min(scales) > 0:
        raise Refusal(f"scale_of_fluctuation must be above 0, and is {min(scales):.6g}.", line)
    scales *= len(points) // len(scales)
    modes, gap = _modes_at(stated.autocorrelation, points, tuple(scales))
    if gap > _WIDEST_GAP:
        message = (
            f"Points of {stated.name} lie up to {gap:.2g} scales of fluctuation from their neighbours, so what happens "
            f"between them is not seen. Unless only those points matter, keep them within {_WIDEST_GAP / 2:g}."
        )
        warnings.append(Notice(Code.COARSE_FIELD, message))
    written = [value.content for key, value in stated.layout.items() if key.startswith("at")]
    labels = [each.text if isinstance(each, Formula) and each.text in each.names else "position" for each in written]
    size, kept = modes.factor.shape
    statement = stated.name, stated.autocorrelation, tuple(scales), points, tuple(labels[: len(points)])
    return StatedField(*statement, size, kept, modes.lost), modes


@lru_cache(maxsize=4)  # for the trials of solve and sweep
def _modes_at(model: str, points: tuple[tuple[float, ...], ...], scales: tuple[float, ...]) -> tuple[Modes, float]:
    """With the widest gap between points."""
    distances = distances_between(points, scales)
    # In each direction, since points that are close one way may be far apart the other.
    gap = max(float(np.diff(np.sort(row)).max(initial=0)) / scale for row, scale in zip(points, scales, strict=True))
    if len(points) > 1 and len(distances) > 1:
        gap = max(gap, float(np.partition(distances, 1, axis=1)[:, 1].max()))
    return modes_of(autocorrelation(model, distances)), gap


def _equal(draft: Draft, stated: VariableDraft, scope: Scope, own: list[Variable]) -> tuple[StatedField, Modes]:
    value, size = stated.layout["correlation"], scope.lengths[stated.name]
    rho, least = scope.number(value), -1 / max(size - 1, 1)
    if not least < rho <= 1:
        limits = f"above {least:.4g} and at most 1"
        raise Refusal(f"the correlation of every pair among {size:,} must be {limits}, and is {rho:.6g}.", value.line)
    # Elements that differ only in their location and scale have the same Nataf correlation.
    shapes = [_shape_of(variable) for variable in own]
    kinds = dict(zip(shapes, own, strict=True))
    if len(kinds) > _MOST_KINDS and draft.correlation_type == "pearson":
        fix = "Give a rank correlation, with correlation_type: spearman."
        raise Refusal(f"its elements have more than {_MOST_KINDS} different shapes. {fix}", value.line)
    kinds = kinds if draft.correlation_type == "pearson" else {shapes[0]: own[0]}
    normal = [
        [1.0 if rho == 1 else in_normal_space(draft.correlation_type, a, b, rho, value.line) for b in kinds.values()]
        for a in kinds.values()
    ]
    number = {shape: index for index, shape in enumerate(kinds)}
    which = dict(zip((variable.name for variable in own), (number.get(shape, 0) for shape in shapes), strict=True))
    places = tuple(which.get(name, 0) for name in scope.elements(stated.name))
    if (modes := _modes_of_kinds(tuple(map(tuple, normal)), places)) is None:
        raise Refusal(f"these elements cannot all have a correlation of {rho:.6g}. Make it weaker.", value.line)
    return StatedField(stated.name, "equal", (rho,), (), (), size, modes.factor.shape[1], modes.lost), modes


def _shape_of(variable: Variable) -> object:
    law = variable.distribution
    if law.has_atoms or not 0 < law.std < np.inf:
        return law
    return tuple(np.round((law.from_u(np.array([-3.0, -1.0, 1.0, 3.0])) - law.mean) / law.std, 8).tolist())


@lru_cache(maxsize=4)
def _modes_of_kinds(normal: tuple[tuple[float, ...], ...], places: tuple[int, ...]) -> Modes | None:
    matrix = np.array(normal)[np.ix_(places, places)]
    np.fill_diagonal(matrix, 1.0)
    return modes_of(matrix) if is_positive_definite(matrix + 1e-9 * np.eye(len(matrix))) else None


def _groups(draft: Draft, members: Mapping[str, _Member]) -> list[tuple[list[str], list[PairDraft]]]:
    """The fields that correlations tie together, with those correlations."""
    groups: dict[str, tuple[list[str], list[PairDraft]]] = {name: ([name], []) for name in members}
    for pair in (pair for pair in draft.pairs if pair.first != pair.second):
        if pair.first in groups and pair.second in groups:
            first, second = groups[pair.first], groups[pair.second]
            joined = first if first is second else (first[0] + second[0], first[1] + second[1])
            joined[1].append(pair)
            groups |= dict.fromkeys(joined[0], joined)
    return list({id(group): group for group in groups.values()}.values())


def _block(
    draft: Draft, scope: Scope, variables: Sequence[Variable], members: Mapping[str, _Member], pairs: list[PairDraft]
) -> Field:
    names, first = list(members), next(iter(members.values()))
    factor: Array = first.modes.factor
    if pairs:
        line, across = pairs[0].value.line, np.eye(len(names))
        for other in members.values():
            if other.modes.factor.shape != factor.shape or not np.allclose(other.modes.factor, factor, atol=1e-9):
                fix = "Give them the same points and autocorrelation, or for vectors use correlation_type: spearman."
                raise Refusal(
                    f"{listing(names)} are correlated, so they must vary alike along their length. {fix}", line
                )
        for pair in pairs:
            rho, (a, b) = coefficient(scope, pair), (members[pair.first], members[pair.second])
            if draft.correlation_type == "pearson" and any(_kinds(variables, each) > 1 for each in (a, b)):
                fix = "Give a rank correlation, with correlation_type: spearman."
                raise Refusal(f"the elements of {pair.first} or {pair.second} differ in shape. {fix}", line)
            rho = rho and in_normal_space(draft.correlation_type, variables[a.rows[0]], variables[b.rows[0]], rho, line)
            i, j = names.index(pair.first), names.index(pair.second)
            across[i, j] = across[j, i] = rho
        if not is_positive_definite(across):
            raise Refusal(f"those of {listing(names)} contradict each other. Make them weaker.", line)
        factor = np.kron(np.linalg.cholesky(across), factor).astype(float)
    kept = [place * first.stated.size + index for place, each in enumerate(members.values()) for index in each.kept]
    if len(kept) < len(factor):
        factor = modes_of(factor[kept] @ factor[kept].T).factor
    rows = [row for each in members.values() for row in each.rows]
    if not rows:
        raise AlreadyReported
    return Field(rows, [variables[row].distribution for row in rows], factor, [m.stated for m in members.values()])


def _kinds(variables: Sequence[Variable], member: _Member) -> int:
    return len({_shape_of(variables[row]) for row in member.rows})
