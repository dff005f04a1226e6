"""Runs a method in each scenario that matters, likeliest first."""

import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from relcli.distributions.base import Distribution, ParameterError
from relcli.estimators.subset import simulate_subsets
from relcli.events.scenarios import Scenario, Tree, model_in
from relcli.methods.study import Study
from relcli.methods.systems.bounds import proven_bound, sampled_bound
from relcli.model.model import Model
from relcli.numerics.arrays import Array
from relcli.results.first_order import FormResult, SystemResult, check_of
from relcli.results.result import Interrupted, Result, Status
from relcli.results.sampled import SampledResult
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import Space

_MOST, _MOST_IF_EXPENSIVE, _MOST_IF_CERTAIN = 200, 16, 5000  # scenarios
_SURVEYED_IN_FULL = 12
SMOOTH, NEGLIGIBLE = 1e-5, 0.01  # what is left out, as a share of pf: the aim, which solve needs, and the limit
_AIM_IN_SAMPLING = 1e-3
_ROUGH_COV = 0.25  # for a scenario that FORM finds negligible

Run = Callable[[Model, Study], tuple[Result, Space]]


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
