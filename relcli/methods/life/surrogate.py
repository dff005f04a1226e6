"""A surrogate over a life. It first learns the failure of one step that is drawn at random, as an ordinary event.

The whole life is then sampled on the prediction, and on the two edges of its band. While those differ by much, the
model is evaluated where that life may fail.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from relcli.events.event import Event, FailureRegion, Finding
from relcli.events.kinds import event_of
from relcli.events.life import LifeEvent
from relcli.events.time import Lives
from relcli.formula.graph import Graph, Routine
from relcli.formula.operations import normal_cdf
from relcli.joint.joint import Joint
from relcli.methods import surrogate
from relcli.methods.life.run import LifeImportance
from relcli.methods.options import Options
from relcli.methods.runner import carry_out
from relcli.methods.study import Study
from relcli.model.differences import ExternalLimitState
from relcli.model.limit_state import BudgetSpent, LimitState
from relcli.notices import Code
from relcli.numerics.arrays import Array
from relcli.results.result import Interrupted, TimelineRow
from relcli.results.sampled import SampledResult
from relcli.space.space import Space
from relcli.surrogate.emulator import STDS, Emulator
from relcli.surrogate.learning import Learning, Round, most_telling
from relcli.surrogate.process import OutputProcess

_MOST_ROUNDS, _IN_A_ROUND = 8, 6  # of those further evaluations
_COV = 0.03  # of the sampling on the prediction
_STEP = 1e-5  # of a difference, as a share of the input's spread


def run(event: Event, study: Study) -> Finding:
    assert isinstance(event, LifeEvent)
    event.refuse_impossible_evidence()
    options, pooled = study.options, _at_a_random_step(event)
    try:
        learning = surrogate.learnt(pooled, options)
    except Interrupted:  # its estimate is only that of one step
        raise KeyboardInterrupt from None
    first, emulator = surrogate.result_of(learning, options), learning.emulator
    if not first.converged or learning.weighed is None:
        return Finding(first)
    x = pooled.joint.x_of(learning.weighed.drawn(learning.weighed.band.low, 200))
    emulator.joint = _AsTheyAre(pooled.joint)
    signs, width, most = emulator.signs_at(x), learning.width, options.n or surrogate.MOST_CALLS
    rounds: list[Round] = []
    for number in range(_MOST_ROUNDS):
        with suppress(BudgetSpent):
            learning.evaluate(_as_observed(event, learning, min(_IN_A_ROUND, max(most - learning.calls, 0))))
        emulator.learn()
        own = Study("is", Options(cov=_COV, seed=options.seed, workers=1), per_step=study.per_step, nearby=[])
        worst, mean, best = (_on_the_prediction(event, emulator, shift * signs, own) for shift in (-STDS, 0, STDS))
        pfs = [each.result.pf or 0.0 for each in (worst, mean, best)]
        rounds.append(Round(learning.calls, pfs[1] or None, (min(pfs), max(pfs)), "learn" if number else "start"))
        is_narrow = max(pfs) - min(pfs) < (width + 4 * _COV) * pfs[1]
        if is_narrow or learning.calls + _IN_A_ROUND > most or not worst.region.sample or number == _MOST_ROUNDS - 1:
            break
        try:
            learning.evaluate(most_telling(emulator, worst.region.sample().drawn(1000), _IN_A_ROUND))
        except BudgetSpent:
            break
    if not isinstance(found := mean.result, SampledResult) or not found.pf:
        return Finding(replace(first, pf=None, beta=None, no_answer=found.no_answer))
    edges = [each.result for each in (worst, mean, best) if isinstance(each.result, SampledResult)]
    crashes = learning.crashes * event.steps / min(event.given_the_evidence[0], 1.0)
    low, high = _spanning(each.ci if each.pf else (0.0, 0.0) for each in edges)
    doubts = [surrogate.not_converged(learning.calls)] * (not is_narrow and Code.UNSETTLED not in dict(first.warnings))
    result = replace(
        first,
        pf=found.pf,
        beta=found.beta,
        cov=math.log(high / max(low, found.pf / 100)) / 4,
        ci=(low, min(high + crashes, 1.0)),
        samples=learning.calls,
        warnings=(*doubts, *found.warnings, *first.warnings),
        rounds=tuple(rounds),
        timeline=found.timeline
        and tuple(map(_widest, found.timeline, *(each.timeline for each in edges if each.timeline))),
        posterior=found.posterior,
        observations=found.observations,
    )
    return Finding(result, FailureRegion(sample=mean.region.sample))


class _AtARandomStep(Joint):
    """Its coordinates are those of a point of one step, and then one that picks the step."""

    is_conditioned = True

    def __init__(self, event: LifeEvent) -> None:
        vars(self).update(vars(event.model.joint), dimension=event.dimension + 1)
        self.event = event

    def x_of(self, u: Array) -> Array:
        event, points = self.event, u if u.ndim > 1 else u[:, None]
        steps = np.minimum(normal_cdf(points[-1]) * event.steps, event.steps - 1).astype(np.intp)
        return event.x_at(points[:-1], steps).reshape(len(self.names), *u.shape[1:])


class _AsTheyAre(Joint):
    """Its coordinates are the variables themselves."""

    def __init__(self, joint: Joint) -> None:
        vars(self).update(vars(joint))

    def x_of(self, u: Array) -> Array:
        return u


def _at_a_random_step(event: LifeEvent) -> Space:
    model, joint, graph = event.model, _AtARandomStep(event), Graph()
    if model.external is None or event.runner is None:
        return Space(model.name, LimitState(joint, event.space.tape, event.space.budget))
    parts = graph.include([event.space.tape, *filter(None, [event.lasting_conditions])])
    # The outputs that are only observed must be learnt too.
    observed = {row for each in event.life.observations for row in each.tape.inputs if row >= len(model.names)}
    idle = [graph.apply("*", graph.constant(0.0), graph.input(row)) for row in sorted(observed)]
    tape = graph.tape(graph.fold("+", [graph.fold("max", parts), *idle]))
    return Space(model.name, ExternalLimitState(joint, tape, model.external, event.runner), event.space.effort)


def _as_observed(event: LifeEvent, learning: Learning, count: int) -> Array:
    """Likely values of the variables, at the times at which the model's outputs were observed."""
    times = sorted({each.at or 0.0 for each in event.life.observations if event.model.takes_outputs(each.tape)})
    size, rows, found = event.limit_state.fixed, range(len(event.model.names)), []
    for time in times[:: len(times) // _IN_A_ROUND + 1] if count else ():
        w = 1.5 * learning.draws.normal(size, count)
        fixed = event.evidence.charts[0].placed(w) if event.evidence.charts else w
        found.append(np.array(list(map(Lives(event.limit_state, fixed).columns_when_observed(time), rows))))
    return np.hstack([np.empty((len(rows), 0)), *found])


def _on_the_prediction(event: LifeEvent, emulator: Emulator, shifts: Array, study: Study) -> Finding:
    """With each output so many stds above its mean. It is a formula, so its evaluations are free."""
    model, graph = event.model, Graph()
    if model.external is None:
        inputs = [graph.input(row) for row in emulator.space.limit_state.variables]
    else:
        inputs = graph.include(model.external.input_tapes)
    inputs = [node for node, varies in zip(inputs, emulator.varying, strict=True) if varies]
    spreads = emulator.inputs[emulator.varying].std(axis=1)
    outputs = {
        row - len(model.names): graph.call(_Prediction(output, shift * emulator.inflation, spreads), *inputs)
        for row, output, shift in zip(emulator.rows, emulator.outputs, shifts.tolist(), strict=True)
    }
    is_costly = model.external is not None
    predicted = model.with_formulas(graph, outputs.__getitem__) if is_costly else model.with_g(graph.tape(outputs[0]))
    return carry_out(event_of(predicted._replace(at_time=model.at_time), light=True), study, _Briefly)


class _Briefly(LifeImportance):
    """A poor prediction can fail in any number of places, and is not worth weighing closely."""

    def sample(self) -> None:
        self.prepare()
        self.produce(0.05)


class _Prediction(Routine):
    cost, calls = 1000, 30

    def __init__(self, output: OutputProcess, stds: float, spreads: Array) -> None:
        self.output, self.stds, self.steps = output, stds, _STEP * spreads

    def __call__(self, *arguments: Array) -> Array:
        inputs = np.array(np.broadcast_arrays(*arguments)).reshape(len(arguments), -1)
        return self.output.range(inputs, self.stds)[2] if self.stds else self.output.mean(inputs)

    def first(self, *point: float) -> Sequence[float]:
        around = np.array(point[:-1])[:, None] + np.hstack([np.diag(self.steps), -np.diag(self.steps)])
        return list(np.subtract(*self(*around).reshape(2, -1)) / (2 * self.steps))

    def second(self, *point: float) -> Sequence[float]:
        """They would only speed a search up."""
        return [0.0] * (len(self.steps) * (len(self.steps) + 1) // 2)


def _spanning(intervals: Iterable[tuple[float, float] | None]) -> tuple[float, float]:
    lows, highs = zip(*filter(None, intervals), strict=True)
    return min(lows), max(highs)


def _widest(row: TimelineRow, *others: TimelineRow) -> TimelineRow:
    return row._replace(ci=_spanning(each.ci for each in others), ci_step=_spanning(each.ci_step for each in others))
