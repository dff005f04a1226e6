"""Runs a method by its name, and adds what does not depend on the method."""

from contextlib import suppress
from dataclasses import replace
from importlib import import_module

import numpy as np

from relcli.errors import SolverBroken, Unsuited, listing
from relcli.formula.tape import Tape
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.model.budget import Budget, BudgetSpent
from relcli.model.limit_state import LimitState
from relcli.model.model import Model, System
from relcli.notices import Code, Notice, without
from relcli.numerics.arrays import quiet
from relcli.results.first_order import check_of
from relcli.results.result import OUT_OF_EVALUATIONS, Interrupted, NoAnswer, Result, Status
from relcli.results.sampled import SampledResult, answering
from relcli.sampling.streams import Draws, Stream
from relcli.space.effort import EXPENSIVE, FULL, LIGHT, Effort
from relcli.space.space import Space

_SCALING_SAMPLES = 64
_ONE_STD_EACH_WAY = (10, 32, 53)  # the ranks among them of the median, and of the values one std from it
_RAN_OUT = Notice(Code.BUDGET_REACHED, "The evaluations ran out. Raise --max-evaluations.")
_MOST_SEARCHED = 100  # variables of an external model
_THIN_SEARCH = Notice(
    Code.THIN_SEARCH,
    f"Among more than {_MOST_SEARCHED} variables of a model, a way to fail that g does not lead to can go unseen. Make "
    "the unimportant ones constants, or use --method mc.",
)
_CUT_SHORT = Notice(
    Code.UNSETTLED, "The run was stopped before it had finished looking for failure and checking its answer."
)


def analyse(model: Model, study: Study) -> Result:
    with quiet():
        space = space_of(model, study)
        try:
            result = _run(model, space, study)
        except Interrupted as interruption:
            raise Interrupted(_completed(model, space, study, interruption.result, stopped=True)) from None
        except (BudgetSpent, SolverBroken) as stop:
            no_answer = OUT_OF_EVALUATIONS if isinstance(stop, BudgetSpent) else NoAnswer(str(stop), Status.BROKEN)
            nothing = Result(problem=model.name, method=study.method, evaluations=0, no_answer=no_answer)
            return _completed(model, space, study, nothing, stopped=True)
        return _completed(model, space, study, result)


def space_of(model: Model, study: Study) -> Space:
    if model.external is not None and study.runner is not None:
        from relcli.model.differences import ExternalLimitState

        external = ExternalLimitState(model.joint, model.limit_state.tape, model.external, study.runner)
        return Space(model.name, external, effort_for(model, study))
    written = LimitState(model.joint, model.limit_state.tape, study.budget or Budget())
    followed = written if model.system is None else written.with_tape(_balanced(model, model.system))
    return Space(model.name, followed, effort_for(model, study), as_written=written)


def effort_for(model: Model, study: Study) -> Effort:
    return EXPENSIVE if model.external is not None else LIGHT if study.light else FULL


def _balanced(model: Model, system: System) -> Tape:
    """A system's components in like units, so that the one with the smallest numbers does not hide the others."""
    x = model.joint.x_of(Draws(0, Stream.PROBES).normal(model.joint.dimension, _SCALING_SAMPLES))
    tapes, scales = [part.tape for part in system.components.values()], []
    for tape in tapes:
        low, median, high = np.sort(np.nan_to_num(tape.evaluate(x.__getitem__, x.shape[1])))[list(_ONE_STD_EACH_WAY)]
        scales.append(next((float(size) for size in (high - low, abs(median)) if 0 < size < 1e300), 1.0))
    from relcli.model.system import combined

    return combined(system.logic, tapes, scales)


