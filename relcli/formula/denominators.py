"""What an expression divides by, and what it would be if that stopped at zero instead of passing through."""

from collections.abc import Mapping

from relcli.formula.graph import Graph
from relcli.formula.tape import CONSTANT, Node, Tape

_JUST_SHORT = -1e-12  # times a factor that has passed zero, this puts it back on its own side


class Denominators:
    """A denominator is followed down to its factors, since each of those is a pole of its own."""

    def __init__(self, tape: Tape) -> None:
        self.graph = graph = Graph()
        self.root = graph.replay(tape)[-1]
        self.divisors: dict[int, int] = {}  # by the node that divides by each
        for index, node in enumerate(list(graph.nodes)):
            if node.operation == "/":
                self.divisors[index] = node.arguments[1]
            elif node.operation == "tan":
                self.divisors[index] = graph.apply("cos", *node.arguments)
            elif node.operation == "^" and (graph.value_of(node.arguments[1]) or 0) < 0:
                self.divisors[index] = node.arguments[0]
        self.factors: dict[int, int] = {}  # for each, a node that divides by it
        seen, waiting = set(), list(self.divisors.items())
        while waiting:
            quotient, part = waiting.pop()
            if part not in seen and graph.nodes[part].operation != CONSTANT:
                seen.add(part)
                if inner := self._factors_of(graph.nodes[part]):
                    waiting += [(quotient, factor) for factor in inner]
                else:
                    self.factors[part] = quotient

    def _factors_of(self, node: Node) -> tuple[int, ...]:
        if node.operation == "/" or (node.operation == "^" and (self.graph.value_of(node.arguments[1]) or 0) > 0):
            return node.arguments[:1]
        return node.arguments if node.operation in ("*", "negate") else ()

    def held(self, sides: Mapping[int, float]) -> Tape:
        """With each of these factors kept to the given sign wherever it is divided by, and nowhere else."""
        graph = Graph()
        plain: list[int] = []
        as_divisor: list[int] = []
        for index, node in enumerate(self.graph.nodes[: self.root + 1]):
            arguments = [plain[argument] for argument in node.arguments]
            if not arguments:
                place = graph.constant(node.value) if node.operation == CONSTANT else graph.input(int(node.value))
            elif node.operation == "tan":
                cosine = _kept(graph, graph.apply("cos", *arguments), sides.get(self.divisors[index]))
                place = graph.apply("/", graph.apply("sin", *arguments), cosine)
            else:
                if index in self.divisors:
                    arguments[node.operation == "/"] = as_divisor[self.divisors[index]]
                place = graph.again(node, *arguments)
            plain.append(place)
            if inner := self._factors_of(node):
                place = graph.apply(node.operation, *(as_divisor[part] for part in inner), *arguments[len(inner) :])
            as_divisor.append(_kept(graph, place, sides.get(index)))
        return graph.tape(plain[-1])


def _kept(graph: Graph, factor: int, side: float | None) -> int:
    if side is None:
        return factor
    return graph.apply("max" if side > 0 else "min", factor, graph.apply("*", factor, graph.constant(_JUST_SHORT)))
