"""What the evidence has done: the variables given it, how each has moved, and whether the model expected it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from relcli.errors import InputError
from relcli.events.event import Event
from relcli.events.life import LifeEvent, WholeLife
from relcli.methods.life.importance import LifeTally, ratio_of
from relcli.model.model import Life, step_of
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array
from relcli.results.result import Named, Observed, Updated
from relcli.sampling.streams import Draws
from relcli.space.space import NUMBERS_IN_A_BATCH, WORK

_LEAST_KEPT = 100  # for all the work that a method may do
_SURPRISING = 1e-3
_MOST_DRAWN, _BINS = 24, 40
_LIKELY_WRONG = (
    "The model, or an observation, is then probably wrong: check the units, the errors and the distributions."
)
_UNCOVERED = Notice(
    Code.UNSETTLED, "The measurements fit too many separate ranges of the variables for all to be sampled."
)


def given_evidence(event: Event, draws: Draws, time: float, rows: int) -> Iterator[Array]:
    """Endless blocks of equally likely samples. The rows after the variables are a model's outputs."""
    assert isinstance(event, LifeEvent)
    event.refuse_impossible_evidence()
    evidence, whole = WholeLife(event, fails=False), WholeLife(event, fails=True)
    size = min(max(NUMBERS_IN_A_BATCH // whole.dimension, 100), 2 * event.space.effort.batch[1])
    step, heaviest, total = step_of(event.life.times, time), -np.inf, 0
    while True:
        u = draws.normal(whole.dimension, size)
        values, log_weights, _ = evidence.examined(u[: evidence.dimension])
        heaviest = max(heaviest, log_weights[values < 0].max(initial=-np.inf))
        u = u[:, (values < 0) & (np.log(draws.uniform(size)) + heaviest < log_weights)]
        total += (count := u.shape[1])
        if count:
            lives, _ = event.evidence.lives(u[: whole.size])
            yield lives.variables(whole.paths(u)[:, :, step], np.full(count, step), rows, time)
        if total < _LEAST_KEPT * (event.space.clock.now // WORK):
            raise InputError("the evidence is too rare to be sampled plainly. relcli run gives each mean and std.")


def posterior_of(event: LifeEvent, tally: LifeTally, kept: Sequence[tuple[Array, Array]]) -> Named[Updated]:
    """A variable that nothing links to the evidence keeps its own figures."""
    state, life, prior = event.limit_state, event.life, event.model.as_shown().joint
    informed = set().union(*(state.rows_in(each.tape) for each in life.observations))
    informed |= {row for row in state.rows_in(state.tape) if life.survived and row not in state.moving}
    for block in state.joint.conditionals:
        informed |= set() if (informed - {state.clock}).isdisjoint(block.given.tolist()) else {block.row}
    total, first, second = tally.moments
    means, stds = first / total, np.sqrt(np.maximum(second / total - (first / total) ** 2, 0))
    x, weights = (np.concatenate(parts, axis=-1) for parts in zip(*kept, strict=True))
    found = []
    for name, law in zip(prior.names, prior.distributions, strict=True):
        row, before = state.joint.row_of[name], (law.mean, law.std)
        if row not in informed:
            found.append((name, Updated(*before, *before, ())))
            continue
        density = _density(x[row], weights) if len(informed) <= _MOST_DRAWN or "[" not in name else ()
        found.append(
            (name, Updated(float(means[row] + event.evidence.typical[row]), float(stds[row]), *before, density))
        )
    return Named(found)


def _density(x: Array, weights: Array) -> tuple[tuple[float, float], ...]:
    x, weights = (each[np.isfinite(x) & (weights > 0)] for each in (x, weights))
    order = np.argsort(x)
    low, high = np.interp([5e-4, 1 - 5e-4], np.cumsum(weights[order]) / weights.sum(), x[order]) if len(x) else (0, 0)
    if not low < high:
        return ()
    heights, edges = np.histogram(x, _BINS, (low, high), weights=weights, density=True)
    return tuple(zip(((edges[1:] + edges[:-1]) / 2).tolist(), heights.tolist(), strict=True))


def observed_in(life: Life, tally: LifeTally) -> tuple[Observed, ...]:
    pairs = zip(life.conditions, tally.broken.T, strict=True)
    return tuple(Observed(condition.text, ratio_of(sums).pf) for condition, sums in pairs)


def surprises(event: LifeEvent, tally: LifeTally) -> Iterator[Notice]:
    if (chance := event.evidence.surprise()) < _SURPRISING:
        told = f"a chance of {chance:.1g}" if chance > 1e-300 else "no chance"
        yield Notice(
            Code.SURPRISING_OBSERVATIONS, f"Measurements so far from what is expected have {told}. {_LIKELY_WRONG}"
        )
    chance = ratio_of(tally.evidence[:, 0]).pf
    if 0 < chance < _SURPRISING and not math.isclose(chance, 1):
        what = "What was observed to hold" if event.life.conditions else "Survival for so long"
        yield Notice(Code.SURPRISING_OBSERVATIONS, f"{what} had a chance of only {chance:.1g}. {_LIKELY_WRONG}")
    if not event.evidence.is_covered:
        yield _UNCOVERED
