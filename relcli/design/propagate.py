"""The distribution of g or of any other quantity: its samples, moments, quantiles, histogram and Sobol' indices.

A quantile beyond the plain samples is found from events like any other. Each run of `auto` weighs all that lies beyond
a threshold, and its failures give the next threshold. The samples between two thresholds are one stratum of the tail.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relcli.analysis.run import event_for
from relcli.errors import InputError, SolverBroken
from relcli.estimators.estimate import PerformanceFunction
from relcli.estimators.histogram import Histogram
from relcli.events.kinds import event_of
from relcli.formula.elements import by_vector, vector_of
from relcli.formula.graph import Graph, Tape
from relcli.formula.operations import normal_quantile
from relcli.joint.joint import Joint
from relcli.methods.runner import estimate
from relcli.methods.study import Study
from relcli.model.limit_state import Budget, BudgetSpent, LimitState
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, length, quiet
from relcli.problem.problem import Problem, model_of, scope_of, tape_of, unit_of
from relcli.results.result import OUT_OF_EVALUATIONS, Interrupted, Named, NoAnswer, Status, finite
from relcli.results.sampled import INTERRUPTED, SampledResult
from relcli.results.several import Index, Propagation, Quantile
from relcli.sampling.blocks import plan
from relcli.sampling.designs import BITS, scrambled_sobol
from relcli.sampling.sampler import Sampler
from relcli.sampling.streams import Draws, Stream, sample_order
from relcli.space.space import NUMBERS_IN_A_BATCH, WORK, Space

_NUMBERS_IN_A_BLOCK, _LARGEST_BLOCK = 2**20, 2**15
REPLICATES = 16
_MOST_POINTS = 2**17  # in all the replicates together
_COV, _EXPENSIVE_COV = 0.03, 0.1
_ENOUGH, _EXPENSIVE_ENOUGH, _EXPENSIVE_SAMPLES = 100, 10, 200  # samples beyond a threshold; and in a stratum
_AIM, _NEAR_ENOUGH, _LONGEST_JUMP = 3, 10, 1000  # the probability beyond a threshold, as multiples of a tail's
_MOST_STRATA = 40
_ERRORS = 2.1  # for 95 %, since the samples of a stratum are not always independent
_TAILS = (1e-6, 1e-4, 1e-3, 0.01, 0.05)
_USUAL = (*_TAILS, 0.5, *(1 - p for p in reversed(_TAILS)))
_MOST_SAMPLES, _LEAST_SAMPLES = 10**8, 10_000
_GIVEN_EVIDENCE, _LEAST_GIVEN_EVIDENCE = 50_000, 1000
_PLENTY, _FEW = 500, 5  # samples beyond a quantile
_WHY_NO_SOBOL = "Given evidence the variables all depend on each other, so no share of the variance is any one's own."
_HEAVY = Notice(Code.HEAVY_TAIL, "A few samples decide the std, which may not exist. Go by the quantiles.")
_RAN_OUT = Notice(Code.BUDGET_REACHED, "The evaluations ran out. Raise --max-evaluations.")


class Quantities:
    def __init__(self, problem: Problem, study: Study, time: float | None, label: str) -> None:
        """`label` is how the caller names the time."""
        model, self.study = model_of(problem), study
        life, self.budget = model.life, study.budget or Budget()
        end = float(life.times[-1]) if life and life.name else None
        if time is not None and (end is None or not 0 <= time <= end):
            fix = "needs a problem with time" if end is None else f"must lie between 0 and the end, {end:g}"
            raise InputError(f"{label} {fix}.")
        self.time, self.evidence = end if time is None else time, life if life and life.has_evidence else None
        self.model = model if self.evidence else model.at(self.time or 0.0)
        self.work = 0.0  # on the evidence, in counted nanoseconds
        self.scope = scope_of(problem, None if self.evidence else self.time)

    @property
    def of_failure(self) -> dict[str, Tape]:
        """g and its parts, under names that the file has left free."""
        model = self.model
        parts = dict(model.system.components) if model.system else {}
        parts |= {"capacity": model.margin.capacity, "demand": model.margin.demand} if model.margin else {}
        parts["limit_state" if "g" in (*self.scope.draft.declared, *parts) else "g"] = model.limit_state
        return {name: part.tape for name, part in parts.items() if name not in self.scope.draft.declared}

    def named(self, text: str | None, label: str) -> tuple[str, Tape, str]:
        """With its name and unit. None stands for g."""
        own, units = self.of_failure, self.model.units or {}
        text = list(own)[-1] if text is None else text.strip()
        if text in own:
            return text, own[text], units.get(text) or units.get("limit_state", "")
        return text, tape_of(self.scope, text, label), unit_of(self.scope, text.partition("[")[0])

    def every(self) -> dict[str, Tape]:
        """The variables, a model's outputs, the definitions and g."""
        scope, draft, found = self.scope, self.scope.draft, dict[str, Tape]()
        clock = {draft.time.name} if draft.time else set()
        for name in [*(name for name in draft.variables if name not in clock), *draft.outputs, *draft.definitions]:
            if isinstance(term := scope.resolve(name), tuple):
                found |= {f"{name}[{place}]": scope.graph.tape(node) for place, node in enumerate(term, 1)}
            else:
                found[name] = scope.graph.tape(term)
        return found | self.of_failure

    def blocks(self, count: int, tapes: list[Tape]) -> Iterator[Array]:
        """A row for each tape. Without evidence the samples are those of `mc`."""
        model, runner, seed = self.model, self.study.runner, self.study.options.seed
        external = model.external if any(map(model.takes_outputs, tapes)) else None
        for block in self._variables(count, seed, len(tapes), len(external.solver.outputs) if external else 0):
            x = block
            if external and runner and not self.evidence:
                x = np.vstack([x, runner.outputs(external.inputs_at(x))])
            elif not runner:
                x = x[:, : int(min(x.shape[1], self.budget.remaining or 1))]
                self.budget.spend(x.shape[1])
            yield np.array([tape.evaluate(x.__getitem__, x.shape[1]) for tape in tapes])
            if x.shape[1] < block.shape[1]:
                raise self.budget.refusal()

    def _variables(self, count: int, seed: int, columns: int, outputs: int) -> Iterator[Array]:
        joint, runner = self.model.joint, self.study.runner
        if self.evidence is None:
            size = 2 * max(min(_NUMBERS_IN_A_BLOCK // (len(joint.names) + columns), _LARGEST_BLOCK) // 2, 1)
            size = min(size, 2 * runner.parallel) if runner and outputs else size
            sampler = Sampler(LimitState(joint, self.model.limit_state.tape, self.budget), seed)
            for block in plan(count, size, size):
                yield sampler.points(block)[:, np.argsort(sample_order(block.size))]
            return
        from relcli.methods.life.posterior import given_evidence

        event = event_of(self.model, self.budget, runner)
        blocks = given_evidence(event, Draws(seed, Stream.EVIDENCE), self.time or 0.0, len(joint.names) + outputs)
        while count > 0:
            with quiet():
                x = next(blocks)[:, :count]
            count, self.work = count - x.shape[1], event.space.clock.now
            yield x


def shares_of(space: Space, seed: int, calls: int | None) -> Named[Index] | None:
    """None if the quantity is not always a number. `calls` are those that an external model may take."""
    joint, used = space.joint, set(space.limit_state.variables)
    groups = dict(_independent_groups(joint))
    axes = {
        name: [place for place, axis in enumerate(joint.axes) if axis.variable in rows]
        for name, rows in groups.items()
        if rows & used
    }
    points = min((calls or WORK / 2 / space.cost) / (len(axes) + 2), _MOST_POINTS)
    size = 1 << max(int(min(points / REPLICATES, NUMBERS_IN_A_BATCH / joint.dimension)).bit_length() - 1, 2)
    found = _sobol_indices(space, list(axes.values()), size, Draws(seed, Stream.INDICES))
    indices = dict(zip(axes, map(Index._make, found.tolist()), strict=True))
    unused = Index(0.0, 0.0, 0.0, 0.0)
    return Named((name, indices.get(name, unused)) for name in groups) if np.isfinite(found).all() else None


def _sobol_indices(function: PerformanceFunction, groups: Sequence[Sequence[int]], size: int, draws: Draws) -> Array:
    """For each group of coordinates: its first-order and total index, and their standard errors.

    The estimators are Saltelli's and Jansen's, on independently scrambled Sobol' sequences of this size.
    """
    sums, means = np.empty((REPLICATES, 2, len(groups))), np.empty((REPLICATES, 2))
    centre = None
    for replicate, seed in enumerate((draws.uniform(REPLICATES) * 2**52).astype(int).tolist()):
        points = scrambled_sobol(2 * function.dimension, size, seed)
        a, b = np.split(normal_quantile((points + 0.5) / 2.0**BITS), 2)
        at_a, at_b = function.values(a), function.values(b)
        centre = float(np.mean([at_a, at_b])) if centre is None else centre
        both = np.r_[at_a, at_b] - centre
        means[replicate] = both.mean(), np.square(both).mean()
        for place, axes in enumerate(groups):
            mixed = a.copy()
            mixed[axes] = b[axes]
            change = function.values(mixed) - at_a
            sums[replicate, :, place] = np.mean((at_b - centre) * change), np.mean(change**2) / 2
    variances = means[:, 1] - means[:, 0].mean() ** 2
    indices = sums.mean(axis=0) / variances.mean()
    errors = (sums - indices * variances[:, None, None]).std(axis=0, ddof=1) / variances.mean() / REPLICATES**0.5
    return np.vstack([indices, errors]).T


def _independent_groups(joint: Joint) -> Iterator[tuple[str, set[int]]]:
    """A vector is one, and so are variables that depend on each other."""
    from scipy.sparse import coo_array, csgraph

    ties = [[pair.first, pair.second] for pair in joint.pairs]
    ties += [[*block.rows.tolist(), *block.given.tolist()] for block in joint.beyond_nataf]
    ties += [[joint.row_of[name] for name in names] for names in by_vector(joint.names).values()]
    edges = np.array([(rows[0], row) for rows in ties for row in rows]).T
    graph = coo_array((np.ones(edges.shape[1]), edges.astype(np.int32)), (len(joint.names),) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1]
    for label in dict.fromkeys(labels.tolist()):
        rows = np.flatnonzero(labels == label).tolist()
        own = (joint.variables[row] for row in rows)
        yield "+".join(dict.fromkeys(each.parameter_of or vector_of(each.name) for each in own)), set(rows)


class _Stratum(NamedTuple):
    values: Array  # rising, from the far end of the tail
    weights: Array
    cov: float  # of their sum

    def threshold(self, tail: float, enough: int) -> float:
        """On the way to this tail, with enough of the samples beyond it."""
        sums = np.cumsum(self.weights)
        has_enough = sums**2 >= enough * np.cumsum(self.weights**2)
        mass = max(_AIM * tail, sums[-1] / _LONGEST_JUMP, sums[has_enough.argmax()] if has_enough.any() else sums[-1])
        return float(self.values[np.searchsorted(sums, min(mass, sums[-1] / 2))])


def lower_quantiles(
    model: Model, study: Study, values: Array, samples: int, tails: Sequence[float]
) -> tuple[list[tuple[float, float, float]], list[Notice]]:
    """Of the model's g, each with the ends of its interval. `values` are those of so many plain samples, in order."""
    is_expensive, graph = model.external is not None, Graph()
    (quantity,), exact = graph.include([model.limit_state.tape]), event_for(model, study).space.limit_state
    own = study._replace(method="auto").using(n=None, cov=_EXPENSIVE_COV if is_expensive else _COV)
    strata, notices = [_Stratum(values, np.full(len(values), 1 / samples), 0.0)], list[Notice]()
    for tail in sorted(tails, reverse=True):
        while (last := strata[-1]).weights.sum() > _NEAR_ENOUGH * tail and len(strata) < _MOST_STRATA:
            threshold = last.threshold(tail, _EXPENSIVE_ENOUGH if is_expensive else _ENOUGH)
            event = event_for(model.with_g(graph.tape(graph.apply("-", quantity, graph.constant(threshold)))), study)
            result, region = estimate(event, own)
            if event.space.was_cut_short:
                raise BudgetSpent
            notices += [
                Notice(code, f"For a far quantile: {text}") for code, text in result.warnings if code.weight.obstacle
            ]
            is_left = last.values >= threshold
            strata[-1] = last._replace(values=last.values[is_left], weights=last.weights[is_left])
            if not (isinstance(result, SampledResult) and result.pf and region.sample):
                strata.append(_Stratum(np.array([threshold]), np.zeros(1), 0.0))  # nothing lies beyond it
                continue
            x, weights = failures = region.sample()
            x = failures.drawn(_EXPENSIVE_SAMPLES) if is_expensive else x
            found, weights = np.fmin(exact.values(x), threshold), np.ones(x.shape[1]) if is_expensive else weights
            order = np.argsort(found)
            strata.append(_Stratum(found[order], weights[order] * result.pf / weights.sum(), result.cov or 0.0))
    if len(strata) > 1 and not notices and strata[-1].weights[:2].sum() > min(tails):
        notices.append(Notice(Code.UNSETTLED, "A few samples decide the furthest quantile, so its interval is rough."))
    return [_quantile(strata[::-1], tail) for tail in tails], notices


def _quantile(strata: list[_Stratum], tail: float) -> tuple[float, float, float]:
    values = np.concatenate([each.values for each in strata])
    weights = np.concatenate([each.weights for each in strata])
    sums, owners = np.cumsum(weights), np.repeat(np.arange(len(strata)), [len(each.values) for each in strata])
    beyond = slice(int(np.searchsorted(sums, tail)) + 1)
    errors = np.bincount(owners[beyond], weights[beyond], len(strata)) * [each.cov for each in strata]
    factor = math.exp(min(_ERRORS * length(np.r_[errors, weights[beyond]]) / tail, 50))
    value, low, high = values[np.minimum(np.searchsorted(sums, [tail, tail / factor, tail * factor]), len(sums) - 1)]
    return float(value), float(low), float(high)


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
