"""Weighs samples of a life. Each gives its chance of first failing at every step, so all the steps share them."""

from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import Estimate
from relcli.methods.life.proposal import Proposal
from relcli.numerics.arrays import Array, log_sum, quiet
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.streams import Draws, Stream

_MOST_KEPT = 400_000  # numbers, of the samples that show the variables after the evidence


def ratio_sums(top: Array, bottom: Array) -> Array:
    """Over the samples, for each column: all that the ratio of the two means, and its error, are found from."""
    bottom, squares = np.broadcast_to(bottom, top.shape), top * top

    def total(a: Array, b: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->j", a, b))

    sums = top.sum(axis=0), bottom.sum(axis=0), squares.sum(axis=0)
    return np.array([*sums, total(top, bottom), total(bottom, bottom), total(squares, squares)])


def ratio_of(sums: Array) -> Estimate:
    top, bottom, top2, both, bottom2, top4 = sums.tolist()
    if not (top > 0 and bottom > 0):
        return Estimate()
    variance = top2 / top / top - 2 * both / top / bottom + bottom2 / bottom / bottom
    return Estimate(min(top / bottom, 1.0), max(variance, 0) ** 0.5, top2 / top4 * top2 if top4 else 0.0)


class LifeTally(NamedTuple):
    samples: int
    evaluations: int
    undefined: int
    failures: int
    so_far: Array  # ratio sums: of failure up to each step
    in_step: Array  # of failure in each step, given survival until then
    evidence: Array  # of the conditions and the survival, given the measurements
    broken: Array  # of each condition not holding, given all else
    moments: Array  # Σw, Σw·x and Σw·x² for each variable, about its median

    def joined(self, other: "LifeTally") -> "LifeTally":
        return LifeTally(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator]


class WeighedLives(NamedTuple):
    tally: LifeTally
    v: Array
    log_ratios: Array
    weights: Array  # a row for each period, of first failing in it, and a last one for the evidence
    slow: Array  # for each period, the slow coordinates at that failure
    x: Array  # the variables at the last step


class ImportanceSampler:
    """Its outcome for a block depends on nothing else, so blocks can be run anywhere."""

    def __init__(self, proposal: Proposal, seed: int, stream: Stream, periods: Array | None = None) -> None:
        self.proposal, self.seed, self.stream = proposal, seed, stream
        self.periods = periods  # a column for each, with 1 for its steps; given only while the proposal is adapted
        course = proposal.setting.course
        self.by_own_weights = bool(course.survived or course.measurements or course.conditions)
        self.has_evidence = self.by_own_weights

    def outcome(self, block: SampleBlock) -> WeighedLives:
        with quiet():
            return self._weighed(Draws(self.seed, self.stream, block.start), block)

    def _weighed(self, draws: Draws, block: SampleBlock) -> WeighedLives:
        proposal, count = self.proposal, block.size
        setting, course = proposal.setting, proposal.setting.course
        v, z = proposal.sample(draws, count)
        log_ratios = proposal.log_ratios(v, z)
        lives, log_weights = setting.lives(v)
        z, unobserved = lives.as_observed(z), z
        x = np.empty((0, count))
        if self.has_evidence:
            column = lives.columns(z[:, :, -1:], course.times[None, -1:])
            x = np.array([column(row) for row in range(len(course.joint.names))])
        chances = proposal.chances(lives, z, draws)
        standing = np.empty_like(chances)  # at the start of each step
        standing[:, 0], standing[:, 1:] = 1.0, np.cumprod(1 - chances[:, :-1], axis=1)
        measured = np.exp(log_weights - log_sum(log_ratios))
        survived, holds = measured * standing[:, course.survived], lives.margins() < 0
        standing *= (measured * holds.all(axis=0))[:, None]
        first, evidence = standing * chances, standing[:, course.survived]
        first[:, : course.survived] = 0
        so_far = np.cumsum(first, axis=1)
        whole = evidence[:, None] if self.by_own_weights else np.ones((count, 1))
        others = (survived * (holds.sum(axis=0) - holds == len(holds) - 1)).T
        centred = np.nan_to_num(x - setting.centre[: len(x), None], posinf=0, neginf=0)
        tally = LifeTally(
            count,
            lives.evaluations,
            lives.undefined,
            int(np.count_nonzero(so_far[:, -1])),
            ratio_sums(so_far, whole),
            ratio_sums(first, standing if self.by_own_weights else 1 - so_far + first),
            ratio_sums(evidence[:, None], measured[:, None]),
            ratio_sums(others * ~holds.T, others),
            np.array([np.full(len(x), evidence.sum()), centred @ evidence, np.square(centred) @ evidence]),
        )
        if self.periods is None:
            nothing, kept = np.empty(0), count if block.start * len(x) < _MOST_KEPT else 0
            return WeighedLives(tally, nothing, nothing, evidence[None, :kept], nothing, x[:, :kept])
        weights = (first @ self.periods).T
        slow = np.array([((first * unobserved[place]) @ self.periods).T / weights for place in proposal.slow])
        slow = np.nan_to_num(slow).reshape(len(proposal.slow), len(weights), count).transpose(1, 0, 2)
        return WeighedLives(tally, v, log_ratios, np.maximum(np.vstack([weights, evidence]), 0), slow, x[:, :0])
