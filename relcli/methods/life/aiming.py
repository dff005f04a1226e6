"""Finds where a life fails, early and late, and fits the proposal to that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relcli.errors import InputError
from relcli.estimators.estimate import Estimate
from relcli.estimators.importance import first_mixture, fitted_to, plain_mixture
from relcli.estimators.mixture import MixtureComponent, fit_component, tempered
from relcli.estimators.scouting import wide_failures
from relcli.estimators.subset import simulate_subsets
from relcli.events.life import AtStep, LifeEvent, Whole
from relcli.methods.life.importance import Aim, ImportanceSampler, Proposal, WeighedLives, ratio_of
from relcli.methods.life.tangents import tangents_at
from relcli.numerics.arrays import Array, Indices, length, log_sum
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.streams import Draws, Stream

_MOST_PERIODS, _MOST_AIMS = 8, 300
_FOLLOWED = 4  # design points, from step to step
_LEVEL, _LEAST_LEVEL, _SCATTERED = 600, 200, 500
_WHOLE_WORK, _ROUND_WORK, _FOLLOWING_WORK = 1e9, 3e8, 3e8  # counted nanoseconds
_ROUNDS, _ROUND_SAMPLES = 3, 6000
_MOST_WAYS, _SAME_WAY, _SHALLOW = 3, 0.8, 0.2
_UNLIKELY = 6.0  # in the logarithm of a density
_SAME_AIM = 1.0  # standard deviations
_EVIDENCE_SHARE, _EVEN_SHARE = 0.4, 0.15
_CLAIMED, _LEAST_CLAIMED = np.log(0.01), 8


class Levels(NamedTuple):
    """A subset simulation of a whole life, which owes nothing to the proposal."""

    estimate: Estimate
    samples: int
    points: Array  # at the step at which each of its failures came
    steps: Indices
    weights: Array


def by_levels(setting: LifeEvent, draws: Draws, size: int, fails: bool = True, floor: float = 1e-40) -> Levels:
    event = Whole(setting, fails)
    found = simulate_subsets(event, draws, size, floor)
    _, log_weights, steps = event.examined(found.failures)
    points, weights = found.failures[: setting.size], np.exp(log_weights)
    if fails:
        points = np.vstack([points, event.paths(found.failures)[:, np.arange(len(steps)), steps]])
    estimate = found.estimate
    if len(weights) and setting.course.measurements:
        spread = float(weights.std() / weights.mean()) / max(estimate.freedom, 1) ** 0.5
        estimate = estimate._replace(pf=estimate.pf * float(weights.mean()), cov=float(np.hypot(estimate.cov, spread)))
    return Levels(estimate, size * len(found.levels), points, steps, weights)


def level_size(setting: LifeEvent) -> int:
    most = setting.effort.validation_level or _LEAST_LEVEL
    each = setting.cost(setting.steps) + 40 * Whole(setting, fails=True).dimension
    return int(np.clip(_WHOLE_WORK / 8 / each, _LEAST_LEVEL, most))


def evidence_by_levels(setting: LifeEvent, draws: Draws, size: int) -> Levels:
    levels = by_levels(setting, draws, size, fails=False, floor=1e-20)
    if not levels.estimate.pf:
        what = "these can all hold" if setting.course.conditions else "the structure can survive so long"
        fix = "Check their signs and units, and the variables' ranges."
        raise InputError(f"observations: no values of the variables were found with which {what}. {fix}")
    return levels


def refuse_the_impossible(setting: LifeEvent) -> None:
    """Before any search for failure, which would end with no answer."""
    if setting.course.conditions or setting.course.survived:
        evidence_by_levels(setting, Draws(0, Stream.PILOT), _LEAST_LEVEL)


def evidence_aims(setting: LifeEvent, draws: Draws) -> list[Aim]:
    course, components = setting.course, [MixtureComponent.unit(np.zeros(setting.size))]
    if course.conditions or course.survived:
        components = fitted_to(evidence_by_levels(setting, draws, level_size(setting) // 2).points)
    steps = np.full(setting.steps, 1 / setting.steps)
    return [Aim(each, np.zeros(len(course.changing)), steps, -1, 1 / len(components)) for each in components]


def periods_of(setting: LifeEvent, most: int) -> Array:
    """A column for each, with 1 for its steps. The first are short, since pf so far changes fastest there."""
    first, count = setting.course.survived, setting.steps - setting.course.survived
    edges = first + np.unique(np.ceil(np.r_[0, 1, count * np.linspace(0, 1, most)[1:] ** 1.7]))
    periods = np.searchsorted(edges, np.arange(setting.steps), "right")
    return np.asarray(periods[:, None] == np.arange(1, len(edges)), float)


def steps_to_follow(setting: LifeEvent, work: float, from_the_start: bool = False) -> Indices:
    """All of those that are to come, unless that is too dear."""
    first, each = 0 if from_the_start else setting.course.survived, 6 * min(setting.dimension + 1, 30) * setting.cost(1)
    count = _MOST_PERIODS if setting.effort.expensive else max(int(work / each), _MOST_PERIODS)
    return np.unique(np.linspace(first, setting.steps - 1, min(count, setting.steps - first)).round().astype(np.intp))


def first_proposal(
    setting: LifeEvent, draws: Draws, centres: Sequence[Array], seen: Sequence[Array], levels: Levels | None
) -> tuple[Proposal, Array]:
    """With the periods. `centres` and `seen` are design points and failures that were found at some step."""
    expensive = setting.effort.expensive
    periods = periods_of(setting, 3 if expensive else int(np.clip(_MOST_AIMS // (len(centres) + 2), 2, _MOST_PERIODS)))
    steps = steps_to_follow(setting, _FOLLOWING_WORK)
    starts = list(centres[:_FOLLOWED]) or [np.zeros(setting.dimension)]
    followed = [tangents_at(setting, steps, start) for start in starts]
    risks = -np.min([np.where(each.found, np.abs(each.betas), np.inf) for each in followed], axis=0)
    aims, anchors = [], []
    for period, column in enumerate(periods.T):
        own = np.flatnonzero(column)
        place = max(np.flatnonzero(column[steps]).tolist(), key=lambda each: (risks[each], each), default=None)
        event = AtStep(setting, own[-1] if place is None else steps[place])
        points = [each.points[:, place] for each in followed if place is not None and each.found[place]]
        points = [point for point in points if length(point) > 0 and not _is_near(point, points)]
        failures = [] if levels is None else [levels.points[:, column[levels.steps] > 0]]
        if expensive and not points:
            failures.append(simulate_subsets(event, draws, _LEAST_LEVEL, setting.effort.least_pf).failures)
        elif not expensive:
            failures.append(wide_failures(event, draws, _SCATTERED, min(map(length, points), default=None)))
            failures.append(simulate_subsets(event, draws, _LEVEL, 1e-30).failures)
            failures += [part[:, event.values(part) < 0] for part in seen if part.size]
        points, failures = [*points, *centres[_FOLLOWED:]], [part for part in failures if part.size]
        mixture = (
            plain_mixture(event.dimension, points, failures)
            if expensive
            else first_mixture(event, draws, points, failures)
        )
        anchors.append(event.step)
        for component, share in zip(mixture.components, mixture.shares, strict=True):
            in_v = MixtureComponent.unit(component.centre[: setting.size])
            in_v = component if setting.size == setting.dimension else in_v._replace(bulk=max(component.bulk, 1))
            chances = column / column.sum() / 2 + (np.arange(setting.steps) == event.step) / 2
            aims.append(Aim(in_v, component.centre[setting.size :], chances, period, share / periods.shape[1]))
    return with_fast_coordinates(setting, [*aims, *evidence_aims(setting, draws)], anchors), periods


def _is_near(point: Array, points: Sequence[Array]) -> bool:
    """To one that comes before it."""
    return next(other for other in points if length(other - point) < 0.1) is not point


def with_fast_coordinates(setting: LifeEvent, aims: list[Aim], anchors: Sequence[int]) -> Proposal:
    """Those that are new at every step are drawn step by step, if they lead to failure in only a few ways."""
    course = setting.course
    fast = [
        place
        for place, axis in enumerate(course.changing)
        if course.paths[place].is_new_at_every_step
        and place not in course.observed
        and not course.joint.distributions[course.joint.axes[axis].variable].has_atoms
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
    if not 0 < len(ways) <= _MOST_WAYS or (course.runner and course.runs_a_model_at_each_step):
        return Proposal(setting, aims)
    depths = []
    for way in ways:
        along = [next((float(each @ way) for each in shifts if each @ way > _SHALLOW), 2.0) for shifts in likely]
        depths.append(np.interp(np.arange(setting.steps), anchors, along))
    slow = [place for place in range(len(course.changing)) if place not in fast]
    aims = _merged([aim._replace(shift=aim.shift[slow]) for aim in aims])
    return Proposal(setting, aims, fast, np.array(ways).T, np.array(depths))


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


def adapted(proposal: Proposal, periods: Array, seed: int) -> tuple[Proposal, Estimate]:
    """By rounds of cross-entropy. With the last round's estimate."""
    setting = proposal.setting
    size = int(np.clip(_ROUND_WORK / proposal.cost, 1000, max(_ROUND_SAMPLES, 100 * len(proposal.aims))))
    size, step = (200 if setting.effort.expensive else size), setting.batch(setting.steps)
    for number in range(_ROUNDS):
        weigher = ImportanceSampler(proposal, seed, Stream.ADAPTATION, periods)
        batches = []
        for start in range(0, size, step):
            batches.append(weigher.outcome(SampleBlock(number * size + start, min(step, size - start))))
            setting.count(*batches[-1].tally[:3])
        _, *columns = zip(*batches, strict=True)
        whole = WeighedLives(batches[0].tally, *(np.concatenate(parts, axis=-1) for parts in columns))
        so_far, in_step = (sum(getattr(each.tally, key) for each in batches) for key in ("so_far", "in_step"))
        estimate = ratio_of(np.asarray(so_far)[:, -1])
        proposal = _refitted(proposal, whole, np.maximum(np.asarray(in_step)[0], 0), periods, estimate.pf)
    return proposal, estimate


def _refitted(proposal: Proposal, batch: WeighedLives, by_step: Array, periods: Array, pf: float) -> Proposal:
    masses, aims = batch.weights[:-1].sum(axis=1), list(proposal.aims)
    # Half of the samples go where pf is, and half evenly, for the sake of the safest years.
    shares = 0.5 / len(masses) + 0.5 * masses / (masses.sum() or 1)
    course = proposal.setting.course
    evidence = _EVIDENCE_SHARE if course.survived or course.conditions or course.measurements or pf > 0.05 else 0.02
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
    return proposal.with_aims(aims)
