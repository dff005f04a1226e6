"""The variables themselves at one time, given the evidence."""

from collections.abc import Iterator

import numpy as np

from relcli.errors import InputError
from relcli.events.event import Event
from relcli.events.life import LifeEvent, WholeLife
from relcli.model.life import step_of
from relcli.numerics.arrays import Array
from relcli.sampling.streams import Draws
from relcli.space.effort import NUMBERS_IN_A_BATCH, WORK

_LEAST_KEPT = 100  # for all the work that a method may do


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
