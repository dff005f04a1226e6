"""Looks beyond the first design point: for others, and for failure that no gradient leads to."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from relcli.estimators.mixture import FEW_VARIABLES
from relcli.estimators.scouting import settle, wide_failures
from relcli.estimators.subset import SubsetSimulation, simulate_subsets
from relcli.formula.alternatives import branch_tapes, cells
from relcli.model.limit_state import Point
from relcli.numerics import normal
from relcli.numerics.arrays import Array, Mask, length
from relcli.sampling.streams import Draws, Stream
from relcli.search.branches import Nearest, branch_point, cell_point
from relcli.search.iteration import Search, Step
from relcli.search.lines import REACH, first_crossing, rough_crossing
from relcli.search.start import search_from
from relcli.space.space import Space

Part = TypeVar("Part")

_MOST_MISSES = 3  # searches in a row that find nothing new
_ITERATIONS = 40
# In standard deviations.
_SAME_POINT = 0.05
_SAME_REGION = 0.5  # a knot in a table often has a minimum on each side
_FURTHER = 5.0  # a point this much beyond the nearest is not worth a search
_FURTHER_IF_LIGHT = 1.0
_ON_THE_SURFACE = 1e-5
_FURTHER_PAST = (1e-7, 1e-3, 0.1, 0.5)  # as shares of the distance, for a point that another branch cuts off
# A failure belongs to a design point if it lies this share of the way out to its tangent plane.
_BELONGS, _BELONGS_IF_LIGHT = 0.85, 0.6
_SAME_DIRECTION = 0.8  # the cosine within which another start would lead to the same place
_NEGLIGIBLE = 1e-6  # the subset simulation ends at this share of the nearest point's pf
_JUST_PAST, _SETTLERS = 1.1, 6
_UNFOUND_SHARE = 0.05
_RIVAL = 0.01  # another design point's pf, as a share of the nearest one's
_SAMPLES_FOR_SEARCHES = 0.3  # the share of a method's samples, where their number is limited
# Counted nanoseconds.
_USUAL_COST = 400  # of a sample; a dearer g gets fewer scattered ones
_FOR_BRANCHES, _FOR_CELLS, _FOR_SEARCHES = 1.2e9, 1.2e9, 0.4e9


class Survey:
    def __init__(self, space: Space, found: Sequence[Search] = (), seed: int = 0, points: Sequence[Array] = ()) -> None:
        """`points` are the design points of parts of g, such as a system's components, which are then not sought."""
        self.space, self.effort = space, space.effort
        self.draws = Draws(seed, Stream.SURVEY)
        self.found = [search for search in found if not search.no_answer]
        self.points = list(points)  # where failure begins on a branch of g that has had no search of its own
        self.guesses: list[Array] = []  # the same by one tangent plane, where a model's search strayed from its region
        self.dead_ends: list[Array] = []  # on the edge of failure, but with no design point to converge to
        self.failures: list[Array] = []
        self.subsets: SubsetSimulation | None = None
        self.is_explored = False
        self._unfound = 0.0  # roughly the probability of the regions that were seen, but were too many to search

    @property
    def nearest(self) -> float:
        return min((found.distance for found in self.found), default=math.inf)

    @property
    def design_points(self) -> list[Search]:
        """Nearest first. Among equals, the one found first."""
        ordered, tied = sorted(self.found, key=lambda found: found.distance), self.nearest * (1 + 1e-6) + 1e-9
        ties = [found for found in self.found if found.distance <= tied]
        return ties + ordered[len(ties) :]

    @property
    def saw_other_side(self) -> bool:
        return bool(self.found or self.points or self.dead_ends) or any(part.size for part in self.failures)

    @property
    def centres(self) -> list[Array]:
        """The points worth sampling around, nearest first."""
        points = sorted(
            [found.end.u for found in self.design_points] + self.points + self.guesses + self.dead_ends, key=length
        )
        reach = length(points[0]) + _FURTHER if points else 0.0
        return [point for point in points if length(point) < reach]

    @property
    def rivals(self) -> list[float]:
        """The distances of the other design points that would add noticeably to pf."""
        least = _RIVAL * normal.cdf(-self.nearest)
        return [distance for distance in self._other_distances if normal.cdf(-distance) >= least]

    @property
    def accounts_for_all(self) -> bool:
        """Whether every failure that is near enough to matter lies beyond, or nearly beyond, some tangent plane."""
        points, size = self.centres, self.space.dimension
        failures = np.hstack([np.empty((size, 0)), *self.failures])
        if points and size <= FEW_VARIABLES:  # with more, a widely drawn sample's distance says little of its region
            # 12 in |u|² is a factor of 400 in density, and each variable's own scatter adds up to 4.
            failures = failures[:, np.square(failures).sum(axis=0) < length(points[0]) ** 2 + 12 + 4 * size]
        return bool(beyond_a_plane(points, failures, _BELONGS_IF_LIGHT).all())

    @property
    def others_share(self) -> float:
        """What all the other points would add as planes, as a share of the nearest one's pf."""
        distances = [*self._other_distances, *map(length, self.points)]
        return sum(normal.cdf(-distance) for distance in distances) / max(normal.cdf(-self.nearest), 1e-300)

    @property
    def _other_distances(self) -> list[float]:
        nearest, *others = self.design_points
        return [found.distance for found in others if length(found.end.u - nearest.end.u) > _SAME_REGION]

    @property
    def _nearest_known(self) -> float:
        return min([self.nearest, *map(length, self.points)])

    def explore(self) -> "Survey":
        if self.is_explored:
            return self
        space, effort, self.is_explored = self.space, self.effort, True
        if not effort.expensive and not self.points:
            self._follow_cells()
            if self.found and self.found[0].steps[-1].kind == "corner" and self.found[0].on_corner:
                self._follow_twins(self.found[0].end)
            self._follow_branches()
        self.points += space.hints
        least, most = effort.scattered
        size, nearest = max(most // max(space.cost // _USUAL_COST, 1), least), self._nearest_known
        self.failures.append(wide_failures(space, self.draws, size, nearest if nearest < REACH else None, space.side))
        self._search_from(self.failures[-1], effort.most_design_points)
        has_enough = self.saw_other_side if effort.expensive else effort.light and self.found
        if space.side > 0 and effort.survey_level and not has_enough:
            nearest = self._nearest_known
            floor = _NEGLIGIBLE * normal.cdf(-nearest) if nearest < 10 else effort.least_pf
            self.subsets = simulate_subsets(space, self.draws, space.level_size(effort.survey_level), floor)
            self.failures.append(self.subsets.failures)
            self._search_from(self.subsets.failures, effort.most_design_points)
        return self

    def suspects_more(self, pf: float, subsets: SubsetSimulation | None) -> bool:
        """Whether the regions left unsearched matter beside pf, and subset simulation too has been blind to them."""
        share = self._unfound / (self._unfound + pf) if self._unfound else 0.0
        if share < _UNFOUND_SHARE or self.space.dimension <= FEW_VARIABLES:
            return False
        if subsets is None or not subsets.failures.size:
            return True
        return bool(np.mean(~beyond_a_plane(self.centres, subsets.failures, _BELONGS_IF_LIGHT)) < share / 2)

    def look_further(self, failures: Array) -> list[Array]:
        """More design points, from failures that the known ones do not account for."""
        known = len(self.found)
        self._search_from(np.hstack([failures, *self.failures]), known + 2 * self.effort.most_design_points)
        return [found.end.u for found in self.found[known:]]

    def _located(
        self, parts: Sequence[Part], locate: Callable[[Part], Nearest | None], work: float
    ) -> tuple[list[Nearest], float]:
        """With how many there was no time for, as a share of the others."""
        tried: list[Nearest | None] = []
        with self.space.clock.allowing(work):
            for part in parts:
                tried.append(locate(part))
        found = [each for each in tried if each and self._is_worth_a_look(each.u)]
        return sorted(found, key=lambda each: length(each.u)), len(parts) / max(len(tried), 1) - 1

    def _allow_for(self, share: float, points: Iterable[Array]) -> None:
        """What was not searched is taken to hold as much probability each as what was."""
        self._unfound = max(self._unfound, share * sum(normal.cdf(-length(point)) for point in points))

    def _follow_cells(self) -> None:
        space, known = self.space, self.design_points[0].end.u if self.found else None
        located, untried = self._located(
            list(cells(space.tape)), lambda cell: cell_point(space, cell, known), _FOR_CELLS
        )
        self._allow_for(untried, (u for u, _ in located))
        with space.clock.allowing(_FOR_SEARCHES):
            while located:
                u, on_corner = located[0]
                if self._is_new(u) and self._is_across(u):
                    self._take_from_a_cell(u, on_corner)
                located.pop(0)
        self.points += [u for u, _ in located]

    def _take_from_a_cell(self, u: Array, on_corner: bool) -> None:
        if (point := self.space.point(u)).gap > _ON_THE_SURFACE:
            self.dead_ends.append(u)
        elif on_corner:  # a search of g itself would not know of the edge
            self.found.append(Search([Step("edge", point, point, self.space.side * length(u))], point, on_corner=True))
        else:
            self._try(u)

    def _follow_branches(self) -> None:
        """The nearest get a search of g itself. The rest are too many for that, but can still be sampled around."""
        space = self.space
        solved: dict[Hashable, Nearest | None] = {}
        branches = branch_tapes(space.tape)
        located, untried = self._located(branches, lambda branch: branch_point(space, branch(), solved), _FOR_BRANCHES)
        points = [u for u, _ in located]
        if not points:
            return
        past = np.stack([np.array(points).T * (1 + share) for share in _FURTHER_PAST], axis=2)
        across = (space.side * space.values(past.reshape(space.dimension, -1)) < 0).reshape(len(points), -1)
        waiting = [(points[i], past[:, i, across[i].argmax()]) for i in np.flatnonzero(across.any(axis=1))[::-1]]
        self._allow_for(untried, (u for u, _ in waiting))
        with space.clock.allowing(_FOR_SEARCHES):
            while waiting and len(self.found) < self.effort.most_design_points:
                if self._is_worth_a_look(waiting[-1][0]):
                    self._try(waiting[-1][1])
                waiting.pop()
        self.points += [start for u, start in reversed(waiting) if self._is_worth_a_look(u)]

    def _follow_twins(self, corner: Point) -> None:
        from relcli.search.sqp import twins

        self.points += twins(self.space, corner)

    def _is_across(self, u: Array) -> bool:
        return self.space.side * self.space.value(u) < 0

    def _is_worth_a_look(self, u: Array) -> bool:
        return length(u) <= min(self.nearest + _FURTHER, REACH) and self._is_new(u)

    def _search_from(self, failures: Array, most: int) -> None:
        """Starts from the nearest failures that lie beyond the tangent plane of no known design point."""
        light, radii, nearest = self.effort.light, np.linalg.norm(failures, axis=0), self._nearest_known
        scatter = math.sqrt(len(failures) - 1) * max(nearest / 2, 1)  # what the other variables add to a radius
        unexplained = radii < (
            math.hypot(nearest + _FURTHER_IF_LIGHT, scatter) if light else nearest + _FURTHER + 2 * scatter
        )
        belongs = _BELONGS_IF_LIGHT if light else _BELONGS
        unexplained &= ~beyond_a_plane(
            self.points + self.guesses + [found.end.u for found in self.found], failures, belongs
        )
        at_first, new, misses = int(np.count_nonzero(unexplained)), [], 0
        with self.space.clock.allowing(_FOR_SEARCHES):
            while unexplained.any() and len(self.found) + len(self.guesses) < most and self._has_samples_left():
                chosen = int(np.where(unexplained, radii, np.inf).argmin())
                if (point := self._try(failures[:, chosen])) is not None and not self._was_among_the_points(point):
                    misses = 0
                    new.append(point)
                    unexplained &= ~beyond_a_plane([point], failures, belongs)
                elif (misses := misses + 1) >= (1 if light and self.found else _MOST_MISSES):
                    break
                unexplained &= failures[:, chosen] @ failures < _SAME_DIRECTION * radii[chosen] * radii
        # The failures that are left are taken to stand for as much probability each as those that were explained.
        # Those that lie nearly beyond a known plane do not count, since the samples around its point reach them.
        if misses < _MOST_MISSES and new:
            remote = unexplained & ~beyond_a_plane(self.centres, failures, _BELONGS_IF_LIGHT)
            self._allow_for(np.count_nonzero(remote) / (at_first - np.count_nonzero(unexplained)), new)

    def _was_among_the_points(self, u: Array) -> bool:
        """If so, it leaves them, having had a search of its own."""
        count = len(self.points)
        self.points = [point for point in self.points if np.square(point - u).sum() > _SAME_POINT**2]
        return len(self.points) < count

    def _has_samples_left(self) -> bool:
        return self.space.points < _SAMPLES_FOR_SEARCHES * (self.effort.most_samples or math.inf)

    def _try(self, failure: Array) -> Array | None:
        """The new point, if a search from a failing one finds any."""
        space = self.space
        crossing = first_crossing(space, failure) if space.limit_state.exact else None
        nearly_there = failure if space.limit_state.exact else rough_crossing(space, failure)
        start = space.point(nearly_there if crossing is None else crossing)
        found = search_from(space, start, _ITERATIONS, is_known=lambda u: not self._is_new(u))
        if self._is_new(found.end.u) and not found.no_answer:
            self.found.append(found)
            return found.end.u
        if crossing is not None:
            if self._is_new(found.end.u) and length(crossing) < self.nearest and len(self.dead_ends) < _MOST_MISSES:
                self.dead_ends.append(crossing)
        elif not space.limit_state.exact and start.usable and space.side * start.linear_beta > 0:
            guess = -start.linear_beta * start.unit_normal
            if space.side > 0 and not self._is_across(_JUST_PAST * guess):  # the plane is one face of a corner
                settled = settle(space, self.draws, np.tile(start.u[:, None], _SETTLERS))
                guess = settle(space, self.draws, settled).mean(axis=1)
            if self._is_worth_a_look(guess) and not beyond_a_plane(self.centres, guess[:, None], _BELONGS)[0]:
                self.guesses.append(guess)
                return guess
        return None

    def _is_new(self, u: Array) -> bool:
        known = np.array([*(found.end.u for found in self.found), *self.dead_ends]).reshape(-1, len(u))
        return bool((np.square(known - u).sum(axis=1) > _SAME_POINT**2).all())


def beyond_a_plane(points: Sequence[Array], failures: Array, share: float) -> Mask:
    """Whether each failure lies at least this share of the way out to the tangent plane at one of the points."""
    centres = np.array(points).reshape(-1, len(failures))
    beyond: Mask = (centres @ failures >= share * np.square(centres).sum(axis=1, keepdims=True)).any(axis=0)
    return beyond
