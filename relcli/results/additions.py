"""What a result may carry beside its method's own figures."""

from collections.abc import Mapping
from typing import Literal, NamedTuple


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
