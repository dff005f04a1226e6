"""Where a method has found failure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relcli.estimators.mixture import effective_count
from relcli.events.event import Event
from relcli.joint.joint import Joint
from relcli.notices import Notice
from relcli.numerics.arrays import Array, Mask
from relcli.results.result import Result
from relcli.search.survey import Survey


class Failures(NamedTuple):
    """The variables at failure. Time and the discrete variables are among them, so each tells its step and scenario."""

    x: Array  # a column for each sample
    weights: Array  # the probability that each stands for

    @property
    def effective(self) -> float:
        """How many samples of equal weight they are worth."""
        return effective_count(self.weights / self.weights.max()) if self.weights.any() else 0.0

    def share(self, values: Array | Mask) -> float:
        return float(self.weights @ values / self.weights.sum()) if self.weights.any() else 0.0

    def drawn(self, count: int) -> Array:
        """At most so many of them, by their probability."""
        ends = np.cumsum(self.weights)
        count = min(count, len(ends)) if self.weights.any() else 0
        return self.x[:, np.searchsorted(ends, (np.arange(count) + 0.5) / max(count, 1) * ends[-1:].sum())]


class Searched(NamedTuple):
    """The search of one ordinary part."""

    survey: Survey
    step: int = 0
    chart: int = 0  # which of the separate ranges that the measurements fit


class Share(NamedTuple):
    """What one scenario adds to pf."""

    probability: float
    pf: float  # within it
    event: Event | None  # None where nothing is left to chance, or where there is no answer
    region: "FailureRegion"


class FailureRegion(NamedTuple):
    searches: Sequence[Searched] = ()
    sample: Callable[[], Failures] | None = None  # most runs never need their samples, so they are made when asked for
    shares: Sequence[Share] = ()  # if it was found scenario by scenario
    left_out: float = 0.0  # the most that the other scenarios can add
    undefined: Array | None = None  # the variables at points where g is not a number

    @classmethod
    def of(
        cls, joint: Joint, survey: Survey | None, batches: Sequence[tuple[Array, Array]] = (), samples: float = 1
    ) -> "FailureRegion":
        """Of an ordinary event. The batches hold the failures in u among so many samples, with their weights."""

        def sample() -> Failures:
            u, weights = (np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True))
            return Failures(joint.x_of(u), weights / samples)

        return cls([Searched(survey)] if survey else [], sample if any(u.size for u, _ in batches) else None)

    @property
    def centres(self) -> list[Array]:
        """The variables at the design points, and at the other points where failure begins."""
        own = [each.survey.space.joint.x_of(u) for each in self.searches for u in each.survey.centres]
        return own + [x for share in self.shares for x in share.region.centres]

    @property
    def has_several(self) -> bool:
        """Whether some ordinary part fails in more than one region."""
        own = any(len(each.survey.centres) > 1 for each in self.searches)
        return own or any(share.region.has_several for share in self.shares)

    @property
    def saw_undefined(self) -> bool:
        return any(each.survey.space.undefined for each in self.searches) or any(
            share.region.saw_undefined or (share.event and share.event.space.undefined) for share in self.shares
        )


def summed(shares: Sequence[Share], left_out: float) -> FailureRegion:
    def sample() -> Failures:
        parts = [(share.probability, share.region.sample()) for share in shares if share.region.sample]
        return Failures(np.hstack([x for _, (x, _) in parts]), np.concatenate([p * own for p, (_, own) in parts]))

    is_sampled = [share.region.sample is not None for share in shares if share.pf]
    return FailureRegion((), sample if is_sampled and all(is_sampled) else None, shares, left_out)


class Finding(NamedTuple):
    """What every method returns."""

    result: Result
    region: FailureRegion = FailureRegion()

    def warned(self, *notices: Notice) -> "Finding":
        """With these before its other warnings."""
        return self._replace(result=replace(self.result, warnings=(*notices, *self.result.warnings)))

    def also_warned(self, *notices: Notice) -> "Finding":
        """With these after its other warnings."""
        return self._replace(result=replace(self.result, warnings=(*self.result.warnings, *notices)))
