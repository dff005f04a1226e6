"""Everything that a calculation report holds: the methods side by side, and which of them gives the verdict."""

from collections.abc import Iterator
from typing import NamedTuple

from relcli.analysis.examine import examine
from relcli.analysis.verdict import decided, judge, obstacle, with_verdict
from relcli.fitting.fit import FitResult, Sample
from relcli.formula.elements import vector_of
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.problem.problem import Problem, fits_of, model_of
from relcli.results.first_order import check_of
from relcli.results.result import Result
from relcli.results.sampled import answering

_ROUGHEST, _USUAL, _FINEST = "fosm", "form", "auto"
_HISTOGRAM_SAMPLES = 100_000
_MOST_SYSTEM_PARAMETERS = 300  # variables times components; beyond it, sensitivities take minutes
_MOST_ELEMENTS = 200  # of vectors; with more, building the model again for each parameter is slow


class Calculation(NamedTuple):
    verdict: Result
    main: Result  # the one whose design point, partial factors and sensitivities are shown
    results: list[Result]  # from the roughest method to the finest
    for_histogram: Result | None = None
    fits: tuple[tuple[str, Sample, FitResult], ...] = ()  # by variable
    per_step: bool = False


def methods_for(problem: Problem, method: str | None) -> list[str]:
    asked = method or _USUAL
    if model_of(problem).external is not None:
        return [asked]
    roughest = [] if model_of(problem).life else [_ROUGHEST]
    return list(dict.fromkeys([*roughest, _USUAL, asked, asked if METHODS[asked].samples else _FINEST]))


def calculate(problem: Problem, method: str | None, study: Study) -> Calculation:
    """Without a method, the verdict is FORM's if its check agrees, and the sampled one otherwise.

    With time or evidence it is the sampled one, since FORM's series of planes is only rough.
    """
    model = model_of(problem)
    size = len(model.variables) * len(model.system.components) if model.system else 0
    elements = sum(vector_of(name) != name for name in (*model.names, *model.constants))
    is_quick = model.external is None and size <= _MOST_SYSTEM_PARAMETERS and elements <= _MOST_ELEMENTS
    sensitivity = study.sensitivity or (is_quick and model.life is None)
    names, required = methods_for(problem, method), study.required_beta
    study = study if required is None else study.for_a_verdict()
    main = _USUAL if _USUAL in names else names[0]
    results = {
        name: examine(
            problem, study._replace(method=name, sensitivity=sensitivity and name == main, required_beta=None)
        )
        for name in names
    }
    verdict, sampled = results[method or main], results[names[-1]]
    check = check_of(verdict)
    confirmed = not obstacle(verdict, confirmed=check is not None and check.agrees)
    if method is None and sampled.converged and (model.life or not confirmed):
        verdict = sampled
    if required is not None:
        is_open = model.life is not None or judge(verdict, required, sampled).verdict == "open"
        verdict = decided(model, verdict, study, required) if is_open else with_verdict(verdict, required, sampled)
    for_histogram = None
    has_none = sampled.scenarios or not METHODS[answering(sampled).method].counts
    if model.external is None and model.life is None and has_none:
        for_histogram = examine(problem, Study("mc", study.options._replace(n=_HISTOGRAM_SAMPLES, cov=None)))
    return Calculation(
        verdict, results[main], list(results.values()), for_histogram, tuple(_fits(problem)), study.per_step
    )


def _fits(problem: Problem) -> Iterator[tuple[str, Sample, FitResult]]:
    for name, fitted in fits_of(problem).items():
        from relcli.fitting.assess import assess

        results, _ = assess(fitted.sample, [fitted.fit.family], fitted.fit.by, (), ())
        yield name, fitted.sample._replace(name=name), results[0]
