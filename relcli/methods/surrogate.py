"""Active learning of a Gaussian process, for a model whose every evaluation is expensive.

It descends from the AK-MCS of Echard, Gayton and Lemaire (2011).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import Estimate
from relcli.events.event import Event, FailureRegion, Finding
from relcli.methods.options import Options
from relcli.methods.runner import common_fields
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.notices import Code, Notice
from relcli.results.result import Interrupted, Named, NoAnswer, Status, by_variable, record
from relcli.results.sampled import INTERRUPTED, SampledResult
from relcli.sampling.blocks import keep_freed_memory
from relcli.search.start import design_point_of, importance_at, search_from
from relcli.space.space import Space
from relcli.surrogate.emulator import Emulator, Predicted
from relcli.surrogate.learning import Learning, Round, Weighed, guided, learning_for

MOST_INPUTS = 150
_WIDTH, MOST_CALLS = 0.25, 500
_TESTS, _MOST_TESTS = 7, 100
_SCATTERED_PER_COV, _SCATTERED = 5, (80, 640)  # true samples at each of three widths: the least and the most
_ROUGH = 0.1  # a cov of the sampling on the prediction
_MOST_SHOWN = 4  # outputs
_ITERATIONS = 60
_AS_FAILURES = "The interval's upper end counts them as failures."
_NEVER = NoAnswer("The model never failed, and nothing in what it gave points to failure.", Status.NEVER_FAILS)
_NOT_YET = NoAnswer("No failure was found in the calls allowed. Raise --n, or use --method auto.")


class Prediction(NamedTuple):
    """Of one output, at each point that was learnt, from all the others."""

    true: tuple[float, ...]
    predicted: tuple[float, ...]


@record
class SurrogateResult(SampledResult):
    rounds: tuple[Round, ...]
    borrowed: int  # evaluations that were there before
    design_point: Named[float] | None = None
    alpha: Named[float] | None = None
    predictions: Named[Prediction] | None = None


def run(event: Event, study: Study) -> Finding:
    learning = learnt(event.space, study.options)
    return Finding(result_of(learning, study.options), region_of(learning))


def learnt(space: Space, options: Options) -> Learning:
    keep_freed_memory()
    emulator = Emulator(space, f"surrogate {options.seed} {options.batch} {options.cov} {options.check}")
    inputs = int(emulator.varying.sum())
    # A verdict rests on there being no other way to fail, so it is worth a longer look.
    tests = min(20 + 5 * inputs, _MOST_TESTS) if options.check else _TESTS
    learning = Learning(emulator, options.seed, options.batch, 5 * options.cov if options.cov else _WIDTH, tests)
    most = options.n or MOST_CALLS

    def show(latest: Round) -> None:
        low, high = latest.band
        options.progress(latest.calls, min(2 * latest.calls, most), f"pf from {low:.2g} to {high:.2g}")

    try:
        if inputs <= MOST_INPUTS:
            learning.run(most, show)
    except (BudgetSpent, KeyboardInterrupt) as stop:
        if not learning.rounds:
            raise
        learning.weigh(learning.rounds[-1].band[1])
        if isinstance(stop, KeyboardInterrupt):
            so_far = result_of(learning, options)
            raise Interrupted(replace(so_far, warnings=(*so_far.warnings, INTERRUPTED))) from None
    return learning


def region_of(learning: Learning) -> FailureRegion:
    return FailureRegion.of(learning.emulator.joint, None, [learning.weighed.weighted] if learning.weighed else [])


def not_converged(calls: int) -> Notice:
    message = f"The surrogate has not converged in {calls:,} calls, so pf may be far out."
    return Notice(Code.UNSETTLED, f"{message} Raise --n, or use --method auto.")


def _interval_of(learning: Learning) -> tuple[Estimate, tuple[float, float]]:
    """pf, and its interval with the prediction's own error."""
    if (weighed := learning.weighed) is None:
        return Estimate(), (0.0, 1.0)
    most, estimate, least = map(weighed.estimate, weighed.band)
    return estimate, (least.interval[0], min(most.interval[1] + learning.crashes, 1.0))


