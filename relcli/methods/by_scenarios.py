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
from relcli.events.event import Event, FailureRegion, Failures, Finding, Share, summed
from relcli.events.kinds import effort_for
from relcli.events.scenarios import Scenario, ScenarioEvent, joint_in
from relcli.methods import METHODS
from relcli.methods.runner import estimator
from relcli.methods.study import Study
from relcli.methods.systems.bounds import proven_bound, sampled_bound
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.results.first_order import FormResult, SystemResult
from relcli.results.result import Interrupted, Named, NoAnswer, Result, ScenarioRow, Status, finite
from relcli.results.sampled import SampledResult
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import Space

_MOST, _MOST_IF_EXPENSIVE, _MOST_IF_CERTAIN = 200, 16, 5000  # scenarios
_SURVEYED_IN_FULL = 12
_SMOOTH, _NEGLIGIBLE = 1e-5, 0.01  # what is left out, as a share of pf: the aim, which solve needs, and the limit
_AIM_IN_SAMPLING = 1e-3
_ROUGH_COV = 0.25  # for a scenario that FORM finds negligible
_CERTAIN_SAMPLES = 500  # of a scenario that always fails


class ScenarioRun(NamedTuple):
    scenario: Scenario
    pf: float  # within it; NaN where there is no answer
    result: Result | None = None  # None where nothing is left to chance
    region: FailureRegion = FailureRegion()
    event: Event | None = None

    @property
    def contribution(self) -> float:
        return 0.0 if math.isnan(self.pf) else self.scenario.probability * self.pf

    @property
    def sampled(self) -> Array:
        """Its contribution, and the ends of the interval of that."""
        if isinstance(self.result, SampledResult) and self.result.converged:
            return np.asarray(self.scenario.probability * np.array([self.result.pf or 0.0, *self.result.ci]))
        return np.full(3, self.contribution)

    def bound(self, negligible: float) -> float:
        """The most that it can add to pf, where it has no answer."""
        space, probability = self.event.space if self.event else None, self.scenario.probability
        if space is None or not space.limit_state.exact or space.was_cut_short or probability <= negligible:
            return probability
        bound = probability * proven_bound(space)
        if bound <= negligible or not negligible:
            return bound
        return min(bound, probability * sampled_bound(space, negligible / probability))


def run(event: Event, study: Study) -> Finding:
    """The method's own figures, such as its iterations, are those of the scenario that has most of pf."""
    assert isinstance(event, ScenarioEvent)
    model, tree, method = event.model, event.tree, METHODS[study.method]
    if (not tree.rows or tree.can_be_sampled_whole) if method.samples else not (tree.rows or tree.stuck):
        event.space.hints = design_points(event, study)
        return estimator(method.module)(event, study)
    nothing = Result(problem=model.name, method=study.method, evaluations=0)

    def unanswered(reason: str, status: Status = Status.NO_ANSWER) -> Finding:
        return Finding(replace(nothing, no_answer=NoAnswer(reason, status)))

    if tree.stuck and not method.samples:
        names = listing(model.names[row] for row in tree.stuck)
        reason = f"{method.title} cannot take {names} by scenarios, for it is discrete and tied to other variables."
        return unanswered(f"{reason} Use --method auto.")
    try:
        outcomes = _each_sampled(event, study) if method.samples else _each_approximated(event, study, _SMOOTH)
    except ParameterError as error:
        return unanswered(f"A parameter is out of its range in one scenario. {error}")
    outcomes.sort(key=lambda each: -each.contribution)
    pf = math.fsum(each.contribution for each in outcomes)
    left_out = _left_out(model, outcomes, pf)
    if isinstance(left_out, NoAnswer):
        return unanswered(*left_out)
    if left_out > _NEGLIGIBLE * pf:
        names, other = listing((model.names[row] for row in tree.rows), most=6), "mc" if method.samples else "auto"
        return unanswered(f"{names} make too many scenarios for {method.title}. Use --method {other}.")
    if not pf:
        return unanswered("g is not negative in any scenario.", Status.NEVER_FAILS)
    if method.samples:
        result = _sampled(nothing, outcomes, pf, left_out, study)
    else:
        first = outcomes[0].result
        result = replace(
            first if first and first.converged else FormResult(**vars(nothing)), pf=min(pf + left_out, 1.0)
        )
    assert result.pf is not None
    result = replace(
        result,
        beta=finite(normal.beta_of(result.pf)),
        warnings=_warnings(model, outcomes, pf),
        scenarios=tuple(_row(model, each, result.pf) for each in outcomes),
    )
    return Finding(result, summed([_share(model, each) for each in outcomes if not math.isnan(each.pf)], left_out))


