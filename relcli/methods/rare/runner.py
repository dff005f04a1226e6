"""What importance sampling, subset simulation and auto do alike around their own sampling."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from relcli.methods.differences import space_of
from relcli.methods.options import Options
from relcli.methods.rare.estimate import Estimate
from relcli.methods.rare.undefined import allowing_for_undefined
from relcli.methods.result import BUDGET_SPENT, NEVER_FAILS, Interrupted, finite
from relcli.methods.sampled import INTERRUPTED, SampledResult, budget_notice, undefined_notice
from relcli.methods.space import Space
from relcli.model import normal
from relcli.model.external import BudgetSpent
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import keep_freed_memory

Outcome = TypeVar("Outcome", bound=SampledResult)
Given = TypeVar("Given", bound=SampledResult, covariant=True)

_SO_FAR = "The evaluations ran out, and this is the estimate so far."
_UNDEFINED = "No sample failed, but g is undefined in {:,} of them, perhaps just where it would."
NO_FAILURE = f"{NEVER_FAILS} was found, however far the samples were pushed. Failure may be impossible."


class Run(Protocol[Given]):
    def sample(self) -> None: ...

    def result(self) -> Given: ...


def carry_out(model: Model, options: Options, start: Callable[[Space, Options], Run[Outcome]]) -> Outcome:
    keep_freed_memory()
    space = space_of(model)
    run = start(space, options)
    try:
        result = _finished(run)
        if result.pf is None and space.remaining < max(1000, result.samples):
            return _out_of_evaluations(result)
        return (
            result
            if space.frugal
            else allowing_for_undefined(result, space, options.seed, lambda other: _finished(start(other, options)))
        )
    except BudgetSpent:
        return _out_of_evaluations(run.result())
    except KeyboardInterrupt:
        so_far = run.result()
        if so_far.pf is None:
            raise KeyboardInterrupt from None
        kept = [warning for warning in so_far.warnings if warning.code != "budget-reached"]
        raise Interrupted(replace(so_far, warnings=(*kept, INTERRUPTED))) from None


def _finished(run: Run[Outcome]) -> Outcome:
    run.sample()
    return run.result()


def _out_of_evaluations(result: Outcome) -> Outcome:
    if result.pf is None:
        return replace(result, reason=f"{BUDGET_SPENT}.", warnings=())
    return replace(result, warnings=(*result.warnings, Notice("budget-reached", f"{_SO_FAR} Raise --max-evaluations.")))


def common_fields(
    space: Space, options: Options, estimate: Estimate, samples: int, target: float | None
) -> dict[str, Any]:
    """The fields of SampledResult, but for `method`."""
    warnings = []
    if not estimate.pf:
        warnings.append(Notice("no-failures", f"None of {samples:,} samples failed."))
    elif target is not None and not estimate.reaches(target):
        warnings.append(budget_notice(samples, estimate.cov, target, space.remaining))
    if estimate.pf and estimate.cov and estimate.freedom < 10:
        warnings.append(Notice("few-failures", "The estimate rests on a few samples, so its interval is rough too."))
    # Where every sample failed, the interval is that of a count.
    low, high = (0.025 ** (1 / samples), 1.0) if estimate.pf == 1 and not estimate.cov else estimate.interval
    if space.frugal and estimate.undefined:
        high = min(high + estimate.undefined, 1.0)
        warnings.append(undefined_notice(space.model, space.undefined, space.evaluations, None))
    pf = estimate.pf or None
    return {
        "problem": space.model.name,
        "pf": pf,
        "beta": finite(normal.beta_of(estimate.pf)),
        "evaluations": space.evaluations,
        "warnings": tuple(warnings),
        "reason": None if pf else _UNDEFINED.format(space.undefined) if space.undefined else NO_FAILURE,
        "samples": samples,
        "seed": options.seed,
        "cov": finite(estimate.cov),
        "ci": (low, high),
        "undefined": space.undefined,
    }
