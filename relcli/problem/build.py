"""Works out a Draft's numbers, with any overrides, and gives the Model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from relcli.errors import InputError
from relcli.formula.elements import vector_of
from relcli.formula.parser import Formula
from relcli.joint.block import Block
from relcli.joint.joint import joint_of
from relcli.model.model import Margin, Model, System
from relcli.notices import Code, Notice
from relcli.problem.draft import Draft
from relcli.problem.lint.ambiguities import ambiguities
from relcli.problem.lint.suspicions import lost_dependence, suspicions
from relcli.problem.overrides import END, TIME_TARGETS, Target
from relcli.problem.scope import OutputsAreVectors, Scope, named_nodes
from relcli.problem.sections.correlations import build_correlation
from relcli.problem.sections.limit_state import build_limit_state
from relcli.problem.sections.names import build_names
from relcli.problem.source import Faults, Refusal

if TYPE_CHECKING:
    from relcli.model.external import External

_OF_ALL_STEPS = (Code.UNUSED_VARIABLE, Code.ANGLE_IN_DEGREES)  # warnings that one step alone would give wrongly


def build_model(draft: Draft, overrides: Mapping[Target, float], faults: Faults) -> Model:
    if draft.time is None and not draft.observations:
        return _with_outputs(draft, overrides, faults)[0]
    from relcli.problem.lint.suspicions import doubts_about_time
    from relcli.problem.sections.life import build_life, time_numbers

    own = _not_of_time(draft, overrides)
    whole, scope = _with_outputs(draft, own | _clock(draft, overrides, None), faults)
    with faults.collecting("time"):
        numbers = time_numbers(draft.time, scope, overrides) if draft.time else {}
        life = build_life(draft, scope, whole, numbers, faults)
    faults.raise_any()
    model = whole._replace(life=life, at_time=lru_cache(2)(partial(_at_time, draft, own)))
    if not draft.time:
        return model
    if model.external is None:  # a formula of time alone that has no value at some step is a fault of the file
        medians = model.joint.at_median.x
        g = model.limit_state.tape.evaluate(
            lambda row: life.times if row == model.clock else np.full(len(life.times), medians[row]), len(life.times)
        )
        for time in life.times[~np.isfinite(g)][:1]:
            model.at(float(time))
    # A parameter that is a formula of time has a value, which may be odd, only at a step.
    at_the_end = model.at(float(life.times[-1])).warnings
    further = [each for each in at_the_end if each.code not in (*_OF_ALL_STEPS, *dict(whole.warnings))]
    return model._replace(warnings=(*whole.warnings, *further, *doubts_about_time(draft, model, life)))


def build_scope(draft: Draft, overrides: Mapping[Target, float], time: float | None) -> Scope:
    overrides = _not_of_time(draft, overrides) | _clock(draft, overrides, time)
    return _with_outputs(draft, overrides, Faults(draft.source))[1]


def _not_of_time(draft: Draft, overrides: Mapping[Target, float]) -> dict[Target, float]:
    return {target: value for target, value in overrides.items() if not (draft.time and target in TIME_TARGETS)}


def _clock(draft: Draft, overrides: Mapping[Target, float], time: float | None) -> dict[Target, float]:
    """It is held at a time, or else it is a variable about the end."""
    if draft.time and time is not None:
        return {Target(draft.time.name): time}
    return {Target(draft.time.name, "mean"): overrides[END]} if draft.time and END in overrides else {}


def _at_time(draft: Draft, overrides: Mapping[Target, float], time: float) -> Model:
    try:
        return _with_outputs(draft, {**overrides, **_clock(draft, overrides, time)}, Faults(draft.source))[0]
    except InputError as error:
        when = f"at {draft.time.name} = {time:.6g}: " if draft.time else ""
        raise InputError(*(fault._replace(message=when + fault.message) for fault in error.faults)) from None


def _with_outputs(draft: Draft, overrides: Mapping[Target, float], faults: Faults) -> tuple[Model, Scope]:
    """An output with no size that is used as a vector is taken to be as long as the vectors among the variables."""
    lengths: dict[str, int] = {}
    earlier = len(faults.found)
    while True:
        try:
            return _build(draft, overrides, faults, lengths)
        except OutputsAreVectors as found:
            name, *others = found.outputs  # of several in one term, any may be the vector
            if others or len(found.lengths) != 1:
                fix = f"Give its length, as in outputs: {{{name}: {{size: 10}}}}."
                message = f"model: {' or '.join(found.outputs)} is used as a vector. {fix}"
                raise faults.stop(message, draft.model_line) from None
            (lengths[name],) = found.lengths
            del faults.found[earlier:]  # they may have come of taking it for one number


def _build(
    draft: Draft, overrides: Mapping[Target, float], faults: Faults, lengths: Mapping[str, int]
) -> tuple[Model, Scope]:
    scope, variables, conditionals, tables = build_names(draft, overrides, faults, lengths)
    warnings: list[Notice] = []
    fields: Sequence[Block] = ()
    if any(stated.is_field for stated in draft.variables.values()):
        from relcli.problem.sections.fields import build_fields

        fields = build_fields(draft, scope, variables, faults, warnings)
    pairs = build_correlation(draft, scope, variables, faults, warnings)
    copulas: Sequence[Block] = ()
    if draft.copulas:
        from relcli.problem.sections.copulas import build_copulas

        copulas = build_copulas(draft, scope, variables, pairs, faults, warnings)
    external = None
    with faults.collecting("model"):
        external = _build_external(draft, scope, len(variables) if not faults.found else None)
    limit_state, structure = build_limit_state(draft, scope, faults)
    is_one_step = draft.time is not None and Target(draft.time.name) in overrides  # where g may well be a constant
    if not (limit_state.tape.inputs or is_one_step):
        line = next(iter((draft.formulas or draft.components).values())).line
        raise faults.stop("g depends on no random variable, so there is no probability to find.", line)
    if external and not (draft.observations or is_one_step) and max(limit_state.tape.inputs) < len(variables):
        raise faults.stop("model: g uses none of its outputs. Use one, or take the model out.", draft.model_line)
    held = [name for name, parameter in overrides if vector_of(name) in draft.variables and not parameter]
    constants = scope.constants()
    stated = draft.constants | {name: draft.variables[name] for name in map(vector_of, held)}
    model = Model(
        name=draft.name,
        description=draft.description,
        joint=joint_of(variables, pairs, [*fields, *copulas, *conditionals]),
        constants=constants,
        constant_units={
            name: value.unit for name in constants if (value := stated.get(vector_of(name))) and value.unit
        },
        definitions={
            name: value.content for name, value in draft.definitions.items() if isinstance(value.content, Formula)
        },
        limit_state=limit_state,
        margin=structure if isinstance(structure, Margin) else None,
        system=structure if isinstance(structure, System) else None,
        external=external,
        tables=tables,
        brackets={name: (low.written.text, high.written.text) for name, (low, high) in draft.brackets.items()},
        units=draft.units if draft.converts_units else None,
        quantiled=frozenset(s.text for formula in draft.all_formulas() for s in formula.steps if s.kind == "quantile"),
    )
    warnings += [*draft.source.notices, *lost_dependence(draft, model, scope, held)]
    suspected = list(suspicions(draft, model, scope.graph))
    return model._replace(warnings=(*ambiguities(draft, model, scope, overrides), *suspected, *warnings)), scope


def _build_external(draft: Draft, scope: Scope, variables: int | None) -> External | None:
    """`variables` is their number, or None if some had faults."""
    solver = draft.solver
    if solver is None or variables is None:
        return None
    from relcli.model.external import Command, External, Function

    terms = {name: scope.resolve(name) for name in solver.inputs}
    lengths = {name: len(term) for name, term in terms.items() if isinstance(term, tuple)}
    lengths |= {name: scope.lengths[name] for name in solver.outputs if name in scope.lengths}
    if lengths or isinstance(solver.call, Command):
        from relcli.problem.sections.external import with_elements

        guessed = set(solver.outputs) - draft.output_sizes.keys()
        solver = with_elements(solver, lengths, guessed, draft.model_line)
    nodes = {each: node for name, term in terms.items() for each, node in named_nodes(name, term).items()}
    tapes = tuple(scope.graph.tape(nodes[name]) for name in solver.inputs)
    for name, tape in zip(solver.inputs, tapes, strict=True):
        if max(tape.inputs, default=-1) >= variables:
            raise Refusal(f"its input {name} is defined by one of its own outputs.", draft.model_line)
    if not any(tape.inputs for tape in tapes):
        raise Refusal("it takes no random variable. Name one in a template, or as a parameter.", draft.model_line)
    if isinstance(solver.call, Function):
        constants = frozenset(name for name, tape in zip(solver.inputs, tapes, strict=True) if not tape.inputs)
        solver = solver._replace(call=solver.call._replace(constants=constants))
    return External(solver, tapes)
