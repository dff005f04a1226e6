"""The analyses that `solve` makes on its way."""

import math

from relcli.analysis.per_step import as_judged
from relcli.analysis.run import analyse
from relcli.errors import InputError
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.problem.problem import Problem, model_of, with_values
from relcli.results.additions import Trial
from relcli.results.result import Status, signed_beta
from relcli.results.sampled import beta_error

_TOLERANCE = 1e-7  # in β
_EXTERNAL_TOLERANCE = 5e-4
_LIFE_TOLERANCE = 2e-3  # FORM's planes are then integrated by samples


class Trials:
    """β at each value tried. Every trial has the same seed, so sampling methods see the same random numbers."""

    def __init__(self, problem: Problem, name: str, target: float, study: Study) -> None:
        self.problem, self.name, self.target, self.study = problem, name, target, study
        self.rows: dict[float, Trial] = {}
        self.misses: dict[float, float] = {}
        self.evaluations = 0
        self.tolerance = _TOLERANCE if study.runner is None else _EXTERNAL_TOLERANCE
        self.tolerance = _LIFE_TOLERANCE if model_of(problem).life else self.tolerance
        self.errors: dict[float, float] = {}  # the standard error of β
        self.refusal: InputError | None = None

    def miss(self, value: float) -> float:
        if value not in self.misses:
            self.study.options.progress(len(self.rows), len(self.rows) + 4, f"{self.name} = {value:.6g}")
            self._try(value)
        return self.misses[value]

    def _try(self, value: float) -> None:
        study = self.study.using(check=False, progress=lambda *_: None)._replace(is_a_trial=True)
        try:
            result = analyse(model_of(with_values(self.problem, {self.name: value})), study)
        except InputError as refusal:
            self.refusal = self.refusal or refusal
            self.rows[value], self.misses[value] = Trial(value, None, None, "not valid"), math.nan
            return
        self.evaluations += result.evaluations
        if result.status in (Status.OUT_OF_EVALUATIONS, Status.BROKEN):
            raise Abandoned(result.reason)
        result = as_judged(result, study.per_step)
        beta = signed_beta(result)
        note = "no answer" if math.isnan(beta) else {math.inf: "no failure", -math.inf: "always fails"}.get(beta, "")
        self.rows[value], self.misses[value] = Trial(value, result.beta, result.pf, note), beta - self.target
        self.errors[value] = beta_error(result)

    def rounded_miss(self, value: float) -> float:
        """Zero once it is well inside the sampling error, where a closer value would mean nothing."""
        miss = self.miss(value)
        # A surrogate learns between trials, so their errors are not common to them.
        share = 2.0 if self.study.method == "surrogate" else 0.05 if METHODS[self.study.method].counts else 0.5
        if math.isnan(miss):
            raise Gap(value)
        return 0.0 if abs(miss) <= max(share * self.errors.get(value, 0), self.tolerance) else miss


class Abandoned(Exception):
    """No further trial can be made."""


class Gap(Exception):
    """There is no answer at a value inside the bracket."""
