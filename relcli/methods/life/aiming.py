"""Searches some steps of a life as ordinary events, and fits the proposal to what those searches find."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import Estimate
from relcli.estimators.importance import first_mixture, fitted_to, near_any, plain_mixture
from relcli.estimators.mixture import MixtureComponent, SamplingDensity, fit_component, tempered
from relcli.estimators.scouting import WIDTHS, spread_out
from relcli.events.event import Searched
from relcli.events.kinds import has_scenarios
from relcli.events.life import Levels, LifeEvent
from relcli.events.scenarios import ScenarioEvent
from relcli.events.time import Aim
from relcli.methods.by_scenarios import design_points
from relcli.methods.life.importance import ImportanceSampler, LifeTally, Proposal, ratio_of
from relcli.methods.study import Study
from relcli.numerics.arrays import Array, length, log_sum
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.streams import Draws, Stream
from relcli.search.start import first_search
from relcli.search.survey import Survey
from relcli.space.space import LIGHT, Effort

_MOST_AIMS, _MOST_ODD_STEPS, _MOST_FITTED = 300, 6, 500
_SCAN_WORK, _SEARCHING_WORK, _ROUND_WORK = 2e7, 2e9, 3e8  # counted nanoseconds; the first for each width
_ROUNDS, _ROUND_SAMPLES = 3, 6000
_FEW_CHARTS = 4  # more lie along one curved ridge, and each has only a short piece of it
_MOST_WAYS, _SAME_WAY, _SHALLOW = 3, 0.8, 0.2
_UNLIKELY = 6.0  # in the logarithm of a density
_SAME_AIM = 1.0  # standard deviations
_EVIDENCE_SHARE, _EVEN_SHARE = 0.4, 0.15
_CLAIMED, _LEAST_CLAIMED = np.log(0.01), 8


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
