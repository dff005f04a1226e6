"""A structure's steps in time, and what has been observed of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relcli.formula.graph import Tape
from relcli.numerics.arrays import Array


class Renewal(NamedTuple):
    """How a variable changes: to a new value after so many steps, or as a process."""

    steps: int = 0
    autocorrelation: str = ""
    scale: float = 0.0


class Measurement(NamedTuple):
    """The mean of some readings, each with a normal error."""

    text: str
    tape: Tape
    at: float | None
    value: float
    std: float  # of that mean
    readings: int = 1
    scatter: float = 0.0  # the readings' χ² about their mean


class Condition(NamedTuple):
    text: str
    tape: Tape  # negative where it holds
    at: float | None


class Life(NamedTuple):
    """Without `time` there is one step, and no variable for it."""

    times: Array
    name: str = ""  # of time
    unit: str = ""
    numbers: Mapping[str, float] = {}  # end, step and survived, as they are stated
    survived: int = 0  # steps
    renewals: Mapping[str, Renewal] = {}  # by variable or whole vector
    measurements: tuple[Measurement, ...] = ()
    conditions: tuple[Condition, ...] = ()

    @property
    def has_evidence(self) -> bool:
        return bool(self.survived or self.observations)

    @property
    def observations(self) -> tuple[Measurement | Condition, ...]:
        return (*self.measurements, *self.conditions)

    @property
    def future_times(self) -> list[float]:
        """Of the observations that come after a step which has not been survived yet."""
        first = self.times[self.survived] * (1 - 1e-12)
        return sorted({each.at for each in self.observations if each.at is not None and each.at >= first})

    def with_observations(self, observations: Sequence[Measurement | Condition]) -> "Life":
        return self._replace(
            measurements=tuple(each for each in observations if isinstance(each, Measurement)),
            conditions=tuple(each for each in observations if isinstance(each, Condition)),
        )

    def before_the_evidence(self) -> "Life":
        return self._replace(survived=0).with_observations(())

    def up_to(self, end: float, unknown_from: float) -> "Life":
        """Its steps up to an end, without what is observed from some time on."""
        known = [each for each in self.observations if each.at is None or each.at < unknown_from]
        return self._replace(times=self.times[self.times <= end * (1 + 1e-12)]).with_observations(known)


def step_of(times: Array, time: float | None) -> int:
    """The step that ends at or after a time."""
    return min(int(np.searchsorted(times, (time or 0.0) * (1 - 1e-12))), len(times) - 1)
