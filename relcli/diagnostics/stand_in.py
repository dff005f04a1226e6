"""A formula that stands in for a g with an external model, fitted to evaluations that have been made anyway."""

import numpy as np

from relcli.formula.graph import Graph
from relcli.formula.tape import Tape
from relcli.model.model import Model
from relcli.numerics.arrays import Array

_MOST_SLOPES = 100_000  # long vectors in and out would make a formula dearer than the model


def with_fitted_outputs(model: Model, seen: Array, keeps_sign: bool = True) -> Tape | None:
    """Each output is linear in the model's inputs. With `keeps_sign`, one that was always positive is a power law."""
    assert model.external is not None
    graph, count = Graph(), len(model.variables)
    inputs = model.external.inputs_at(seen[:count]) if seen.size else seen
    if not (varying := [index for index, row in enumerate(inputs) if row.size and np.ptp(row) > 0]):
        return None
    if len(varying) * sum(index >= count for index in model.limit_state.tape.inputs) > _MOST_SLOPES:
        return None
    nodes, inputs = graph.include(model.external.input_tapes[index] for index in varying), inputs[varying]

    def node_of(index: int) -> int:
        if index < count:
            return graph.input(index)
        if not (keeps_sign and (seen[index] > 0).all()):
            return _linear(graph, nodes, inputs, seen[index])
        logged = inputs.min(axis=1) > 0
        terms = [graph.apply("log", node) if log else node for node, log in zip(nodes, logged, strict=True)]
        rows = np.where(logged[:, None], np.log(inputs), inputs)
        return graph.apply("exp", _linear(graph, terms, rows, np.log(seen[index])))

    return graph.tape(graph.splice(model.limit_state.tape, node_of))


def _linear(graph: Graph, nodes: list[int], rows: Array, values: Array) -> int:
    centres, spreads = rows.mean(axis=1), np.where(np.ptp(rows, axis=1) > 0, rows.std(axis=1), 1.0)
    slopes = np.linalg.lstsq((rows.T - centres) / spreads, values - values.mean())[0] / spreads
    terms = [graph.apply("*", graph.constant(slope), node) for slope, node in zip(slopes.tolist(), nodes, strict=True)]
    return graph.fold("+", [graph.constant(float(values.mean() - slopes @ centres)), *terms])
