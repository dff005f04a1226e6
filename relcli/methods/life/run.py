"""Each method over a life or given evidence, and the second opinion on its answer."""

from collections.abc import Callable

from relcli.errors import Unsuited, listing
from relcli.events.event import Event, FailureRegion, Finding
from relcli.events.life import LifeEvent
from relcli.methods import METHODS
from relcli.methods.life.sampling import LifeAuto, LifeCount, LifeImportance, LifeSubsets
from relcli.methods.options import Options
from relcli.methods.runner import Run, carry_out, estimator
from relcli.methods.second_opinion import Opinion, allowing_for, judged
from relcli.methods.study import Study
from relcli.results.first_order import Check
from relcli.sampling.blocks import keep_freed_memory

_SAMPLERS: dict[str, Callable[[Event, Study], Run]] = {
    "mc": LifeCount,
    "is": LifeImportance,
    "subset": LifeSubsets,
    "auto": LifeAuto,
}
_CHECK_COV, _EXPENSIVE_CHECK_COV, _CHECK_WORK = 0.05, 0.15, 2e9
_CHECK_SEED = 2**32  # beyond those that `--seed random` picks, so that it does not repeat the run's own samples


def run(event: Event, study: Study) -> Finding:
    assert isinstance(event, LifeEvent)
    what = "time" if event.life.name else "observations"
    if not METHODS[study.method].over_a_life:
        able = listing((name for name, method in METHODS.items() if method.over_a_life), "or")
        raise Unsuited(f"{study.method} cannot analyse a problem with {what}. Use the method {able}.")
    if study.options.sampler != "random":
        raise Unsuited(f"the {study.options.sampler} sampler cannot be used with {what}. Use --method auto.")
    keep_freed_memory()
    if study.method in _SAMPLERS:
        return carry_out(event, study, _SAMPLERS[study.method])
    return estimator(f"life.{study.method}")(event, study)


def opinion(event: LifeEvent, region: FailureRegion, claimed: float, study: Study, undefined_fails: bool) -> Opinion:
    own = Study("is", Options(seed=_CHECK_SEED, workers=study.options.workers), per_step=study.per_step)
    is_expensive = event.space.effort.expensive
    run = (
        LifeImportance(event.failing_where_undefined(), own)
        if undefined_fails
        else LifeImportance(event, own, region.searches)
    )
    run.prepare()
    run.weigh(_EXPENSIVE_CHECK_COV if is_expensive else _CHECK_COV, run.limit(_CHECK_WORK), rows=study.per_step)
    estimate = run.estimate
    check = judged(Check("is", estimate.pf or None, estimate.interval), claimed)
    found = Opinion(check, run.region(), run.timeline() if event.life.name else None)
    return allowing_for(estimate.undefined * is_expensive, found).undecided_if(
        bool(run.doubts()) or not estimate.reaches(1.0)
    )
