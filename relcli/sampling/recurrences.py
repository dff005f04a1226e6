"""Writes a field with a recurrence element by element, so that a kernel needs no matrix for it.

The samples are the same as with the whole factor, but for rounding.
"""

from collections.abc import Iterator, Mapping

from relcli.formula.graph import Graph
from relcli.joint.field import Field
from relcli.joint.joint import Joint
from relcli.joint.program import Program, Stack, StackRow
from relcli.numerics.arrays import Array


def recurrences_of(joint: Joint) -> dict[Field, Array]:
    """The fields that have one, each with the multiple for each row."""
    return {field: field.times.multiples for field in joint.fields if field.times.multiples is not None}


def with_recurrences(program: Program, recurrences: Mapping[Field, Array]) -> Program:
    if not recurrences:
        return program
    by_factor = {id(field.factor): multiples for field, multiples in recurrences.items()}
    graph, places = Graph(), list[int]()
    graph.by_need = True
    rows: dict[int, list[int]] = {}  # of each Stack that is done away with
    for index, node in enumerate(program.tape.nodes):
        routine, arguments = node.routine, tuple(places[argument] for argument in node.arguments)
        if isinstance(routine, Stack) and routine.matrix is not None and id(routine.matrix) in by_factor:
            rows[index] = list(_rows(graph, routine.matrix, by_factor[id(routine.matrix)], arguments))
        if isinstance(routine, StackRow) and node.arguments[0] in rows:
            places.append(rows[node.arguments[0]][routine.index])
        else:
            places.append(len(graph.nodes))
            graph.nodes.append(node._replace(arguments=arguments))
    return Program(graph.tape(places[-1]), program.draws)


def _rows(graph: Graph, factor: Array, multiples: Array, draws: tuple[int, ...]) -> Iterator[int]:
    def times(weight: float, node: int) -> int:
        return graph.apply("*", graph.constant(float(weight)), node)

    yield times(factor[0, 0], draws[0])
    earlier = graph.constant(0.0)  # the part of an element that comes from the draws before its own
    for index in range(1, len(draws)):
        latest = times(factor[index, index - 1], draws[index - 1])
        earlier = graph.apply("+", times(multiples[index], earlier), latest)
        yield graph.apply("+", earlier, times(factor[index, index], draws[index]))
