"""What the uncertainty of fitted parameters does to an answer."""

from collections.abc import Iterator
from dataclasses import replace

from relcli.analysis.run import analyse
from relcli.errors import InputError
from relcli.formula.elements import vector_of
from relcli.methods import METHODS
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.problem.problem import Problem, fits_of, model_of, model_without_uncertainty
from relcli.results.first_order import FormResult
from relcli.results.result import Interrupted, Named, Result, WithoutUncertainty

_BY_MOMENTS = Notice(
    Code.FITTED_MOMENTS,
    "Most of the uncertainty of a fit lies in its tails, which FOSM does not see. Use --method form.",
)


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