def result_of(learning: Learning, options: Options) -> SurrogateResult:
    emulator, space = learning.emulator, learning.emulator.space
    (estimate, interval), crashes = _interval_of(learning), learning.crashes
    fields = common_fields(space, options, estimate, learning.calls, None)
    fields["ci"], warnings = interval, []
    if estimate.pf:
        fields["cov"] = float(np.log(interval[1] - crashes) - np.log(max(interval[0], estimate.pf / 100))) / 4
    elif (inputs := int(emulator.varying.sum())) > MOST_INPUTS:
        reason = f"The model has {inputs:,} random inputs, and a surrogate takes {MOST_INPUTS}. Use --method auto."
        fields["no_answer"] = NoAnswer(reason)
    elif not space.was_cut_short:
        fields["no_answer"] = _NEVER if learning.calls < (options.n or MOST_CALLS) else _NOT_YET
    if estimate.pf and not learning.has_converged:
        warnings.append(not_converged(learning.calls))
    elif estimate.pf and not estimate.reaches(_ROUGH):
        warnings.append(Notice(Code.UNSETTLED, "Failure lies in too many regions to be weighed. Use --method auto."))
    if crashes > 0.01 * estimate.pf > 0:
        message = f"g is undefined, or the model fails, around points with a probability of about {crashes:.2g}."
        warnings.append(Notice(Code.UNDEFINED_SAMPLES, f"{message} pf goes by the prediction there. {_AS_FAILURES}"))
    fields["warnings"] = tuple(warnings)
    result = SurrogateResult(method="surrogate", **fields, rounds=tuple(learning.rounds), borrowed=emulator.borrowed)
    if not estimate.pf or learning.weighed is None:
        return result
    names = emulator.names[:_MOST_SHOWN]
    pairs = (Prediction(tuple(true.tolist()), tuple(found.tolist())) for true, found in emulator.left_out())
    result = replace(result, predictions=Named(zip(names, pairs, strict=False)))
    return result if emulator.joint.is_conditioned else _with_design_point(result, emulator, learning.weighed)


def _with_design_point(result: SurrogateResult, emulator: Emulator, weighed: Weighed) -> SurrogateResult:
    """That of the prediction. Where a search finds none, as at a corner, the nearest failure stands in."""
    space, joint = Space(emulator.space.name, Predicted(emulator), emulator.space.effort), emulator.joint
    failures = weighed.u[:, weighed.band.mean < 0]
    nearest = failures[:, np.square(failures).sum(axis=0).argmin()]
    found = search_from(space, space.point(nearest), _ITERATIONS)
    if not found.no_answer:
        point = design_point_of(space, found.end)
        return replace(result, design_point=point.point, alpha=point.alpha, importance=importance_at(space, found.end))
    # A variable is then important by how far out the failures lie in it.
    outward = np.sqrt(np.maximum(np.square(weighed.drawn(weighed.band.mean, 500)).mean(axis=1) - 1, 0))
    shares = joint.importance(joint.at_median.gradient_in_z(outward + 1e-300))
    return replace(result, design_point=by_variable(joint, joint.x_of(nearest)), importance=by_variable(joint, shares))


class GuidedRun:
    """For `auto`. Without an `estimate`, its result is that of the prediction alone."""

    def __init__(self, space: Space, options: Options) -> None:
        self.space, self.options, self.cov = space, options, options.cov or _WIDTH / 10
        self.learning = None if options.n else learning_for(space, options.seed, self.cov)
        self.estimate: Estimate | None = None

    def sample(self) -> None:
        assert self.learning is not None
        scattered = round(np.clip(_SCATTERED_PER_COV / self.cov, *_SCATTERED))
        self.estimate = guided(self.learning, self.cov, scattered=scattered)

    def result(self) -> SurrogateResult:
        assert self.learning is not None
        result = result_of(self.learning, self.options)
        if self.estimate is None:
            return result
        return replace(result, **common_fields(self.space, self.options, self.estimate, self.space.points, self.cov))

    def region(self) -> FailureRegion:
        assert self.learning is not None
        return region_of(self.learning)
