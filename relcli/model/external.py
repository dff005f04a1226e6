"""A program or Python function whose outputs are part of g, and what runs it."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from relcli.formula.elements import vector_of
from relcli.formula.graph import Tape
from relcli.model.limit_state import Budget
from relcli.notices import Notice
from relcli.numerics.arrays import Array

# Of finite differences, in standard deviations. It is not round, so an output with few digits has been rounded.
_USUAL_STEP = 0.02 * (1 + math.pi * 1e-4)
_MOST_NUMBERS_SEEN = 2_000_000
_POINTS_IN_A_CALL, _ELEMENTS_IN_A_CALL = 2000, 200_000  # of a vectorized function
FIELD_WIDTH = 20  # CalculiX and its like read so many characters of a number, and drop the rest in silence


class Slot(NamedTuple):
    """Where a template takes a value."""

    name: str
    format: str

    def written(self, value: float) -> str:
        if not self.format:
            return str(int(value)) if value.is_integer() and abs(value) < 1e15 else _within_a_field(value)
        if self.format.endswith("d"):
            return format(round(value), self.format)
        return format(value, self.format.replace("D", "E")).replace("E", "D" if "D" in self.format else "E")


def _within_a_field(value: float) -> str:
    """Exact if that fits, and else to as many digits as do, which is 13 at least."""
    text, digits = repr(value), 17
    while len(text) > FIELD_WIDTH:
        digits -= 1
        text = f"{value:.{digits - 1}e}"
    return text


Template = tuple[bytes | Slot, ...]


class File(NamedTuple):
    content: bytes
    executable: bool = False


class Output(NamedTuple):
    file: str | None  # None for what the command prints
    pattern: str
    size: int | None = None  # of a vector
    is_guessed: bool = False  # its size, so more matches than that are a fault too


class Command(NamedTuple):
    arguments: tuple[Template, ...]
    templates: Mapping[str, Template]  # by the name of the file that each becomes
    outputs: Mapping[str, Output]

    @property
    def slots(self) -> set[Slot]:
        templates = (*self.arguments, *self.templates.values())
        return {part for template in templates for part in template if isinstance(part, Slot)}


class Function(NamedTuple):
    file: str
    name: str
    keywords: Mapping[str, str]  # by the name of a number or a vector, since Python spells some letters differently
    vectorized: bool
    constants: frozenset[str] = frozenset()  # the inputs that do not vary
    given: Callable[..., object] | None = None  # the function itself, where it is not in a file


class Solver(NamedTuple):
    """All that it takes to evaluate the model, on this machine or another."""

    call: Command | Function
    inputs: tuple[str, ...]  # once the model is built, these and the outputs name each element of a vector
    outputs: tuple[str, ...]
    files: Mapping[str, File]  # by their paths from the folder
    folder: str
    timeout: float | None
    description: str  # what would run
    digests: Mapping[str, str]  # the SHA-256 of each file and template, for a report
    outside: tuple[str, ...] = ()  # the SHA-256 of each script that the command runs where it stands
    # For a Python file whose path has backslashes: that path, and the files that relcli 0.1.0 found from it.
    former: tuple[str, Mapping[str, File]] | None = None

    @property
    def is_given(self) -> bool:
        """As an object in this process."""
        return isinstance(self.call, Function) and self.call.given is not None

    def points_in_a_call(self, others: Iterable[str] = ()) -> int:
        """Long vectors, among its own names or the `others`, make for fewer. Several are an even number."""
        if not (isinstance(self.call, Function) and self.call.vectorized):
            return 1
        elements = sum(name != vector_of(name) for name in (*self.inputs, *self.outputs, *others))
        return min(_POINTS_IN_A_CALL, 2 * math.ceil(_ELEMENTS_IN_A_CALL / 2 / max(elements, 1)))


class External(NamedTuple):
    """In g's tape, the outputs are the inputs that come after the variables."""

    solver: Solver
    input_tapes: tuple[Tape, ...]

    @property
    def variables(self) -> frozenset[int]:
        return frozenset(index for tape in self.input_tapes for index in tape.inputs)

    def inputs_at(self, x: Array) -> Array:
        return np.array([tape.evaluate(x.__getitem__, x.shape[1]) for tape in self.input_tapes])


class Runner:
    """Makes an external model's evaluations for one command, and counts them on its budget."""

    def __init__(self, budget: Budget, step: float | None) -> None:
        self.budget = budget
        self.step, self.step_is_fixed = step or _USUAL_STEP, step is not None
        self.seen: list[Array] = []  # rows of variables and then of outputs, with a column for each point
        self._numbers_seen = 0
        self.doubts: tuple[Notice, ...] = ()  # about evaluations that an earlier run made

    @property
    def has_room(self) -> bool:
        return self._numbers_seen < _MOST_NUMBERS_SEEN

    def remember(self, points: Array) -> None:
        if self.has_room:
            self.seen.append(points)
            self._numbers_seen += points.size

    def forget(self) -> None:
        self.seen, self._numbers_seen = [], 0

    @property
    def parallel(self) -> int:
        """How many points it is worth asking for at once."""
        raise NotImplementedError

    def outputs(self, inputs: Array, on_each: Callable[[int], None] | None = None) -> Array:
        """Both have a column for each point. The outputs of a failed evaluation are NaN."""
        raise NotImplementedError

    def earlier(self, purpose: str) -> tuple[Array, Array]:
        """The inputs and outputs of all that had been evaluated when work with this purpose first began."""
        raise NotImplementedError

    def knows(self, inputs: Array) -> bool:
        """Whether these points have all been evaluated."""
        raise NotImplementedError

    def why_nothing_works(self) -> str | None:
        """The first failure, if there has been no success."""
        raise NotImplementedError

    def trouble(self) -> str:
        """What is known of failed evaluations."""
        raise NotImplementedError
