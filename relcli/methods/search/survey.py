"""Looks beyond the first design point: for others, and for failure that no gradient leads to."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from relcli.methods.rare.levels import Descent, descend
from relcli.methods.rare.scouting import wide_failures
from relcli.methods.search.columns import Search
from relcli.methods.search.iterate import search
from relcli.methods.search.lines import REACH, first_crossing
from relcli.methods.space import Space
from relcli.model import normal
from relcli.model.arrays import Array, length
from relcli.model.expression.alternatives import boundary_tapes, branch_tapes
from relcli.model.expression.tape import Tape
from relcli.sampling.streams import Draws

_MOST_DESIGN_POINTS = 48
_MOST_FRUGAL_POINTS = 8
_MOST_MISSES = 3  # searches in a row that find nothing new
_SAME_POINT = 0.05  # standard deviations
_ITERATIONS = 40
_FURTHER = 5.0  # a point this much beyond the nearest is not worth a search


class Survey:
    """A quick one leaves out subset simulation and uses fewer samples."""

    def __init__(self, space: Space, first: Search, seed: int = 0, quick: bool = False) -> None:
        self.space, self.first, self.quick = space, first, quick
        self.draws = Draws(seed, 1)
        self.found: list[Search] = [] if first.reason else [first]
        self.dead_ends: list[Array] = []  # on the edge of failure, but with no design point to converge to
        self.failures: list[Array] = []
        self.descent: Descent | None = None
        self._thinning = max(space.cost // 400, 1)

    @classmethod
    def from_samples(cls, space: Space, quick: bool = False, known: Sequence[Search] = ()) -> "Survey":
        """An explored survey that has no first search of its own."""
        survey = cls(space, Search([], space.local(np.zeros(space.size)), "not searched"), quick=quick)
        survey.found = list(known)
        survey.explore()
        return survey

    @property
    def nearest(self) -> float:
        return min((found.distance for found in self.found), default=math.inf)

    @property
    def design_points(self) -> list[Search]:
        """Nearest first. Among equals, the one found first."""
        ordered = sorted(self.found, key=lambda found: found.distance)
        ties = [found for found in self.found if found.distance <= self.nearest * (1 + 1e-6) + 1e-9]
        return ties + ordered[len(ties) :]

    @property
    def saw_other_side(self) -> bool:
        return bool(self.found or self.dead_ends) or any(part.size for part in self.failures)

    @property
    def landmarks(self) -> list[Array]:
        """The points worth sampling around."""
        points = [found.end.u for found in self.design_points] + self.dead_ends
        nearest = min(map(length, points), default=0.0)
        return sorted((point for point in points if length(point) < nearest + _FURTHER), key=length)

    def explore(self) -> None:
        space = self.space
        if space.frugal:
            self._explore_frugally()
            return
        self._follow_branches()
        size = max((1000 if self.quick else 5000) // self._thinning, 500)
        beta = self.nearest if self.found else None
        self.failures.append(wide_failures(space, self.draws, size, beta, space.side))
        self._search_from(self.failures[-1])
        if space.side > 0 and not (self.quick and self.found):
            floor = 1e-6 * normal.cdf(-self.nearest) if self.nearest < 10 else 1e-40
            self.descent = descend(space, self.draws, 1000, floor)
            self.failures.append(self.descent.failures)
            self._search_from(self.descent.failures)

    def _explore_frugally(self) -> None:
        """With at most about a fifth of the budget, unless no design point is known."""
        space = self.space
        size = int(min(60, space.remaining / 20))
        self.failures.append(wide_failures(space, self.draws, size, self.nearest if self.found else None, space.side))
        if space.remaining > 100 * space.size:
            self._search_from(self.failures[-1], _MOST_FRUGAL_POINTS)
        if not self.saw_other_side and space.side > 0 and space.remaining > 2000:
            self.descent = descend(space, self.draws, 200, 1e-9)
            self.failures.append(self.descent.failures)
            self._search_from(self.descent.failures, _MOST_FRUGAL_POINTS)

    def look_further(self, failures: Array) -> list[Array]:
        """More design points, from failures that the known ones do not account for."""
        known = len(self.found)
        self._search_from(np.hstack([failures, *self.failures]), known + 2 * _MOST_DESIGN_POINTS)
        return [found.end.u for found in self.found[known:]]

    def _follow_branches(self) -> None:
        tape = self.space.tape
        most = min(max(100_000 // len(tape.nodes), 4), 200)
        for branch in islice(branch_tapes(tape), most):
            if (u := self._nearest_point_of(branch)) is not None and self._is_new(u):
                past = (u * (1 + step) for step in (1e-7, 1e-3, 0.1, 0.5))
                if (start := next((v for v in past if self.space.side * self.space.value(v) < 0), None)) is not None:
                    self._try(start)
        for boundary in islice(boundary_tapes(tape), most // 2):
            if (u := self._nearest_point_of(boundary)) is not None and self._is_new(u):
                before, after = (self.space.side * self.space.value(u * (1 + step)) for step in (-1e-7, 1e-7))
                if after < 0 <= before:
                    self.dead_ends.append(u)

    def _nearest_point_of(self, tape: Tape) -> Array | None:
        if not tape.inputs:
            return None
        part = Space(self.space.model, tape)
        found = search(part, part.local(np.zeros(part.size)), _ITERATIONS, lecture=False)
        self.space.evaluations += part.evaluations
        return None if found.reason or found.distance > min(self.nearest + _FURTHER, REACH) else found.end.u

    def _search_from(self, failures: Array, most: int = _MOST_DESIGN_POINTS) -> None:
        """Starts from the nearest failures that lie beyond the tangent plane of no known design point."""
        radii = np.linalg.norm(failures, axis=0)
        scatter = math.sqrt(len(failures) - 1) * max(self.nearest / 2, 1)  # what the other variables add to a radius
        open_ = radii < (math.hypot(self.nearest + 1, scatter) if self.quick else self.nearest + _FURTHER + 2 * scatter)
        misses = seen = 0
        while misses < (1 if self.quick and self.found else _MOST_MISSES) and len(self.found) < most:
            for found in self.found[seen:]:
                open_ &= found.end.u @ failures < (0.6 if self.quick else 0.85) * found.distance**2
            seen = len(self.found)
            if not open_.any():
                return
            chosen = int(np.where(open_, radii, np.inf).argmin())
            misses = 0 if self._try(failures[:, chosen]) else misses + 1
            open_ &= failures[:, chosen] @ failures < 0.8 * radii[chosen] * radii

    def _try(self, failure: Array) -> bool:
        """Whether a search from a failing point finds a new design point."""
        space = self.space
        crossing = None if space.is_external else first_crossing(space, failure)
        start = space.local(failure if crossing is None else crossing)
        found = search(space, start, _ITERATIONS, lecture=False, probe=False, abandon=lambda u: not self._is_new(u))
        if not found.reason:
            self.found.append(found)
        elif crossing is not None and self._is_new(found.end.u) and len(self.dead_ends) < _MOST_MISSES:
            self.dead_ends += [crossing] if length(crossing) < self.nearest else []
        return not found.reason

    def _is_new(self, u: Array) -> bool:
        known = [*(found.end.u for found in self.found), *self.dead_ends]
        return all(length(u - point) > _SAME_POINT for point in known)
