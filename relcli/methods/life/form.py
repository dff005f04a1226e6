"""FORM over a life: each step's g is replaced by its tangent planes, and the steps are a series system of those."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from relcli.errors import listing
from relcli.estimators.mixture import MixtureComponent
from relcli.events.event import Event, FailureRegion, Finding, Searched
from relcli.events.life import LifeEvent
from relcli.events.time import Aim, Lives, Paths, TimeVariantLimitState
from relcli.formula.operations import normal_cdf
from relcli.methods import form
from relcli.methods.life import importance
from relcli.methods.life.run import LifeImportance
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.limit_state import Budget, LimitState
from relcli.notices import Code
from relcli.numerics.arrays import Array, Indices, length
from relcli.numerics.normal import beta_of
from relcli.results.first_order import FormResult
from relcli.results.result import NoAnswer, Result, Status, finite
from relcli.search.branches import common_point
from relcli.search.lines import REACH
from relcli.search.start import alpha_in_u, beta_at, search_from
from relcli.space.space import Space

_WORK, _FOLLOWING_WORK = 1.5e9, 1e9  # counted nanoseconds
_COV = 0.005  # to which the probability of the planes is integrated
_MOST_WAYS, _SAME_WAY = 4, 0.9  # to fail; the cosine within which two are one
_ITERATIONS, _MOST_SEARCHED = 30, 48  # of one step; steps
_CLOSE, _REMOTE = 0.01, 12.0  # in β: a plane that is so nearly right, or so far out, needs no search of its own
_NEVER = 1e3  # the β of a step that has no plane
_OF_DERIVATIVES = (Code.ZERO_DERIVATIVE, Code.ROUGH_DERIVATIVE)


class _Tangent(NamedTuple):
    """The plane β + α·point = 0, of one step or with a column for each."""

    point: Array
    alpha: Array
    beta: Array
    norm: Array  # of g's gradient


def run(event: Event, study: Study) -> Finding:
    assert isinstance(event, LifeEvent)
    life, effort = event.life, event.space.effort
    nothing = Result(problem=event.model.name, method="form", evaluations=0)
    if why := _beyond_form(event):
        return Finding(replace(nothing, no_answer=NoAnswer(f"FORM cannot take {why}. Use --method auto.")))
    if life.conditions and not (effort.expensive and life.survived):
        event.refuse_impossible_evidence()
    searches = importance.searches_of(event, study) if study.wants_check(effort) or not effort.expensive else []
    region, ways = FailureRegion(searches), _ways(event, searches)
    integrated = _integrated(event, ways, study) if ways else None
    if integrated is None or not (pf := integrated.estimate.pf):
        status = Status.NO_ANSWER if any(each.survey.saw_other_side for each in searches) else Status.NEVER_FAILS
        no_answer = NoAnswer("FORM found no design point at any step. Use --method auto.", status)
        return Finding(replace(nothing, no_answer=no_answer), region)
    betas = np.min([way.beta for way in ways], axis=0)[life.survived :].round(6)
    time, shown = float(life.times[life.survived :][::-1][betas[::-1].argmin()]), nothing
    if not study.is_a_trial:
        step = Event(event.model.at(time), event.space.budget, event.runner, effort)
        shown = form.run(step, study.using(check=False)).result
    own = tuple(each for each in shown.warnings if each.code in _OF_DERIVATIVES)
    result = replace(
        shown if shown.converged else FormResult(**vars(nothing)), pf=pf, beta=finite(beta_of(pf)), warnings=own
    )
    result = integrated.described(replace(result, shown_at=time if life.name else None))
    rows = result.timeline and tuple(row._replace(ci=None, ci_step=None) for row in result.timeline)
    return Finding(replace(result, timeline=rows), region)


def _beyond_form(event: LifeEvent) -> str:
    joint, state = event.model.joint, event.limit_state
    if discrete := [
        joint.names[row] for row in sorted(state.rows_in(state.tape)) if joint.distributions[row].has_atoms
    ]:
        return f"the discrete or mixed {listing(discrete, most=4)} with time or observations"
    if any(event.model.takes_outputs(each.tape) for each in event.life.observations):
        return "an observation of the model's outputs"
    return "measurements that fit separate ranges of the variables" if len(event.evidence.charts) > 1 else ""


def _ways(event: LifeEvent, searches: Sequence[Searched]) -> list[_Tangent]:
    """Each design point that lies in a new direction is followed through the life, the nearest first."""
    starts = sorted(
        ((u, each.step) for each in searches for u in each.survey.centres), key=lambda each: length(each[0])
    )
    ways: list[_Tangent] = []
    for u, step in starts[: 20 * _MOST_WAYS] or [
        (event.lowered(np.zeros((event.dimension, 1)))[:, 0], event.steps - 1)
    ]:
        point = event.lifted(u[:, None])[:, 0]
        known = (way.point[:, step] for way in ways)
        is_new = all(point @ other < _SAME_WAY * length(point) * length(other) for other in known)
        if is_new and len(ways) < _MOST_WAYS and (way := _followed(event, step, point)):
            ways.append(way)
    return ways


def _followed(event: LifeEvent, first: int, start: Array) -> _Tangent | None:
    """Some steps are searched. The planes between are interpolated, and moved to where g is 0 along their normals."""
    if (tangent := _tangent(event, first, start)) is None:
        return None
    every, found, never = np.arange(event.steps), {first: tangent}, list[int]()
    spaced = np.linspace(0, event.steps - 1, min(event.steps, 8)).round().astype(int).tolist()
    wanted = sorted(set(spaced) - {first}, key=lambda step: abs(step - first))

    def interpolated() -> _Tangent:
        known = sorted(found)
        columns = (np.array([found[step][part] for step in known]).reshape(len(known), -1).T for part in range(4))
        point, alpha, beta, norm = (np.array([np.interp(every, known, row) for row in each]) for each in columns)
        return _Tangent(point, alpha / np.maximum(np.linalg.norm(alpha, axis=0), 1e-300), beta[0], norm[0])

    with event.space.clock.allowing(math.inf if event.space.effort.expensive else _FOLLOWING_WORK):
        while wanted and len(found) + len(never) < _MOST_SEARCHED:
            for step in wanted:
                if tangent := _tangent(event, step, interpolated().point[:, step]):
                    found[step] = tangent
                else:
                    never.append(step)
            way = interpolated()
            gaps = _gaps(event, way, [*found, *never])
            misses = np.where(np.minimum(np.abs(way.beta), np.abs(way.beta + gaps)) < _REMOTE, np.abs(gaps), 0)
            wanted = [step for step in np.argsort(-misses)[:1].tolist() if misses[step] > _CLOSE]
    way = interpolated()
    betas = np.clip(way.beta + _gaps(event, way, [*found, *never]), -_NEVER, _NEVER)
    betas[never] = np.where(
        event.g_at(np.zeros((event.dimension, len(never))), np.array(never, np.intp))[:, 0] < 0, -_NEVER, _NEVER
    )
    return way._replace(beta=betas)


def _gaps(event: LifeEvent, way: _Tangent, searched: list[int]) -> Array:
    """By how much each step's β is too low, to the first order."""
    gaps, steps = np.zeros(event.steps), np.setdiff1d(np.arange(event.steps), searched)
    if len(steps) and not event.space.effort.expensive:
        expected = (way.beta + (way.alpha * way.point).sum(axis=0))[steps]
        gaps[steps] = event.g_at(way.point[:, steps], steps)[:, 0] / way.norm[steps] - expected
    return np.nan_to_num(gaps, posinf=0, neginf=0)


