"""Failure at any step of a life, given all that was observed. Evidence without time is a life of one step.

A point of one step has the coordinates v, which the evidence leaves of the fixed ones, and then one for each path.

A step is also an ordinary event, so that FORM's iteration and its survey serve there too. Its coordinates are then
those of the model's u, and after them the fixed coordinates of the observed paths. Where there are measurements, the
lasting ones are those of a chart.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from relcli.errors import InputError
from relcli.estimators.estimate import Estimate, PerformanceFunction
from relcli.estimators.importance import fitted_to
from relcli.estimators.mixture import MixtureComponent
from relcli.estimators.subset import CHAIN_COST, simulate_subsets
from relcli.events.event import Event, Locate, Samples
from relcli.events.evidence import ConditionedSpace, LocalCoordinates
from relcli.events.scenarios import Scenario, Tree, holding, joint_in
from relcli.events.time import Aim, LifeDensity, Lives, TimeVariantLimitState
from relcli.formula.graph import INPUT, Graph, Routine, Tape
from relcli.joint.block import EquivalentNormals
from relcli.joint.joint import Joint
from relcli.model.external import Runner
from relcli.model.limit_state import Budget, LimitState
from relcli.model.model import Model
from relcli.numerics.arrays import Array, Indices, log_sum, quiet
from relcli.numerics.normal import beta_of
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import Effort, Space

_NUMBERS_AT_ONCE, _USUAL_WIDTH = 150_000, 8
_RULED_OUT = -200.0  # the logarithm of a weight
_MOST_OF_TIME = 50  # parts of g
_ANY_CALL = 300_000  # nanoseconds
_WHOLE_WORK, _LEAST_LEVEL = 1e9, 200  # counted nanoseconds, and samples, of a subset simulation
_MOST_PERIODS, _MOST_BOXES, _MOST_SCENARIOS = 8, 64, 8
_PROBES = 600
_NUMBERS_NEAR, _LEAST_NEAR = 2_000_000, 500


class ConditionedJoint(Joint):
    """The variables at one step, given the measurements. Not every x has such coordinates."""

    is_conditioned = True

    def __init__(self, prior: Joint, state: TimeVariantLimitState, chart: LocalCoordinates | None, step: int) -> None:
        vars(self).update(vars(prior), is_reduced=True)
        self.prior, self.state, self.chart, self.step = prior, state, chart, step
        self.fixed = fixed_axes(state)
        self.dimension = prior.dimension + state.fixed - len(state.lasting)
        self.is_flat = chart is None or chart.is_flat
        rounds = 1 if self.is_flat else 12
        self.cost, self.call_cost = rounds * prior.cost, rounds * (prior.call_cost + 50_000)

    def _in_u(self, w: Array) -> tuple[Array, Array]:
        """With the fixed coordinates."""
        state, u = self.state, w[: self.prior.dimension].copy()
        with quiet():
            fixed = self.chart.placed(w[self.fixed]) if self.chart else w[self.fixed]
        u[state.lasting] = fixed[: len(state.lasting)]
        paths = state.paths_in_u(fixed, u[state.changing, :, None], np.full(w.shape[1], self.step))
        u[state.changing] = np.reshape(paths, (len(paths), w.shape[1]))
        return u, fixed

    def x_of(self, u: Array) -> Array:
        return self.prior.x_of(self._in_u(u)[0] if u.ndim > 1 else self._in_u(u[:, None])[0][:, 0])

    def u_of(self, x: Array) -> Array:
        """To the first order, and of several the nearest."""
        u, slopes = self._at_the_origin
        return np.asarray(np.linalg.lstsq(slopes.T, np.nan_to_num((self.prior.u_of(x).T - u).T))[0], dtype=float)

    @cached_property
    def _at_the_origin(self) -> tuple[Array, Array]:
        u, fixed = self._in_u(np.zeros((self.dimension, 1)))
        return u[:, 0], self._pulled_back(fixed[:, 0])(np.eye(self.prior.dimension))

    @property
    def attainable_means(self) -> Array:
        return self.x_of(np.zeros(self.dimension))

    def normals_at(self, u: Array, x: Array | None = None) -> EquivalentNormals:
        prior, fixed = self._in_u(u[:, None])
        return _ConditionedNormals(self.prior.normals_at(prior[:, 0]), u, self._pulled_back(fixed[:, 0]))

    def _pulled_back(self, fixed: Array) -> Callable[[Array], Array]:
        state, in_the_chart = self.state, self.chart.pulled_back(fixed) if self.chart else None

        def back(by_u: Array) -> Array:
            by_w = np.concatenate([by_u, np.zeros((self.dimension - len(by_u), *by_u.shape[1:]))])
            for place, own in state.observed.items():
                path, axis = state.paths[place], state.changing[place]
                by_w[self.fixed[own]] = np.multiply.outer(path.gain[self.step], by_u[axis])
                by_w[axis] *= path.left[self.step]
            if in_the_chart:
                by_w[self.fixed] = in_the_chart(by_w[self.fixed])
            return by_w

        return back


class _ConditionedNormals(EquivalentNormals):
    def __init__(self, prior: EquivalentNormals, w: Array, back: Callable[[Array], Array]) -> None:
        self.prior, self.back, self.u, self.x, self.std = prior, back, w, prior.x, prior.std

    @property
    def z(self) -> Array:
        return self.prior.z

    def gradient_in_u(self, d: Array) -> Array:
        return self.back(self.prior.gradient_in_u(d))

    def hessian_in_u(self, d: Array, scaled_hessian: Array | None) -> Array | None:
        """It leaves out the bend of a chart, so only a flat one has second derivatives that are exact."""
        hessian = self.prior.hessian_in_u(d, scaled_hessian)
        return None if hessian is None else self.back(self.back(hessian).T)

    def nudged(self, step: float) -> Array:
        return self.prior.nudged(step)


class OnACurvedChart(LimitState):
    """Each of its points is found by iteration, so it has too few digits for the exact steps of a search."""

    exact = False

    def with_tape(self, tape: Tape) -> LimitState:
        return OnACurvedChart(self.joint, tape, self.budget)


def fixed_axes(state: TimeVariantLimitState) -> list[int]:
    """Which coordinates of a step are the fixed ones."""
    size = state.joint.dimension
    return [*state.lasting, *range(size, size + state.fixed - len(state.lasting))]


class Levels(NamedTuple):
    """A subset simulation of a whole life."""

    estimate: Estimate  # of failure together with the evidence, in the scale of the weights
    samples: int
    points: Array  # at the step at which each of its failures came
    steps: Indices
    weights: Array


class LifeEvent(Event):
    def __init__(self, model: Model, budget: Budget, runner: Runner | None, effort: Effort) -> None:
        super().__init__(model, budget, runner, effort)
        assert model.life is not None
        self.life, self.steps = model.life, len(model.life.times)
        self.limit_state = TimeVariantLimitState(model, self.space.tape, runner)

    @cached_property
    def evidence(self) -> ConditionedSpace:
        return ConditionedSpace(self.limit_state)

    def with_limit_state(self, limit_state: TimeVariantLimitState) -> "LifeEvent":
        other = copy(self)
        other.limit_state, other.evidence = limit_state, self.evidence.with_limit_state(limit_state)
        vars(other).pop("_scale", None)
        return other

    def failing_where_undefined(self) -> "LifeEvent":
        other = self.with_limit_state(copy(self.limit_state))
        other.limit_state.undefined_fails, other.space = True, self.space.failing_where_undefined()
        return other

    def density(self, aims: Sequence[Aim] = (), fast: Sequence[int] = ()) -> LifeDensity:
        return LifeDensity(self.evidence.dimension, self.steps, self.limit_state.paths, aims, fast)

    @property
    def dimension(self) -> int:
        """Of a point of one step."""
        return self.evidence.dimension + len(self.limit_state.changing)

    def batch(self, steps: int) -> int:
        numbers = _NUMBERS_AT_ONCE * _USUAL_WIDTH // max(self.limit_state.width, _USUAL_WIDTH)
        return max(min(numbers // steps, 10 * _NUMBERS_AT_ONCE // self.model.joint.dimension, 20_000), 8)

    def slices(self, count: int, steps: int) -> Iterator[slice]:
        return (slice(start, start + self.batch(steps)) for start in range(0, count, self.batch(steps)))

    def count(self, samples: int, evaluations: int, undefined: int) -> None:
        space = self.space
        space.clock.now += _ANY_CALL + samples * self.evidence.cost(evaluations / max(samples, 1))
        space.points, space.undefined = space.points + evaluations, space.undefined + undefined
        if self.runner is None:  # a model's runner counts for itself
            space.budget.spend(evaluations)

    def g_at(self, points: Array, steps: Indices | None) -> Array:
        """A row for each point: at a step of its own, or else at all. It is infinite where the evidence forbids it."""
        size, width = self.evidence.dimension, self.steps if steps is None else 1
        g = np.empty((points.shape[1], width))
        for part in self.slices(len(g), width):
            lives, log_weights = self.evidence.lives(points[:size, part])
            values = lives.g(points[size:, part, None], None if steps is None else steps[part])
            is_out = (log_weights <= _RULED_OUT) | (self.held(lives) >= 0 if steps is None else False)
            g[part] = np.where(is_out[:, None], np.inf, values)
            self.count(lives.count, lives.evaluations, lives.undefined)
        return g

    def x_at(self, points: Array, steps: Indices) -> Array:
        size = self.evidence.dimension
        return self.evidence.lives(points[:size])[0].variables(points[size:], steps)

    def held(self, lives: Lives) -> Array:
        """Negative where all the conditions hold."""
        if not self.life.conditions:
            return np.full(lives.count, -np.inf)
        return np.asarray((lives.margins() / self._margin_scales).max(axis=0))

    def joined(self, g: Array, held: Array) -> Array:
        """Negative where both are. They are in like units, so that neither hides the other."""
        return np.maximum(g / self._scale, held) if self.life.conditions else g

    @cached_property
    def _probes(self) -> Array:
        return Draws(0, Stream.PROBES).normal(self.dimension, 16 if self.space.effort.expensive else 64)

    @cached_property
    def _margin_scales(self) -> Array:
        lives = self.evidence.lives(self._probes[: self.evidence.dimension])[0]
        return np.array([[_spread(row)] for row in lives.margins()])

    @cached_property
    def _scale(self) -> float:
        return _spread(self.g_at(self._probes, np.full(self._probes.shape[1], self.steps - 1)))

    # Its ordinary parts

    def anchors(self, most: int = _MOST_PERIODS) -> list[int]:
        """Some of the steps to come, with the first and the last. Early on they are closer, as pf changes fastest."""
        first, count = self.life.survived, self.steps - self.life.survived
        places = np.arange(count) if count <= most else np.ceil((count - 1) * np.linspace(0, 1, most) ** 1.7)
        return sorted({first + int(place) for place in places})

    @cached_property
    def turning_steps(self) -> list[int]:
        """Those to come, but for the first and the last, at which a part of g that is of time alone has its extreme."""
        tape, graph, first = self.limit_state.tape, Graph(), self.life.survived
        times, is_of_time = self.life.times[first:], list[bool]()
        for node in tape.nodes:
            is_input = node.operation == INPUT
            is_of_time.append(
                node.value == self.model.clock if is_input else all(is_of_time[k] for k in node.arguments)
            )
        parts = {k for node, own in zip(tape.nodes, is_of_time, strict=True) if not own for k in node.arguments}
        nodes, steps = graph.replay(tape, {}), set[int]()
        for part in sorted(k for k in parts if is_of_time[k] and tape.nodes[k].arguments)[:_MOST_OF_TIME]:
            values = np.nan_to_num(graph.tape(nodes[part]).evaluate(lambda row: times, len(times))).ravel()
            ends = values[[0, -1]]
            steps |= {int(k) for k in (values.argmin(), values.argmax()) if values[k] not in ends and k < len(times)}
        return sorted(first + step for step in steps)[:_MOST_PERIODS]

    def prior_at(self, step: int) -> Model:
        """One step as an ordinary model with the same variables, of which time is held."""
        held = {self.limit_state.clock: float(self.life.times[step])} if self.life.name else {}
        joint = joint_in(self.model.joint, held) if held else self.model.joint
        return self.model._replace(joint=joint, life=None, at_time=None)

    def _given_the_measurements(self, prior: Joint, step: int, chart: int) -> Joint:
        charts, state = self.evidence.charts, self.limit_state
        return (
            ConditionedJoint(prior, state, charts[chart] if charts else None, step)
            if charts or state.observed
            else prior
        )

    def at_step(self, step: int, chart: int = 0, effort: Effort | None = None, conditions: bool = True) -> Space:
        """With `conditions`, its g is negative only where the lasting ones hold."""
        joint = self._given_the_measurements(self.prior_at(step).joint, step, chart)
        tape, state = self._at_time(self.limit_state.tape, float(self.life.times[step])), self.space.limit_state
        if conditions and self.lasting_conditions:
            graph = Graph()
            tape = graph.tape(graph.apply("max", *graph.include([tape, self.lasting_conditions])))
        if self.runner is not None and self.model.external is not None:
            from relcli.model.differences import ExternalLimitState

            state = ExternalLimitState(joint, tape, self.model.external, self.runner)
        else:
            is_curved = isinstance(joint, ConditionedJoint) and not joint.is_flat
            state = (OnACurvedChart if is_curved else LimitState)(joint, tape, state.budget)
        fails = self.limit_state.undefined_fails
        return Space(self.model.name, state, effort or self.space.effort, fails, clock=self.space.clock)

    def _at_time(self, tape: Tape, time: float | None) -> Tape:
        return holding(tape, {self.limit_state.clock: time or 0.0}) if self.life.name else tape

    @cached_property
    def lasting_conditions(self) -> Tape | None:
        """Negative where they hold, in the units of g. Only these can be told from the variables of any one step.

        One of them is that each measured quantity is defined, since no other sample has any weight.
        """
        state, graph, margins = self.limit_state, Graph(), []
        conditions = enumerate(self.life.observations, -len(self.life.measurements))
        for (place, each), undefined in zip(conditions, self.undefined_observations, strict=True):
            is_lasting = state.rows_in(each.tape) & state.moving <= {state.clock}
            if is_lasting and (place >= 0 or undefined) and not self.model.takes_outputs(each.tape):
                (node,) = graph.include([self._at_time(each.tape, each.at)])
                scale = graph.constant(self._scale / (float(self._margin_scales[place, 0]) if place >= 0 else 1))
                margins.append(
                    graph.apply("*", node, scale) if place >= 0 else if_undefined(graph, node, self._scale, -1e300)
                )
        return graph.tape(graph.fold("max", margins)) if margins else None

    @cached_property
    def undefined_observations(self) -> list[int]:
        """For each observation, at how many of some widely scattered points its formula is undefined."""
        probes = Draws(0, Stream.PROBES).normal(self.limit_state.fixed, _PROBES)
        lives = Lives(self.limit_state, np.hstack([width * probes for width in (1, 2, 4)]))
        return [
            0 if self.model.takes_outputs(each.tape) else int(np.isnan(lives.observed([each])).sum())
            for each in self.life.observations
        ]

    def lifted(self, w: Array, chart: int = 0) -> Array:
        """From the coordinates of an ordinary step, with a column for each point."""
        picking = np.tile(np.reshape(self.evidence.picking(chart), (-1, 1)), w.shape[1])
        return np.vstack([w[fixed_axes(self.limit_state)], picking, w[self.limit_state.changing]])

    def lifted_component(self, component: MixtureComponent, chart: int) -> MixtureComponent:
        """It is as narrow as its chart's share, in the coordinate that picks that."""
        centre, axes = self.lifted(component.centre[:, None], chart)[:, 0], self.lifted(component.axes, chart)
        if not self.evidence.picking(chart):
            return component._replace(centre=centre, axes=axes)
        picker = np.arange(self.dimension) == self.limit_state.fixed
        axes, width = np.c_[axes * ~picker[:, None], picker], 1 / len(self.evidence.charts)
        return MixtureComponent(centre, axes, np.r_[component.stds, width], component.bulk)

    def lowered(self, points: Array) -> Array:
        """The reverse, for any chart."""
        state = self.limit_state
        w = np.zeros((self.model.joint.dimension + state.fixed - len(state.lasting), points.shape[1]))
        w[fixed_axes(state)], w[state.changing] = points[: state.fixed], points[self.evidence.dimension :]
        return w

    def _parts(self, negligible: float) -> Iterator[tuple[Joint, int, int, dict[int, float]]]:
        """Each with its step, its chart, and the coordinates that give its scenario."""
        tree = Tree(self.model)
        scenarios = [Scenario(1.0, {}, 0.0), *tree.likeliest(negligible)[:_MOST_SCENARIOS]]
        charts = range(len(self.evidence.charts) or 1)
        for step in sorted({*self.anchors(max(_MOST_PERIODS // len(charts), 2)), *self.turning_steps}):
            prior = self.prior_at(step).joint
            for scenario, chart in product(scenarios, charts):
                joint = joint_in(prior, scenario.choices) if scenario.choices else prior
                yield self._given_the_measurements(joint, step, chart), step, chart, tree.coordinates(scenario)

    # What the diagnostics ask of any event

    def parts(self) -> Iterator[Joint]:
        return (joint for joint, *_ in self._parts(0.0))

    def box(self, probability: float) -> tuple[Array, Array]:
        joint, times = self.model.joint, self.life.times
        draws = len(joint.names) + self.steps * len(self.limit_state.changing)
        reach = beta_of(probability * min(self.given_the_evidence[0], 1.0) / (2 * draws))
        reach += max((math.sqrt(chart.misfit) for chart in self.evidence.charts), default=0.0)
        periods = np.array_split(times[self.life.survived :], min(self.steps - self.life.survived, _MOST_BOXES))
        low, high = (np.tile(joint.ends(np.array([side * reach])), len(periods)) for side in (-1, 1))
        if self.life.name:
            low[-1], high[-1] = ([period[end] for period in periods] for end in (0, -1))
        return low, high

    @property
    def medians(self) -> Array:
        return self.prior_at(0).joint.at_median.x

    def near(self, locate: Locate, count: int, negligible: float) -> Iterator[Samples]:
        size, found, (probability, aims) = self.evidence.dimension, [], self.given_the_evidence
        origins = [self.lowered(np.r_[aim.component.centre, aim.shift][:, None]) for aim in aims[:_MOST_SCENARIOS]]
        for (joint, step, chart, coordinates), origin in product(self._parts(negligible), origins):
            w = np.c_[origin, locate(joint, origin)]
            w[list(coordinates)] = np.reshape(list(coordinates.values()), (-1, 1))
            found += [(point, step) for point in self.lifted(w, chart).T]
        anchors = sorted({step for _, step in found})
        periods, aims = self.periods(anchors), [aim._replace(share=aim.share * len(found) / 4) for aim in aims]
        for point, step in found:
            chances = ((period := periods[:, anchors.index(step)]) / period.sum() + (np.arange(self.steps) == step)) / 2
            aims.append(Aim(MixtureComponent.unit(point[:size]), point[size:], chances, 0))
        count = int(
            np.clip(_NUMBERS_NEAR // (self.steps * (1 + len(self.limit_state.changing))), _LEAST_NEAR, 2 * count)
        )
        density = self.density(aims)
        v, z = density.sample(Draws(0, Stream.PROBES, 2), count)
        lives, log_weights = self.evidence.lives(v)
        weights = np.exp(log_weights - log_sum(density.log_ratios(v, z))) * (self.held(lives) < 0) / probability / count

        def worst(tape: Tape) -> tuple[Array, Array]:
            """A life that it makes fail in a step which was survived is ruled out, and so counts as safe."""
            state, survived = self.limit_state.with_tape(tape), self.life.survived
            g = np.vstack([Lives(state, lives.fixed[:, part]).g(z[:, part]) for part in self.slices(count, self.steps)])
            steps = survived + np.nan_to_num(g[:, survived:], nan=np.inf).argmin(axis=1)
            least = np.where((g[:, :survived] < 0).any(axis=1), np.inf, g[np.arange(count), steps])
            return least, lives.variables(z[:, np.arange(count), steps], steps)

        yield Samples(weights, worst)

    def periods(self, anchors: Sequence[int]) -> Array:
        """A column for each of these steps, which are in order, with 1 for the steps to come that are nearest to it."""
        nearest = np.searchsorted((np.array(anchors[:-1]) + anchors[1:]) / 2, steps := np.arange(self.steps), "right")
        return np.asarray((nearest[:, None] == np.arange(len(anchors))) & (steps >= self.life.survived)[:, None], float)

    # The whole life at once

    @property
    def level_size(self) -> int:
        each = self.evidence.cost(self.steps) + 40 * WholeLife(self, fails=True).dimension
        return int(np.clip(_WHOLE_WORK / 8 / each, _LEAST_LEVEL, self.space.effort.validation_level or _LEAST_LEVEL))

    def by_levels(self, draws: Draws, size: int, floor: float, fails: bool = True) -> Levels:
        whole, fixed = WholeLife(self, fails), self.evidence.dimension
        found = simulate_subsets(whole, draws, size, floor)
        _, log_weights, steps = whole.examined(found.failures)
        points, weights, estimate = found.failures[:fixed], np.exp(log_weights), found.estimate
        if fails:
            points = np.vstack([points, whole.paths(found.failures)[:, np.arange(len(steps)), steps]])
        if len(weights) and self.life.measurements:
            spread = float(weights.std() / weights.mean()) / max(estimate.freedom, 1) ** 0.5
            estimate = estimate._replace(pf=estimate.pf * float(weights.mean()), cov=math.hypot(estimate.cov, spread))
        return Levels(estimate, size * len(found.levels), points, steps, weights)

    @cached_property
    def given_the_evidence(self) -> tuple[float, list[Aim]]:
        """Roughly its probability, in the scale of the weights, and where it lies. Impossible evidence is refused."""
        components, probability = [MixtureComponent.unit(np.zeros(self.evidence.dimension))], 1.0
        if self.life.conditions or self.life.survived:
            size = max(self.level_size // 2, _LEAST_LEVEL)
            levels = self.by_levels(Draws(0, Stream.PILOT), size, floor=1e-20, fails=False)
            if not (probability := levels.estimate.pf):
                what = "these can all hold" if self.life.conditions else "the structure can survive so long"
                fix = "Check their signs and units, and the variables' ranges."
                raise InputError(f"observations: no values of the variables were found with which {what}. {fix}")
            components = fitted_to(levels.points)
        elif self.life.measurements and self.runner is None:
            v = Draws(0, Stream.PILOT).normal(self.evidence.dimension, _LEAST_LEVEL)
            probability = float(np.exp(self.evidence.lives(v)[1]).mean()) or 1.0
        shift, steps = np.zeros(len(self.limit_state.changing)), np.full(self.steps, 1 / self.steps)
        return probability, [Aim(each, shift, steps, -1, 1 / len(components)) for each in components]

    def refuse_impossible_evidence(self) -> None:
        """Before any search for failure, which would end with no answer."""
        _ = self.given_the_evidence

    @property
    def log_evidence(self) -> float:
        """Roughly, of its probability. A reading that fits exactly counts as 1."""
        return math.log(self.given_the_evidence[0]) + self.evidence.log_scale


class _IsUndefined(Routine):
    def __call__(self, *arguments: Array) -> Array:
        return np.isnan(arguments[0]).astype(float)


def if_undefined(graph: Graph, node: int, then: float, otherwise: float) -> int:
    return graph.apply("where", graph.call(_IsUndefined(), node), graph.constant(then), graph.constant(otherwise))


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    sizes = (np.subtract(*np.quantile(finite, [0.84, 0.16])), np.ptp(finite), abs(finite[0])) if finite.size else ()
    return next((float(size) for size in sizes if 0 < size < 1e300), 1.0)


class WholeLife(PerformanceFunction):
    """The evidence holds, and with `fails` the structure fails later. Its coordinates are v, and those of each path."""

    def __init__(self, event: LifeEvent, fails: bool) -> None:
        self.event, self.fails, self.size = event, fails, event.evidence.dimension
        self.needs_paths = fails or event.life.survived > 0
        self.dimension = self.size + self.needs_paths * sum(path.width for path in event.limit_state.paths)

    def paths(self, u: Array) -> Array:
        paths = self.event.limit_state.paths
        parts = np.split(u[self.size :], np.cumsum([path.width for path in paths]))
        shape = len(paths), u.shape[1], self.event.steps
        return np.array([path.of(part) for path, part in zip(paths, parts, strict=False)]).reshape(shape)

    def values(self, u: Array) -> Array:
        return self.examined(u)[0]

    def examined(self, u: Array) -> tuple[Array, Array, Indices]:
        """With the logarithms of the weights, and the first step that fails."""
        event, survived = self.event, self.event.life.survived
        values, log_weights, first = np.empty(u.shape[1]), np.empty(u.shape[1]), np.zeros(u.shape[1], dtype=np.intp)
        for part in event.slices(u.shape[1], event.steps if self.needs_paths else 1):
            lives, log_weights[part] = event.evidence.lives(u[: self.size, part])
            values[part] = event.held(lives)
            if self.needs_paths:
                g = np.nan_to_num(lives.g(self.paths(u[:, part])), nan=np.inf, neginf=-np.inf)
                early = -g[:, :survived].min(axis=1, initial=np.inf) - 1e-300  # a g of exactly 0 has survived
                both = np.maximum(early, g[:, survived:].min(axis=1)) if self.fails else early
                values[part], first[part] = event.joined(both, values[part]), (g < 0).argmax(axis=1)
            event.count(lives.count, lives.evaluations, lives.undefined)
        event.space.clock.now += u.shape[1] * CHAIN_COST * (2 + self.dimension / 2)
        return np.where(log_weights > _RULED_OUT, values, np.inf), log_weights, first
