"""A system's pf from its components, each taken as a plane."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from relcli.errors import listing
from relcli.estimators.planes import bounds, system_pf
from relcli.events.event import Event, FailureRegion, Finding, Searched
from relcli.formula.elements import vector_of
from relcli.formula.graph import Tape
from relcli.formula.tokens import normal_name
from relcli.joint.block import EquivalentNormals
from relcli.joint.joint import Joint
from relcli.joint.restriction import Restriction
from relcli.methods import METHODS
from relcli.methods.options import Options
from relcli.methods.systems.bounds import proven_bound, sampled_bound
from relcli.model.limit_state import BudgetSpent, LimitState, Point
from relcli.model.model import System
from relcli.model.system import Gate
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array, quiet
from relcli.results.first_order import FormResult, FosmResult, Iteration, Plane, SormResult, SystemResult
from relcli.results.result import Deferred, Named, NoAnswer, Result, Status, by_variable, finite, signed_beta
from relcli.search.iteration import Step
from relcli.search.start import first_search, iteration_of
from relcli.search.survey import Survey
from relcli.space.space import LIGHT, Space

_SURVEYED_IN_FULL = 12  # kinds of component, the likeliest; the rest get the light survey
_MOST_LISTED = 400_000  # components times variables; beyond it, naming all in each would take gigabytes of JSON

PlaneOf = Callable[[Space, Options], Plane]
_NEGLIGIBLE = 1e-3  # the share of the system's pf that all the remote components together may have
_MOST_SAMPLED = 12  # kinds of component that are bounded by sampling
_MOST_ALIKE = 3  # warnings of one code; more are told as one

_ONCE_LINEARISED = "exists once the components are linearised. Use --method auto."
_CERTAIN = {
    0.0: NoAnswer(f"No failure point {_ONCE_LINEARISED}", Status.NEVER_FAILS),
    1.0: NoAnswer(f"No safe point {_ONCE_LINEARISED}", Status.ALWAYS_FAILS),
}
_TOO_MANY = NoAnswer("The system can fail in too many ways, or needs too many components to fail. Use --method auto.")


class Widening:
    """`names` are those in the result, which may be that of another component of the same kind."""

    def __init__(self, restriction: Restriction, names: Sequence[str], is_brief: bool) -> None:
        self.restriction, self.is_brief = restriction, is_brief
        self.renamed = dict(zip(names, restriction.joint.names, strict=True))

    def result(self, own: Result) -> Result:
        if self.restriction.is_whole:
            return own
        if isinstance(own, FosmResult):
            importance = own.importance and self._with_zeros(own.importance)
            return replace(own, derivatives=self._with_zeros(own.derivatives), importance=importance)
        if isinstance(own, SormResult) and own.curvatures is not None:
            flat = (0.0,) * (self.restriction.whole.dimension - self.restriction.joint.dimension)
            own = replace(own, curvatures=tuple(sorted(own.curvatures + flat)))
        assert isinstance(own, FormResult)
        return replace(
            own,
            design_point=own.design_point and self._point(own.design_point),
            alpha=own.alpha and self._alpha(own.alpha),
            importance=own.importance and self._with_zeros(own.importance),
            iterations=tuple(map(self._iteration, own.iterations)),
            design_points=tuple(
                each._replace(point=self._point(each.point), alpha=self._alpha(each.alpha))
                for each in own.design_points
            ),
        )

    def _iteration(self, own: Iteration) -> Iteration:
        return own._replace(
            point=self._point(own.point),
            equivalent_normal=self._among(own.equivalent_normal, lambda: self._others(own.point).equivalent_normal),
            gradient=self._with_zeros(own.gradient),
            alpha=self._alpha(own.alpha),
            next_point=self._point(own.next_point),
        )

    def _point(self, own: Named[float]) -> Named[float]:
        return self._among(own, lambda: self._others(own).point)

    def _alpha(self, own: Named[float]) -> Named[float]:
        whole, regressed = self.restriction.whole, self.restriction.regressed
        return self._among(own, lambda: by_variable(whole, regressed(np.array(list(own.values())))))

    def _with_zeros(self, own: Named[float]) -> Named[float]:
        return self._among(own, lambda: dict.fromkeys(self.restriction.whole.names, 0.0))

    def _among(self, own: Named[Any], others: Callable[[], Mapping[str, Any]]) -> Named[Any]:
        return Deferred(others, {self.renamed[name]: value for name, value in own.items()}, self.is_brief)

    def _others(self, own: Named[float]) -> Iteration:
        """Every variable at its likeliest, given the component's own."""
        part, whole = self.restriction, self.restriction.whole
        if not part.moves_others:
            return _at_median(whole)
        with quiet():
            return _standing_at(whole, whole.normals_at(part.lifted(part.joint.u_of(np.array(list(own.values()))))))