def _each_approximated(event: ScenarioEvent, study: Study, aim: float) -> list[ScenarioRun]:
    return _in_turn(event, lambda index: study._replace(light=study.light or index >= _SURVEYED_IN_FULL), aim)


def _each_sampled(event: ScenarioEvent, study: Study) -> list[ScenarioRun]:
    """Each has draws of its own. A quick FORM shows which of them need few."""
    options = study.options
    guide = _each_quickly(event, study) if options.n is None and event.model.external is None else []
    least = _NEGLIGIBLE * sum(each.contribution for each in guide)

    def study_for(index: int) -> Study:
        own = study.using(seed=options.seed + index)
        is_minor = index < len(guide) and guide[index].pf * guide[index].scenario.probability < least
        return own.using(cov=max(_ROUGH_COV, options.cov or 0)) if is_minor else own

    return _in_turn(event, study_for, _AIM_IN_SAMPLING)


def _each_quickly(event: ScenarioEvent, study: Study) -> list[ScenarioRun]:
    quick = study._replace(method="form", light=True).using(check=False, start=None)
    return _each_approximated(event, quick, _AIM_IN_SAMPLING)


def _in_turn(event: ScenarioEvent, study_for: Callable[[int], Study], aim: float) -> list[ScenarioRun]:
    """Likeliest first, until the rest hold less than a share of pf."""
    aim, runs_left = (aim, _MOST) if event.model.external is None else (_NEGLIGIBLE, _MOST_IF_EXPENSIVE)
    outcomes: list[ScenarioRun] = []
    pf = 0.0
    for index, scenario in enumerate(islice(event.tree.scenarios(), _MOST_IF_CERTAIN)):
        study = study_for(index)
        study.options.progress(index, index + 1, f"scenario {index + 1}")
        within = event.within(scenario, effort_for(event.model, study.light))
        if isinstance(within, bool):
            outcomes.append(ScenarioRun(scenario, float(within)))
        else:
            try:
                result, region = estimator(METHODS[study.method].module)(within, study.using(progress=lambda *_: None))
            except Interrupted:  # its estimate is only that within the scenario
                raise KeyboardInterrupt from None
            certain = 1.0 if result.status is Status.ALWAYS_FAILS else math.nan
            outcomes.append(ScenarioRun(scenario, certain if result.pf is None else result.pf, result, region, within))
            runs_left = 0 if result.status in (Status.OUT_OF_EVALUATIONS, Status.BROKEN) else runs_left - 1
        pf += outcomes[-1].contribution
        if not runs_left or scenario.later <= aim * pf:
            break
    return outcomes


def design_points(event: ScenarioEvent, study: Study) -> list[Array]:
    """In the whole model's u, where the scenarios are not sampled one by one. No slope leads to a rare one."""
    try:
        outcomes = _each_quickly(event, study)[:_MOST] if event.tree.rows else []
    except ParameterError:
        return []
    joint, least, points = event.model.joint, _SMOOTH * sum(each.contribution for each in outcomes), []
    for each in (each for each in outcomes if each.scenario.probability > least):
        parts = each.result.components.values() if isinstance(each.result, SystemResult) else [each.result]
        found = [point for part in parts if isinstance(part, FormResult) for point in part.design_points]
        points += [
            np.array(list(point.point.values())) for point in found if point.beta > 0 and each.contribution > least
        ]
        if math.isnan(each.pf) and each.event and event.model.external:
            points += _nearest_failure(each.event.space)
        if not each.pf < 0.5:  # its median fails, or nothing is known
            u, chosen = np.zeros(joint.dimension), event.tree.coordinates(each.scenario)
            u[list(chosen)] = list(chosen.values())
            points.append(joint.x_of(u))
    return [u for u in map(joint.u_of, points) if np.isfinite(u).all()]


