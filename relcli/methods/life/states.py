"""The variables themselves at one step of a life: given the evidence, or when the structure first fails."""

from collections.abc import Iterator

import numpy as np

from relcli.errors import InputError
from relcli.estimators.subset import simulate_subsets
from relcli.events.life import LifeEvent, Whole
from relcli.methods.life import aiming
from relcli.numerics.arrays import Array, Indices
from relcli.sampling.streams import Draws
from relcli.space.effort import NUMBERS_IN_A_BATCH, WORK

_LEAST_KEPT = 100  # for all the work that a method may do


def _variables(setting: LifeEvent, u: Array, steps: Indices, times: Array, rows: int) -> Array:
    lives, _ = setting.lives(u[: setting.size])
    z = lives.as_observed(Whole(setting, fails=True).paths(u))[:, np.arange(len(steps)), steps, None]
    return np.array(list(map(lives.columns(z, times[:, None]), range(rows))))


def given_evidence(setting: LifeEvent, draws: Draws, time: float, rows: int) -> Iterator[Array]:
    """Endless blocks of equally likely samples. The rows after the variables are a model's outputs."""
    aiming.refuse_the_impossible(setting)
    evidence, dimension = Whole(setting, fails=False), Whole(setting, fails=True).dimension
    size = min(max(NUMBERS_IN_A_BATCH // dimension, 100), 2 * setting.effort.batch[1])
    step, heaviest, total = setting.course.step_of(time), -np.inf, 0
    while True:
        u = draws.normal(dimension, size)
        values, log_weights, _ = evidence.examined(u[: evidence.dimension])
        heaviest = max(heaviest, log_weights[values < 0].max(initial=-np.inf))
        kept = (values < 0) & (np.log(draws.uniform(size)) + heaviest < log_weights)
        total += (count := int(kept.sum()))
        if count:
            yield _variables(setting, u[:, kept], np.full(count, step), np.full(count, time), rows)
        if total < _LEAST_KEPT * (setting.work // WORK):
            raise InputError("the evidence is too rare to be sampled plainly. relcli run gives each mean and std.")


def at_failure(setting: LifeEvent, draws: Draws, rows: int) -> tuple[Array, Array]:
    """With their weights."""
    event = Whole(setting, fails=True)
    u = simulate_subsets(event, draws, 2 * aiming.level_size(setting), setting.effort.least_pf).failures
    _, log_weights, steps = event.examined(u)
    x = _variables(setting, u, steps, setting.course.times[steps], rows) if u.size else np.empty((rows, 0))
    return x, np.exp(log_weights)