@lru_cache(maxsize=1)
def _at_median(joint: Joint) -> Iteration:
    return _standing_at(joint, joint.at_median)


def _standing_at(joint: Joint, normals: EquivalentNormals) -> Iteration:
    point = Point.of(normals, 0.0, np.zeros(len(normals.x)))
    return iteration_of(joint, Step("", point, point, 0.0))


class Component(NamedTuple):
    plane: Plane  # in all the variables
    space: Space  # in its own; one object for all that are alike


class _Part(NamedTuple):
    restriction: Restriction
    space: Space
    options: Options

    @property
    def kind(self) -> Hashable:
        start = self.options.start or {}
        return self.space.tape.nodes, self.restriction.kind, tuple(map(start.get, self.space.joint.names))


def components_of(space: Space, system: System, plane_of: PlaneOf, options: Options) -> list[Component]:
    if options.start and space.limit_state.exact:
        first_search(space, options.start, 0)  # which refuses a bad start, whichever component it is for
    parts = [_part(space, name, part.tape, options) for name, part in system.components.items()]
    firsts: dict[Hashable, int] = {}
    models = [firsts.setdefault(part.kind, index) for index, part in enumerate(parts)]
    planes = _planes({index: parts[index] for index in firsts.values()}, plane_of)
    is_brief = len(parts) * len(space.joint.names) > _MOST_LISTED
    return [
        Component(_in_all_variables(planes[model], parts[model], part, is_brief), parts[model].space)
        for part, model in zip(parts, models, strict=True)
    ]


def _part(space: Space, name: str, tape: Tape, options: Options) -> _Part:
    exact = space.limit_state.exact  # an external model's evaluations serve all the components, so it is kept whole
    restriction = Restriction(space.joint, tape.inputs if exact else range(len(space.joint.names)))
    if restriction.is_whole:
        return _Part(restriction, space.part(tape, name), options)
    joint = restriction.joint
    given = {normal_name(written): value for written, value in (options.start or {}).items()}
    start = {name: given[key] for name in joint.names for key in (vector_of(name), name) if key in given}
    own = Space(name, LimitState(joint, restriction.tape_of(tape), space.budget), space.effort)
    return _Part(restriction, own, options._replace(start=start))


def _planes(parts: dict[int, _Part], plane_of: PlaneOf) -> dict[int, Plane]:
    planes: dict[int, Plane] = {}
    thorough = list(parts)
    usual = parts[0].space.effort
    if len(parts) > _SURVEYED_IN_FULL and not (usual.expensive or usual.light):
        planes = {index: plane_of(part.space.with_effort(LIGHT), part.options) for index, part in parts.items()}
        betas = {index: np.nan_to_num(signed_beta(plane.result), nan=-np.inf) for index, plane in planes.items()}
        thorough = sorted(parts, key=betas.__getitem__)[:_SURVEYED_IN_FULL]
    # A new space for each, so that it counts only its own evaluations.
    return planes | {index: plane_of(parts[index].space.with_effort(usual), parts[index].options) for index in thorough}


def _in_all_variables(plane: Plane, model: _Part, part: _Part, is_brief: bool) -> Plane:
    restriction = part.restriction
    result = Widening(restriction, model.space.joint.names, is_brief).result(plane.result)
    lift = restriction.spread if plane.by_moments else restriction.lifted
    return plane._replace(
        result=result if part is model else replace(result, problem=part.space.name, evaluations=0),
        alpha=None if plane.alpha is None else lift(plane.alpha),
        points=[restriction.lifted(point) for point in plane.points],
    )


def run_by_planes(event: Event, method: str, plane_of: PlaneOf, options: Options) -> Finding:
    space, system = event.space, event.model.system
    assert system is not None
    components = components_of(space, system, plane_of, options)
    survey = Survey(space, points=_known_points(system.logic, [each.plane for each in components]))
    region = FailureRegion([Searched(survey)] if METHODS[method].is_checked else [])
    return Finding(_combined(space, system, method, components), region)


