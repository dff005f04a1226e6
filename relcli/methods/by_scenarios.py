"""pf as the sum, over the scenarios, of each one's probability times its own pf."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from relcli.distributions.base import Distribution, ParameterError
from relcli.errors import listing
from relcli.estimators.subset import simulate_subsets
from relcli.events.scenarios import Scenario, Tree, model_in
from relcli.methods import METHODS
from relcli.methods.second_opinion import judged, warnings_of
from relcli.methods.study import Study
from relcli.methods.systems.bounds import proven_bound, sampled_bound
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.results.additions import ScenarioRow
from relcli.results.first_order import Check, FormResult, SystemResult, check_of, with_check
from relcli.results.result import Interrupted, Named, NoAnswer, Result, Status, finite
from relcli.results.sampled import SampledResult
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import Space

_MOST, _MOST_IF_EXPENSIVE, _MOST_IF_CERTAIN = 200, 16, 5000  # scenarios
_SURVEYED_IN_FULL = 12
SMOOTH, NEGLIGIBLE = 1e-5, 0.01  # what is left out, as a share of pf: the aim, which solve needs, and the limit
_AIM_IN_SAMPLING = 1e-3
_ROUGH_COV = 0.25  # for a scenario that FORM finds negligible

Run = Callable[[Model, Study], tuple[Result, Space]]
_OF_THE_CHECK = (Code.FORM_INACCURATE, Code.CHECK_UNDECIDED)


class ScenarioRun(NamedTuple):
    scenario: Scenario
    pf: float  # within it; NaN where there is no answer
    result: Result | None = None  # None where nothing is left to chance
    space: Space | None = None

    @property
    def contribution(self) -> float:
        return 0.0 if math.isnan(self.pf) else self.scenario.probability * self.pf

    @property
    def sampled(self) -> Array | None:
        """Its contribution, and the ends of the interval of that, by sampling or for certain."""
        if self.result is None or not self.result.converged:
            return np.full(3, self.contribution)
        found = self.result if isinstance(self.result, SampledResult) else check_of(self.result)
        return None if found is None else self.scenario.probability * np.array([found.pf or 0.0, *found.ci])

    def matters(self, pf: float) -> bool:
        return max(self.contribution, 0 if self.sampled is None else self.sampled[2]) >= NEGLIGIBLE * pf

    def bound(self, negligible: float) -> float:
        """The most that it can add to pf, where it has no answer."""
        space, probability = self.space, self.scenario.probability
        if space is None or not space.limit_state.exact or space.was_cut_short or probability <= negligible:
            return probability
        bound = probability * proven_bound(space)
        if bound <= negligible or not negligible:
            return bound
        return min(bound, probability * sampled_bound(space, negligible / probability))


def approximated(model: Model, tree: Tree, study: Study, run: Run, aim: float = SMOOTH) -> list[ScenarioRun]:
    return _outcomes(
        model, tree, lambda index: study._replace(light=study.light or index >= _SURVEYED_IN_FULL), run, aim
    )


def sampled(model: Model, tree: Tree, study: Study, run: Run) -> list[ScenarioRun]:
    """Each has draws of its own. A quick FORM shows which of them need few."""
    options = study.options
    guide = _quick(model, tree, study, run) if options.n is None and model.external is None else []
    least = NEGLIGIBLE * sum(each.contribution for each in guide)

    def study_for(index: int) -> Study:
        own = study.using(seed=options.seed + index)
        is_minor = index < len(guide) and guide[index].pf * guide[index].scenario.probability < least
        return own.using(cov=max(_ROUGH_COV, options.cov or 0)) if is_minor else own

    return _outcomes(model, tree, study_for, run, _AIM_IN_SAMPLING)


def _quick(model: Model, tree: Tree, study: Study, run: Run) -> list[ScenarioRun]:
    quick = study._replace(method="form", light=True).using(check=False, start=None)
    return approximated(model, tree, quick, run, _AIM_IN_SAMPLING)


def design_points(model: Model, tree: Tree, study: Study, run: Run) -> list[Array]:
    """In the whole model's u, where the scenarios are too many to sample one by one. No slope leads to a rare one."""
    try:
        outcomes = _quick(model, tree, study, run)[:_MOST]
    except ParameterError:
        return []
    least, points = SMOOTH * sum(each.contribution for each in outcomes), []
    for each in outcomes:
        parts = each.result.components.values() if isinstance(each.result, SystemResult) else [each.result]
        found = [point for part in parts if isinstance(part, FormResult) for point in part.design_points]
        points += [
            np.array(list(point.point.values())) for point in found if point.beta > 0 and each.contribution > least
        ]
        if math.isnan(each.pf) and each.space and model.external and each.scenario.probability > least:
            points += _nearest_failure(each.space)
        if not each.pf < 0.5 and each.scenario.probability > least:  # its median fails, or nothing is known
            u = np.zeros(model.joint.dimension)
            for row, what in each.scenario.choices.items():
                median = what.quantile(0.5) if isinstance(what, Distribution) else what
                u[model.joint.axis_of[row]] = np.nan_to_num(model.joint.distributions[row].to_u(np.array([median]))[0])
            points.append(model.joint.x_of(u))
    return [u for u in map(model.joint.u_of, points) if np.isfinite(u).all()]


def _nearest_failure(space: Space) -> list[Array]:
    """As x. On a model, FORM finds no design point at a corner."""
    effort = space.effort
    u = simulate_subsets(space, Draws(0, Stream.SURVEY), effort.survey_level, effort.least_pf).failures
    return [space.joint.x_of(u[:, np.square(u).sum(axis=0).argmin()])] if u.size else []


def _outcomes(model: Model, tree: Tree, study_for: Callable[[int], Study], run: Run, aim: float) -> list[ScenarioRun]:
    aim, runs_left = (aim, _MOST) if model.external is None else (NEGLIGIBLE, _MOST_IF_EXPENSIVE)
    outcomes: list[ScenarioRun] = []
    pf = 0.0
    for index, scenario in enumerate(islice(tree.scenarios(), _MOST_IF_CERTAIN)):
        study = study_for(index)
        study.options.progress(index, index + 1, f"scenario {index + 1}")
        within = model_in(model, scenario)
        if isinstance(within, bool):
            outcomes.append(ScenarioRun(scenario, float(within)))
        else:
            try:
                result, space = run(within, study.using(progress=lambda *_: None))
            except Interrupted:  # its estimate is only that within the scenario
                raise KeyboardInterrupt from None
            certain = 1.0 if result.status is Status.ALWAYS_FAILS else math.nan
            outcomes.append(ScenarioRun(scenario, certain if result.pf is None else result.pf, result, space))
            runs_left = 0 if result.status in (Status.OUT_OF_EVALUATIONS, Status.BROKEN) else runs_left - 1
        pf += outcomes[-1].contribution
        if not runs_left or scenario.later <= aim * pf:
            break
    return outcomes


def run_by_scenarios(model: Model, tree: Tree, study: Study, run: Run) -> Result:
    """The method's own figures, such as its iterations, are those of the scenario that has most of pf."""
    nothing, method = Result(problem=model.name, method=study.method, evaluations=0), METHODS[study.method]
    if tree.stuck and not method.samples:
        names = listing(model.names[row] for row in tree.stuck)
        reason = f"{method.title} cannot take {names} by scenarios, for it is discrete and tied to other variables."
        return replace(nothing, no_answer=NoAnswer(f"{reason} Use --method auto."))
    try:
        outcomes = (sampled if method.samples else approximated)(model, tree, study, run)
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
