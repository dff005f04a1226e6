"""A problem with every number worked out: the joint distribution of its variables, and its g."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from relcli.formula.elements import vector_of
from relcli.formula.graph import Graph, Tape
from relcli.formula.parser import Formula
from relcli.joint.joint import Joint
from relcli.joint.variable import Variable
from relcli.notices import Notice

if TYPE_CHECKING:
    from relcli.model.external import External
    from relcli.model.life import Life
    from relcli.model.system import Gate
    from relcli.model.table import LookupTable

_WITHOUT_A_UNIT = ("cov", "shape", "shape_a", "shape_b", "mu_log", "sigma_log", "rate", "max_of")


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
