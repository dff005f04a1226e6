"""The parts of an expression that a gradient cannot see from where it stands."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

from relcli.formula.graph import Graph, Rank, Tape
from relcli.formula.operations import BRANCHES, COMPARISONS, TESTS
from relcli.formula.vectors import SORT

_STEPPED = COMPARISONS | {"sign", "floor", "ceil", "round"}
_MOST_BRANCHES = 5000
_MOST_NODES = 100_000  # that are added to write the branches out


class Cell(NamedTuple):
    """One side of a test at which g may jump."""

    g: Tape
    test: int
    value: float  # of the test, on this side
    outside: Callable[[], Tape]  # negative on this side, and continuous across its edge

    def held(self) -> Tape:
        """g with the test held at that value everywhere."""
        graph = Graph()
        return graph.tape(graph.replay(self.g, {self.test: self.value})[-1])


def can_jump(tape: Tape) -> bool:
    return any(node.operation in _STEPPED for node in tape.nodes)


def branch_tapes(tape: Tape) -> list[Callable[[], Tape]]:
    """For each branch of each min, max, abs and where: the expression with the way to that branch held open.

    They are written out only when called, since there may be no time for all.
    """
    if not any(node.operation in BRANCHES or node.routine is SORT for node in tape.nodes):
        return []
    graph = Graph()
    places = graph.replay(tape)
    branches: dict[int, list[int]] = {}  # what each kinked node is on each of its branches
    ranks = Counter(node.arguments[0] for node in tape.nodes if isinstance(node.routine, Rank))
    for index, (name, arguments, _, routine) in enumerate(tape.nodes):
        ways: list[int] = []
        if name in BRANCHES:
            for which, factor in BRANCHES[name]:
                inner = branches.get(arguments[which], [places[arguments[which]]])
                ways += inner if factor > 0 else [graph.apply("negate", way) for way in inner]
        elif isinstance(routine, Rank):  # any one element can be the least, or the greatest
            is_alone = ranks[arguments[0]] == 1 and routine.index in (0, len(tape.nodes[arguments[0]].arguments) - 1)
            ways += [places[argument] for argument in tape.nodes[arguments[0]].arguments if is_alone]
        elif name not in TESTS and routine is not SORT:
            for argument in dict.fromkeys(arguments):
                for way in islice(branches.get(argument, ()), max(_MOST_NODES - len(graph.nodes), 0)):
                    others = (way if each == argument else places[each] for each in arguments)
                    ways.append(graph.again(tape.nodes[index], *others))
        if ways:
            branches[index] = list(dict.fromkeys(ways))[:_MOST_BRANCHES]
        for argument in tape.spent[index]:
            branches.pop(argument, None)
    return [partial(graph.tape, way) for way in branches.get(len(tape.nodes) - 1, ())]


def cells(tape: Tape) -> Iterator[Cell]:
    """Both sides of each whole test, such as a < x and x < b, and of each sign()."""
    used_as_numbers = {part for node in tape.nodes if node.operation not in TESTS for part in node.arguments}
    graph = Graph()
    places = graph.replay(tape) if can_jump(tape) else []
    margins: dict[int, int] = {}  # negative where each test holds; a number that is used as a test must be above 0
    for index, (name, arguments, _, _) in enumerate(tape.nodes if places else ()):
        if name in COMPARISONS:
            sides = [places[part] for part in arguments]
            margins[index] = graph.apply("-", *(sides if name.startswith("<") else reversed(sides)))
        elif name in TESTS:
            parts = [margins.get(part) or graph.apply("negate", places[part]) for part in arguments]
            margins[index] = graph.apply({"and": "max", "or": "min", "not": "negate"}[name], *parts)
        if name == "sign" or (name in TESTS and index in used_as_numbers):
            margin = margins.get(index) or graph.apply("negate", places[arguments[0]])
            yield Cell(tape, index, 1.0, partial(graph.tape, margin))
            yield Cell(tape, index, -1.0 if name == "sign" else 0.0, partial(graph.tape, graph.apply("negate", margin)))
