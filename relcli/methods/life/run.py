"""Runs a method over a life, or given observations."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from relcli.errors import InputError, Unsuited, listing
from relcli.estimators.estimate import Estimate
from relcli.events.life import LifeEvent
from relcli.events.time import TimeVariantLimitState
from relcli.formula.tape import Tape
from relcli.methods import METHODS
from relcli.methods.life import aiming, form, posterior
from relcli.methods.life.sampling import LifeRun
from relcli.methods.life.tangents import tangents_at
from relcli.methods.options import Options
from relcli.methods.runner import common_fields
from relcli.methods.second_opinion import NOT_CHECKED, judged, wants_check, warnings_of
from relcli.methods.study import Study
from relcli.model.budget import BudgetSpent
from relcli.model.life import Life
from relcli.model.model import Model
from relcli.notices import Code, Notice, without
from relcli.numerics.arrays import Array
from relcli.numerics.normal import beta_of
from relcli.results.first_order import Check, with_check
from relcli.results.result import Interrupted, NoAnswer, Result, Status, finite, record
from relcli.results.sampled import INTERRUPTED, NOT_IN_PF, SampledResult
from relcli.sampling.blocks import keep_freed_memory
from relcli.sampling.engines import fallback_notice
from relcli.sampling.streams import Stream
from relcli.search.start import first_search
from relcli.search.survey import Survey
from relcli.space.effort import LIGHT
from relcli.space.space import Space

Some = TypeVar("Some", bound=Result)

_CHECK_COV, _EXPENSIVE_CHECK_COV, _CHECK_WORK = 0.05, 0.15, 2e9
_PLAIN_WORK = 1e10  # counted nanoseconds, for mc when it is given no number
_MOST_WAYS = 4
_OF_DERIVATIVES = (Code.ZERO_DERIVATIVE, Code.ROUGH_DERIVATIVE)
_TOO_LOW = Notice(
    Code.REGIONS_MISSED, "A short subset simulation gives a clearly higher pf. Use --method subset, or mc."
)


@record
class LifeResult(SampledResult):
    failures: int


class OverLife:
    """`space_at` gives an ordinary model's space, and `run_at` runs a method on that model."""

    def __init__(
        self,
        model: Model,
        tape: Tape,
        space: Space,
        study: Study,
        space_at: Callable[[Model], Space],
        run_at: Callable[[Model, Study], Result],
    ) -> None:
        assert model.life is not None
        self.model, self.space, self.study, self.space_at, self.run_at = model, space, study, space_at, run_at
        self.life: Life[Model] = model.life
        _refuse_what_cannot_be(self.life, study)
        keep_freed_memory()
        self.setting = LifeEvent(TimeVariantLimitState(self.life, tape, study.runner), space.budget, space.effort)
        self.centres: list[Array] = []
        self.seen: list[Array] = []

    def result(self) -> Result:
        if self.study.method == "form":
            return self._by_form()
        run = LifeRun(self.setting, self.study.options, self.study.per_step)
        try:
            try:
                self._sample(run, self.study.method)
            except BudgetSpent:
                if not run.estimate.pf:
                    raise
        except KeyboardInterrupt:
            if not run.estimate.pf:
                raise
            so_far = self._sampled(run)
            warnings = (*without(Code.BUDGET_REACHED, so_far.warnings), INTERRUPTED)
            raise Interrupted(replace(so_far, warnings=warnings)) from None
        result = self._sampled(run)
        high, notices = self._if_undefined_fails(run, result.ci[1])
        return replace(result, ci=(result.ci[0], high), warnings=(*notices, *result.warnings))

    def _target(self, options: Options, method: str) -> float | None:
        effort = self.space.effort
        usual = {"mc": None, "subset": effort.subset_cov}.get(method, effort.importance_cov)
        return options.cov or (None if options.n and method != "auto" else usual)

    def _sample(self, run: LifeRun, method: str) -> None:
        target = self._target(run.options, method)
        if method == "subset":
            run.by_subsets(target)
        elif method == "mc":
            most = run.limit() if target else min(run.limit(_PLAIN_WORK), self.space.effort.counted[0])
            run.weigh(target, run.options.n or most, rows=False)
        else:
            nearby = [] if self.study.nearby is None else self.study.nearby
            if not (nearby and run.aim_as(nearby[0])):
                self._survey()
                run.aim(self.centres, self.seen)
                nearby.append(run)
            run.weigh(target, run.limit(), rows=not self.study.is_a_trial or self.study.per_step)

    def _sampled(self, run: LifeRun) -> LifeResult:
        assert run.tally is not None
        study, tally = self.study, run.tally
        fields = common_fields(
            self.space, study.options, run.estimate, tally.samples, self._target(run.options, study.method)
        )
        fields["ci"], fields["undefined"] = run.interval(tally.so_far[:, -1]), self.setting.undefined
        if run.is_plain and not self.life.measurements and tally.so_far[1, -1]:  # a count is its own evidence
            fields["no_answer"], fields["warnings"] = None, without(Code.UNSETTLED, fields["warnings"])
        elif study.method == "mc" and not run.estimate.pf:
            fields["no_answer"] = NoAnswer("Too few samples agree with the evidence and fail. Use --method auto.")
        fields["warnings"] += (_TOO_LOW,) * run.falls_below_the_levels
        if study.options.engine == "compiled":
            fields["warnings"] += (fallback_notice("it takes neither time nor observations"),)
        return self._described(LifeResult(method=study.method, **fields, failures=tally.failures), run)

    def _described(self, result: Some, run: LifeRun) -> Some:
        if not result.converged:
            return result
        result = replace(result, timeline=run.timeline() if self.life.name else None)
        if not self.life.has_evidence:
            return result
        return replace(
            result,
            posterior=posterior.posterior_of(run, self.model.joint),
            observations=posterior.observed_in(run) or None,
            warnings=(*posterior.surprises(run), *result.warnings),
        )

    def _if_undefined_fails(self, run: LifeRun, high: float) -> tuple[float, list[Notice]]:
        """The upper end of the interval, from a second run in which those points fail."""
        setting = self.setting
        if not setting.undefined or run.tally is None:
            return high, []
        other, undefined = LifeRun(setting, run.options._replace(cov=None, n=None)), setting.undefined
        least, most = np.inf, 1.0  # if that run cannot be made
        setting.course.undefined_fails = True
        with suppress(BudgetSpent, InputError):
            if run.is_plain or setting.effort.expensive:  # the same samples again
                other.proposal, other.is_plain, other.is_common = run.proposal, run.is_plain, run.is_common
                other.weigh(None, run.tally.samples)
            else:
                other.aim(self.centres, self.seen, Stream.UNDEFINED)
                other.weigh(_CHECK_COV, other.limit(_CHECK_WORK), rows=False)
            assert other.tally is not None
            least, most = other.interval(other.tally.so_far[:, -1])
        setting.course.undefined_fails = False
        if least <= high and not run.tally.undefined:
            return high, []
        message = f"g is undefined at {undefined:,} of the points that were tried. {NOT_IN_PF}"
        return max(high, most), [Notice(Code.UNDEFINED_SAMPLES, message)]

    def _worst_step(self) -> int:
        """Roughly, among those in which failure is not yet likelier than survival."""
        setting, steps = self.setting, aiming.steps_to_follow(self.setting, 1e8)
        if len(steps) == 1 or setting.effort.expensive:
            return int(steps[-1])
        found = tangents_at(setting, steps, np.zeros(setting.dimension))
        return int(steps[::-1][np.where(found.found, np.abs(found.betas), np.inf)[::-1].argmin()])

    def _survey(self) -> None:
        """The searches of an ordinary problem know g's branches and tests, so they are made at two of the steps."""
        setting, life = self.setting, self.life
        worst = self._worst_step()
        for step in dict.fromkeys([worst] if setting.effort.expensive else [worst, life.survived, setting.steps - 1]):
            space = self.space_at(life.at(float(life.times[step])))
            if space.dimension != len(setting.course.lasting) + len(setting.course.changing):
                continue
            space = space if step == worst or setting.effort.expensive else space.with_effort(LIGHT)
            survey = Survey(space, [first_search(space, self.study.options.start, self.study.options.max_iter)])
            if wants_check(space, self.study.options) or self.study.method != "form" or not setting.effort.expensive:
                survey.explore()
            known = len(self.centres)
            for point in self._in_v(np.array(survey.centres).reshape(-1, space.dimension).T).T:
                if not any(
                    point @ old > 0.9 * np.linalg.norm(point) * np.linalg.norm(old) for old in self.centres[:known]
                ):
                    self.centres.append(point)
            self.seen += [self._in_v(part[:, :200]) for part in survey.failures]

    def _in_v(self, u: Array) -> Array:
        course = self.setting.course
        fixed = np.vstack([u[course.lasting], np.zeros((course.fixed - len(course.lasting), u.shape[1]))])
        return np.vstack([self.setting.measured.towards(fixed), u[course.changing]])

    def _by_form(self) -> Result:
        setting, study = self.setting, self.study
        nothing = Result(problem=self.model.name, method="form", evaluations=0)
        if why := _beyond_form(setting):
            return replace(nothing, no_answer=NoAnswer(f"FORM cannot take {why}. Use --method auto."))
        if self.life.conditions and not (setting.effort.expensive and self.life.survived):
            aiming.refuse_the_impossible(setting)
        self._survey()
        flat = form.planes_of(setting, self.centres[:_MOST_WAYS] or [np.zeros(setting.dimension)])
        run = None if flat is None else form.integrated(flat, study.options)
        if flat is None or run is None or not run.estimate.pf:
            status = Status.NO_ANSWER if self.centres else Status.NEVER_FAILS
            return replace(
                nothing, no_answer=NoAnswer("FORM found no design point at any step. Use --method auto.", status)
            )
        betas = flat.betas.min(axis=0)[self.life.survived :].round(6)
        time = float(self.life.times[self.life.survived :][::-1][betas[::-1].argmin()])
        shown = nothing if study.is_a_trial else self.run_at(self.life.at(time), study.using(check=False))
        pf, own = run.estimate.pf, tuple(each for each in shown.warnings if each.code in _OF_DERIVATIVES)
        result = replace(shown if shown.converged else nothing, pf=pf, beta=finite(beta_of(pf)), warnings=own)
        result = self._described(replace(result, shown_at=time if self.life.name else None), run)
        result = replace(
            result, timeline=result.timeline and tuple(row._replace(ci=None, ci_step=None) for row in result.timeline)
        )
        if study.options.check is False:
            return result
        if not wants_check(self.space, study.options):
            return replace(result, warnings=(*result.warnings, NOT_CHECKED))
        with suppress(BudgetSpent):
            return self._checked(result, pf)
        return result

    def _checked(self, result: Result, claimed: float) -> Result:
        setting = self.setting
        run = LifeRun(setting, Options(workers=self.study.options.workers), self.study.per_step)
        run.aim(self.centres, self.seen, Stream.CHECK)
        run.weigh(
            _EXPENSIVE_CHECK_COV if setting.effort.expensive else _CHECK_COV,
            run.limit(_CHECK_WORK),
            self.study.per_step,
        )
        estimate: Estimate = run.estimate
        check = judged(Check("is", estimate.pf or None, estimate.interval), claimed)
        if check.agrees and (run.falls_below_the_levels or not estimate.reaches(1.0)):
            check = check._replace(verdict="undecided")
        high, undefined = self._if_undefined_fails(run, check.ci[1])
        notices = warnings_of(check, claimed, "FORM", "curvature of the failure surface, or another failure region")
        rows = result.timeline and tuple(
            row._replace(ci=sampled.ci, ci_step=sampled.ci_step)
            for row, sampled in zip(result.timeline, run.timeline(), strict=True)
        )
        result = with_check(result, check._replace(ci=(check.ci[0], high)))
        return replace(result, timeline=rows, warnings=(*notices, *undefined, *result.warnings))


def _beyond_form(setting: LifeEvent) -> str:
    course = setting.course
    rows = course.rows_in(course.tape)
    if discrete := [course.joint.names[row] for row in sorted(rows) if course.joint.distributions[row].has_atoms]:
        return f"the discrete or mixed {listing(discrete, most=4)} with time or observations"
    if course.observed:
        return "an observation of a variable that changes with time"
    if any(max(tape.inputs, default=0) >= len(course.joint.names) for _, tape in course.observations):
        return "an observation of the model's outputs"
    return "measurements that fit separate ranges of the variables" if len(setting.measured.charts) > 1 else ""


def _refuse_what_cannot_be(life: Life[Model], study: Study) -> None:
    what = "time" if life.name else "observations"
    if not METHODS[study.method].over_a_life:
        able = listing((name for name, method in METHODS.items() if method.over_a_life), "or")
        raise Unsuited(f"{study.method} cannot analyse a problem with {what}. Use the method {able}.")
    if study.options.sampler != "random":
        raise Unsuited(f"the {study.options.sampler} sampler cannot be used with {what}. Use --method auto.")
