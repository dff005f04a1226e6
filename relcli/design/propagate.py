"""The distribution of g or of any other quantity: its moments, quantiles and histogram."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from relcli.analysis.run import event_for
from relcli.design.draws import Quantities
from relcli.design.quantiles import lower_quantiles
from relcli.design.shares import shares_of
from relcli.errors import InputError, SolverBroken
from relcli.estimators.histogram import Histogram
from relcli.formula.graph import Graph
from relcli.formula.tape import Tape
from relcli.methods.study import Study
from relcli.model.budget import BudgetSpent
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, quiet
from relcli.results.propagation import Propagation, Quantile
from relcli.results.result import OUT_OF_EVALUATIONS, Interrupted, NoAnswer, Status, finite
from relcli.results.sampled import INTERRUPTED
from relcli.space.effort import WORK
from relcli.space.space import Space

_TAILS = (1e-6, 1e-4, 1e-3, 0.01, 0.05)
_USUAL = (*_TAILS, 0.5, *(1 - p for p in reversed(_TAILS)))
_MOST_SAMPLES, _LEAST_SAMPLES = 10**8, 10_000
_GIVEN_EVIDENCE, _LEAST_GIVEN_EVIDENCE = 50_000, 1000
_PLENTY, _FEW = 500, 5  # samples beyond a quantile
_WHY_NO_SOBOL = "Given evidence the variables all depend on each other, so no share of the variance is any one's own."
_HEAVY = Notice(Code.HEAVY_TAIL, "A few samples decide the std, which may not exist. Go by the quantiles.")
_RAN_OUT = Notice(Code.BUDGET_REACHED, "The evaluations ran out. Raise --max-evaluations.")


def propagate(quantities: Quantities, of: str | None, fractiles: Sequence[float], label: str) -> Propagation:
    name, tape, unit = quantities.named(of, label)
    if not tape.inputs:
        raise InputError(f"{label}: {name} depends on no random variable, so it has no distribution.")
    study, model, budget = quantities.study, quantities.model, quantities.budget
    is_expensive = model.external is not None and model.takes_outputs(tape)
    own = model.with_g(tape)._replace(external=model.external if is_expensive or quantities.evidence else None)
    study = study._replace(budget=budget, runner=study.runner if own.external else None)
    space = event_for(own._replace(life=None, external=model.external if is_expensive else None), study).space
    usual = _GIVEN_EVIDENCE if quantities.evidence else int(np.clip(WORK / 4 / space.cost, _LEAST_SAMPLES, 10**6))
    if (count := study.options.n or (space.effort.counted[0] if is_expensive else usual)) > _MOST_SAMPLES:
        raise InputError(f"the quantiles need every sample in memory, so there can be at most {_MOST_SAMPLES:,}.")
    result = Propagation(
        problem=model.name, method="mc", evaluations=0, of=name, unit=unit, at=quantities.time, samples=0,
        seed=study.options.seed, warnings=model.warnings,
        is_of_failure=name in quantities.of_failure and name not in ("capacity", "demand"),
    )  # fmt: skip
    blocks, stop = [np.empty(0)], None
    with quiet():
        try:
            try:
                blocks.extend(_sampled(quantities, tape, count))  # what has come is kept, whatever stops it
            finally:
                every = np.concatenate(blocks)
                values = np.sort(every[np.isfinite(every)])
                result = _described(result, values, len(every), fractiles)
            # Years survived are those of the problem's own g, so no other function can take its place there.
            if result.converged and (fractiles or not (is_expensive or own.life)) and own.clock < 0:
                result = _with_far_quantiles(result, own, study, values, fractiles or _USUAL)
            if result.converged and quantities.evidence:
                result = replace(result, why_no_sobol=_WHY_NO_SOBOL)
            elif result.converged:
                result = _with_indices(result, space, count if is_expensive else None)
        except (BudgetSpent, KeyboardInterrupt) as error:
            stop = error
        except SolverBroken as error:
            result = replace(result, no_answer=NoAnswer(str(error), Status.BROKEN))
    result = replace(result, evaluations=budget.used)
    if trouble := (runner := quantities.study.runner) and runner.trouble():
        result = replace(result, warnings=(*result.warnings, Notice(Code.FAILED_EVALUATIONS, str(trouble))))
    if isinstance(stop, KeyboardInterrupt):
        raise Interrupted(replace(result, warnings=(*result.warnings, INTERRUPTED)))
    if stop:
        return replace(result, warnings=(*result.warnings, _RAN_OUT), no_answer=result.no_answer and OUT_OF_EVALUATIONS)
    return result


def _sampled(quantities: Quantities, tape: Tape, count: int) -> Iterator[Array]:
    """Unless their number is stated, samples given rare evidence end with a method's usual work."""
    options, done = quantities.study.options, 0
    for (block,) in quantities.blocks(count, [tape]):
        yield block
        options.progress(done := done + len(block), 2 * count, "sampling")
        if not options.n and done >= _LEAST_GIVEN_EVIDENCE and quantities.work > WORK:
            return


