"""What the methods for rare events do alike around their own sampling."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol, TypeVar

from relcli.estimators import binomial
from relcli.estimators.estimate import FEW_SAMPLES, Estimate
from relcli.methods.options import Options
from relcli.methods.undefined import allowing_for_undefined
from relcli.model.budget import BudgetSpent
from relcli.notices import Code, Notice, without
from relcli.numerics import normal
from relcli.results.result import OUT_OF_EVALUATIONS, Interrupted, NoAnswer, Status, finite
from relcli.results.sampled import INTERRUPTED, SampledFields, SampledResult, budget_notice, undefined_notice
from relcli.sampling.blocks import keep_freed_memory
from relcli.space.effort import last_resort
from relcli.space.space import Space

Outcome = TypeVar("Outcome", bound=SampledResult)
Given = TypeVar("Given", bound=SampledResult, covariant=True)

_RESTS_ON_A_FEW = Notice(
    Code.UNSETTLED, "The estimate rests on a few samples, so neither it nor its interval can be relied on."
)
_UNDEFINED = "No sample failed, but g is undefined in {:,} of them, perhaps just where it would."
_NO_FAILURE = NoAnswer(
    "No failure was found, however far the samples were pushed. Failure may be impossible.", Status.NEVER_FAILS
)


class Run(Protocol[Given]):
    def sample(self) -> None: ...

    def result(self) -> Given: ...


def carry_out(space: Space, options: Options, start: Callable[[Space, Options], Run[Outcome]]) -> Outcome:
    keep_freed_memory()
    run = start(space, options)
    try:
        with suppress(BudgetSpent):
            result = _finished(run)
            if space.effort.expensive:
                return result
            return allowing_for_undefined(result, space, options.seed, lambda other: _finished(start(other, options)))
        if run.result().pf is None:
            run = start(space.with_effort(last_resort(int(space.budget.remaining), space.dimension)), options)
            with suppress(BudgetSpent):
                run.sample()
        return run.result()
    except KeyboardInterrupt:
        so_far = run.result()
        if so_far.pf is None:
            raise KeyboardInterrupt from None
        warnings = (*without(Code.BUDGET_REACHED, so_far.warnings), INTERRUPTED)
        raise Interrupted(replace(so_far, warnings=warnings)) from None


def _finished(run: Run[Outcome]) -> Outcome:
    run.sample()
    return run.result()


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
