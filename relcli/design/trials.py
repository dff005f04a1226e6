"""The analyses that `solve` makes on its way."""

import math

from relcli.design.betas import Betas, Subject
from relcli.design.varied import Varied
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.problem.problem import Problem, model_of
from relcli.results.additions import Trial
from relcli.results.result import signed_beta

_TOLERANCE = 1e-7  # in β
_EXTERNAL_TOLERANCE = 5e-4
_LIFE_TOLERANCE = 2e-3  # FORM's planes are then integrated by samples


class Trials(Betas):
    """Of one number, against a target."""

    def __init__(self, problem: Problem, name: str, target: float, study: Study) -> None:
        super().__init__([Subject(problem)], Varied({}, {}, [name]), study)
        self.problem, self.name, self.target = problem, name, target
        self.rows: dict[float, Trial] = {}
        self.misses: dict[float, float] = {}
        self.tolerance = _TOLERANCE if study.runner is None else _EXTERNAL_TOLERANCE
        self.tolerance = _LIFE_TOLERANCE if model_of(problem).life else self.tolerance

    def miss(self, value: float) -> float:
        [run] = self.runs({self.name: value})
        beta = signed_beta(run) if run else math.nan
        note = "no answer" if math.isnan(beta) else {math.inf: "no failure", -math.inf: "always fails"}.get(beta, "")
        self.rows[value] = Trial(value, run.beta, run.pf, note) if run else Trial(value, None, None, "not valid")
        return self.misses.setdefault(value, beta - self.target)

    def error(self, value: float) -> float:
        """The standard error of β."""
        return float(self.errors({self.name: value})[0])

    def rounded_miss(self, value: float) -> float:
        """Zero once it is well inside the sampling error, where a closer value would mean nothing."""
        miss = self.miss(value)
        # A surrogate learns between trials, so their errors are not common to them.
        share = 2.0 if self.study.method == "surrogate" else 0.05 if METHODS[self.study.method].counts else 0.5
        if math.isnan(miss):
            raise Gap(value)
        return 0.0 if abs(miss) <= max(share * self.error(value), self.tolerance) else miss


class Gap(Exception):
    """There is no answer at a value inside the bracket."""