def _nearest_failure(space: Space) -> list[Array]:
    """As x. On a model, FORM finds no design point at a corner."""
    effort = space.effort
    u = simulate_subsets(space, Draws(0, Stream.SURVEY), effort.survey_level, effort.least_pf).failures
    return [space.joint.x_of(u[:, np.square(u).sum(axis=0).argmin()])] if u.size else []


def _left_out(model: Model, outcomes: list[ScenarioRun], pf: float) -> float | NoAnswer:
    """The most that the scenarios which were not run, or have no answer, can add."""
    left_out = min((each.scenario.later for each in outcomes), default=1.0)
    for each in (each for each in outcomes if math.isnan(each.pf)):
        assert each.result is not None
        reason, status = each.result.no_answer or NoAnswer("No sample failed.")
        if status in (Status.OUT_OF_EVALUATIONS, Status.BROKEN):
            return NoAnswer(reason, status)
        was_negligible = left_out <= _NEGLIGIBLE * pf
        left_out += each.bound(_SMOOTH * pf)
        if was_negligible and left_out > _NEGLIGIBLE * pf:
            if not pf and all(other.result is None or other.result.status is status for other in outcomes):
                return NoAnswer(reason, status)
            return NoAnswer(f"There is no answer with {_label(model, each.scenario)}. {reason}")
    return left_out


def _sampled(nothing: Result, outcomes: list[ScenarioRun], pf: float, left_out: float, study: Study) -> Result:
    """The scenarios' errors are independent, so their squares add."""
    runs = [(each, each.result) for each in outcomes if isinstance(each.result, SampledResult) and each.result.pf]
    parts = np.array([each.sampled for each in outcomes])
    _, below, above = np.linalg.norm(parts - parts[:, :1], axis=0).tolist()
    exact = SampledResult(**vars(nothing), samples=0, seed=0, cov=0.0, ci=(pf, pf), undefined=0)
    return replace(
        runs[0][1] if runs and runs[0][0] is outcomes[0] else exact,
        pf=min(pf, 1.0),
        samples=sum(run.samples for _, run in runs),
        seed=study.options.seed,
        cov=math.hypot(*(each.contribution * (run.cov or 0.0) for each, run in runs)) / pf,
        ci=(max(pf - below, 0.0), min(pf + above + left_out, 1.0)),
        undefined=sum(run.undefined for _, run in runs),
    )


def _share(model: Model, outcome: ScenarioRun) -> Share:
    if outcome.result and outcome.result.converged:
        return Share(outcome.scenario.probability, outcome.pf, outcome.event, outcome.region)

    def sample() -> Failures:
        joint = joint_in(model.joint, outcome.scenario.choices)
        u = Draws(0, Stream.PROBES).normal(joint.dimension, _CERTAIN_SAMPLES)
        return Failures(joint.x_of(u), np.full(_CERTAIN_SAMPLES, 1 / _CERTAIN_SAMPLES))

    return Share(outcome.scenario.probability, outcome.pf, None, FailureRegion(sample=sample if outcome.pf else None))


def _warnings(model: Model, outcomes: list[ScenarioRun], pf: float) -> tuple[Notice, ...]:
    """Each code once, from the scenario with most of pf that has it."""
    found: dict[Code, Notice] = {}
    for each in (each for each in outcomes if each.sampled[2] >= _NEGLIGIBLE * pf):
        for code, message in each.result.warnings if each.result else ():
            found.setdefault(code, Notice(code, f"With {_label(model, each.scenario)}: {message}"))
    return tuple(found.values())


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
