"""A system of limit states: which combinations of failed components make it fail."""

from collections.abc import Sequence
from typing import NamedTuple

from relcli.formula.graph import Graph, Tape

_LONGEST_INSERTION = 20_000  # parts times rank; beyond it, sorting them all takes fewer operations


class Gate(NamedTuple):
    """Fails when at least `least` of its parts do. A part is a gate, or a component's index."""

    least: int
    parts: tuple["Gate | int", ...]

    @property
    def is_series(self) -> bool:
        return self.least == 1 and all(isinstance(part, int) for part in self.parts)

    @property
    def is_parallel(self) -> bool:
        return self.least == len(self.parts) and all(isinstance(part, int) for part in self.parts)

    def members(self) -> set[int]:
        return {index for part in self.parts for index in ({part} if isinstance(part, int) else part.members())}


def combined(logic: Gate, components: Sequence[Tape], scales: Sequence[float] | None = None) -> Tape:
    """One g that is negative just where the system fails. Dividing components by `scales` moves no boundary."""
    graph = Graph()
    nodes = graph.include(components)
    if scales is not None:
        nodes = [graph.apply("/", node, graph.constant(scale)) for node, scale in zip(nodes, scales, strict=True)]

    def node_of(part: Gate | int) -> int:
        if isinstance(part, int):
            return nodes[part]
        values = [node_of(inner) for inner in part.parts]
        from_top = len(values) - part.least + 1
        if len(values) * min(part.least, from_top) > _LONGEST_INSERTION:
            return _sorted(graph, values)[part.least - 1]
        if part.least <= from_top:
            return _ranked(graph, values, part.least, "min", "max")
        return _ranked(graph, values, from_top, "max", "min")

    return graph.tape(node_of(logic))


def _ranked(graph: Graph, values: list[int], rank: int, keep: str, pass_on: str) -> int:
    """The value of a given rank, by insertion into a sorted list of that length."""
    best: list[int] = []
    for value in values:
        for place, held in enumerate(best):
            best[place], value = graph.apply(keep, held, value), graph.apply(pass_on, held, value)
        if len(best) < rank:
            best.append(value)
    return best[-1]


def _sorted(graph: Graph, values: list[int]) -> list[int]:
    """Ascending, by Batcher's odd-even merges of runs that double in length."""
    values, count = list(values), len(values)
    for level in range((count - 1).bit_length()):
        run = 2**level
        for gap in (run >> halvings for halvings in range(level + 1)):
            for low in range(gap % run, count - gap):
                if (low - gap % run) // gap % 2 == 0 and low // (2 * run) == (low + gap) // (2 * run):
                    pair = values[low], values[low + gap]
                    values[low], values[low + gap] = graph.apply("min", *pair), graph.apply("max", *pair)
    return values
