"""Importance sampling over a life. Each sample gives its chance of first failing at every step.

The variables that are new at every step are left to `chances`, which draws them step by step.
"""

from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import Estimate
from relcli.events.evidence import ConditionedSpace
from relcli.events.time import LifeDensity, Lives
from relcli.numerics.arrays import Array, Indices, log_sum, quiet
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.streams import Draws, Stream

_SHARES = np.array([0.65, 0.25, 0.1])  # of a step's draws: around its own estimate of failure, the usual one, and 0
_PROBED, _FURTHEST = (0.0, 2.5, 5.0, 7.5), 12.0  # standard deviations
_MOST_KEPT = 400_000  # numbers, of the samples that show the variables after the evidence


class Proposal(NamedTuple):
    """The fast coordinates are drawn along the columns of `ways`, at so many `depths`."""

    density: LifeDensity
    ways: Array | None = None
    depths: Array | None = None

    def cost(self, evidence: ConditionedSpace) -> float:
        """Roughly the nanoseconds of one sample."""
        steps, ways = self.density.steps, 0 if self.ways is None else self.ways.shape[1]
        return evidence.cost(steps * (1 + ways)) + 50 * ways * steps + self.density.cost

    def chances(self, lives: Lives, z: Array, draws: Draws) -> tuple[Array, Array]:
        """For each step, an unbiased estimate of its probability of failure given all but the fast coordinates.

        Given those, the steps are independent. A few values of g show roughly where failure begins along each way, and
        one weighted draw is made there, so the estimate holds whatever the shape of g. That draw is put into `z`.
        The second array is the same estimate for an undefined g.
        """
        if self.ways is None or self.depths is None:
            return ((g := lives.g(z)) < 0).astype(float), np.isnan(g).astype(float)
        paths = list(z)
        if (exact := lives.exact_chances(paths, self.density.fast)) is not None:
            return exact, np.zeros_like(exact)
        noise, shifts = z[self.density.fast], []

        def g_with(fast: Array) -> Array:
            for place, path in zip(self.density.fast, fast, strict=True):
                paths[place] = path
            return lives.g(paths)

        with quiet():
            for way, usual in zip(self.ways.T, self.depths, strict=True):
                depth, after = usual, g_with(way[:, None, None] * _PROBED[-1])
                for near in _PROBED[-2::-1]:
                    before = g_with(way[:, None, None] * near)
                    crosses = after < (before if near == _PROBED[-2] else 0)
                    depth = np.where(crosses, near + _PROBED[1] * before / (before - after), depth)
                    after = before
                depth = np.where(after < 0, 0, depth)
                shifts.append(np.clip(np.where(np.isfinite(depth), depth, usual), 0, _FURTHEST))
            count, picks = len(shifts), draws.uniform(*noise.shape[1:])
            picks, density = picks * count, np.full(picks.shape, _SHARES[2])
            for index, (way, own, usual) in enumerate(zip(self.ways.T, shifts, self.depths, strict=True)):
                place = picks - index
                shift = np.where(place < _SHARES[0], own, usual) * ((place >= 0) & (place < 1 - _SHARES[2]))
                noise += way[:, None, None] * shift
            for way, own, usual in zip(self.ways.T, shifts, self.depths, strict=True):
                along = np.tensordot(way, noise, 1)
                density += _SHARES[0] / count * np.exp(own * (along - own / 2))
                density += _SHARES[1] / count * np.exp(usual * (along - usual / 2))
        z[self.density.fast], g = noise, g_with(noise)
        return (g < 0) / density, np.isnan(g) / density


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
    lost: Array  # of an undefined g before any failure
    evidence: Array  # of the conditions and the survival, given the measurements
    broken: Array  # of each condition not holding, given all else
    moments: Array  # Σw, Σw·x and Σw·x² for each variable, about its median

    def joined(self, other: "LifeTally") -> "LifeTally":
        return LifeTally(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator]


