"""What every method returns, and its form as JSON."""

from __future__ import annotations

import math
from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, Sequence
from dataclasses import FrozenInstanceError, dataclass, fields
from enum import Enum, auto
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, TypeVar, dataclass_transform

from relcli.errors import shorten
from relcli.joint.joint import Joint
from relcli.notices import Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCHEMA_VERSION = 1

Item = TypeVar("Item")


class Shown:
    _showing: Any = None  # what relcli.render.showing gives, which is a layer above this one

    def _shown_by(self, showing: Any) -> Self:
        vars(self)["_showing"] = showing
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_showing"}

    def __str__(self) -> str:
        return str(self._showing.text()) if self._showing else repr(self)

    def _repr_html_(self) -> str | None:
        return str(self._showing.html()) if self._showing else None

    def rows(self, table: str = "") -> list[dict[str, Any]]:
        """The rows that `--format csv` gives, as `pandas.DataFrame` takes them; or those of the table of this title."""
        return list(self._required().rows(table))

    def figure(self) -> Figure:
        """What `--plot` draws, as a Matplotlib figure."""
        figure: Figure = self._required().figure()
        return figure

    def _required(self) -> Any:
        if self._showing is None:
            raise ValueError("a part or a copy of a result has no tables or figures of its own. Use to_dict().")
        return self._showing


class Measures(NamedTuple):
    central_safety_factor: float | None
    nominal_safety_factor: float | None
    margin_mean: float | None
    margin_std: float | None
    beta_normal: float | None
    beta_lognormal: float | None
    pf_power: float | None


class DesignValue(NamedTuple):
    design: float
    characteristic: float
    partial_factor: float | None
    role: Literal["resistance", "load", "neither"]


class Elasticity(NamedTuple):
    name: str
    value: float
    sensitivity: float | None
    elasticity: float | None  # the per cent change in β for one per cent more of the value


class ScenarioRow(NamedTuple):
    when: Mapping[str, float | str]  # a discrete variable's value, or words for a mixture's part
    probability: float
    beta: float | None  # this and pf hold within the scenario
    pf: float | None
    share: float


class WithoutUncertainty(NamedTuple):
    pf: float | None
    beta: float | None
    method: str


class Requirement(NamedTuple):
    beta: float
    verdict: Literal["met", "not met", "open"]
    why: str


class Trial(NamedTuple):
    value: float
    beta: float | None
    pf: float | None
    note: str


class Solved(NamedTuple):
    name: str
    value: float | None
    ci: tuple[float, float] | None
    target_beta: float
    trials: tuple[Trial, ...]


class Design(NamedTuple):
    """One step towards an optimum."""

    method: str
    values: Mapping[str, float]
    objective: float
    beta: float | None  # the least of those that are looked at


class Constraint(NamedTuple):
    name: str  # of a component; empty for the whole
    beta: float | None
    binds: bool
    sampled_beta: float | None


class Optimum(NamedTuple):
    values: Mapping[str, float] | None
    objective: float | None
    formula: str
    target_beta: float | None
    constraints: tuple[Constraint, ...]
    at_ends: tuple[str, ...]  # the names that are at an end of their range
    tenth_more: float | None  # the rise in the objective for a target that is 0.1 higher
    starts: tuple[float | None, ...]  # the objective at which each ended, if it met the target
    iterations: tuple[Design, ...]


class TimelineRow(NamedTuple):
    """Under FORM the intervals are those of its check. A step that has been survived has a pf of 0."""

    t: float
    pf: float | None  # up to then
    beta: float | None
    ci: tuple[float, float] | None
    pf_step: float | None  # in this step, given survival so far
    beta_step: float | None
    ci_step: tuple[float, float] | None


class Answer(NamedTuple):
    pf: float | None
    beta: float | None


class Updated(NamedTuple):
    """At the last step, for a variable that changes."""

    mean: float
    std: float
    prior_mean: float
    prior_std: float
    density: tuple[tuple[float, float], ...]  # at some values; empty where the evidence says nothing of it


class Observed(NamedTuple):
    holds: str
    pf: float  # the chance that it would not have held, given the other evidence: that of breaking under a proof load


class Named(Mapping[str, Item]):
    """A read-only mapping that, unlike MappingProxyType, can be pickled."""

    def __init__(self, items: Iterable[tuple[str, Item]] = ()) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Item:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)

    def items(self) -> ItemsView[str, Item]:
        return self._items.items()


