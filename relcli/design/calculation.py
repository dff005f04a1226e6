"""Everything that a calculation report holds: the methods side by side, and which of them gives the verdict."""

from dataclasses import replace
from typing import NamedTuple

from relcli.design.requirement import judge
from relcli.design.study import Study, examine
from relcli.methods import METHODS
from relcli.methods.result import Result
from relcli.problem.problem import Problem, model_of

_HISTOGRAM_SAMPLES = 100_000
_MOST_SYSTEM_PARAMETERS = 300  # variables times components; beyond it, sensitivities take minutes


class Calculation(NamedTuple):
    verdict: Result
    results: list[Result]  # from the roughest method to the finest
    for_histogram: Result | None = None


def methods_for(problem: Problem, method: str | None) -> list[str]:
    if model_of(problem).external is not None:
        return [method or "form"]
    return ["fosm", "form", *["sorm"] * (method == "sorm"), method if method and METHODS[method].samples else "auto"]


def calculate(problem: Problem, method: str | None, study: Study) -> Calculation:
    """Without a method, the verdict is FORM's if its check agrees, and the sampled one otherwise."""
    model = model_of(problem)
    size = len(model.variables) * len(model.system.components) if model.system else 0
    sensitivity = study.sensitivity or (model.external is None and size <= _MOST_SYSTEM_PARAMETERS)
    names = methods_for(problem, method)
    results = {
        name: examine(
            problem,
            study._replace(
                method=name, sensitivity=sensitivity and name == ("form" if names[1:] else name), required_beta=None
            ),
        )
        for name in names
    }
    sampled = results[names[-1]]
    if method is None and names[1:]:
        trusted = (
            results["form"].converged
            and not {"form-inaccurate", "check-undecided"} & dict(results["form"].warnings).keys()
        )
        method = "form" if trusted or not sampled.converged else sampled.method
    verdict = results[method or "form"]
    if study.required_beta is not None:
        verdict = replace(verdict, requirement=judge(verdict, study.required_beta, sampled))
    has_histogram = model.external or hasattr(getattr(sampled, "final", sampled), "histogram")
    plain = Study("mc", study.options._replace(n=_HISTOGRAM_SAMPLES, cov=None))
    return Calculation(verdict, list(results.values()), None if has_histogram else examine(problem, plain))
