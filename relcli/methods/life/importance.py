"""Importance sampling over a life: its sampler, and the searches and rounds that fit its proposal.

The variables that are new at every step are left to `chances`, which draws them step by step.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import Estimate
from relcli.estimators.importance import first_mixture, fitted_to, near_any, plain_mixture
from relcli.estimators.mixture import MixtureComponent, SamplingDensity, fit_component, tempered
from relcli.estimators.scouting import WIDTHS, spread_out
from relcli.events.event import Searched
from relcli.events.evidence import ConditionedSpace
from relcli.events.kinds import has_scenarios
from relcli.events.life import Levels, LifeEvent
from relcli.events.scenarios import ScenarioEvent
from relcli.events.time import Aim, LifeDensity, Lives
from relcli.methods.by_scenarios import design_points
from relcli.methods.study import Study
from relcli.numerics.arrays import Array, Indices, length, log_sum, quiet
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.streams import Draws, Stream
from relcli.search.start import first_search
from relcli.search.survey import Survey
from relcli.space.space import LIGHT, Effort

_SHARES = np.array([0.65, 0.25, 0.1])  # of a step's draws: around its own estimate of failure, the usual one, and 0
_PROBED, _FURTHEST = (0.0, 2.5, 5.0, 7.5), 12.0  # standard deviations
_MOST_KEPT = 400_000  # numbers, of the samples that show the variables after the evidence
_MOST_AIMS, _MOST_ODD_STEPS, _MOST_FITTED = 300, 6, 500
_SCAN_WORK, _SEARCHING_WORK, _ROUND_WORK = 2e7, 2e9, 3e8  # counted nanoseconds; the first for each width
_ROUNDS, _ROUND_SAMPLES = 3, 6000
_FEW_CHARTS = 4  # more lie along one curved ridge, and each has only a short piece of it
_MOST_WAYS, _SAME_WAY, _SHALLOW = 3, 0.8, 0.2
_UNLIKELY = 6.0  # in the logarithm of a density
_SAME_AIM = 1.0  # standard deviations
_EVIDENCE_SHARE, _EVEN_SHARE = 0.4, 0.15
_CLAIMED, _LEAST_CLAIMED = np.log(0.01), 8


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


def searches_of(event: LifeEvent, study: Study) -> list[Searched]:
    """Of the worst step, of any that fail in a way of their own, and of others for as long as the work allows."""
    effort, clock, charts = event.space.effort, event.space.clock, len(event.evidence.charts) or 1
    study.options.progress(0, 1, "finding the failure regions")
    lighter, started = effort if effort.expensive else LIGHT, clock.now
    effort = lighter if charts > _FEW_CHARTS else effort
    telling = _telling_steps(event, Draws(study.options.seed, Stream.SURVEY, 1))
    searches = [each for step in telling for each in _searched(event, step, effort, study, with_scenarios=True)]
    most = np.clip(_MOST_AIMS // (sum(len(each.survey.centres) for each in searches[:charts]) + 2) // charts, 2, 8)
    ends = [*event.anchors(2), *event.turning_steps[: 2 if effort.expensive else None]]
    for step in dict.fromkeys([*ends, *event.anchors(2 if effort.expensive else int(most))]):
        if step not in telling and (step in ends or clock.now - started < _SEARCHING_WORK):
            searches += _searched(event, step, lighter, study, with_scenarios=step in ends)
    return searches


def _telling_steps(event: LifeEvent, draws: Draws) -> list[int]:
    """The step at which most of some widely scattered points fail, and then the one at which most of the rest do."""
    done, (least, most) = event.life.survived, event.space.effort.scattered
    if event.steps - done == 1:
        return [done]
    size, fails = int(np.clip(_SCAN_WORK / event.evidence.cost(event.steps), least, min(most, 2000))), []
    for width in WIDTHS:
        fails.append(event.g_at(width * draws.normal(event.dimension, size), None)[:, done:] < 0)
        if fails[-1].any(axis=1).mean() > 0.1:
            break
    left, steps = np.vstack(fails), list[int]()
    while not steps or (len(steps) <= _MOST_ODD_STEPS and left.any()):
        steps.append(event.steps - 1 - int(left.sum(axis=0)[::-1].argmax()))
        left = left[~left[:, steps[-1] - done]]
    return steps


def _searched(event: LifeEvent, step: int, effort: Effort, study: Study, with_scenarios: bool) -> Iterator[Searched]:
    hints = []
    if with_scenarios and has_scenarios(event.model):
        ordinary = ScenarioEvent(event.prior_at(step), event.space.budget, event.runner, effort)
        hints = design_points(ordinary, study)
    for chart in range(len(event.evidence.charts) or 1):
        space, first = event.at_step(step, chart, effort), []
        if not space.tape.inputs:
            continue
        space.hints = [np.r_[hint, np.zeros(space.dimension - len(hint))] for hint in hints]
        with space.clock.allowing(_SEARCHING_WORK):
            first.append(first_search(space, study.options.start, study.options.max_iter))
        yield Searched(Survey(space, first, study.options.seed).explore(), step, chart)


def first_proposal(
    event: LifeEvent, searches: Sequence[Searched], levels: Levels | None, draws: Draws
) -> tuple[Proposal, Array]:
    """With its periods: one for each step that was searched. The mixture there is that of an ordinary event."""
    anchors = sorted({each.step for each in searches}) or [event.steps - 1]
    periods, size, aims = event.periods(anchors), event.evidence.dimension, []
    for period, (step, column) in enumerate(zip(anchors, periods.T, strict=True)):
        found = [
            (event.lifted_component(component, chart), share)
            for survey, own, chart in searches
            if own == step and (mixture := _mixture_of(survey, draws, len(event.evidence.charts) > _FEW_CHARTS))
            for component, share in zip(mixture.components, mixture.shares, strict=True)
        ]
        if levels is not None:  # they know of survival, and of the chart that each point belongs to
            points = levels.points[:, column[levels.steps] > 0]
            known = [component for component, _ in found if len(event.evidence.charts) < 2]
            others = fitted_to(spread_out(points[:, ~near_any(known, points)], _MOST_FITTED))
            found += [(component, (len(event.evidence.charts) or 1) / len(others)) for component in others]
        chances = column / column.sum() / 2 + (np.arange(event.steps) == step) / 2
        total = sum(share for _, share in found)
        for whole, share in found:
            in_v = whole._replace(centre=whole.centre[:size], axes=whole.axes[:size]).marginal()
            aims.append(Aim(in_v, whole.centre[size:], chances, period, share / total / len(anchors)))
    return with_fast_coordinates(event, [*aims, *event.given_the_evidence[1]], anchors), periods


def _mixture_of(survey: Survey, draws: Draws, is_one_of_many: bool) -> SamplingDensity:
    space, points, failures = survey.space, survey.centres, [part for part in survey.failures if part.size]
    if space.side < 0:  # what the survey found is safe
        points, failures = [np.zeros(space.dimension)], []
    if space.effort.expensive:
        return plain_mixture(space.dimension, points, failures)
    if space.effort.light and points and (is_one_of_many or survey.accounts_for_all) and not space.hints:
        return SamplingDensity(space.dimension, list(map(MixtureComponent.unit, points)), [1.0] * len(points))
    return first_mixture(space, draws, points, failures)


def with_fast_coordinates(event: LifeEvent, aims: list[Aim], anchors: Sequence[int]) -> Proposal:
    """Those that are new at every step are drawn step by step, if they lead to failure in only a few ways."""
    state = event.limit_state
    fast = [
        place
        for place, axis in enumerate(state.changing)
        if state.paths[place].is_new_at_every_step
        and not state.joint.distributions[state.joint.axes[axis].variable].has_atoms
    ]
    log_odds = [-float(aim.shift @ aim.shift + aim.component.centre @ aim.component.centre) / 2 for aim in aims]
    likely: list[list[Array]] = []  # for each period, the fast coordinates of the aims that matter, likeliest first
    for period in range(len(anchors)):
        own = sorted(
            (each for each, aim in enumerate(aims) if aim.period == period and aim.shift[fast].any()),
            key=lambda each: -log_odds[each],
        )
        likely.append([aims[each].shift[fast] for each in own if log_odds[each] > log_odds[own[0]] - _UNLIKELY])
    ways: list[Array] = []
    for shift in (shift for shifts in reversed(likely) for shift in shifts):
        if (depth := length(shift)) > _SHALLOW and all(shift @ way < _SAME_WAY * depth for way in ways):
            ways.append(shift / depth)
    if not 0 < len(ways) <= _MOST_WAYS or (state.runner and state.runs_a_model_at_each_step):
        return Proposal(event.density(aims))
    depths = []
    for way in ways:
        along = [next((float(each @ way) for each in shifts if each @ way > _SHALLOW), 2.0) for shifts in likely]
        depths.append(np.interp(np.arange(event.steps), anchors, along))
    slow = [place for place in range(len(state.changing)) if place not in fast]
    aims = _merged([aim._replace(shift=aim.shift[slow]) for aim in aims])
    return Proposal(event.density(aims, fast), np.array(ways).T, np.array(depths))


def _merged(aims: list[Aim]) -> list[Aim]:
    """Some differed only in their fast coordinates."""
    kept: list[Aim] = []
    for aim in aims:
        for place, other in enumerate(kept if len(aims) < _MOST_AIMS else ()):
            apart = length(np.r_[aim.component.centre - other.component.centre, aim.shift - other.shift])
            if aim.period == other.period and apart < _SAME_AIM:
                kept[place] = other._replace(share=other.share + aim.share)
                break
        else:
            kept.append(aim)
    return kept


def adapted(event: LifeEvent, proposal: Proposal, periods: Array, seed: int) -> tuple[Proposal, Estimate]:
    """By rounds of cross-entropy. With the last round's estimate."""
    most = max(_ROUND_SAMPLES, 100 * len(proposal.density.aims))
    size = (
        200 if event.space.effort.expensive else int(np.clip(_ROUND_WORK / proposal.cost(event.evidence), 1000, most))
    )
    for number in range(_ROUNDS):
        sampler = ImportanceSampler(event.evidence, proposal, seed, Stream.ADAPTATION)
        tallies, parts, slow = [], [], proposal.density.slow
        for part in event.slices(size, event.steps):
            found = sampler.weighed(SampleBlock(number * size + part.start, min(part.stop, size) - part.start))
            event.count(*found.tally[:3])
            weights = (found.first @ periods).T
            at_failure = np.nan_to_num((found.first * found.z[slow]) @ periods / weights.T).transpose(2, 0, 1)
            tallies.append(found.tally)
            parts.append((found.v, found.log_ratios, np.maximum(np.vstack([weights, found.evidence]), 0), at_failure))
        tally = reduce(LifeTally.joined, tallies)
        estimate = ratio_of(tally.so_far[:, -1])
        whole = _Round(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
        evidence = _EVIDENCE_SHARE if event.life.has_evidence or estimate.pf > 0.05 else 0.02
        aims = _refitted(proposal.density.aims, whole, np.maximum(tally.in_step[0], 0), periods, evidence)
        proposal = proposal._replace(density=event.density(aims, proposal.density.fast))
    return proposal, estimate


class _Round(NamedTuple):
    v: Array
    log_ratios: Array
    weights: Array  # a row for each period, of first failing in it, and a last one for the evidence
    slow: Array  # for each period, the slow coordinates at that failure


def _refitted(aims: list[Aim], batch: _Round, by_step: Array, periods: Array, evidence: float) -> list[Aim]:
    """`evidence` is the share of the samples that go to the evidence alone."""
    masses, aims = batch.weights[:-1].sum(axis=1), list(aims)
    # Half of the samples go where pf is, and half evenly, for the sake of the safest years.
    shares = 0.5 / len(masses) + 0.5 * masses / (masses.sum() or 1)
    for period, share in [*enumerate(shares.tolist()), (-1, evidence)]:
        members = [index for index, aim in enumerate(aims) if aim.period == period]
        if not members or not (own := batch.weights[period] > 0).any():
            continue
        log_claims = batch.log_ratios[members][:, own]
        log_claims = log_claims - log_sum(log_claims)
        log_weights = log_claims + np.log(batch.weights[period, own])
        parts = np.exp(log_sum(log_weights, axis=1) - log_sum(log_weights.ravel()))
        for index, claims, weights, part in zip(members, log_claims, log_weights, parts, strict=True):
            aim, mine = aims[index], claims > _CLAIMED
            if np.exp(claims[mine]).sum() >= _LEAST_CLAIMED * (1 if len(members) < 30 else 6):
                weights = tempered(weights[mine])
                if len(batch.v):
                    aim = aim._replace(component=fit_component(batch.v[:, own][:, mine], weights, aim.component.centre))
                if period >= 0 and aim.shift.size:
                    shift = fit_component(batch.slow[period][:, own][:, mine], weights, aim.shift).centre
                    likely = periods[:, period] * by_step
                    steps = periods[:, period] / periods[:, period].sum() + likely / (likely.sum() or 1)
                    aim = aim._replace(shift=shift, steps=steps / steps.sum())
            aims[index] = aim._replace(share=share * ((1 - _EVEN_SHARE) * part + _EVEN_SHARE / len(members)))
    return aims
