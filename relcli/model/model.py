"""A problem with every number worked out: the joint distribution of its variables, and its g."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from relcli.formula.parser import Formula
from relcli.formula.tape import Tape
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
    life: Life[Model] | None = None
    quantiled: frozenset[str] = frozenset()  # the variables from whose quantiles some number is made

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.joint.variables

    @property
    def names(self) -> tuple[str, ...]:
        return self.joint.names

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
