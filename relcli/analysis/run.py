"""The one way through: from a model to its event, through a method and the diagnostics, to a result."""

from contextlib import suppress
from dataclasses import replace

from relcli.diagnostics import diagnosed
from relcli.errors import SolverBroken
from relcli.events.event import Event, Finding
from relcli.events.kinds import event_of
from relcli.methods.runner import estimate
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.model.model import Model
from relcli.notices import Code, Notice, without
from relcli.numerics.arrays import quiet
from relcli.results.first_order import check_of
from relcli.results.result import OUT_OF_EVALUATIONS, Interrupted, NoAnswer, Result, Status, unanswered
from relcli.results.sampled import CUT_SHORT, SampledResult, answering

_RAN_OUT = Notice(Code.BUDGET_REACHED, "The evaluations ran out. Raise --max-evaluations.")
_MOST_SEARCHED = 100  # variables of an external model
_THIN_SEARCH = Notice(
    Code.THIN_SEARCH,
    f"Among more than {_MOST_SEARCHED} variables of a model, a way to fail that g does not lead to can go unseen. Make "
    "the unimportant ones constants, or use --method mc.",
)


def analyse(model: Model, study: Study) -> Result:
    return finding_of(model, study).result


def event_for(model: Model, study: Study) -> Event:
    return event_of(model, study.budget, study.runner, study.light)


def finding_of(model: Model, study: Study) -> Finding:
    with quiet():
        event = event_for(model, study)
        try:
            try:
                finding = estimate(event, study)
            except Interrupted as interruption:
                finding = Finding(interruption.result)
            except BudgetSpent:
                finding = Finding(unanswered(model.name, study.method, OUT_OF_EVALUATIONS))
            finding = finding if study.is_a_trial else diagnosed(event, finding, study)
        except SolverBroken as stop:
            finding = Finding(unanswered(model.name, study.method, NoAnswer(str(stop), Status.BROKEN)))
        result = _completed(event, finding.result)
    if Code.INTERRUPTED in dict(result.warnings):
        raise Interrupted(result)
    return finding._replace(result=result)


def _rests_on_a_search(result: Result) -> bool:
    if isinstance(result, SampledResult):
        return result.converged and (bool(result.scenarios) or answering(result).method != "mc")
    return check_of(result) is not None


def _completed(event: Event, result: Result) -> Result:
    """With what the budget and an external model have to say, and with the file's own warnings."""
    model, space, runner, warnings = event.model, event.space, event.runner, result.warnings
    no_answer = result.no_answer
    stopped = Code.INTERRUPTED in dict(warnings) or result.status in (Status.OUT_OF_EVALUATIONS, Status.BROKEN)
    if (
        no_answer
        and no_answer.status is not Status.BROKEN
        and (space.was_cut_short or no_answer.status is Status.OUT_OF_EVALUATIONS)
    ):
        warnings, no_answer = (*without(Code.BUDGET_REACHED, warnings), _RAN_OUT), OUT_OF_EVALUATIONS
    elif space.was_cut_short:
        warnings = (*without(Code.BUDGET_REACHED, warnings), _RAN_OUT, CUT_SHORT)
    if model.margin is not None and model.life is None and (space.limit_state.exact or not stopped):
        with suppress(BudgetSpent):
            from relcli.analysis.safety_factors import measures_of

            result = replace(result, measures=measures_of(space.as_written, model.margin))
    if runner is not None:
        if no_answer and (reason := runner.why_nothing_works()):
            no_answer = NoAnswer(reason, Status.BROKEN)
        warnings += runner.doubts
        if len(space.limit_state.variables) > _MOST_SEARCHED and _rests_on_a_search(result):
            warnings += (_THIN_SEARCH,)
        if trouble := runner.trouble():
            warnings += (Notice(Code.FAILED_EVALUATIONS, trouble),)
    return replace(result, warnings=model.warnings + warnings, no_answer=no_answer, evaluations=space.evaluations)
