"""What the diagnostics evaluate: formulas alone, and on no budget.

A formula stands in for each output of an external model. It is fitted to evaluations that have been made anyway.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from relcli.errors import InputError
from relcli.events.event import Event, FailureRegion, Failures, Finding
from relcli.events.kinds import event_of
from relcli.formula.graph import Graph
from relcli.methods.options import Options
from relcli.methods.runner import estimate
from relcli.methods.study import Study
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws, Stream

_MOST_POINTS = 20_000
_MOST_SLOPES = 100_000  # long vectors in and out would make a formula dearer than the model
_ROUGH = Study("auto", Options(cov=0.1), is_a_trial=True)


def formulas_of(event: Event, keeps_sign: bool = False) -> Event | None:
    """Each output is linear in the model's inputs. With `keeps_sign`, one that was always positive is a power law."""
    model, seen = event.model, seen_by(event)
    if model.external is None:
        return event.off_the_budget()
    graph, count = Graph(), len(model.variables)
    inputs = model.external.inputs_at(seen[:count]) if seen.size else seen
    varying = [index for index, row in enumerate(inputs) if row.size and np.ptp(row) > 0]
    if not varying or len(varying) * sum(index >= count for index in model.limit_state.tape.inputs) > _MOST_SLOPES:
        return None
    nodes, inputs = graph.include(model.external.input_tapes[index] for index in varying), inputs[varying]

    def output(index: int) -> int:
        values = seen[count + index]
        if not (keeps_sign and (values > 0).all()):
            return _linear(graph, nodes, inputs, values)
        logged = inputs.min(axis=1) > 0
        terms = [graph.apply("log", node) if log else node for node, log in zip(nodes, logged, strict=True)]
        rows = np.where(logged[:, None], np.log(inputs), inputs)
        return graph.apply("exp", _linear(graph, terms, rows, np.log(values)))

    stand_in = event_of(model.with_formulas(graph, output))
    try:
        stand_in.box(0.5)
    except InputError:  # so rough a formula may not fit the evidence at all
        return event_of(stand_in.model._replace(life=model.life and model.life.before_the_evidence()))
    return stand_in


def seen_by(event: Event) -> Array:
    """The points at which an external model has been: rows of variables, and then of its outputs."""
    if event.runner is None or event.model.external is None:
        return np.empty((0, 0))
    rows = len(event.model.names) + len(event.model.external.solver.outputs)  # one step alone has no row for time
    points = np.hstack([np.empty((rows, 0)), *(each for each in event.runner.seen if len(each) == rows)])
    points = points[:, np.isfinite(points).all(axis=0)]
    return np.unique(points[:, :: points.shape[1] // _MOST_POINTS + 1], axis=1) if points.size else points


def _linear(graph: Graph, nodes: list[int], rows: Array, values: Array) -> int:
    centres, spreads = rows.mean(axis=1), np.where(np.ptp(rows, axis=1) > 0, rows.std(axis=1), 1.0)
    slopes = np.linalg.lstsq((rows.T - centres) / spreads, values - values.mean())[0] / spreads
    terms = [graph.apply("*", graph.constant(slope), node) for slope, node in zip(slopes.tolist(), nodes, strict=True)]
    return graph.fold("+", [graph.constant(float(values.mean() - slopes @ centres)), *terms])


def roughly(event: Event) -> Finding:
    """A short run that looks for every region."""
    return estimate(event, _ROUGH)


def failures_of(region: FailureRegion, formulas: Event, enough: int = 100) -> Failures:
    """Those that the method found, or those of a short run if it has too few."""
    none = Failures(np.empty((len(formulas.model.names), 0)), np.empty(0))
    if (found := region.sample() if region.sample else none).effective >= enough:
        return found
    sample = roughly(formulas).region.sample
    return max(found, sample() if sample else none, key=lambda failures: failures.effective)


def scattered(event: Event, region: FailureRegion, scales: Sequence[float], count: int) -> Array:
    """The variables at some points of each ordinary part, the likeliest first, after any known to be undefined."""
    parts, found = list(event.parts()), [] if region.undefined is None else [region.undefined]
    for scale, joint in product(scales, parts):
        draws = Draws(0, Stream.PROBES).normal(joint.dimension, max(count // len(parts), 30) if scale else 1)
        found.append(joint.x_of(scale * draws[:, np.argsort(np.square(draws).sum(axis=0))]))
    return np.hstack(found)
