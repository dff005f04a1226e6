"""Gives an event to a method's estimator, and does what the methods do alike around their own work."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Protocol

from relcli.errors import Unsuited
from relcli.estimators import binomial
from relcli.estimators.estimate import FEW_SAMPLES, Estimate
from relcli.events.event import Event, FailureRegion, Finding
from relcli.methods import METHODS
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.notices import Code, Notice, without
from relcli.numerics import normal
from relcli.results.result import OUT_OF_EVALUATIONS, Interrupted, NoAnswer, Status, finite
from relcli.results.sampled import INTERRUPTED, SampledFields, SampledResult, budget_notice, undefined_notice
from relcli.sampling.blocks import keep_freed_memory
from relcli.space.space import Space, last_resort

_RESTS_ON_A_FEW = Notice(
    Code.UNSETTLED, "The estimate rests on a few samples, so neither it nor its interval can be relied on."
)
_UNDEFINED = "No sample failed, but g is undefined in {:,} of them, perhaps just where it would."
_NO_FAILURE = NoAnswer(
    "No failure was found, however far the samples were pushed. Failure may be impossible.", Status.NEVER_FAILS
)

MOST_KEPT = 20_000  # failing samples, for the region


class Run(Protocol):
    """A sampling run, which can give what it has so far whenever it is stopped."""

    def sample(self) -> None: ...

    def result(self) -> SampledResult: ...

    def region(self) -> FailureRegion: ...


def estimator(module: str) -> Callable[[Event, Study], Finding]:
    run: Callable[[Event, Study], Finding] = import_module(f"relcli.methods.{module}").run
    return run


def carry_out(event: Event, study: Study, start: Callable[[Event, Study], Run]) -> Finding:
    keep_freed_memory()
    run, space = start(event, study), event.space
    try:
        try:
            run.sample()
        except BudgetSpent:
            if run.result().pf is None:
                run = start(event.with_effort(last_resort(int(space.budget.remaining), space.dimension)), study)
                with suppress(BudgetSpent):
                    run.sample()
        return Finding(run.result(), run.region())
    except KeyboardInterrupt:
        so_far = run.result()
        if so_far.pf is None:
            raise KeyboardInterrupt from None
        warnings = (*without(Code.BUDGET_REACHED, so_far.warnings), INTERRUPTED)
        raise Interrupted(replace(so_far, warnings=warnings)) from None


def common_fields(
    space: Space, options: Options, estimate: Estimate, samples: int, target: float | None
) -> SampledFields:
    warnings = []
    if not estimate.pf:
        warnings += [Notice(Code.NO_FAILURES, f"None of {samples:,} samples failed.")] if samples else []
    elif target is not None and not estimate.reaches(target):
        warnings.append(budget_notice(samples, estimate.cov, target, space.budget.remaining))
    if estimate.pf and estimate.cov and estimate.freedom < FEW_SAMPLES:
        warnings += [Notice(Code.FEW_FAILURES, "Few samples failed, or a few outweigh the rest."), _RESTS_ON_A_FEW]
    all_failed = estimate.pf == 1 and not estimate.cov
    low, high = binomial.interval(samples, samples) if all_failed else estimate.interval
    if space.effort.expensive and estimate.undefined:
        high = min(high + estimate.undefined, 1.0)
        warnings.append(undefined_notice(space.joint, space.undefined, space.points, None))
    return {
        "problem": space.name,
        "pf": estimate.pf or None,
        "beta": finite(normal.beta_of(estimate.pf)),
        "evaluations": space.evaluations,
        "warnings": tuple(warnings),
        "no_answer": None if estimate.pf else _why_none_failed(space),
        "samples": samples,
        "seed": options.seed,
        "cov": finite(estimate.cov),
        "ci": (low, high),
        "undefined": space.undefined,
    }


def _why_none_failed(space: Space) -> NoAnswer:
    if not space.budget.remaining:
        return OUT_OF_EVALUATIONS
    return NoAnswer(_UNDEFINED.format(space.undefined)) if space.undefined else _NO_FAILURE


def estimate(event: Event, study: Study) -> Finding:
    """The method's own answer, before any diagnostics."""
    life, method = event.model.life, METHODS[study.method]
    if study.per_step and not (life and life.name):
        raise Unsuited("--per-step needs a problem with time. Leave it out, or add time: {end: 50}.")
    module = (
        "life.run" if life else "by_scenarios" if method.by_scenarios and type(event) is not Event else method.module
    )
    return estimator(module)(event, study)
