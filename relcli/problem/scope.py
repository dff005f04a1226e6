"""The names of a file: what each stands for, and the order in which they can be worked out."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from relcli.distributions.base import Distribution
from relcli.errors import listing, nearest, plural, shorten, suggestion
from relcli.formula.elements import element_names, vector_of
from relcli.formula.graph import Tape
from relcli.formula.operations import BUILT_IN_CONSTANTS
from relcli.formula.parser import Formula
from relcli.formula.tokens import FormulaError, function_named
from relcli.formula.vectors import NotAVector, Term, Vectors, elements_of
from relcli.problem.draft import Draft, Value
from relcli.problem.source import AlreadyReported, Faults, Refusal
from relcli.problem.yaml.reading import line_within

Needs = dict[str, list[str]]


class OutputsAreVectors(Exception):
    """A formula takes these outputs of a model for vectors, and they have no stated size."""

    def __init__(self, outputs: list[str], lengths: set[int]) -> None:
        self.outputs, self.lengths = outputs, lengths


class Scope(Vectors):
    """Names are worked out in the order of need. `close` then numbers the inputs: the variables, and the outputs."""

    def __init__(self, draft: Draft, fixed: Mapping[str, float]) -> None:
        super().__init__()
        self.draft, self.fixed = draft, fixed  # numbers in place of the file's
        self.variables: list[str] = []
        self.lengths: dict[str, int] = {}  # of the vectors among the variables and the outputs
        self.laws: dict[str, Callable[[], Sequence[Distribution | float | None]]] = {}  # None for a conditional one
        self.shared: dict[str, list[str]] = {}  # for a fitted vector, the variables behind its parameters
        self.tables: dict[str, Callable[..., int]] = {}
        self.terms: dict[str, Term] = {}
        self._inputs: dict[str, int] = {}
        self._of_formula: dict[int, Term] = {}

    def declare(self, name: str, length: int | None = None) -> list[str]:
        """Gives the names of its elements, each of which is an input unless it is fixed later."""
        if length is not None:
            self.lengths[name], self.graph.by_need = length, True
        names = self.elements(name)
        self._inputs |= {each: index for index, each in enumerate(names, len(self._inputs))}
        return names

    def elements(self, name: str) -> list[str]:
        return element_names(name, self.lengths[name]) if name in self.lengths else [name]

    def fix(self, element: str, value: float) -> None:
        self.terms[element] = self.graph.constant(value)

    def close(self) -> None:
        def random(names: Collection[str]) -> list[str]:
            every = (each for name in names for each in (*self.shared.get(name, ()), *self.elements(name)))
            return [each for each in every if each in self._inputs and each not in self.terms]

        self.variables = random(self.draft.variables)
        final = {name: index for index, name in enumerate([*self.variables, *random(self.draft.outputs)])}
        self.graph.renumber({self._inputs[name]: index for name, index in final.items()})
        self._inputs = final

    def work_out_constant(self, name: str) -> None:
        term = self._constant(self.draft.constants[name])
        if not isinstance(term, tuple):
            self.terms[name] = self.graph.constant(self.fixed[name]) if name in self.fixed else term
            return
        if name in self.fixed:
            raise Refusal(f"it is a vector, so name one element, as in {name}[1].", self.draft.declared[name])
        self.terms[name] = tuple(
            self.graph.constant(self.fixed[each]) if each in self.fixed else node
            for each, node in named_nodes(name, term).items()
        )

    def term(self, value: Value, anew: bool = False) -> Term:
        formula = value.converted or value.content
        if not isinstance(formula, Formula):
            return self.graph.constant(formula)
        if anew:
            return self._added(formula, value)
        if id(formula) not in self._of_formula:  # the elements of a variable share its formulas
            self._of_formula[id(formula)] = self._added(formula, value)
        term = self._of_formula[id(formula)]
        return term[value.element] if isinstance(term, tuple) and value.element is not None else term

    def _added(self, formula: Formula, value: Value) -> Term:
        for name, position in formula.names.items():
            if name not in self.draft.declared and name not in BUILT_IN_CONSTANTS:
                line = line_within(self.draft.source, value.written, position)
                raise Refusal(f"unknown name '{shorten(name)}'. {_advice(name, self.draft.declared)}", line)
        try:
            term = self.add(formula)
        except FormulaError as error:
            if isinstance(error, NotAVector) and (outputs := self._outputs_in(error.node)):
                raise OutputsAreVectors(outputs, set(self.lengths.values())) from None
            raise Refusal(str(error), line_within(self.draft.source, value.written, error.position)) from None
        for trouble in filter(None, map(self.graph.trouble, elements_of(term))):
            raise Refusal(f"{trouble}. Check the numbers in this formula.", value.line)
        return term

    def _outputs_in(self, node: int) -> list[str]:
        used = self.graph.tape(node).inputs
        return [name for name in self.draft.outputs if self._inputs.get(name) in used]

    def node(self, value: Value) -> int:
        if isinstance(term := self.term(value), tuple):
            raise Refusal(f"one number is needed here, and this is a vector of {len(term):,}.", value.line)
        return term

    def number(self, value: Value) -> float:
        if not isinstance(value.content, Formula):
            return value.content
        self._constant(value)
        return self.graph.nodes[self.node(value)].value

    def numbers(self, value: Value) -> list[float]:
        return [self.graph.nodes[node].value for node in elements_of(self._constant(value))]

    def is_random(self, value: Value) -> bool:
        return isinstance(value.content, Formula) and self.graph.value_of(self.node(value)) is None

    def tape(self, value: Value) -> Tape:
        return self.graph.tape(self.node(value))

    def constants(self) -> dict[str, float]:
        """A vector's are under the names of its elements."""
        nodes: dict[str, int] = {}
        for name in (name for name in self.draft.declared if name not in self.draft.definitions):
            if name in self.lengths:
                nodes |= {each: self.terms[each] for each in self.elements(name) if each in self.terms}  # type: ignore[misc]
            elif name in self.terms:
                nodes |= named_nodes(name, self.terms[name])
        return {name: self.graph.nodes[node].value for name, node in nodes.items()}

    def resolve(self, name: str) -> Term:
        if name in self.lengths:
            return tuple(node for each in self.elements(name) for node in elements_of(self.resolve(each)))
        if name in self.terms:
            return self.terms[name]
        if name in self._inputs:
            return self.graph.input(self._inputs[name])
        if name in self.draft.tables:
            raise FormulaError(f"{name} is a table, so it needs an argument, as in {name}(x).")
        if name in self.draft.declared:
            raise AlreadyReported
        return self.graph.constant(BUILT_IN_CONSTANTS[name])

    def looked_up(self, table: str, *arguments: int) -> int:
        if table not in self.tables:
            raise AlreadyReported
        if len(arguments) != (takes := self.draft.tables[table].arguments):
            raise FormulaError(f"the table {table} takes {plural(takes, 'value')} and has {len(arguments)}.")
        return self.tables[table](self.graph, *arguments)

    def quantile(self, variable: str, p: float) -> Term:
        if variable not in self.draft.listed_as_variables:
            raise FormulaError(f"quantile takes a name from under variables, and {variable} is not one.")
        if not 0 < p < 1:
            raise FormulaError(f"the probability of a quantile lies between 0 and 1 (0.05 for 5 %), and is {p:.6g}.")
        if variable not in self.laws:
            return self.resolve(variable)
        nodes = []
        for law in self.laws[variable]():
            if law is None:
                raise FormulaError(f"{variable} has a random parameter, so its quantile is not known. Give a number.")
            nodes.append(self.graph.constant(law.quantile(p) if isinstance(law, Distribution) else law))
        return tuple(nodes) if variable in self.lengths else nodes[0]

    def _constant(self, value: Value) -> Term:
        term = self.term(value)
        for node in (node for node in elements_of(term) if self.graph.value_of(node) is None):
            used = self.graph.tape(node).inputs
            random = listing(dict.fromkeys(vector_of(name) for name, index in self._inputs.items() if index in used))
            fix = "A formula of random variables goes under define."
            raise Refusal(f"only constants can be used here, and {random} is random. {fix}", value.line)
        return term