def _run(model: Model, space: Space, study: Study) -> Result:
    method = METHODS[study.method]
    if study.per_step and not (model.life and model.life.name):
        raise Unsuited("--per-step needs a problem with time. Leave it out, or add time: {end: 50}.")
    if model.life is not None:
        return _over_a_life(model, model.life.whole, space, study)
    if model.system is not None and method.systems is None:
        able = listing((name for name, other in METHODS.items() if other.systems), "or")
        raise Unsuited(f"{study.method} cannot analyse a system. Use the method {able}.")
    if method.by_scenarios and _has_scenarios(model):
        from relcli.events.scenarios import Tree
        from relcli.methods import by_scenarios

        def run_within(within: Model, study: Study) -> tuple[Result, Space]:
            own = space_of(within, study._replace(budget=space.budget))
            return _run_whole(within, own, study), own

        tree = Tree(model)
        if (tree.rows and not tree.can_be_sampled_whole) if method.samples else (tree.rows or tree.stuck):
            return by_scenarios.run_by_scenarios(model, tree, study, run_within)
        if tree.rows:
            space.hints = by_scenarios.design_points(model, tree, study, run_within)
    return _run_whole(model, space, study)


def _has_scenarios(model: Model) -> bool:
    return any(each.has_atoms or (each.is_exact and each.scenarios()) for each in model.joint.distributions)


def _over_a_life(model: Model, whole: Model, space: Space, study: Study) -> Result:
    from relcli.methods.life.run import OverLife

    within = study._replace(budget=space.budget, per_step=False)

    def space_at(step: Model) -> Space:
        own = space_of(step, within)
        if _has_scenarios(step):
            from relcli.events.scenarios import Tree
            from relcli.methods.by_scenarios import design_points

            own.hints = design_points(step, tree, within, run_within) if (tree := Tree(step)).rows else []
        return own

    def run_within(step: Model, asked: Study) -> tuple[Result, Space]:
        own = space_of(step, within)
        return _run_whole(step, own, asked), own

    tape = whole.limit_state.tape if whole.system is None or whole.external else _balanced(whole, whole.system)
    return OverLife(model, tape, space, study, space_at, lambda step, asked: run_within(step, asked)[0]).result()


def _run_whole(model: Model, space: Space, study: Study) -> Result:
    method = METHODS[study.method]
    module = import_module(f"relcli.methods.{method.module}")
    if model.system is not None and method.systems == "by planes":
        from relcli.methods.systems.planes import run_by_planes

        return run_by_planes(space, model.system, study.method, module.plane, study.options)
    result: Result = module.run(space, study.options)
    return result


def _rests_on_a_search(result: Result) -> bool:
    if isinstance(result, SampledResult):
        return result.converged and (bool(result.scenarios) or answering(result).method != "mc")
    return check_of(result) is not None


def _completed(model: Model, space: Space, study: Study, result: Result, stopped: bool = False) -> Result:
    warnings, no_answer = result.warnings, result.no_answer
    if no_answer and (space.was_cut_short or no_answer.status is Status.OUT_OF_EVALUATIONS):
        warnings, no_answer = (*without(Code.BUDGET_REACHED, warnings), _RAN_OUT), OUT_OF_EVALUATIONS
    elif space.was_cut_short:
        warnings = (*without(Code.BUDGET_REACHED, warnings), _RAN_OUT, _CUT_SHORT)
    if model.margin is not None and model.life is None and (space.limit_state.exact or not stopped):
        with suppress(BudgetSpent):
            from relcli.analysis.measures import measures_of

            result = replace(result, measures=measures_of(space.as_written, model.margin))
    if study.runner is not None:
        if no_answer and (reason := study.runner.why_nothing_works()):
            no_answer = NoAnswer(reason, Status.BROKEN)
        warnings += study.runner.doubts
        if len(space.limit_state.variables) > _MOST_SEARCHED and _rests_on_a_search(result):
            warnings += (_THIN_SEARCH,)
        if trouble := study.runner.trouble():
            warnings += (Notice(Code.FAILED_EVALUATIONS, trouble),)
    return replace(result, warnings=model.warnings + warnings, no_answer=no_answer, evaluations=space.evaluations)
