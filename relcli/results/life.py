"""What a result gains from `time` and from `observations`."""

from typing import NamedTuple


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
