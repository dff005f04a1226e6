"""Line sampling: pf is the mean, over lines that run parallel to a design point's direction, of the pf along each.

The method is that of Koutsourelakis, Pradlwarter and Schuëller (2004).
"""

from typing import NamedTuple

import numpy as np

from relcli.estimators.crossings import Grid, Lines
from relcli.events.event import Event
from relcli.methods.along_lines import EXPENSIVE_TOLERANCE, TOLERANCE, UNKNOWN_BETA, LinesResult, LinesRun
from relcli.methods.study import Study
from relcli.numerics import normal
from relcli.numerics.arrays import Array, length, log_sum
from relcli.results.result import Named, by_variable, record
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.streams import Stream
from relcli.search.survey import Survey
from relcli.space.space import Space

_SAME_DIRECTION = 0.95  # the cosine within which one set of lines serves two design points
_EVEN_SHARE = 0.15  # spread over all directions, so that one which looked unimportant is still followed
# In standard deviations, for a formula and for a model.
_STEP, _EXPENSIVE_STEP = 0.5, 2.0
_BEYOND, _EXPENSIVE_BEYOND = 5.0, 3.0  # how far past the design point a line is followed
_EXPENSIVE_BEFORE = 1.0
_NEAR_STEP = 0.75  # for a model that fails so near the median that a gap between failures would matter


class Direction(NamedTuple):
    share: float
    beta: float
    point: Named[float]


@record
class LineResult(LinesResult):
    directions: tuple[Direction, ...]


class LineRun(LinesRun):
    """With several design points, each has its own lines, which count only where its tangent plane is the nearest."""

    def __init__(self, event: Event, study: Study) -> None:
        super().__init__(event, study)
        self.axes, self.betas, self.shares = np.empty((0, event.space.dimension)), np.empty(0), np.empty(0)

    def prepare(self, survey: Survey) -> Grid:
        axes, betas = _directions(survey)
        logs = normal.logcdf(-betas)
        shares = (1 - _EVEN_SHARE) * np.exp(logs - log_sum(logs)) + _EVEN_SHARE / len(betas)
        self.axes, self.betas, self.shares = axes, betas, shares
        beta = abs(float(betas[0]))
        if not self.space.effort.expensive:
            return Grid(-beta - _BEYOND, -beta - _BEYOND, beta + _BEYOND, _STEP, TOLERANCE, _between)
        reach = beta + _EXPENSIVE_BEYOND
        if betas[0] <= _EXPENSIVE_BEFORE:
            return Grid(-reach, -reach, reach, _NEAR_STEP, EXPENSIVE_TOLERANCE, _between)
        return Grid(-reach, beta - _EXPENSIVE_BEFORE, reach, _EXPENSIVE_STEP, EXPENSIVE_TOLERANCE, _between)

    def draw(self, space: Space, block: SampleBlock) -> Lines:
        draws = space.draws(self.options.seed, Stream.LINES, block.start)
        own = np.searchsorted(np.cumsum(self.shares)[:-1], draws.uniform(block.size))
        directions, u = self.axes[own].T, draws.normal(space.dimension, block.size)
        origins = u - directions * (directions * u).sum(axis=0)
        # Along a line its own plane gains on every other, so it counts from where it has passed the last of them.
        lead = self.axes @ origins - self.betas[:, None] + self.betas[own]
        is_own = np.arange(len(self.betas))[:, None] == own
        starts = np.where(is_own, -np.inf, lead / np.where(is_own, 1, 1 - self.axes @ directions)).max(axis=0)
        return Lines(origins, directions, starts, 1 / self.shares[own], draws.uniform(block.size))

    def result(self) -> LineResult:
        joint = self.space.joint
        directions = (
            Direction(share, beta, by_variable(joint, joint.x_of(beta * axis)))
            for share, beta, axis in zip(self.shares.tolist(), self.betas.tolist(), self.axes, strict=True)
        )
        return LineResult(method="line", **self.fields(), directions=tuple(directions))


def _directions(survey: Survey) -> tuple[Array, Array]:
    """Unit vectors towards failure, one to a row, and the β of each. Any would give the right pf in the end."""
    side, size = survey.space.side, survey.space.dimension
    points = survey.centres or sorted((u for part in survey.failures for u in part.T), key=length)[:1]
    if not points:
        return np.eye(1, size), np.array([UNKNOWN_BETA])
    if not length(points[0]):  # the median lies on g = 0
        slope = survey.space.point(points[0])
        return -slope.unit_normal[None] if slope.usable else np.eye(1, size), np.zeros(1)
    axes, betas = np.empty((0, size)), []
    for point in points if side > 0 else points[:1]:
        axis = side * point / length(point)
        if not (axes @ axis > _SAME_DIRECTION).any():
            axes = np.vstack([axes, axis])
            betas.append(side * length(point))
    return axes, np.array(betas)


def _between(low: Array, high: Array) -> Array:
    def cdf(t: Array) -> Array:
        return normal.each(normal.cdf, t)

    mirrored = low > 0  # so that both ends are in the tail that keeps its digits
    return cdf(np.where(mirrored, -low, high)) - cdf(np.where(mirrored, -high, low))