def _described(result: Propagation, values: Array, samples: int, fractiles: Sequence[float]) -> Propagation:
    """`values` are the finite ones, in order."""
    count, lost, notices = len(values), samples - len(values), list(result.warnings)
    result = replace(result, samples=samples, undefined=lost)
    if count < 2:
        return replace(result, no_answer=NoAnswer(f"{result.of} is a finite number in fewer than two samples."))
    if lost:
        message = f"{result.of} is not a finite number in {lost:,} of {samples:,} samples, which are left out."
        notices.append(Notice(Code.UNDEFINED_SAMPLES, message))
    mean, histogram = float(values.mean()), Histogram()
    squares = np.square(values - mean)
    std = math.sqrt(squares.sum() / (count - 1))
    notices += [_HEAVY] * bool(count >= 1000 and squares.max() > max(0.05, 100 / count) * squares.sum())
    histogram.add(values)
    bins = histogram.bins()
    filled = [place for place, each in enumerate(bins) if each.samples]
    asked = fractiles or [p for p in _USUAL if _beyond(p, count) >= _FEW or p == 0.5]
    return replace(
        result,
        mean=finite(mean),
        mean_error=finite(std / count**0.5),
        std=finite(std),
        std_error=finite(float(squares.std()) / count**0.5 / (2 * std)) if std else 0.0,
        quantiles=tuple(_by_rank(values, p) for p in sorted(asked)),
        histogram=bins[filled[0] : filled[-1] + 1],
        warnings=tuple(notices),
    )


def _beyond(p: float, count: int) -> float:
    return round(count * min(p, 1 - p), 6)  # the same for p and 1 - p


def _by_rank(values: Array, p: float) -> Quantile:
    """An end of the interval is open where the samples do not reach."""
    from scipy.stats import binom

    count = len(values)
    low, high = (int(binom.ppf(end, count, p)) for end in (0.025, 0.975))
    value = float(values[min(int(p * count), count - 1)]) if _beyond(p, count) >= 1 else None
    return Quantile(p, value, (float(values[low - 1]) if low else None, float(values[high]) if high < count else None))


def _with_far_quantiles(
    result: Propagation, model: Model, study: Study, values: Array, ps: Sequence[float]
) -> Propagation:
    rows, notices, count = {row.p: row for row in result.quantiles}, list(result.warnings), len(values)
    for side in (1, -1):
        far = [p for p in ps if side * (0.5 - p) > 0.4 and _beyond(p, count) < (_FEW if model.external else _PLENTY)]
        if far:
            graph, tails = Graph(), [min(p, 1 - p) * count / result.samples for p in far]
            (node,) = graph.include([model.limit_state.tape])
            turned = model if side > 0 else model.with_g(graph.tape(graph.apply("negate", node)))
            found, doubts = lower_quantiles(turned, study, side * values[::side], result.samples, tails)
            for p, (value, *ends) in zip(far, found, strict=True):
                low, high = sorted(side * end + 0.0 for end in ends)
                rows[p] = Quantile(p, finite(side * value + 0.0), (finite(low), finite(high)))
            notices += [Notice(code, text) for code, text in dict(doubts).items() if code not in dict(notices)]
    return replace(result, quantiles=tuple(rows[p] for p in sorted(rows)), warnings=tuple(notices))


def _with_indices(result: Propagation, space: Space, calls: int | None) -> Propagation:
    if result.undefined or not result.std or _HEAVY in result.warnings:
        return replace(result, why_no_sobol="They share out a variance, and this has none that can be trusted.")
    if (sobol := shares_of(space, result.seed, calls)) is None:
        return replace(result, why_no_sobol=f"{result.of} is not a finite number at some of their samples.")
    return replace(result, sobol=sobol)
