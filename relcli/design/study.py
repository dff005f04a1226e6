"""One analysis of one problem, with whatever was asked for beside β."""

from dataclasses import replace
from typing import Any, NamedTuple

from relcli.design.partial_factors import with_design_values
from relcli.design.requirement import judge, with_check_to_decide
from relcli.errors import InputError
from relcli.methods import METHODS
from relcli.methods.dispatch import analyse
from relcli.methods.options import Options
from relcli.methods.result import Interrupted, Result
from relcli.model.external import BudgetSpent
from relcli.model.model import Notice
from relcli.problem.problem import Problem, model_of

_FOSM_VERDICT = Notice(
    "unchecked-verdict",
    "FOSM can be far on the unsafe side unless g is linear and the variables are normal. Confirm with FORM.",
)


class Study(NamedTuple):
    method: str
    options: Options
    sensitivity: bool = False
    required_beta: float | None = None

    def using(self, **options: Any) -> "Study":
        return self._replace(options=self.options._replace(**options))


def checked_study(study: Study) -> Study:
    if study.sensitivity and METHODS[study.method].samples:
        raise InputError(f"sensitivities are not found by {study.method}. Use the method form, sorm or fosm.")
    return study


def examine(problem: Problem, study: Study) -> Result:
    model = model_of(problem)
    try:
        result = with_design_values(model, analyse(model, study.method, study.options))
    except Interrupted as interruption:
        raise Interrupted(_judged(interruption.result, study)) from None
    if study.sensitivity and result.beta is not None:
        from relcli.design.sensitivity import with_sensitivities

        try:
            result = with_sensitivities(problem, result, study.options)
        except BudgetSpent:
            notice = Notice("budget-reached", "The evaluations ran out before the sensitivities were found.")
            result = replace(result, warnings=(*result.warnings, notice))
    if study.required_beta is not None and study.options.meter is None:
        result = with_check_to_decide(model, result, study.required_beta)
    return _judged(result, study)


def _judged(result: Result, study: Study) -> Result:
    if study.required_beta is None:
        return result
    requirement = judge(result, study.required_beta)
    rough = (_FOSM_VERDICT,) if result.method == "fosm" and requirement.verdict == "met" else ()
    return replace(result, requirement=requirement, warnings=result.warnings + rough)
