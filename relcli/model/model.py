"""A problem with every number worked out: its joint distribution, its g, its steps in time and its observations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relcli.formula.elements import vector_of
from relcli.formula.graph import Graph, Tape
from relcli.formula.parser import Formula
from relcli.joint.joint import Joint
from relcli.joint.variable import Variable
from relcli.notices import Notice
from relcli.numerics.arrays import Array

if TYPE_CHECKING:
    from relcli.model.external import External
    from relcli.model.system import Gate
    from relcli.model.table import LookupTable

_WITHOUT_A_UNIT = ("cov", "shape", "shape_a", "shape_b", "mu_log", "sigma_log", "rate", "max_of")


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

    def with_observations(self, observations: Sequence[Measurement | Condition]) -> Life:
        return self._replace(
            measurements=tuple(each for each in observations if isinstance(each, Measurement)),
            conditions=tuple(each for each in observations if isinstance(each, Condition)),
        )

    def before_the_evidence(self) -> Life:
        return self._replace(survived=0).with_observations(())

    def up_to(self, end: float, unknown_from: float) -> Life:
        """Its steps up to an end, without what is observed from some time on."""
        known = [each for each in self.observations if each.at is None or each.at < unknown_from]
        return self._replace(times=self.times[self.times <= end * (1 + 1e-12)]).with_observations(known)


def step_of(times: Array, time: float | None) -> int:
    """The step that ends at or after a time."""
    return min(int(np.searchsorted(times, (time or 0.0) * (1 - 1e-12))), len(times) - 1)


class Expression(NamedTuple):
    formula: Formula
    tape: Tape


class Margin(NamedTuple):
    """A limit state given as capacity minus demand."""

    capacity: Expression
    demand: Expression
    sigma_bounds: tuple[float, float] | None


class System(NamedTuple):
    components: Mapping[str, Expression]
    logic: Gate
    text: str  # series, parallel, or the logic as written


class Model(NamedTuple):
    name: str
    description: str
    joint: Joint
    constants: Mapping[str, float]
    constant_units: Mapping[str, str]
    definitions: Mapping[str, Formula]
    limit_state: Expression
    margin: Margin | None = None
    system: System | None = None
    external: External | None = None
    warnings: tuple[Notice, ...] = ()
    tables: Mapping[str, LookupTable] = {}
    brackets: Mapping[str, tuple[str, str]] = {}  # as written, for the definitions that are equations
    units: Mapping[str, str] | None = None  # if they are converted: those of the definitions, the outputs and g
    life: Life | None = None  # its time is then the last variable, whose coordinate is t minus the end
    at_time: Callable[[float], Model] | None = None  # with a life: an ordinary model, in which time is a constant
    quantiled: frozenset[str] = frozenset()  # the variables from whose quantiles some number is made

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.joint.variables

    @property
    def names(self) -> tuple[str, ...]:
        return self.joint.names

    @property
    def clock(self) -> int:
        """The row of time among the variables, or -1."""
        return len(self.names) - 1 if self.life and self.life.name else -1

    def at(self, time: float) -> Model:
        """One step of its life, before any evidence."""
        return self.at_time(time) if self.at_time else self

    def as_shown(self) -> Model:
        """For tables and figures, which give a variable that changes with time as it is at the last step."""
        if not (self.life and self.life.name):
            return self
        last = self.at(float(self.life.times[-1]))
        constants = {name: value for name, value in last.constants.items() if name != self.life.name}
        return last._replace(life=self.life, at_time=self.at_time, warnings=self.warnings, constants=constants)

    def with_g(self, tape: Tape) -> Model:
        """With another function of the same variables as its one limit state."""
        return self._replace(limit_state=self.limit_state._replace(tape=tape), system=None, margin=None)

    def with_formulas(self, graph: Graph, output: Callable[[int], int]) -> Model:
        """With a formula in place of each output of its external model. `output` gives its node in the graph."""
        count, node_of = len(self.variables), cache(output)

        def spliced(tape: Tape) -> Tape:
            return graph.tape(graph.splice(tape, lambda row: graph.input(row) if row < count else node_of(row - count)))

        life = self.life
        life = life and life.with_observations([each._replace(tape=spliced(each.tape)) for each in life.observations])
        return self.with_g(spliced(self.limit_state.tape))._replace(external=None, life=life, at_time=None)

    def component(self, name: str) -> Model:
        """One limit state of its system, alone."""
        assert self.system is not None
        at_time = self.at_time and (lambda time: self.at(time).component(name))
        return self._replace(limit_state=self.system.components[name], system=None, at_time=at_time)

    def unit_of(self, name: str) -> str:
        """Of a constant, a variable or VARIABLE.parameter."""
        owner, _, parameter = name.partition(".")
        if self.life and self.life.name and owner == "time":
            return self.life.unit
        units = {variable.name: variable.unit for variable in self.variables} | dict(self.constant_units)
        return "" if parameter in _WITHOUT_A_UNIT else units.get(owner) or units.get(f"{owner}[1]", "")

    def takes_outputs(self, tape: Tape) -> bool:
        return max(tape.inputs, default=0) >= len(self.variables)

    def variables_in(self, tape: Tape) -> list[int]:
        """Those that it depends on, directly or through the external model."""
        through = self.external.variables if self.external and self.takes_outputs(tape) else frozenset()
        return sorted(index for index in tape.inputs | through if index < len(self.variables))

    def names_in(self, tape: Tape) -> set[str]:
        """Of the variables and whole vectors that it depends on, also by way of their parameters."""
        return {vector_of(self.names[row]) for row in self.joint.with_those_given(self.variables_in(tape))}
