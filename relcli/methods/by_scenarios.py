"""pf as the sum, over the scenarios, of each one's probability times its own pf."""

import math
from dataclasses import replace

import numpy as np

from relcli.distributions.base import Distribution, ParameterError
from relcli.errors import listing
from relcli.events.scenarios import Scenario, Tree
from relcli.methods import METHODS, scenario_runs
from relcli.methods.scenario_runs import NEGLIGIBLE, SMOOTH, Run, ScenarioRun
from relcli.methods.second_opinion import judged, warnings_of
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.results.additions import ScenarioRow
from relcli.results.first_order import Check, FormResult, check_of, with_check
from relcli.results.result import Named, NoAnswer, Result, Status, finite
from relcli.results.sampled import SampledResult

_OF_THE_CHECK = (Code.FORM_INACCURATE, Code.CHECK_UNDECIDED)


def run_by_scenarios(model: Model, tree: Tree, study: Study, run: Run) -> Result:
    """The method's own figures, such as its iterations, are those of the scenario that has most of pf."""
    nothing, method = Result(problem=model.name, method=study.method, evaluations=0), METHODS[study.method]
    if tree.stuck and not method.samples:
        names = listing(model.names[row] for row in tree.stuck)
        reason = f"{method.title} cannot take {names} by scenarios, for it is discrete and tied to other variables."
        return replace(nothing, no_answer=NoAnswer(f"{reason} Use --method auto."))
    try:
        outcomes = (scenario_runs.sampled if method.samples else scenario_runs.approximated)(model, tree, study, run)
    except ParameterError as error:
        return replace(nothing, no_answer=NoAnswer(f"A parameter is out of its range in one scenario. {error}"))
    outcomes.sort(key=lambda each: -each.contribution)
    pf = math.fsum(each.contribution for each in outcomes)
    left_out = _left_out(model, outcomes, pf)
    if isinstance(left_out, NoAnswer):
        return replace(nothing, no_answer=left_out)
    if left_out > NEGLIGIBLE * pf:
        names, other = listing((model.names[row] for row in tree.rows), most=6), "mc" if method.samples else "auto"
        reason = f"{names} make too many scenarios for {method.title}. Use --method {other}."
        return replace(nothing, no_answer=NoAnswer(reason))
    if not pf:
        return replace(nothing, no_answer=NoAnswer("g is not negative in any scenario.", Status.NEVER_FAILS))
    result = (_sampled if method.samples else _approximated)(nothing, outcomes, pf, left_out, study)
    assert result.pf is not None
    return replace(
        result,
        beta=finite(normal.beta_of(result.pf)),
        warnings=result.warnings + _warnings(model, outcomes, pf),
        scenarios=tuple(_row(model, each, result.pf) for each in outcomes),
    )


def _left_out(model: Model, outcomes: list[ScenarioRun], pf: float) -> float | NoAnswer:
    """The most that the scenarios which were not run, or have no answer, can add."""
    left_out = min((each.scenario.later for each in outcomes), default=1.0)
    for each in (each for each in outcomes if math.isnan(each.pf)):
        assert each.result is not None
        reason, status = each.result.no_answer or NoAnswer("No sample failed.")
        if status in (Status.OUT_OF_EVALUATIONS, Status.BROKEN):
            return NoAnswer(reason, status)
        was_negligible = left_out <= NEGLIGIBLE * pf
        left_out += each.bound(SMOOTH * pf)
        if was_negligible and left_out > NEGLIGIBLE * pf:
            if not pf and all(other.result is None or other.result.status is status for other in outcomes):
                return NoAnswer(reason, status)
            return NoAnswer(f"There is no answer with {_label(model, each.scenario)}. {reason}")
    return left_out


def _approximated(nothing: Result, outcomes: list[ScenarioRun], pf: float, left_out: float, study: Study) -> Result:
    """Its check is the sum of the scenarios' own, whose intervals are added end to end."""
    pf, first = min(pf + left_out, 1.0), outcomes[0].result
    shown = first if first and first.converged else FormResult(**vars(nothing))
    parts = [each.sampled for each in outcomes]
    if study.options.check is False or any(part is None for part in parts):
        return replace(with_check(shown, None), pf=pf, warnings=())
    found, low, high = np.minimum(np.array(parts).sum(axis=0) + np.array([0, 0, left_out]), 1.0).tolist()
    own = [check for each in outcomes if each.result and each.matters(pf) and (check := check_of(each.result))]
    check = judged(Check(own[0].method if own else "count", found or None, (low, high)), pf)
    if check.agrees and any(each.verdict == "undecided" for each in own):
        check = check._replace(verdict="undecided")
    notices = warnings_of(check, pf, METHODS[study.method].title, "the shape of g within the scenarios")
    return replace(with_check(shown, check), pf=pf, warnings=tuple(notices))


def _sampled(nothing: Result, outcomes: list[ScenarioRun], pf: float, left_out: float, study: Study) -> Result:
    """The scenarios' errors are independent, so their squares add."""
    runs = [(each, each.result) for each in outcomes if isinstance(each.result, SampledResult) and each.result.pf]
    parts = np.array([each.sampled for each in outcomes])
    _, below, above = np.linalg.norm(parts - parts[:, :1], axis=0).tolist()
    exact = SampledResult(**vars(nothing), samples=0, seed=0, cov=0.0, ci=(pf, pf), undefined=0)
    return replace(
        runs[0][1] if runs and runs[0][0] is outcomes[0] else exact,
        pf=min(pf, 1.0),
        warnings=(),
        samples=sum(run.samples for _, run in runs),
        seed=study.options.seed,
        cov=math.hypot(*(each.contribution * (run.cov or 0.0) for each, run in runs)) / pf,
        ci=(max(pf - below, 0.0), min(pf + above + left_out, 1.0)),
        undefined=sum(run.undefined for _, run in runs),
    )


def _warnings(model: Model, outcomes: list[ScenarioRun], pf: float) -> tuple[Notice, ...]:
    """Each code once, from the scenario with most of pf that has it."""
    found: dict[Code, Notice] = {}
    for each in (each for each in outcomes if each.matters(pf)):
        for code, message in each.result.warnings if each.result else ():
            told = message if code is Code.NOT_CHECKED else f"With {_label(model, each.scenario)}: {message}"
            found.setdefault(code, Notice(code, told))
    return tuple(notice for code, notice in found.items() if code not in _OF_THE_CHECK)


def _when(model: Model, scenario: Scenario) -> Named[float | str]:
    return Named(
        (model.names[row], f"around {what.quantile(0.5):.4g}" if isinstance(what, Distribution) else what)
        for row, what in scenario.choices.items()
    )


def _label(model: Model, scenario: Scenario) -> str:
    choices = _when(model, scenario).items()
    return listing(
        (f"{name} {what}" if isinstance(what, str) else f"{name} = {what:g}" for name, what in choices), most=6
    )


def _row(model: Model, outcome: ScenarioRun, pf: float) -> ScenarioRow:
    beta = outcome.result.beta if outcome.result else None
    scenario = outcome.scenario
    return ScenarioRow(
        _when(model, scenario), scenario.probability, beta, finite(outcome.pf), outcome.contribution / pf
    )