def _tangent(event: LifeEvent, step: int, start: Array) -> _Tangent | None:
    """That of g, at the nearest point which is past g = 0 and at which the lasting conditions hold."""
    space = event.at_step(step, conditions=False)
    if not space.tape.inputs:
        return None
    found = search_from(space, space.point(event.lowered(start[:, None])[:, 0]), _ITERATIONS)
    end, is_a_design_point = found.end, found.no_answer is None
    if tape := event.lasting_conditions:
        held = Space(space.name, LimitState(space.joint, tape, Budget()), clock=space.clock)
        if held.value(end.u) >= 0 and (both := common_point([(space, 1.0), (held, 1.0)], end.u)[0]):
            end, is_a_design_point = space.point(both.u), False
    if not end.usable or (found.no_answer and found.no_answer.status in (Status.NEVER_FAILS, Status.ALWAYS_FAILS)):
        return None
    alpha, beta = (
        (alpha_in_u(space, end), beta_at(space, end)) if is_a_design_point else (end.unit_normal, end.linear_beta)
    )
    point, alpha = event.lifted(np.c_[end.u, alpha]).T
    return _Tangent(point, alpha, np.array(beta), np.array(end.norm))


def _integrated(event: LifeEvent, ways: list[_Tangent], study: Study) -> LifeImportance:
    """The samples are always the same, and none of them evaluates g."""
    flat = event.with_limit_state(_Planes(event.limit_state, ways))
    flat.runner, flat.space = None, Space("", LimitState(event.model.joint, event.space.tape, Budget()))
    run = LifeImportance(flat, Study("is", Options(workers=study.options.workers)))
    betas, size, aims = np.min([way.beta for way in ways], axis=0), event.evidence.dimension, []
    periods = event.periods(event.anchors())
    anchors = [int(np.where(column > 0, betas, np.inf).argmin()) for column in periods.T]
    for (period, step), way in product(enumerate(anchors), ways):
        point, alpha = way.point[:, step], way.alpha[:, step]
        point = point - alpha * (min(max(way.beta[step], 0), REACH) + alpha @ point)
        shares = periods[:, period] / periods[:, period].sum()
        aims.append(Aim(MixtureComponent.unit(point[:size]), point[size:], shares, period))
    run.adapt(importance.with_fast_coordinates(flat, aims + flat.given_the_evidence[1], anchors), periods)
    run.weigh(_COV, run.limit(_WORK), rows=False)
    return run


