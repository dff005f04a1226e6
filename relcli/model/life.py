"""A structure's steps in time, and what has been observed of it."""

from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

from relcli.formula.tape import Tape
from relcli.numerics.arrays import Array

Model = TypeVar("Model")  # a model holds its life, and a life holds models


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
    margin: Tape  # negative where it holds
    at: float | None


class Life(NamedTuple, Generic[Model]):
    """Without `time` there is one step, and no variable for it."""

    whole: Model  # with time as its last variable, whose coordinate is t minus the last of the times
    at: Callable[[float], Model]  # an ordinary model, of one step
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
        return bool(self.survived or self.measurements or self.conditions)

    def before_the_evidence(self) -> "Life[Model]":
        return self._replace(survived=0, measurements=(), conditions=())
