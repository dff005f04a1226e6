"""The results of the methods that linearise g, for one limit state and for a system."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from relcli.numerics.arrays import Array
from relcli.results.result import Named, Result, record


class Check(NamedTuple):
    method: str
    pf: float | None
    ci: tuple[float, float]
    verdict: Literal["agrees", "agrees if undefined fails", "disagrees", "undecided"] = "undecided"

    @property
    def agrees(self) -> bool:
        return self.verdict in ("agrees", "agrees if undefined fails")


class EquivalentNormal(NamedTuple):
    cdf: float
    pdf: float
    z: float
    phi: float
    mean: float
    std: float


class Iteration(NamedTuple):
    point: Named[float]
    equivalent_normal: Named[EquivalentNormal]
    gradient: Named[float]
    gradient_norm2: float
    alpha: Named[float]
    next_point: Named[float]
    g: float
    beta: float
    step: str


class DesignPoint(NamedTuple):
    beta: float
    point: Named[float]
    alpha: Named[float]


@record
class FormResult(Result):
    design_point: Named[float] | None = None
    alpha: Named[float] | None = None
    importance: Named[float] | None = None
    iterations: tuple[Iteration, ...] = ()
    design_points: tuple[DesignPoint, ...] = ()
    check: Check | None = None


@record
class SormResult(FormResult):
    curvatures: tuple[float, ...] | None = None
    pf_form: float | None = None
    pf_breitung: float | None = None
    pf_hohenbichler: float | None = None
    pf_tvedt: float | None = None
    formula: str | None = None  # the one that gave pf
    not_applicable: Named[str]  # why, for each formula that is null


@record
class FosmResult(Result):
    g_mean: float | None
    g_std: float | None
    derivatives: Named[float]
    importance: Named[float] | None


@record
class SystemResult(Result):
    components: Named[Result]
    component_correlations: Named[Named[float]] | None = None
    bounds: tuple[float, float] | None = None
    bounded: Named[float] | None = None  # the most that each remote component's pf can be
    check: Check | None = None


class Plane(NamedTuple):
    """A component of a system, linearised. Without a β it has no `alpha`."""

    result: Result
    alpha: Array | None = None  # a unit vector in u
    points: Sequence[Array] = ()  # in u, on the edge of its failure and worth sampling around
    by_moments: bool = False  # `alpha` is instead each derivative times its variable's std, over the std of g


def with_check(result: Result, check: Check | None) -> Result:
    return replace(result, check=check) if isinstance(result, FormResult | SystemResult) else result


def importance_of(result: Result) -> Named[float] | None:
    importance: Named[float] | None = getattr(result, "importance", None)
    return importance


def check_of(result: Result) -> Check | None:
    return result.check if isinstance(result, FormResult | SystemResult) else None