class _Planes(TimeVariantLimitState):
    def __init__(self, state: TimeVariantLimitState, ways: list[_Tangent]) -> None:
        vars(self).update(vars(state), runner=None)
        self.ways, self._cost = ways, (state.cost[0], 5.0 * len(ways) * (1 + len(state.changing) + state.fixed / 16))

    @property
    def cost(self) -> tuple[float, float]:
        return self._cost

    def of(self, fixed: Array, v: Array) -> Lives:
        return _OnPlanes(self, fixed, v)


class _OnPlanes(Lives):
    def __init__(self, planes: _Planes, fixed: Array, v: Array) -> None:
        super().__init__(planes, fixed)
        self.ways, self.v = planes.ways, v

    def g(self, z: Paths, steps: Indices | None = None) -> Array:
        size, each = len(self.v), []
        for _, alpha, beta, _ in self.ways:
            if steps is None:
                each.append(beta + self.v.T @ alpha[:size] + sum(map(np.multiply, z, alpha[size:])))
            else:
                points = np.vstack([self.v, np.array(z)[..., 0]])
                each.append((beta[steps] + (points * alpha[:, steps]).sum(axis=0))[:, None])
        return np.asarray(np.min(each, axis=0))

    def exact_chances(self, z: list[Array], fast: list[int]) -> Array | None:
        if len(self.ways) > 1:
            return None
        z = [np.zeros(1) if place in fast else path for place, path in enumerate(z)]
        return np.asarray(normal_cdf(-self.g(z) / np.linalg.norm(self.ways[0].alpha[len(self.v) :][fast], axis=0)))
