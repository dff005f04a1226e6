"""The best design among the stock sizes, and from several starts within the ranges."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import optimize

from relcli.analysis.trials import Abandoned
from relcli.design.betas import SAFEST, Betas, Subject
from relcli.design.descent import Descent, Found, Goal
from relcli.design.varied import Values, Varied
from relcli.errors import SolverBroken
from relcli.methods import METHODS
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.budget import BudgetSpent
from relcli.numerics.arrays import Array, quiet
from relcli.problem.problem import model_of, value_of
from relcli.results.additions import Design
from relcli.results.result import OUT_OF_EVALUATIONS
from relcli.sampling.streams import Draws, Stream

_MOST_STARTS = 8
_MANY_SUBJECTS = 20

STOPS = (Abandoned, BudgetSpent, SolverBroken)


def why_stopped(stop: BaseException) -> str:
    if isinstance(stop, KeyboardInterrupt):
        return "Stopped by Ctrl-C. These are the steps so far."
    return OUT_OF_EVALUATIONS.reason if isinstance(stop, BudgetSpent) else str(stop)


class Choice:
    """FORM leads the way from several starts, and the method that was asked for goes on from the best."""

    def __init__(self, subjects: Sequence[Subject], varied: Varied, study: Study) -> None:
        self.varied, problem = varied, subjects[0].problem
        model, method = model_of(problem), METHODS[study.method]
        self.betas = Betas(subjects, varied, study)
        self.stages = [self.betas]
        is_expensive = model.external is not None or model.life is not None
        if varied.ranges and not model.life and (not is_expensive or (method.samples and study.method != "surrogate")):
            is_quick = study.method in ("form", "fosm")
            lead = (
                study if is_quick else study._replace(method="form", options=Options(progress=study.options.progress))
            )
            self.stages.insert(0, Betas(subjects, varied, lead._replace(light=True)))
        count = len(varied.ranges)
        more = min(2 * count + 1, _MOST_STARTS - 2)
        spread = (np.argsort(Draws(0, Stream.PROBES).uniform(count, more), axis=1).T + 0.5) / more
        own = varied.shares({name: value_of(problem, name) for name in varied.ranges})
        self.starts: list[Array] = [own, np.full(count, 0.5), *spread] if count else [own]
        self.needs_all_starts = not is_expensive and len(subjects) <= _MANY_SUBJECTS
        self.path: list[Found] = []  # to the best design or, until there is one, of the search that is under way
        self.ends: list[Found] = []  # of the starts

    @property
    def evaluations(self) -> int:
        """Of the whole command."""
        assert self.betas.study.budget is not None
        return self.betas.study.budget.used

    @property
    def steps(self) -> tuple[Design, ...]:
        least = (float(each.betas.min()) for each in self.path)
        return tuple(
            Design(each.method, each.values, each.objective, beta if abs(beta) < SAFEST else None)
            for each, beta in zip(self.path, least, strict=True)
        )

    def best(self, aim: Goal) -> Found:
        """Stock sizes are tried from the cheapest up, until none that is left could do better."""
        lists = self.varied.lists
        choices = [dict(zip(lists, sizes, strict=True)) for sizes in product(*lists.values())]
        bounds = [self._least_objective(aim, chosen) for chosen in choices]
        best, self.path = None, []
        for bound, chosen in sorted(zip(bounds, choices, strict=True), key=lambda pair: pair[0]):
            if best and not best.shortfall and bound >= best.objective:
                break
            found, ends = self._within_ranges(aim, chosen, [] if lists else self.path)
            self.path += [found] * bool(lists)
            if best is None or found.rank < best.rank:
                best, self.ends = found, ends
        assert best is not None
        if self.betas.refusal and not self.betas.has_a_valid_trial:
            raise self.betas.refusal
        return best

    def _least_objective(self, aim: Goal, chosen: Values) -> float:
        def objective(shares: Array) -> float:
            return aim.objective(self.varied.values(shares, chosen), np.zeros(1))

        if aim.rests_on_beta or not chosen:
            return -math.inf
        if not (count := len(self.varied.ranges)):
            return objective(np.empty(0))
        with quiet():
            ends = [optimize.minimize(objective, start, bounds=[(0, 1)] * count) for start in self.starts[1:3]]
        return min(end.fun if end.success and math.isfinite(end.fun) else -math.inf for end in ends)

    def _within_ranges(self, aim: Goal, chosen: Values, path: list[Found]) -> tuple[Found, list[Found]]:
        ends = list[Found]()
        for betas in self.stages:
            if ends and (led := path[-1]).shortfall < math.inf:
                if np.allclose(betas.at(led.values), led.betas, 0, 1e-6) and not betas.is_noisy:
                    return led, ends
                if (last := Descent(betas, aim, led.values, path).run()).shortfall < math.inf:
                    return last, ends
            ends = self._from_the_starts(betas, aim, chosen, path)
        return path[-1], ends

    def _from_the_starts(self, betas: Betas, aim: Goal, chosen: Values, path: list[Found]) -> list[Found]:
        """Where several lead to the best end, `path` becomes that of the first: from the file's own values."""
        ends = list[Found]()
        path.clear()
        for start in self.starts:
            own = [] if ends else path
            ends.append(end := Descent(betas, aim, self.varied.values(start, chosen), own, ends).run())
            if (end.shortfall, end.objective + 1e-9 * abs(end.objective)) < path[-1].rank:
                path[:] = own
            is_enough = not end.shortfall or (len(ends) > 1 and path[-1].shortfall < math.inf)
            if is_enough and (betas.is_noisy or not self.needs_all_starts):
                break
        return ends
