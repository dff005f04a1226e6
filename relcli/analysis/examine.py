"""One analysis of one problem, with whatever was asked for beside β, and what its evidence and data do to it."""

from collections.abc import Iterator
from dataclasses import replace

from relcli.analysis.run import analyse, finding_of
from relcli.analysis.safety_factors import with_design_values
from relcli.errors import InputError
from relcli.events.event import Finding
from relcli.formula.elements import vector_of
from relcli.methods import METHODS
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.problem.problem import Problem, fits_of, model_of, model_without_uncertainty
from relcli.results.first_order import FormResult
from relcli.results.result import Interrupted, Named, Result, WithoutUncertainty
from relcli.results.sampled import CUT_SHORT

_BY_MOMENTS = Notice(
    Code.FITTED_MOMENTS,
    "Most of the uncertainty of a fit lies in its tails, which FOSM does not see. Use --method form.",
)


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
        return with_statistical_part(problem, result, study)
    return result


def _with_prior(before: Model, result: Result, study: Study) -> Result:
    from relcli.results.result import Answer

    try:
        prior = analyse(before, study.using(check=False)._replace(is_a_trial=True, per_step=False))
    except Interrupted:
        raise Interrupted(result) from None
    return replace(result, prior=Answer(prior.pf, prior.beta), evaluations=result.evaluations + prior.evaluations)


def with_statistical_part(problem: Problem, result: Result, study: Study) -> Result:
    """This comes last, so that it takes no evaluations from the answer or its verdict."""
    if not result.converged:
        return result
    if isinstance(result, FormResult) and not (result.scenarios or result.timeline or result.posterior):
        result = replace(result, statistical_importance=Named(_shares(problem, result)) or None)
    if study.method == "fosm":
        result = replace(result, warnings=(*result.warnings, _BY_MOMENTS))
    plain = _comparable(study)
    try:
        other = analyse(model_without_uncertainty(problem), plain)
    except Interrupted:
        raise Interrupted(result) from None
    except InputError:  # as where a correlation is out of the fitted distributions' reach
        return replace(result, without_uncertainty=WithoutUncertainty(None, None, plain.method))
    spent = 0 if study.runner is None else other.evaluations
    without = WithoutUncertainty(other.pf, other.beta, plain.method)
    return replace(result, without_uncertainty=without, evaluations=result.evaluations + spent)


def _comparable(study: Study) -> Study:
    """The other pf is often too small to be counted, and an external model is too costly to be sampled twice."""
    given, method = study.options, study.method
    if METHODS[method].samples:
        method = "auto" if study.runner is None else "form"
    options = Options(max_iter=given.max_iter, seed=given.seed, fd_step=given.fd_step, check=False)
    return study._replace(method=method, options=options, is_a_trial=True)


def _shares(problem: Problem, result: FormResult) -> Iterator[tuple[str, float]]:
    if not (result.alpha and result.importance and result.design_point):
        return
    variables = model_of(problem).as_shown().variables
    for name, fitted in fits_of(problem).items():
        if shared := [each.name for each in variables if each.parameter_of == name]:
            yield name, sum(result.alpha[each] ** 2 for each in shared)
        elif own := [each for each in variables if vector_of(each.name) == name and each.is_uncertain]:
            share = fitted.predictive(own[0].stated).statistical_share(result.design_point[own[0].name])
            yield name, share * result.importance[own[0].name]
