"""Sensitivities, importance and the typical failure, for a method that samples.

One set of weighted samples serves every parameter: those that change sides as it moves give the change in pf. Where no
such set agrees with the result, and over a life, whole runs are differenced, with common random numbers.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from relcli.analysis.parameters import Parameter
from relcli.analysis.run import analyse, event_for
from relcli.diagnostics.formulas import failures_of
from relcli.errors import InputError
from relcli.estimators.estimate import PerformanceFunction
from relcli.estimators.subset import simulate_subsets
from relcli.events.event import FailureRegion
from relcli.methods.importance import prepare
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.problem.problem import Problem, model_of, with_values
from relcli.results.result import by_variable, signed_beta
from relcli.results.sampled import SampledResult, beta_error
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import NUMBERS_IN_A_BATCH, WORK, Space
from relcli.surrogate.emulator import Emulator
from relcli.surrogate.learning import learning_for

_SAMPLES, _LEAST_SAMPLES, _USUAL_COV = 300_000, 4000, 0.02
_PLENTY, _ENOUGH = 10_000, 100  # failures among plain samples
IN_A_CHAIN = 5.0  # of subset simulation's samples, about so many are worth one independent sample
_NEAR, _ROUGHEST = 0.05, 0.1
_OF_A_STD, _OF_A_VALUE = 0.1, 0.04  # the steps of a mean, and of anything else
_LEAST_MOVE, _MOST_MOVE = 0.02, 0.5  # of β, by both steps together
_LEAST_BEND, _MOST_BEND = 0.004, 0.04  # the second difference of β: in itself, and as a share of the move
_MOST_TRIES, _BLOCKS = 8, 3
_TO_LEARN, _TO_DIFFERENCE = 200, 10_000  # the most calls of an external model
_SAME_MODES = 0.05  # a field's factor may change so much


class Weighted(NamedTuple):
    u: Array
    weights: Array
    crowding: float = 1.0

    def error(self, terms: Array) -> float:
        """Of the sum of these terms, each times its weight."""
        return float(np.sqrt(self.crowding * len(terms) * np.var(self.weights * terms)))

    def agrees(self, g: Array, result: SampledResult) -> bool:
        rare = rarer_side(g, result)
        share, error = float(self.weights @ rare), self.error(rare)
        pf, reach = 1 - share if mostly_fails(result) else share, _NEAR * share + 3 * error
        return 0 < error < _ROUGHEST * share and result.ci[0] - reach < pf < result.ci[1] + reach


class _Survival(PerformanceFunction):
    def __init__(self, space: Space) -> None:
        self.space, self.dimension = space, space.dimension

    def values(self, u: Array) -> Array:
        return -self.space.values(u)


def mostly_fails(result: SampledResult) -> bool:
    return (result.pf or 0.0) > 0.5


def rarer_side(g: Array, result: SampledResult) -> Array:
    """1 for each sample that fails, or if most do, for each that does not."""
    return np.where(g < 0, float(not mostly_fails(result)), float(mostly_fails(result)))


def candidates(space: Space, result: SampledResult, options: Options, uses: int) -> Iterator[Weighted]:
    """The best first. g will be evaluated at them so many times."""
    wanted = _SAMPLES * max(_USUAL_COV / (options.cov or _USUAL_COV), 1) ** 2
    affordable = min(WORK / space.cost / uses, 10 * NUMBERS_IN_A_BATCH / space.dimension)
    count, draws = int(max(min(wanted, affordable), _LEAST_SAMPLES)), Draws(options.seed, Stream.SENSITIVITY)
    rare = max(normal.cdf(-abs(result.beta or 0.0)), 1e-290)

    def plain() -> Weighted:
        return Weighted(draws.normal(space.dimension, count), np.full(count, 1 / count))

    if rare * count >= _PLENTY:
        yield plain()
    if not mostly_fails(result):  # the mixture aims at failure
        mixture = prepare(space, options._replace(n=None), _USUAL_COV)[0].mixture
        u = mixture.sample(draws, count)
        yield Weighted(u, mixture.weights(u) / count)
    levels: list[tuple[Array, Array]] = []
    size = max(int(count / (1 - np.log10(rare))), _LEAST_SAMPLES)
    event = _Survival(space) if mostly_fails(result) else space
    simulate_subsets(event, draws, size, rare / 1000, keep=lambda u, g, each: levels.append((u, np.full(len(g), each))))
    points, weights = map(np.hstack, zip(*levels, strict=True))
    yield Weighted(points, weights, IN_A_CHAIN)
    if rare * count >= _ENOUGH:
        yield plain()


class BySamples:
    def __init__(
        self, problem: Problem, result: SampledResult, region: FailureRegion, study: Study, parameters: int
    ) -> None:
        self.problem, self.model, self.result, self.region = problem, model_of(problem), result, region
        self.study = study.using(progress=lambda *_: None)._replace(is_a_trial=True, per_step=False, nearby=[])
        self.event = event_for(self.model, study)
        self.space, self.shown = self.event.space, self.model.as_shown().joint
        self.uses = 2 * parameters
        self.emulator: Emulator | None = None
        self.doubt = 0.0  # the surrogate's own error, as a share
        self.samples = None if self.model.life else self._learnt() if self.model.external else self._drawn()

    @property
    def refusal(self) -> Notice | None:
        """Where whole runs of an external model would take too many calls."""
        calls = self.uses * self.result.evaluations
        if self.model.external is None or self.emulator or calls <= _TO_DIFFERENCE:
            return None
        return Notice(
            Code.BUDGET_REACHED,
            f"There are no sensitivities: no surrogate can stand in for the model here, and without one they would "
            f"take about {float(f'{calls:.2g}'):,.0f} more calls. Use --method form, or relcli sweep for one number.",
        )

    def _drawn(self) -> Weighted | None:
        found = candidates(self.space, self.result, self.study.options, self.uses + 1)
        return next((each for each in found if each.agrees(self.space.values(each.u), self.result)), None)

    def _learnt(self) -> Weighted | None:
        """A model's evaluations so far teach a surrogate, on which a parameter can then be moved for nothing."""
        if (learning := learning_for(self.space, self.study.options.seed, 0.015, width=0.25)) is None:
            return None
        learning.run(_TO_LEARN)
        if not (learning.has_converged and (weighed := learning.weighed)):
            return None
        samples = Weighted(weighed.u, weighed.weights / len(weighed.weights))
        _, pf, (low, high), _ = learning.rounds[-1]
        if not (pf and samples.agrees(weighed.band.mean, self.result)):
            return None
        self.emulator, self.doubt = learning.emulator, (high - low) / pf / 4
        self.study = self.study.using(n=None, cov=None)._replace(method="surrogate")
        return samples

    def _rare(self, model: Model) -> Array | None:
        """1 for each sample on the rarer side of g = 0. None where the samples cannot stand for this model's."""
        own, joint = self.model.joint, model.joint
        if self.samples is None or (joint.names, joint.dimension) != (own.names, own.dimension):
            return None
        for new, old in zip(joint.fields, own.fields, strict=False):
            if new.factor.shape != old.factor.shape or np.abs(new.factor - old.factor).max() > _SAME_MODES:
                return None
        space = event_for(model, self.study).space
        if self.emulator is None:
            return rarer_side(space.values(self.samples.u), self.result)
        emulator = self.emulator.within(space)
        return None if emulator is None else rarer_side(emulator.mean(joint.x_of(self.samples.u)), self.result)

    @cached_property
    def _here(self) -> Array | None:
        return self._rare(self.model)

    def _betas(self, down: Model, up: Model) -> tuple[list[float], float]:
        """Below, here and above; and the standard error of the rise."""
        low, here, high = self._rare(down), self._here, self._rare(up)
        if self.samples and low is not None and here is not None and high is not None:
            sign, weights = -1 if mostly_fails(self.result) else 1, self.samples.weights
            betas = [sign * normal.beta_of(min(float(weights @ each), 1.0)) for each in (low, here, high)]
            return betas, self.samples.error(high - low) / normal.pdf(betas[1])
        refusals = self.space.budget.refusals
        runs = [self.result if model is self.model else analyse(model, self.study) for model in (down, self.model, up)]
        if self.space.budget.refusals > refusals:
            raise BudgetSpent
        return list(map(signed_beta, runs)), math.hypot(beta_error(runs[0]), beta_error(runs[2]))

    def slope(self, parameter: Parameter) -> tuple[float, float]:
        """With its standard error. The difference is one-sided at the edge of what is valid."""

        def moved(step: float) -> Model:
            try:
                return model_of(with_values(self.problem, parameter.moved_by(step)))
            except InputError:
                return self.model

        step = parameter.scale * (_OF_A_STD if parameter.moment == "mean" and not parameter.is_fitted else _OF_A_VALUE)
        for tries in range(_MOST_TRIES if math.isfinite(step + parameter.value) else 0):
            down, up = moved(-step), moved(step)
            if not (span := step * ((down is not self.model) + (up is not self.model))):
                break
            (low, here, high), error = self._betas(down, up)
            move = abs(high - here) + abs(here - low)
            bend = abs(high - 2 * here + low) if span > step else 0.0
            straight = max(_LEAST_BEND, _MOST_BEND * move, 4 * error)
            may_grow = parameter.value == 0 and not parameter.moment and tries < 2  # its size gives no scale
            if not move <= _MOST_MOVE or (may_grow and move < _LEAST_MOVE):
                step *= float(np.clip(_MOST_MOVE / 2 / (move or 1e-9), 0.01, 100)) if math.isfinite(move) else 0.05
            elif bend > straight:  # as near a variable's bound, where a wide difference is biased
                step *= float(np.clip(0.8 * straight / bend, 0.1, 0.5))
            else:
                return (high - low) / span, math.hypot(error, self.doubt * (high - low)) / span
        return math.nan, math.nan

    def described(self) -> SampledResult:
        """With the importance and the mean of the failures, where there are samples to give them."""
        joint, result = self.shown, self.result
        if self.samples and self._here is not None:
            rare, (every, weights, crowding) = self._here > 0, self.samples
            u, fails = every[:, rare], rare != mostly_fails(result)
            shares, point = self._shares(u, weights[rare], crowding), _mean(joint.x_of(every[:, fails]), weights[fails])
        elif self.model.external is None:
            x, weights = failures_of(self.region, self.event.off_the_budget())
            x = x[: len(joint.names)]
            shares, point = self._shares(self._standardised(x), weights, IN_A_CHAIN), _mean(x, weights)
        else:
            shares = point = np.array(math.nan)
        if np.isfinite(shares).all():
            result = replace(result, importance=result.importance or by_variable(joint, shares))
        if np.isfinite(point).all():
            result = replace(result, failure_point=by_variable(joint, point))
        return replace(result, evaluations=result.evaluations + self.space.evaluations)

    def _shares(self, u: Array, weights: Array, crowding: float) -> Array:
        """A variable is important as far as these samples lie to one side of it, further out on both, or in a band.

        Beyond a plane only the first counts, so the shares are then FORM's.
        """
        joint, weights = self.shown, weights / weights.sum()
        d, unit = (joint.at_median.gradient_in_z(each) for each in (u, np.eye(joint.dimension)))
        means, usual = d @ weights, np.square(unit).sum(axis=1)
        noise = 2 * usual * math.sqrt(2 * float(weights @ weights) * crowding)
        wider = np.square(d - means[:, None]) @ weights - usual
        excess = np.maximum(np.maximum(wider, -wider - means**2) - noise, 0)
        return joint.importance(np.copysign(np.sqrt(means**2 + excess), means))

    def _standardised(self, x: Array) -> Array:
        """As u. Given evidence, that is about its own mean, and in its own stds."""
        u: Array = np.clip(np.nan_to_num(self.shown.u_of(x)), -10, 10)
        life = self.model.life
        if not (life and life.has_evidence):
            return u
        from relcli.methods.life.posterior import given_evidence

        draws = Draws(self.result.seed, Stream.SENSITIVITY, 1)
        try:
            blocks = list(islice(given_evidence(self.event, draws, float(life.times[-1]), len(x)), _BLOCKS))
        except InputError:
            return u * np.nan
        usual = np.clip(np.nan_to_num(self.shown.u_of(np.hstack(blocks))), -10, 10)
        about_its_mean: Array = (u - usual.mean(axis=1, keepdims=True)) / usual.std(axis=1, keepdims=True)
        return np.nan_to_num(about_its_mean, posinf=0, neginf=0)


def _mean(x: Array, weights: Array) -> Array:
    return np.asarray(x @ weights / weights.sum())