class WeighedLives(NamedTuple):
    tally: LifeTally
    v: Array
    z: Array
    log_ratios: Array
    first: Array  # a row for each sample: its weighted chance of first failing at each step
    evidence: Array  # its weight, given the evidence
    x: Array  # with evidence, the variables at the last step


class ImportanceSampler:
    """Its outcome for a block depends on nothing else, so blocks can be run anywhere."""

    def __init__(
        self, evidence: ConditionedSpace, proposal: Proposal, seed: int, stream: Stream, is_common: bool = False
    ) -> None:
        self.evidence, self.proposal, self.seed, self.stream = evidence, proposal, seed, stream
        self.life = evidence.limit_state.life
        self.by_own_weights = is_common or self.life.has_evidence

    def outcome(self, block: SampleBlock) -> tuple[LifeTally, Array, Array]:
        """With the variables and their weights given the evidence, for the first blocks."""
        found = self.weighed(block)
        kept = block.size if block.start * len(found.x) < _MOST_KEPT else 0
        return found.tally, found.x[:, :kept], found.evidence[:kept]

    def failures(self, block: SampleBlock) -> tuple[Array, Indices, Array]:
        """A point and a step for each life that may fail, by its chance at each step; and its weight."""
        found = self.weighed(block)
        so_far = np.cumsum(np.maximum(found.first, 0), axis=1)
        own = np.flatnonzero(so_far[:, -1])
        picks = Draws(self.seed, Stream.PROBES, block.start).uniform(len(own)) * so_far[own, -1]
        steps = (so_far[own] < picks[:, None]).sum(axis=1)
        return np.vstack([found.v[:, own], found.z[:, own, steps]]), steps, so_far[own, -1]

    def weighed(self, block: SampleBlock) -> WeighedLives:
        with quiet():
            return self._weighed(Draws(self.seed, self.stream, block.start), block.size)

    def _weighed(self, draws: Draws, count: int) -> WeighedLives:
        density, done = self.proposal.density, self.life.survived
        v, z = density.sample(draws, count)
        log_ratios = density.log_ratios(v, z)
        lives, log_weights = self.evidence.lives(v)
        x = np.empty((0, count))
        if self.life.has_evidence:
            x = lives.variables(z[:, :, -1], np.full(count, density.steps - 1))
        chances, undefined = self.proposal.chances(lives, z, draws)
        standing = np.empty_like(chances)  # at the start of each step
        standing[:, 0], standing[:, 1:] = 1.0, np.cumprod(1 - chances[:, :-1], axis=1)
        measured = np.exp(log_weights - log_sum(log_ratios))
        survived, holds = measured * standing[:, done], lives.margins() < 0
        standing *= (measured * holds.all(axis=0))[:, None]
        first, evidence = standing * chances, standing[:, done]
        first[:, :done] = 0
        so_far = np.cumsum(first, axis=1)
        whole = evidence[:, None] if self.by_own_weights else np.ones((count, 1))
        lost = np.minimum(np.einsum("ij,ij->i", standing[:, done:], undefined[:, done:]), evidence)
        others = (survived * (holds.sum(axis=0) - holds == len(holds) - 1)).T
        centred = np.nan_to_num(x - self.evidence.typical[: len(x), None], posinf=0, neginf=0)
        tally = LifeTally(
            count,
            lives.evaluations,
            lives.undefined,
            int(np.count_nonzero(so_far[:, -1])),
            ratio_sums(so_far, whole),
            ratio_sums(first, standing if self.by_own_weights else 1 - so_far + first),
            ratio_sums(lost[:, None], whole)[:, 0],
            ratio_sums(evidence[:, None], measured[:, None]),
            ratio_sums(others * ~holds.T, others),
            np.array([np.full(len(x), evidence.sum()), centred @ evidence, np.square(centred) @ evidence]),
        )
        return WeighedLives(tally, v, z, log_ratios, first, evidence, x)
