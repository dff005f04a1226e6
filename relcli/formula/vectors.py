"""Formulas of vectors. Each element is a node of its own, so all that reads a tape sees only numbers."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import accumulate, pairwise

import numpy as np

from relcli.errors import plural, shorten
from relcli.formula.graph import Graph, Rank, Sort
from relcli.formula.parser import Formula, PostfixStep
from relcli.formula.tokens import FormulaError

Term = int | tuple[int, ...]  # a node, or one for each element

MAX_LENGTH = 10_000
MAX_OPERATIONS = 100_000  # on elements, in all the formulas of a file
_REDUCTIONS = {"sum": "+", "prod": "*", "mean": "+", "min": "min", "max": "max"}


SORT, rank = Sort(), cache(Rank)


class NotAVector(FormulaError):
    def __init__(self, message: str, node: int = 0) -> None:
        super().__init__(message)
        self.node = node


class Vectors:
    """Adds formulas to a graph. A subclass says what the names, the tables and the quantiles are."""

    def __init__(self) -> None:
        self.graph, self._operations = Graph(), 0

    def resolve(self, name: str) -> Term:
        raise NotImplementedError

    def looked_up(self, table: str, *arguments: int) -> int:
        raise NotImplementedError

    def quantile(self, variable: str, p: float) -> Term:
        raise NotImplementedError

    def add(self, formula: Formula) -> Term:
        stack: list[tuple[Term, str]] = []  # each with its name, if it is just that
        for step in formula.steps:
            operands = stack[len(stack) - step.takes :]
            del stack[len(stack) - step.takes :]
            try:
                term = self._term(step, [term for term, _ in operands], [name for _, name in operands])
            except FormulaError as error:
                error.position = step.position
                raise
            stack.append((term, shorten(step.text) if step.kind == "name" else ""))
        return stack[0][0]

    def _term(self, step: PostfixStep, terms: list[Term], names: list[str]) -> Term:
        graph = self.graph
        if step.kind == "number":
            return graph.constant(step.number)
        if step.kind == "name":
            return self.resolve(step.text)
        if step.kind == "quantile":
            return self.quantile(step.text, self._number(terms[0], "the probability of a quantile"))
        if step.kind == "table":
            return self.each(lambda *nodes: self.looked_up(step.text, *nodes), terms, names)
        if step.text == "list":
            return self._counted([node for term in terms for node in elements_of(term)])
        if step.text == "index":
            return self._picked(terms[0], terms[1], names[0])
        if step.text == "linspace":
            return self._spaced(*terms)
        if step.takes == 1 and step.text in (*_REDUCTIONS, "sort", "cumsum", "diff"):
            return self._of_a_vector(step.text, terms[0], names[0])
        return self.each(lambda *nodes: graph.step(step, list(nodes)), terms, names)

    def each(self, apply: Callable[..., int], terms: Sequence[Term], names: Sequence[str] = ()) -> Term:
        """Element by element. A number goes with every element."""
        lengths = {len(term): index for index, term in reversed(list(enumerate(terms))) if isinstance(term, tuple)}
        if not lengths:
            return apply(*terms)
        if len(lengths) > 1:
            first, second = (
                f"{(names and names[index]) or 'a vector'} has {plural(length, 'element')}"
                for length, index in sorted(lengths.items(), key=lambda item: item[1])[:2]
            )
            fix = "Give them the same length. diff(x) is one shorter than x."
            raise FormulaError(f"the lengths do not match: {first}, and {second}. {fix}")
        (length,) = lengths
        self._count(length)
        columns = (term if isinstance(term, tuple) else (term,) * length for term in terms)
        return tuple(apply(*row) for row in zip(*columns, strict=True))

    def _of_a_vector(self, function: str, term: Term, name: str) -> Term:
        graph = self.graph
        if not isinstance(term, tuple):
            takes = "2 or more values, or a vector," if function in ("min", "max") else "a vector,"
            fix = f"Give a variable a size, or write {function}([a, b, c])."
            raise NotAVector(f"{function} takes {takes} and {name or 'its argument'} is one number. {fix}", term)
        self._counted(term)
        if function in _REDUCTIONS:
            total = graph.fold(_REDUCTIONS[function], list(term))
            return graph.apply("/", total, graph.constant(float(len(term)))) if function == "mean" else total
        if function == "cumsum":
            return tuple(accumulate(term, lambda total, node: graph.apply("+", total, node)))
        if function == "diff":
            if len(term) < 2:
                raise FormulaError("diff needs a vector of 2 elements or more.")
            return tuple(graph.apply("-", after, before) for before, after in pairwise(term))
        if undefined := [node for node in term if math.isnan(graph.value_of(node) or 0)]:
            return (undefined[0],) * len(term)
        if all(graph.value_of(node) is not None for node in term):
            return tuple(sorted(term, key=lambda node: graph.nodes[node].value))
        ordered = graph.call(SORT, *term)
        return tuple(graph.call(rank(index), ordered) for index in range(len(term)))

    def _picked(self, term: Term, index: Term, name: str) -> Term:
        shown = name or "x"
        if not isinstance(term, tuple):
            fix = f"For a product write {shown}*(…)."
            raise NotAVector(f"{name or 'what stands before [ ]'} is one number, and has no elements. {fix}", term)

        def element(node: int) -> int:
            number = self._whole(node, "an index")
            if not 1 <= number <= len(term):
                span = f"from {shown}[1] to {shown}[{len(term)}]"
                raise FormulaError(f"there is no {shown}[{number}]. Its elements are counted {span}.")
            return term[number - 1]

        return self.each(element, [index])

    def _spaced(self, first: Term, last: Term, count: Term) -> Term:
        graph, length = self.graph, self._whole(count, "the count of linspace")
        if not 2 <= length <= MAX_LENGTH:
            raise FormulaError(f"linspace(first, last, count) takes a count from 2 to {MAX_LENGTH:,}, not {length:,}.")
        if isinstance(first, tuple) or isinstance(last, tuple):
            raise FormulaError("the ends of linspace are numbers, not vectors.")
        self._count(length)
        low, high = graph.value_of(first), graph.value_of(last)
        if low is not None and high is not None and np.isfinite(high - low):
            return tuple(map(graph.constant, np.linspace(low, high, length).tolist()))
        span, shares = graph.apply("-", last, first), np.linspace(0, 1, length).tolist()
        return tuple(graph.apply("+", first, graph.apply("*", span, graph.constant(share))) for share in shares)

    def _number(self, term: Term, what: str) -> float:
        if isinstance(term, tuple) or (value := self.graph.value_of(term)) is None:
            raise FormulaError(f"{what} must be one constant number.")
        return value

    def _whole(self, term: Term, what: str) -> int:
        value = self._number(term, what)
        if (whole := nearly_whole(value)) is None:
            raise FormulaError(f"{what} must be a whole number, and is {value:.6g}.")
        return whole

    def _counted(self, nodes: Sequence[int]) -> tuple[int, ...]:
        self._count(len(nodes))
        return tuple(nodes)

    def _count(self, length: int) -> None:
        self.graph.by_need = True
        self._operations += length
        if length > MAX_LENGTH:
            raise FormulaError(f"a vector has {length:,} elements, and the limit is {MAX_LENGTH:,}.")
        if self._operations > MAX_OPERATIONS:
            fix = "Use shorter vectors, or name a part that is repeated under define."
            raise FormulaError(f"the formulas take more than {MAX_OPERATIONS:,} operations on elements. {fix}")


def elements_of(term: Term) -> tuple[int, ...]:
    return term if isinstance(term, tuple) else (term,)


def nearly_whole(value: float) -> int | None:
    """Such as 0.3/0.1."""
    return round(value) if abs(value) < 1e15 and abs(value - round(value)) < 1e-9 else None