def named_nodes(name: str, term: Term) -> dict[str, int]:
    """The node of each element of a vector, or else that of the name itself."""
    return dict(zip(element_names(name, len(term)), term, strict=True)) if isinstance(term, tuple) else {name: term}


def _advice(name: str, declared: Collection[str]) -> str:
    known = suggestion(name, declared, "The names in this file are")
    if nearest(name, declared):
        return known
    if (raised := re.fullmatch(r"(.+)([2-9])", name)) and raised[1] in declared:
        return f"If a superscript was lost in pasting, write {raised[1]}^{raised[2]}. {known}"
    if name.lower() == "pi":
        return "Write pi in small letters."
    return f"If it is the function, write {name}(…). {known}" if function_named(name) else known


def in_order_of_need(draft: Draft, faults: Faults) -> dict[str, list[str]]:
    """Each name, and for the unknown of an equation, the definitions in that equation which use it."""
    values: dict[str, Iterable[Value]] = {name: [value] for name, value in draft.constants.items()}
    values |= {name: [value, *draft.brackets.get(name, ())] for name, value in draft.definitions.items()}
    values |= {name: table.values for name, table in draft.tables.items()}
    values |= {name: [*each.values.values(), *each.layout.values()] for name, each in draft.variables.items()}
    values |= {name: [draft.output_sizes[name]] if name in draft.output_sizes else [] for name in draft.outputs}
    needs = {name: [used for used in _names_in(stated) if used in values] for name, stated in values.items()}
    within = {name: _within(name, needs, draft) for name in draft.brackets}
    for name, inner in within.items():
        reached = [used for each in (name, *inner) for used in needs[each] if used != name and used not in inner]
        needs[name] = list(dict.fromkeys([*reached, *(n for n in _names_in(draft.brackets[name]) if n in values)]))
    order = _sorted(needs, draft, faults)
    return {name: [each for each in order if each in within[name]] if name in within else [] for name in order}


