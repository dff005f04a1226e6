"""What importance sampling, subset simulation and auto do alike around their own sampling."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from relcli.methods.differences import space_of
from relcli.methods.options import Options
from relcli.methods.rare.estimate import Estimate
from relcli.methods.rare.levels import descend
from relcli.methods.rare.scouting import wide_failures
from relcli.methods.result import BUDGET_SPENT, NEVER_FAILS, Interrupted, finite
from relcli.methods.sampled import INTERRUPTED, SampledResult, budget_notice, point_text, undefined_notice
from relcli.methods.space import Space
from relcli.model import normal
from relcli.model.arrays import Array
from relcli.model.external import BudgetSpent
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import keep_freed_memory
from relcli.sampling.streams import Draws

Outcome = TypeVar("Outcome", bound=SampledResult)
Given = TypeVar("Given", bound=SampledResult, covariant=True)

_NEGLIGIBLE = 0.002  # undefined probability below this share of pf changes no figure that is shown
FRUGAL_LIMIT = 50_000  # the default budget of an external model, in samples
WORK = 6e9  # the default budget, in the nanoseconds of Space.cost

_SO_FAR = "The evaluations ran out, and this is the estimate so far."
NO_FAILURE = f"{NEVER_FAILS} was found, however far the samples were pushed. Failure may be impossible."


class Run(Protocol[Given]):
    def sample(self) -> None: ...

    def result(self) -> Given: ...


def carry_out(model: Model, options: Options, start: Callable[[Space, Options], Run[Outcome]]) -> Outcome:
    keep_freed_memory()
    space = space_of(model)
    run = start(space, options)
    try:
        run.sample()
        result = run.result()
        if result.pf is None and space.remaining < max(1000, result.samples):
            return _out_of_evaluations(result)
        return result if space.frugal else _allowing_for_undefined(result, space, options, start)
    except BudgetSpent:
        return _out_of_evaluations(run.result())
    except KeyboardInterrupt:
        so_far = run.result()
        if so_far.pf is None:
            raise KeyboardInterrupt from None
        kept = [warning for warning in so_far.warnings if warning.code != "budget-reached"]
        raise Interrupted(replace(so_far, warnings=(*kept, INTERRUPTED))) from None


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
        "reason": None if pf else NO_FAILURE,
        "samples": samples,
        "seed": options.seed,
        "cov": finite(estimate.cov),
        "ci": (low, high),
        "undefined": space.undefined,
    }


def _allowing_for_undefined(
    result: Outcome, space: Space, options: Options, start: Callable[[Space, Options], Run[Outcome]]
) -> Outcome:
    """If undefined points matter, the interval's upper end comes from a second run in which they fail."""
    if not space.undefined or any(warning.code == "undefined-samples" for warning in result.warnings):
        return result
    gloomy, draws = Space(space.model, space.tape, undefined_fails=True), Draws(options.seed, 3)
    if result.pf is None:
        return replace(result, reason=f"g is undefined in {space.undefined:,} samples, and fails in none.")
    descent = descend(gloomy, draws, 2000, _NEGLIGIBLE * result.pf)
    seen = np.hstack([descent.failures, wide_failures(gloomy, draws, 3000, result.beta or 0.0)])
    undefined = seen[:, np.isnan(space.fork().values(seen))]
    space.evaluations += gloomy.evaluations
    if not undefined.size:
        return result
    second = start(gloomy := gloomy.fork(), options)
    second.sample()
    with_them = second.result()
    if with_them.pf is None or (with_them.ci[0] <= result.ci[1] and not _any_undefined(space, descent.failures)):
        return result
    example = point_text(space.model, space.x_of(undefined[:, 0]))
    notice = Notice(
        "undefined-samples",
        f"g is undefined in {result.undefined:,} samples, for example at {example}. "
        "They are not in pf; the interval's upper end counts them as failures.",
    )
    return replace(
        result,
        ci=(result.ci[0], max(result.ci[1], with_them.ci[1])),
        warnings=(notice, *result.warnings),
        evaluations=space.evaluations + gloomy.evaluations,
    )


def _any_undefined(space: Space, u: Array) -> bool:
    return bool(np.isnan(space.fork().values(u)).any())
