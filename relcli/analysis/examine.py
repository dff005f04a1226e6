"""One analysis of one problem, with whatever was asked for beside β."""

from dataclasses import replace

from relcli.analysis.run import analyse, finding_of
from relcli.analysis.safety_factors import with_design_values
from relcli.events.event import Finding
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.problem.problem import Problem, model_of
from relcli.results.result import Interrupted, Result
from relcli.results.sampled import CUT_SHORT


def examine(problem: Problem, study: Study) -> Result:
    model, required = model_of(problem), study.required_beta
    if required is not None:
        study = study.for_a_verdict()
    if study.runner is not None:
        study.runner.forget()
    try:
        result, region = finding_of(model, study)
    except Interrupted as interruption:
        so_far = interruption.result
        if required is not None:
            from relcli.analysis.verdict import as_asked, with_verdict

            if model.life and model.life.future_times:  # the steps before that observation have not been judged
                so_far = Finding(so_far).also_warned(CUT_SHORT).result
            so_far = as_asked(so_far, study, lambda judged: with_verdict(judged, required))
        raise Interrupted(so_far) from None
    result = with_design_values(model, result)
    if study.sensitivity and result.beta is not None:
        from relcli.analysis.sensitivity import with_sensitivities

        try:
            result = with_sensitivities(problem, Finding(result, region), study)
        except BudgetSpent:
            notice = Notice(Code.BUDGET_REACHED, "The evaluations ran out before the sensitivities were found.")
            result = replace(result, warnings=(*result.warnings, notice))
    if required is not None:
        from relcli.analysis.verdict import decided

        result = decided(model, result, study, required)
    if model.life and model.life.has_evidence and result.converged:
        result = _with_prior(model._replace(life=model.life.before_the_evidence()), result, study)
    if any(variable.is_uncertain for variable in model.variables):
        from relcli.analysis.statistical import with_statistical_part

        return with_statistical_part(problem, result, study)
    return result


def _with_prior(before: Model, result: Result, study: Study) -> Result:
    from relcli.results.result import Answer

    try:
        prior = analyse(before, study.using(check=False)._replace(is_a_trial=True, per_step=False))
    except Interrupted:
        raise Interrupted(result) from None
    return replace(result, prior=Answer(prior.pf, prior.beta), evaluations=result.evaluations + prior.evaluations)