def _names_in(values: Iterable[Value]) -> list[str]:
    formulas = (value.content for value in values if isinstance(value.content, Formula))
    return list(dict.fromkeys(name for formula in formulas for name in (*formula.names, *formula.tables)))


def _within(unknown: str, needs: Needs, draft: Draft) -> set[str]:
    plain = {name: needs[name] for name in draft.definitions if name not in draft.brackets}
    users: Needs = {}
    for name, used in plain.items():
        for each in used:
            users.setdefault(each, []).append(name)
    return _reached(needs[unknown], plain) & _reached(users.get(unknown, []), users)


def _reached(start: Sequence[str], links: Mapping[str, list[str]]) -> set[str]:
    found, waiting = set(start), list(start)
    while waiting:
        fresh = set(links.get(waiting.pop(), ())) - found
        found |= fresh
        waiting += fresh
    return found


def _sorted(needs: Needs, draft: Draft, faults: Faults) -> list[str]:
    while True:
        try:
            return [name for name in TopologicalSorter(needs).static_order() if name in needs]
        except CycleError as error:
            circle = error.args[1][:0:-1]
        first = next((place for place, name in enumerate(circle) if name in draft.variables), 0)
        circle = circle[first:] + circle[: first + 1]
        path = " needs ".join(circle if len(circle) < 12 else [*circle[:5], "…", *circle[-2:]])
        if variables := [name for name in circle if name in draft.variables]:
            fix = "Give one of them plain numbers, or tie them together with a correlation."
            raise faults.stop(f"parameters go in a circle: {path}. {fix}", draft.declared[variables[0]])
        fix = "Write one without the others."
        if draft.brackets.keys() & circle:
            fix = "An equation is solved for one unknown, between ends that do not use it."
        elif all(name in draft.definitions for name in circle):
            fix = f"Write one without the others, or as an equation: {circle[0]}: {{solves: …, between: [low, high]}}."
        faults.add(f"definitions go in a circle: {path}. {fix}", draft.declared[circle[0]])
        for name in circle[1:]:
            del needs[name]