class Deferred(Named[Item]):
    """Worked out when it is first read beyond the `known` items. If it is brief, the JSON has only those."""

    def __init__(
        self, make: Callable[[], Mapping[str, Item]], known: Mapping[str, Item] | None = None, is_brief: bool = False
    ) -> None:
        self._make, self.known, self.is_brief = make, known or {}, is_brief

    @cached_property
    def _items(self) -> dict[str, Item]:  # type: ignore[override]
        return {**dict(self._make().items()), **self.known}

    def __getitem__(self, name: str) -> Item:
        return self.known[name] if name in self.known else self._items[name]

    def __bool__(self) -> bool:
        return bool(self.known or self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return Named, (list(self.items()),)


def by_variable(joint: Joint, values: Array) -> Named[float]:
    return Named(zip(joint.names, (values + 0.0).tolist(), strict=True))  # adding 0 turns -0.0 into 0.0


class Status(Enum):
    ANSWERED = auto()
    NO_ANSWER = auto()
    NEVER_FAILS = auto()  # g had one sign wherever the method looked
    ALWAYS_FAILS = auto()
    OUT_OF_ITERATIONS = auto()
    OUT_OF_EVALUATIONS = auto()
    NOT_VALID = auto()  # a row of a table of cases
    BROKEN = auto()  # the external model, its journal or its cluster does not work


class NoAnswer(NamedTuple):
    reason: str
    status: Status = Status.NO_ANSWER


OUT_OF_EVALUATIONS = NoAnswer(
    "The evaluations ran out before there was an answer. Raise --max-evaluations.", Status.OUT_OF_EVALUATIONS
)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def record(kind: type[Item]) -> type[Item]:
    """A dataclass that inherits all its methods from Result. Writing them anew takes two milliseconds a class."""
    kind.__doc__ = kind.__doc__ or "A result, whose attributes are the keys of the JSON output."
    return dataclass(init=False, kw_only=True, eq=False, repr=False)(kind)


@record
class Result(Shown):
    problem: str
    case: str | None = None
    method: str
    pf: float | None = None
    beta: float | None = None
    evaluations: int
    warnings: tuple[Notice, ...] = ()
    no_answer: NoAnswer | None = None  # the JSON has its reason
    scenarios: tuple[ScenarioRow, ...] | None = None
    shown_at: float | None = None  # the time of the step that FORM's own figures are of
    timeline: tuple[TimelineRow, ...] | None = None
    prior: Answer | None = None
    posterior: Named[Updated] | None = None
    observations: tuple[Observed, ...] | None = None
    measures: Measures | None = None
    design_values: Named[DesignValue] | None = None
    without_uncertainty: WithoutUncertainty | None = None
    statistical_importance: Named[float] | None = None
    sensitivity: Named[Any] | None = None
    elasticities: tuple[Elasticity, ...] | None = None
    requirement: Requirement | None = None
    solved: Solved | None = None
    optimum: Optimum | None = None
    set: Named[float] | None = None

    # These keys are left out of the JSON when there is nothing to put under them.
    _optional: ClassVar[tuple[str, ...]] = (
        "case", "reason", "measures", "design_values", "sensitivity", "elasticities", "requirement", "solved", "set",
        "bounded", "scenarios", "without_uncertainty", "statistical_importance", "shown_at", "timeline", "prior",
        "posterior", "observations", "optimum",
    )  # fmt: skip

    if not TYPE_CHECKING:

        def __init__(self, **values):
            vars(self).update(values)

        def __setattr__(self, name, value=None):
            raise FrozenInstanceError(f"cannot change {name!r}: a result is frozen")

        __delattr__ = __setattr__

    def __eq__(self, other: object) -> bool:
        return self._values == other._values if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash(tuple(self._values.values()))

    def __repr__(self) -> str:
        codes = ", ".join(dict.fromkeys(warning.code for warning in self.warnings))
        answer = [f"{name}={value:.4g}" for name, value in self._headline.items() if value is not None]
        verdict = [f"requirement {self.requirement.verdict}"] if self.requirement else []
        said = [*(answer if self.converged else ["no answer"]), *verdict, *[f"warnings: {codes}"] * bool(codes)]
        return f"<{shorten(self.case or self.problem, 40)!r} by {self.method}: {', '.join(said) or 'no failure seen'}>"

    @property
    def _headline(self) -> Mapping[str, float | None]:
        found = {self.solved.name: self.solved.value} if self.solved else {}
        return {
            "beta": self.beta,
            "pf": self.pf,
            **found,
            **({"objective": self.optimum.objective} if self.optimum else {}),
        }

    @property
    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def converged(self) -> bool:
        return self.no_answer is None

    @property
    def reason(self) -> str | None:
        return None if self.no_answer is None else self.no_answer.reason

    @property
    def status(self) -> Status:
        return Status.ANSWERED if self.no_answer is None else self.no_answer.status

    @property
    def reliability(self) -> float | None:
        if self.pf is None:
            return None
        return normal.cdf(self.beta) if self.beta is not None and self.beta < -3 else 1 - self.pf

    def to_dict(self) -> dict[str, Any]:
        """The result as the JSON output has it: plain types only, and None for what is not a finite number."""
        first = ["problem", "method", "pf", "beta", "reliability", "converged"]
        names = dict.fromkeys(first + ["reason" if field.name == "no_answer" else field.name for field in fields(self)])
        values = {name: getattr(self, name) for name in names}
        present = {name: value for name, value in values.items() if value is not None or name not in self._optional}
        return {"schema_version": SCHEMA_VERSION, **plain(present)}


def signed_beta(result: Result) -> float:
    """β for a search: infinite where nothing, or everything, fails, and NaN where that is not known."""
    if result.beta is not None:
        return result.beta
    if result.converged:
        return -math.inf if result.pf else math.inf
    return {Status.NEVER_FAILS: math.inf, Status.ALWAYS_FAILS: -math.inf}.get(result.status, math.nan)


def unanswered(problem: str, method: str, why: NoAnswer) -> Result:
    return Result(problem=problem, method=method, evaluations=0, no_answer=why)


def plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Result):
        return value.to_dict()
    if hasattr(value, "_asdict"):
        return {key: plain(item) for key, item in zip(value._fields, value, strict=True)}
    if isinstance(value, Deferred) and value.is_brief:
        value = value.known
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, carrying the estimate so far."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


class Unfinished(KeyboardInterrupt):
    """Ctrl-C, carrying the results so far."""

    def __init__(self, results: Sequence[Result]) -> None:
        super().__init__()
        self.results = results
