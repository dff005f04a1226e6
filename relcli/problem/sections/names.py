"""Works out every name in a file: constants, tables, definitions, and each element of each variable."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from relcli.distributions.base import Distribution, ParameterError
from relcli.distributions.gaussian import Normal
from relcli.formula.elements import element_names, vector_of
from relcli.formula.graph import Tape
from relcli.formula.parser import Formula
from relcli.formula.tokens import FormulaError
from relcli.formula.vectors import Term
from relcli.joint.variable import Variable
from relcli.problem import keys
from relcli.problem.draft import Draft, VariableDraft
from relcli.problem.overrides import Target, restate
from relcli.problem.scope import Scope, in_order_of_need
from relcli.problem.sections.distribution import distribution_of
from relcli.problem.sections.layout import length_of, size_of
from relcli.problem.source import MAX_ELEMENTS, AlreadyReported, Faults, Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Entries, Items

if TYPE_CHECKING:
    from relcli.joint.conditional import Conditional
    from relcli.model.table import LookupTable

_SHAPE = '{solves: "x = cos(x)", between: [0, 1]}, or {formula: b * h, unit: mm2}'
_SPELLINGS = keys.spellings(keys.DEFINITION)
_STANDARD, _SHARED = Normal(0.0, 1.0), "uncertainty of the fit"


def read_definition(reader: Reader, draft: Draft, name: str, entry: Entry) -> None:
    if not isinstance(entry.node, Entries):
        draft.definitions[name] = reader.equation(entry)
        return
    entries = reader.filled(entry.node, _SHAPE, _SPELLINGS)
    if ("formula" in entries) == ("solves" in entries):
        raise Refusal(f"give either formula or solves, as in {_SHAPE}.", entry.line)
    if ("solves" in entries) != ("between" in entries):
        fix = "the ends of a range that holds one root, as in between: [0.01, 50]"
        raise Refusal(f"solves and between go together. between gives {fix}.", entry.line)
    if "holds_in" in entries:
        stated = reader.named(entries["holds_in"].node, "holds_in: {fck: MPa}")
        draft.holds_in[name] = {used: reader.text(item) for used, item in stated.items()}
    if "formula" in entries:
        value = reader.equation(entries["formula"]._replace(key=entry.key))
    else:
        ends = entries["between"].node
        if not isinstance(ends, Items) or len(ends.items) != 2:
            raise Refusal("write between: [low, high], with no decimal comma.", entries["between"].line)
        value = reader.to_solve(entries["solves"])
        low, high = (reader.value(Entry("between", node.line, node)) for node in ends.items)
        draft.brackets[name] = low, high
    draft.definitions[name] = value._replace(unit=reader.text_under("unit", entries))


class Names(NamedTuple):
    scope: Scope
    variables: list[Variable]
    conditionals: list[Conditional]
    tables: dict[str, LookupTable]


def build_names(
    draft: Draft, overrides: Mapping[Target, float], faults: Faults, output_lengths: Mapping[str, int]
) -> Names:
    builder = _Builder(draft, overrides, faults)
    scope, tables = builder.scope, {}
    for name, within in in_order_of_need(draft, faults).items():
        with faults.collecting(name):
            if name in draft.constants:
                scope.work_out_constant(name)
            elif name in draft.variables:
                builder.add_variable(draft.variables[name])
            elif name in draft.tables:
                from relcli.problem.sections.tables import build_table

                tables[name] = build_table(name, draft.tables[name], scope)
                scope.tables[name] = tables[name].add_to
            elif name in draft.definitions:
                scope.terms[name] = _solved(scope, name, within) if name in draft.brackets else builder.defined(name)
            else:
                stated = draft.output_sizes.get(name)
                scope.declare(name, size_of(stated, scope) if stated else output_lengths.get(name))
    scope.close()
    builder.refuse_missing_elements()
    conditionals = builder.conditionals()
    variables = [builder.built[name] for name in scope.variables if name in builder.built]
    return Names(scope, variables, conditionals, tables)


def _solved(scope: Scope, name: str, within: list[str]) -> Term:
    """The definitions `within` the equation are worked out for the unknown here, and for its root later."""
    from relcli.formula.implicit import root_of

    draft, graph = scope.draft, scope.graph
    ends = [scope.term(end) for end in draft.brackets[name]]
    scope.terms[name] = unknown = graph.input(-1 - len(graph.nodes))
    try:
        for inner in within:
            scope.terms[inner] = scope.term(draft.definitions[inner], anew=True)
        residual = scope.term(draft.definitions[name], anew=True)
        return scope.each(partial(root_of, graph, name, unknown), [residual, *ends])
    except FormulaError as error:
        raise Refusal(str(error), draft.definitions[name].line) from None
    finally:
        for inner in (name, *within):
            scope.terms.pop(inner, None)


class _Builder:
    def __init__(self, draft: Draft, overrides: Mapping[Target, float], faults: Faults) -> None:
        self.draft, self.faults = draft, faults
        self.scope = Scope(draft, {target.name: value for target, value in overrides.items() if not target.parameter})
        self.elements: dict[str, VariableDraft] = {}
        self.built: dict[str, Variable] = {}
        self.random: dict[str, list[str]] = {}  # the random parameters of each conditional element
        self.overrides: dict[str, list[tuple[int, str, float]]] = {}
        for order, (target, value) in enumerate(overrides.items()):
            self.overrides.setdefault(target.name, []).append((order, target.parameter, value))

    def defined(self, name: str) -> Term:
        return self.scope.term(self.draft.definitions[name])

    def changes(self, element: str) -> dict[str, float]:
        """Those to its whole vector too, in the order in which they were given. A held value has the key ''."""
        given = [each for name in {element, vector_of(element)} for each in self.overrides.get(name, ())]
        return {parameter: value for _, parameter, value in sorted(given)}

    def add_variable(self, stated: VariableDraft) -> None:
        scope = self.scope
        try:
            length = length_of(stated, scope)
        except Refusal:
            if not stated.layout:  # so that the formulas which use it are still checked
                scope.declare(stated.name)
            raise
        if len(self.elements) + (length or 1) > MAX_ELEMENTS:
            message = f"with {stated.name}, the variables have more than the limit of {MAX_ELEMENTS:,} elements."
            raise self.faults.stop(message, stated.line)
        names = scope.declare(stated.name, length)
        for index, name in enumerate(names):
            values = {key: value._replace(element=index) for key, value in stated.values.items()}
            self.elements[name] = stated if length is None else stated._replace(name=name, values=values)
        # A variable that is held keeps its quantiles, since a design may rest on those.
        scope.laws[stated.name] = lambda: [_law(self._variable(name, stated.is_uncertain)) for name in names]
        is_uncertain = stated.is_uncertain and not self.draft.trusts_fits
        free = [name for name in names if "" not in self.changes(name)]
        # Given the parameters, the draws are as the file would state them. Otherwise one marginal says it all.
        if is_uncertain and (len(free) > ("renewed" not in stated.layout) or any(map(self._random_keys, free))):
            self._add_shared_parameters(stated)
        for name in names:
            if (held := self.changes(name).get("")) is not None:
                scope.fix(name, held)
            elif stated.name in scope.shared:
                self.random[name] = self._random_keys(name)
            elif isinstance(variable := self._variable(name, is_uncertain), Variable):
                self.built[name] = variable
            elif variable is None:
                self.random[name] = self._random_keys(name)
            else:
                scope.fix(name, variable)

    def _add_shared_parameters(self, stated: VariableDraft) -> None:
        assert stated.fitted and stated.fitted.posterior
        self.scope.shared[stated.name] = []
        for key in stated.fitted.posterior.names:
            (name,) = self.scope.declare(f"u({stated.name}.{key})")
            self.scope.shared[stated.name].append(name)
            self.built[name] = Variable(
                name, "normal", _STANDARD, _STANDARD.parameters, description=_SHARED, parameter_of=stated.name
            )

    def _shared_parameters(self, vector: str) -> dict[str, Tape]:
        fitted, graph = self.draft.variables[vector].fitted, self.scope.graph
        assert fitted and fitted.posterior
        normals = [graph.input(self.scope.variables.index(name)) for name in self.scope.shared[vector]]
        return {key: graph.tape(node) for key, node in fitted.posterior.write(graph, normals).items()}

    def _as_fitted(self, variable: Variable) -> Variable:
        """A conditional element is shown by its predictive distribution, where that is known and has no atom."""
        if (fitted := self.elements[variable.name].fitted) is None:
            return variable
        if vector_of(variable.name) in self.scope.shared and not variable.formulas:
            whole = fitted.distribution(variable.stated)
            variable = variable if whole.has_atoms else variable._replace(distribution=whole)
        return variable._replace(data=fitted.basis)

    def _random_keys(self, name: str) -> list[str]:
        values, changes = self.elements[name].values, self.changes(name)
        return [key for key, value in values.items() if key not in changes and self.scope.is_random(value)]

    def _variable(self, name: str, is_uncertain: bool) -> Variable | float | None:
        """A number where it has no spread, and None where a parameter is random."""
        if self._random_keys(name):
            return None
        stated, scope = self.elements[name], self.scope
        changes = {key: value for key, value in self.changes(name).items() if key}
        try:
            numbers = {
                key: changes[key] if key in changes and scope.is_random(value) else scope.number(value)
                for key, value in stated.values.items()
            }
            if self.overrides and "std" in numbers:
                numbers.pop("cov", None)  # the two were found to agree at the file's own values
            numbers = restate(stated.family, numbers, changes)
            distribution = distribution_of(stated.family, numbers)
            if is_uncertain and stated.fitted:
                distribution = stated.fitted.distribution(numbers)
        except ParameterError as error:
            culprit = stated.values.get(error.parameter, stated)
            differ = name != vector_of(name) and any(isinstance(v.content, Formula) for v in stated.values.values())
            raise Refusal(f"in {name}, {error}" if differ else str(error), culprit.line) from None
        if isinstance(distribution, float):
            return distribution
        data = stated.fitted.basis if stated.fitted else None
        return Variable(name, stated.family.name, distribution, numbers, stated.unit, stated.description, data=data)

    def refuse_missing_elements(self) -> None:
        for name in (name for name in self.overrides if name != vector_of(name)):
            vector = vector_of(name)
            with self.faults.collecting(vector):
                term = self.scope.resolve(vector)
                if not isinstance(term, tuple):
                    raise Refusal(f"it is one number, so there is no {name}.", self.draft.declared[vector])
                if name not in element_names(vector, len(term)):
                    span = f"from {vector}[1] to {vector}[{len(term)}]"
                    raise Refusal(f"there is no {name}. Its elements are counted {span}.", self.draft.declared[vector])

    def conditionals(self) -> list[Conditional]:
        if not self.random:
            return []
        from relcli.problem.sections.conditional import build_conditional, medians_of, refuse_other_ties

        refuse_other_ties(self.draft, self.random, self.faults)
        blocks, medians = [], medians_of(self.scope.variables, self.built)
        failed: set[str] = set()
        shared = {vector: self._shared_parameters(vector) for vector in self.scope.shared}
        for name, parameters in self.random.items():
            with self.faults.collecting(name):
                if vector_of(name) in failed:
                    raise AlreadyReported
                failed.add(vector_of(name))
                stated = self.elements[name]
                random = {key: self.scope.tape(stated.values[key]) for key in parameters}
                random |= shared.get(vector_of(name), {})
                variable, block = build_conditional(stated, self.scope, random, self.changes(name), medians)
                try:
                    self.built[name] = self._as_fitted(variable)
                except ParameterError as error:
                    raise Refusal(str(error), stated.line) from None
                blocks.append(block)
                failed.remove(vector_of(name))
        return blocks


def _law(variable: Variable | float | None) -> Distribution | float | None:
    return variable.distribution if isinstance(variable, Variable) else variable