def _combined(space: Space, system: System, method: str, components: list[Component]) -> SystemResult:
    planes, members = [each.plane for each in components], sorted(system.logic.members())
    # One with no answer is taken as never failing, until its bound is known. No logic can fail more for that.
    betas = np.nan_to_num([signed_beta(plane.result) for plane in planes], nan=np.inf)
    correlation = _correlation(space.joint, planes)
    pf = system_pf(system.logic, betas, correlation)
    can_bound = space.limit_state.exact and not space.was_cut_short
    remote = _remote([components[index] for index in members], _NEGLIGIBLE * pf) if pf and can_bound else {}
    counted = [planes[index].result for index in members if planes[index].result.problem not in remote]
    result = SystemResult(
        problem=space.name,
        method=method,
        evaluations=space.evaluations,
        warnings=_warnings(counted),
        components=Named((plane.result.problem, plane.result) for plane in planes),
        bounded=Named(remote.items()) or None,
    )
    if unanswered := [component for component in counted if math.isnan(signed_beta(component))]:
        names = listing(component.problem for component in unanswered)
        return replace(result, no_answer=NoAnswer(f"There is no answer for {names}. {unanswered[0].reason}"))
    if pf is None:
        return replace(result, no_answer=_TOO_MANY)
    if pf in _CERTAIN and METHODS[method].is_checked:  # and a check cannot confirm that
        return replace(result, no_answer=_CERTAIN[pf])
    low, high = bounds(system.logic, betas, correlation)
    left_out = sum(bound for name, bound in remote.items() if result.components[name].pf is None)
    pf = min(min(max(pf, low), high) + left_out, 1.0)
    return replace(
        result,
        pf=pf,
        beta=finite(normal.beta_of(pf)),
        bounds=(low, min(high + left_out, 1.0)),
        component_correlations=_by_name(list(system.components), correlation),
    )


def _correlation(joint: Joint, planes: list[Plane]) -> Array:
    matrix = np.zeros((len(planes), len(planes)))
    if answered := [index for index, plane in enumerate(planes) if plane.alpha is not None]:
        alphas = correlated = np.array([planes[index].alpha for index in answered])
        if planes[answered[0]].by_moments and joint.is_dependent:  # none of them uses a variable that has no std
            correlated = alphas @ np.nan_to_num(joint.pearson_matrix())
        matrix[np.ix_(answered, answered)] = correlated @ alphas.T
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(np.clip((matrix + matrix.T) / 2, -1, 1) + 0.0, dtype=float)


def _by_name(names: list[str], matrix: Array) -> Named[Named[float]]:
    def row(index: int) -> dict[str, float]:
        return dict(zip(names, matrix[index].tolist(), strict=True))

    return Named((name, Deferred(partial(row, index))) for index, name in enumerate(names))


def _remote(components: list[Component], negligible: float) -> dict[str, float]:
    """Bounds on the pf of doubtful components, as far as their sum is negligible.

    Whatever the logic, such a component changes the system's pf by no more than its own.
    """
    doubtful = [
        (plane.result, space)
        for plane, space in components
        if (plane.result.pf is None or _notices(plane.result)) and (plane.result.pf or 0) < negligible
    ]
    kinds = {space: result for result, space in doubtful}
    most = {space: proven_bound(space) for space in kinds}
    # Sampling cannot see what an obstacle hides, such as the failure beyond a pole.
    loose = [
        space
        for space, result in kinds.items()
        if most[space] > negligible / len(doubtful) and not any(code.weight.obstacle for code, _ in result.warnings)
    ]
    with suppress(BudgetSpent):
        for space in sorted(loose, key=lambda space: kinds[space].converged)[:_MOST_SAMPLED]:
            most[space] = min(most[space], sampled_bound(space, negligible))
    doubtful.sort(key=lambda each: most[each[1]])
    totals = np.cumsum([most[space] for _, space in doubtful])
    return {result.problem: most[space] for result, space in doubtful[: int((totals <= negligible).sum())]}


def _notices(component: Result) -> list[Notice]:
    name, beta = component.problem, signed_beta(component)
    if math.isinf(beta):
        outcome = "never" if beta > 0 else "always"
        return [Notice(Code.FIXED_COMPONENT, f"{name} has no point with g = 0, and is taken as {outcome} failing.")]
    return [warning._replace(message=f"{name}: {warning.message}") for warning in component.warnings]


def _warnings(components: list[Result]) -> tuple[Notice, ...]:
    by_code: dict[Code, list[tuple[Result, Notice]]] = {}
    for component in components:
        for notice in _notices(component):
            by_code.setdefault(notice.code, []).append((component, notice))
    warnings = []
    for code, alike in by_code.items():
        if len(alike) <= _MOST_ALIKE:
            warnings += [notice for _, notice in alike]
            continue
        (_, likeliest), *others = sorted(alike, key=lambda each: -(each[0].pf or 0))
        names = listing((component.problem for component, _ in others), most=_MOST_ALIKE)
        warnings.append(Notice(code, f"{likeliest.message} This warning also holds for {names}."))
    return tuple(warnings)


def _known_points(logic: Gate, planes: list[Plane]) -> list[Array]:
    """Those of the components that fail the system by themselves."""
    alone = [planes[part] for part in logic.parts if isinstance(part, int) and logic.least == 1]
    if any(signed_beta(plane.result) <= 0 for plane in alone):  # the median fails, and these are not near it
        return []
    return [point for plane in alone for point in plane.points]
