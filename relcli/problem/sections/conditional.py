"""Builds the variables whose parameters are formulas of other variables."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from relcli.distributions.base import Distribution, ParameterError
from relcli.errors import listing
from relcli.formula.elements import vector_of
from relcli.formula.graph import Graph, Tape
from relcli.formula.parser import Formula
from relcli.joint.conditional import Conditional, Parameters, Unconditional
from relcli.joint.laws import write_variable
from relcli.joint.variable import Variable
from relcli.numerics.arrays import Array, quiet
from relcli.problem.draft import Draft, VariableDraft
from relcli.problem.scope import Scope
from relcli.problem.sections.distribution import MODIFIERS, distribution_of, modified
from relcli.problem.source import AlreadyReported, Faults, Refusal

_TWINS = {"std": "cov", "cov": "std"}
_ALWAYS_CONSTANT = ("characteristic", "fractile_p")
_IN_PARTS = "Write each case as a variable of its own, and choose under define: where(k == 1, A, B), for a discrete k."


def medians_of(names: Sequence[str], plain: Mapping[str, Variable]) -> Array:
    with quiet():
        return np.array([plain[name].distribution.quantile(0.5) if name in plain else np.nan for name in names])


def build_conditional(
    stated: VariableDraft, scope: Scope, random: Mapping[str, Tape], changes: Mapping[str, float], medians: Array
) -> tuple[Variable, Conditional]:
    """`random` are its random parameters. Its own median is written among the others."""
    names = scope.variables
    given, row = _given(stated, random, names), names.index(stated.name)
    if np.isnan(medians[given]).any():
        raise AlreadyReported
    parameters = _parameters(stated, scope, random, changes)
    try:
        numbers = parameters.at({each: medians[each] for each in given})
        here = parameters.build(numbers)
    except ParameterError as error:
        where = listing(f"{names[each]} = {medians[each]:.6g}" for each in given)
        culprit = stated.values.get(error.parameter, stated)
        raise Refusal(f"at the typical {where}: {error}", culprit.line) from None
    block = _block(stated, row, given, parameters, here)
    with quiet():
        medians[row] = block.x_of(np.zeros(1), medians)[0]
    return _variable(stated, numbers, block), block


def refuse_other_ties(draft: Draft, random: Collection[str], faults: Faults) -> None:
    ties = [
        ((pair.first, pair.second), pair.value.line)
        for pair in draft.pairs
        if pair.first != pair.second and pair.value.content != 0
    ]
    names = {*random, *map(vector_of, random)}
    for members, line in [*ties, *((copula.names, copula.line) for copula in draft.copulas)]:
        for name in (name for name in members if name in names):
            if draft.variables[vector_of(name)].is_uncertain:
                fix = "Write uncertainty: false, or leave the dependence out."
                raise faults.stop(
                    f"{name} shares fitted parameters, so it can have no correlation or copula. {fix}", line
                )
            fix = "Put all of its dependence in its parameters."
            raise faults.stop(f"{name} has a random parameter, so it can have no correlation or copula. {fix}", line)


def _given(stated: VariableDraft, random: Mapping[str, Tape], names: Sequence[str]) -> list[int]:
    for key, tape in random.items():
        line = stated.values[key].line
        if max(tape.inputs) >= len(names):
            raise Refusal(f"{key} cannot use an output of the model. Write that part under define.", line)
        if key in _ALWAYS_CONSTANT:
            raise Refusal(f"{key.replace('_', ' ')} is a probability, and cannot be random. Give a number.", line)
        if stated.family.law is None:
            raise Refusal(f"the numbers of a {stated.family.name} distribution cannot be random. {_IN_PARTS}", line)
    if "fractile" in stated.values:
        raise Refusal("with a random parameter, give the mean in place of a fractile or median.", stated.line)
    return sorted({row for tape in random.values() for row in tape.inputs})


def _parameters(
    stated: VariableDraft, scope: Scope, random: Mapping[str, Tape], changes: Mapping[str, float]
) -> Parameters:
    for key in changes.keys() - {*stated.values, *MODIFIERS, "shift"}:
        if _TWINS.get(key) not in stated.values:
            fix = f"Change one that the file states: {listing(stated.values, 'or')}."
            raise Refusal(f"it has a random parameter, so its {key} cannot be set. {fix}", stated.line)
    if stated.values.keys() >= _TWINS.keys():
        raise Refusal("with a random parameter, give std or cov, and not both.", stated.line)
    kept = [key for key in stated.values if key not in random and _TWINS.get(key) not in changes]
    numbers = {key: scope.number(stated.values[key]) for key in kept if key not in changes} | dict(changes)
    random = {key: tape for key, tape in random.items() if _TWINS.get(key) not in changes}
    return Parameters(numbers, random, partial(distribution_of, stated.family))


def _block(
    stated: VariableDraft, row: int, given: list[int], parameters: Parameters, typical: Distribution | float
) -> Conditional:
    law, graph, numbers = stated.family.law, Graph(), parameters.numbers
    assert law is not None
    if not (isinstance(typical, Distribution) or law.is_discrete):
        raise Refusal("with no spread it is a formula of other variables. Write it under define.", stated.line)
    if law.is_discrete and stated.values.keys() & {"low", "high"}:
        raise Refusal("a discrete variable with a random parameter cannot be truncated.", stated.line)
    has_events = "events" in numbers or "events" in parameters.random
    if has_events and isinstance(typical, Distribution) and (typical.one_draw or typical).lower == -math.inf:
        fix = "Give it one, with truncate: [0, null]."
        raise Refusal(f"with a random parameter, events needs a lower bound for when there is none. {fix}", stated.line)
    u, inputs = graph.input(0), {each: graph.input(place) for place, each in enumerate(given, 1)}
    nodes = {key: graph.constant(value) for key, value in numbers.items()}
    nodes |= {key: graph.splice(tape, inputs.__getitem__) for key, tape in parameters.random.items()}
    root = write_variable(graph, law, nodes, u, partial(modified, numbers=numbers))
    return Conditional(row, given, graph.tape(root), parameters, law.is_discrete)


def _variable(stated: VariableDraft, numbers: Mapping[str, float], block: Conditional) -> Variable:
    contents = {key: stated.values[key].content for key in block.parameters.random}
    formulas = {key: content.text for key, content in contents.items() if isinstance(content, Formula)}
    shown = {key: value for key, value in block.parameters.numbers.items() if key != "characteristic"}
    alone = Unconditional(shown, has_atoms=block.is_discrete)
    return Variable(stated.name, stated.family.name, alone, numbers, stated.unit, stated.description, formulas)
