"""The results of a sweep, of a table of cases, of a calibration and of a propagation."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, overload

from relcli.errors import plural
from relcli.results.first_order import Check
from relcli.results.result import Named, Result, Shown, record


class Results(Shown, Sequence[Result]):
    def __init__(self, results: Iterable[Result]) -> None:
        self._results = tuple(results)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self._results[index]

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        lacking = sum(not result.converged for result in self)
        return f"<{plural(len(self), 'result')}" + (f", {lacking:,} with no answer>" if lacking else ">")

    def to_dict(self) -> list[dict[str, Any]]:
        """One for each line of the JSON output."""
        return [result.to_dict() for result in self]


class Situation(NamedTuple):
    case: str
    set: Mapping[str, float]
    weight: float
    beta_before: float | None
    beta: float | None
    pf: float | None
    check: Check | None
    warnings: tuple[str, ...]


@record
class Calibration(Result):
    before: Mapping[str, float]  # the file's own values
    cases: tuple[Situation, ...]

    _optional = (*Result._optional, "pf", "beta", "reliability")


class Quantile(NamedTuple):
    p: float
    value: float | None
    ci: tuple[float | None, float | None]


class Index(NamedTuple):
    first: float
    total: float
    first_error: float
    total_error: float


@record
class Propagation(Result):
    of: str
    unit: str
    is_of_failure: bool  # it is g, or a component's
    at: float | None
    samples: int
    seed: int
    undefined: int = 0
    mean: float | None = None
    mean_error: float | None = None
    std: float | None = None
    std_error: float | None = None
    quantiles: tuple[Quantile, ...] = ()
    histogram: tuple[Any, ...] = ()
    sobol: Named[Index] | None = None
    why_no_sobol: str | None = None

    _optional = (*Result._optional, "pf", "beta", "reliability", "at", "why_no_sobol")

    @property
    def _headline(self) -> Mapping[str, float | None]:
        return {"mean": self.mean, "std": self.std}
