"""The model as it was understood, for `relcli check`."""

import math
from typing import Any, NamedTuple

from relcli.diagnostics.undefined import out_of_range
from relcli.formula.derivatives import Expansion
from relcli.joint.correlated import StatedField
from relcli.joint.correlation import StatedCopula
from relcli.joint.variable import Basis, Variable
from relcli.model.external import Solver
from relcli.model.model import Life, Model, Renewal
from relcli.notices import Code, Notice
from relcli.results.result import SCHEMA_VERSION, Named, plain


class VariableSummary(NamedTuple):
    distribution: str
    parameters: Named[float | str]  # a random one is its formula
    truncate: tuple[float, float] | None
    max_of: float | None
    min_of: float | None
    events: float | None
    characteristic: float | None
    mean: float
    std: float
    fractile_05: float
    fractile_95: float
    unit: str
    description: str
    data: Basis | None


class PairSummary(NamedTuple):
    variables: tuple[str, str]
    pearson: float
    normal: float


class ExternalSummary(NamedTuple):
    runs: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    files: tuple[str, ...]


class TableSummary(NamedTuple):
    arguments: list[list[float]]
    values: list[Any]  # with two arguments, a list for each value of the first
    outside: str
    file: str | None


class ChangeSummary(NamedTuple):
    renewed: float | None
    autocorrelation: str | None
    scale_of_fluctuation: float | None


class TimeSummary(NamedTuple):
    name: str
    unit: str
    end: float
    step: float
    survived: float
    steps: int
    changing: Named[ChangeSummary]  # the other variables keep their values


class HoldsSummary(NamedTuple):
    holds: str
    at: float | None


class MeasuredSummary(NamedTuple):
    measured: str
    at: float | None
    value: float  # the mean of the readings
    std: float  # of that mean
    readings: int


class Description(NamedTuple):
    problem: str
    variables: Named[VariableSummary]
    constants: Named[float]
    correlations: tuple[PairSummary, ...]
    copulas: tuple[StatedCopula, ...]
    fields: tuple[StatedField, ...]
    tables: Named[TableSummary]
    define: Named[str]
    between: Named[tuple[str, str]]  # for the definitions that are equations
    units: Named[str] | None
    limit_state: str | None
    limit_states: Named[str]
    system: str | None
    model: ExternalSummary | None
    time: TimeSummary | None
    observations: tuple[HoldsSummary | MeasuredSummary, ...]
    g_at_means: float | None  # at the last step
    warnings: tuple[Notice, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"schema_version": SCHEMA_VERSION, **plain(self)}


def describe(model: Model) -> Description:
    g = None if model.external else Expansion(model.limit_state.tape, model.joint.means).value
    system, warnings = model.system, model.warnings
    if g is not None and not math.isfinite(g):
        warnings += (Notice(Code.UNDEFINED_AT_MEANS, "g is undefined at the means. Check the formula."),)
    if model.joint.conditionals and (notice := out_of_range(model.joint)):
        warnings += (notice,)
    return Description(
        problem=model.name,
        variables=Named((variable.name, _summary(variable)) for variable in model.variables),
        constants=Named(model.constants.items()),
        correlations=tuple(
            PairSummary((model.names[pair.first], model.names[pair.second]), model.joint.pearson(pair), pair.normal)
            for pair in model.joint.pairs
        ),
        copulas=model.joint.copulas,
        fields=tuple(stated for block in model.joint.fields for stated in block.stated),
        tables=Named(
            (
                name,
                TableSummary(
                    [row.tolist() for row in table.knots], table.heights.tolist(), table.outside, table.file or None
                ),
            )
            for name, table in model.tables.items()
        ),
        between=Named(model.brackets.items()),
        units=None if model.units is None else Named(model.units.items()),
        define=Named((name, formula.text) for name, formula in model.definitions.items()),
        limit_state=None if system else model.limit_state.formula.text,
        limit_states=Named((name, part.formula.text) for name, part in (system.components if system else {}).items()),
        system=system.text if system else None,
        model=model.external and _external_summary(model.external.solver),
        time=_time_summary(model.life) if model.life and model.life.name else None,
        observations=_observations(model.life) if model.life else (),
        g_at_means=g,
        warnings=warnings,
    )


def _time_summary(life: Life) -> TimeSummary:
    end, step, survived = (life.numbers[key] for key in ("end", "step", "survived"))

    def change(renewal: Renewal) -> ChangeSummary:
        return ChangeSummary(renewal.steps * step or None, renewal.autocorrelation or None, renewal.scale or None)

    changing = Named((name, change(renewal)) for name, renewal in life.renewals.items())
    return TimeSummary(life.name, life.unit, end, step, survived, len(life.times), changing)


def _observations(life: Life) -> tuple[HoldsSummary | MeasuredSummary, ...]:
    return (
        *(HoldsSummary(each.text, each.at) for each in life.conditions),
        *(MeasuredSummary(each.text, each.at, each.value, each.std, each.readings) for each in life.measurements),
    )


def _external_summary(solver: Solver) -> ExternalSummary:
    return ExternalSummary(solver.description, solver.inputs, solver.outputs, tuple(solver.files))


def _summary(variable: Variable) -> VariableSummary:
    whole = variable.distribution
    single = whole.one_draw or whole
    return VariableSummary(
        distribution=variable.family,
        parameters=Named([*variable.formulas.items(), *whole.parameters.items()]),
        truncate=(single.lower, single.upper) if variable.stated.keys() & {"low", "high"} else None,
        max_of=variable.repeats.get("max_of"),
        min_of=variable.repeats.get("min_of"),
        events=variable.repeats.get("events"),
        characteristic=variable.characteristic,
        mean=whole.mean,
        std=whole.std,
        fractile_05=whole.quantile(0.05),
        fractile_95=whole.quantile(0.95),
        unit=variable.unit,
        description=variable.description,
        data=variable.data,
    )
