"""A problem as its file states it, before any number is worked out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from relcli.distributions.base import Family
from relcli.formula.parser import Formula
from relcli.problem.source import Source
from relcli.problem.yaml.tree import Scalar

if TYPE_CHECKING:
    from relcli.fitting.fitted import Fitted
    from relcli.model.external import Solver
    from relcli.problem.sections.external_files import Place


class Value(NamedTuple):
    """A number, or a formula with the place where it was written."""

    content: float | Formula
    written: Scalar
    unit: str = ""  # of a constant or a definition
    converted: Formula | None = None  # what is evaluated, if the units make that differ from what is written
    element: int | None = None  # from 0: the one that is meant, if the formula gives a vector

    @property
    def line(self) -> int:
        return self.written.line


class VariableDraft(NamedTuple):
    name: str
    line: int
    family: Family
    # The family's parameters, and any of cov, shift, max_of, characteristic, fractile, fractile_p, low and high.
    values: dict[str, Value]
    unit: str = ""
    description: str = ""
    # Any of size, correlation, at and scale_of_fluctuation. In a plane the last two are at[1], at[2] and so on.
    layout: Mapping[str, Value] = {}
    autocorrelation: str = ""
    process: str = ""  # the autocorrelation in time
    fitted: Fitted | None = None  # with data, whose fitted parameters are then among the values
    by_return_periods: bool = False
    never_renewed: bool = False  # the file says so

    @property
    def is_yearly_maximum(self) -> bool:
        """Plainly so, by the way in which it is stated."""
        is_yearly = self.by_return_periods or (self.fitted is not None and self.fitted.sample.is_yearly)
        return (is_yearly or "events" in self.values) and "max_of" not in self.values

    @property
    def is_uncertain(self) -> bool:
        return self.fitted is not None and self.fitted.posterior is not None

    @property
    def is_field(self) -> bool:
        """Whether all its elements are correlated."""
        return bool(self.autocorrelation) or "correlation" in self.layout


class TableDraft(NamedTuple):
    line: int
    columns: dict[str, Value | tuple[float, ...]]  # x and y, and any z, row after row. Those from a file are numbers.
    outside: str
    units: dict[str, str]  # by column
    file: Place | None = None
    lines: tuple[int, ...] = ()  # of each row in that file
    row_lengths: tuple[int, ...] = ()  # of z, where it is written as a list of lists

    @property
    def arguments(self) -> int:
        return len(self.columns) - 1

    @property
    def values(self) -> list[Value]:
        return [column for column in self.columns.values() if isinstance(column, Value)]


class TimeDraft(NamedTuple):
    name: str
    values: dict[str, Value]  # end, and any of step and survived
    line: int


class ObservationDraft(NamedTuple):
    values: dict[str, Value]  # holds, or measured with value and std; and perhaps at
    unit: str
    line: int


class PairDraft(NamedTuple):
    first: str
    second: str  # the same as first on the diagonal of a matrix
    value: Value
    mirror: Value | None = None  # the entry across the diagonal


class CopulaDraft(NamedTuple):
    names: tuple[str, ...]
    family: str
    values: dict[str, Value]  # tau or theta, and any of df and rotation
    line: int


SpanTest = Callable[..., bool]


class Doubt(NamedTuple):
    """Something in the file that can be read in two ways."""

    owner: str
    line: int
    message: str
    applies: SpanTest | None = None  # if the readings differ only for some values of these arguments
    arguments: tuple[Formula, ...] = ()


@dataclass(eq=False, repr=False)
class Draft:
    """It is filled in as the file is read."""

    source: Source
    name: str = ""
    description: str = ""
    title_block: dict[str, str] = field(default_factory=dict)
    declared: dict[str, int] = field(default_factory=dict)  # each name's line, even where its entry has a fault
    listed_as_variables: set[str] = field(default_factory=set)
    variables: dict[str, VariableDraft] = field(default_factory=dict)
    constants: dict[str, Value] = field(default_factory=dict)
    definitions: dict[str, Value] = field(default_factory=dict)
    brackets: dict[str, tuple[Value, Value]] = field(default_factory=dict)  # of the definitions that are equations
    tables: dict[str, TableDraft] = field(default_factory=dict)
    time: TimeDraft | None = None
    observations: list[ObservationDraft] = field(default_factory=list)
    converts_units: bool = False
    trusts_fits: bool = False  # every fitted parameter is taken as true, for comparison
    holds_in: dict[str, dict[str, str]] = field(default_factory=dict)  # for each empirical formula, its names' units
    units: dict[str, str] = field(default_factory=dict)  # of the outputs; once converted, of definitions and g too
    pairs: list[PairDraft] = field(default_factory=list)
    correlation_type: str = "pearson"
    copulas: list[CopulaDraft] = field(default_factory=list)
    formulas: dict[str, Value] = field(default_factory=dict)  # limit_state, or capacity and demand
    components: dict[str, Value] = field(default_factory=dict)
    logic: Value | None = None  # the words series and parallel stand as formulas with no steps
    definition_names: set[str] = field(default_factory=set)
    outputs: list[str] = field(default_factory=list)
    output_sizes: dict[str, Value] = field(default_factory=dict)
    solver: Solver | None = None
    model_line: int = 0
    sigma_bounds: dict[str, Value] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)

    def all_values(self) -> list[tuple[str, Value]]:
        """Each with the name of what it states."""
        named = (self.constants, self.definitions, self.formulas, self.components)
        values = [item for part in named for item in part.items()]
        values += [(f"{v.name}.{key}", value) for v in self.variables.values() for key, value in v.values.items()]
        values += [(f"{v.name}.{key}", value) for v in self.variables.values() for key, value in v.layout.items()]
        values += [(name, end) for name, ends in self.brackets.items() for end in ends]
        values += [(name, value) for name, table in self.tables.items() for value in table.values]
        values += self.output_sizes.items()
        values += [(f"time.{key}", value) for key, value in (self.time.values if self.time else {}).items()]
        values += [("observations", value) for each in self.observations for value in each.values.values()]
        values += [("copulas", value) for copula in self.copulas for value in copula.values.values()]
        values += [("sigma_bounds", value) for value in self.sigma_bounds.values()]
        return values + [("correlations", value) for pair in self.pairs for value in (pair.value, pair.mirror) if value]

    def all_formulas(self) -> list[Formula]:
        return [value.content for _, value in self.all_values() if isinstance(value.content, Formula)]
