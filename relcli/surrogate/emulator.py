"""g with a costly model's outputs predicted, and the band that their errors put around it.

Only the outputs are learnt, so the formulas around them stay exact. Without a model, g is the one output.
"""

import hashlib
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from relcli.estimators.estimate import PerformanceFunction
from relcli.joint.block import EquivalentNormals
from relcli.model.differences import ExternalLimitState
from relcli.model.limit_state import LimitState, Point
from relcli.numerics.arrays import Array, Mask, quiet
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import Space
from relcli.surrogate.process import Inputs, OutputProcess

STDS = 2.0  # that the band reaches each way
_TYPICAL, _MOST_BORROWED = 400, 160  # points
_APART = 0.15  # in stds; of points closer than this, such as those of a difference, few are worth learning
_RANKED = 5  # borrowed points that are kept for their outputs, from the least to the greatest
_STEP = 1e-4


class Band(NamedTuple):
    low: Array
    mean: Array
    high: Array

    @property
    def doubt(self) -> Array:
        """How many stds from 0 the mean lies."""
        with quiet():
            reach = np.where(self.mean < 0, self.high - self.mean, self.mean - self.low)
            return np.nan_to_num(STDS * np.abs(self.mean) / reach, nan=np.inf)


class Emulator:
    """`purpose` tells this run from others that share a journal."""

    def __init__(self, space: Space, purpose: str) -> None:
        self.space, self.joint, state = space, space.joint, space.limit_state
        self.costly = state if isinstance(state, ExternalLimitState) else None
        count = len(self.joint.names)
        self.rows = sorted(row for row in state.tape.inputs if row >= count) if self.costly else [count]
        probes = Draws(0, Stream.PROBES).normal(space.dimension, _TYPICAL)
        with quiet():
            typical = self._inputs(self.joint.x_of(probes))
            far = self._inputs(self.joint.x_of(np.clip(4 * probes, -8, 8)))
        typical = typical[:, np.isfinite(typical).all(axis=0)]
        self.inputs, self.values = np.empty((len(typical), 0)), np.empty((len(self.rows), 0))
        if self.rows:
            self._borrow(purpose, typical)
        own = np.ptp(typical, axis=1) > 0
        self.varying: Mask = np.ptp(np.hstack([typical, self.inputs]), axis=1) > 0
        self.is_new_ground = bool((self.varying & ~own).any())  # earlier trials had other values of a constant
        self._scalings = self._scalings_for(typical, far, own)
        self._thin_out()
        self.borrowed, self.inflation = self.inputs.shape[1], 1.0
        self.outputs = [OutputProcess(self._scalings) for _ in self.rows]
        self._learnt = 0

    def _borrow(self, purpose: str, typical: Array) -> None:
        """Takes the model's earlier evaluations. The same run, when it is resumed, gets the same ones."""
        if self.costly:
            constants = [node.value for node in self.costly.tape.nodes]
            key = hashlib.sha256(repr((purpose, constants, np.float32(typical[:, :4]).tolist())).encode()).hexdigest()
            self.inputs, values = self.costly.runner.earlier(key)
            self.values = values[np.array(self.rows) - len(self.joint.names)]

    def _scalings_for(self, typical: Array, far: Array, own: Mask) -> list[Inputs]:
        """The inputs as they are, and then with logarithms of any that are always positive."""
        # An input that is not `own` is a constant, whose typical values are those of earlier trials.
        pooled = np.hstack([typical, np.tile(self.inputs, _TYPICAL // 8)[:, :_TYPICAL]])
        typical = np.where(own[:, None], np.resize(typical.T, pooled.T.shape).T, pooled)[self.varying]
        is_positive = (np.nan_to_num(np.hstack([far, self.inputs]), nan=1).min(axis=1) > 0)[self.varying]
        plain = Inputs.of(typical, np.zeros_like(is_positive))
        return [plain, Inputs.of(typical, is_positive)] if is_positive.any() else [plain]

    @property
    def names(self) -> list[str]:
        """Of the outputs that are learnt."""
        count = len(self.joint.names)
        return [self.costly.external.solver.outputs[row - count] for row in self.rows] if self.costly else ["g"]

    def _inputs(self, x: Array) -> Array:
        return self.costly.external.inputs_at(x) if self.costly else x[self.space.limit_state.variables]

    def placed(self, u: Array) -> Array:
        """A row for each point, in stds of the model's inputs."""
        return self._placed(self._inputs(self.joint.x_of(u)))

    def _placed(self, inputs: Array) -> Array:
        return self._scalings[-1](inputs[self.varying])

    @property
    def known(self) -> Array:
        return self._placed(self.inputs)

    def _thin_out(self) -> None:
        """Keeps the borrowed points that are furthest apart, and those with the most extreme outputs."""
        if not (count := self.inputs.shape[1]):
            return
        points = self.known
        by_output = np.argsort(np.nan_to_num(self.values[0]), kind="stable")
        ranked = by_output[np.linspace(0, count - 1, _RANKED).astype(int)]
        # Far out a gap counts for less, or none of the points near g = 0 would be left.
        remoteness = 1 + np.square(points).mean(axis=1)
        kept, gaps = list[int](), np.full(count, np.inf)
        while len(kept) < _MOST_BORROWED and (gaps.max() > _APART or len(kept) < min(count, 3 * points.shape[1])):
            kept.append(int(ranked[len(kept)] if len(kept) < _RANKED else (gaps / remoteness).argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(points - points[kept[-1]], axis=1))
            if not gaps.any():
                break
        kept = sorted(set(kept))
        self.inputs, self.values = self.inputs[:, kept], self.values[:, kept]

    def evaluate(self, u: Array) -> Array:
        """The true g at these points, which are then among those to learn."""
        x, state = self.joint.x_of(u), self.space.limit_state
        if self.costly:
            whole = self.costly.with_outputs(x)
            g, values = state.tape.evaluate(whole.__getitem__, x.shape[1]), whole[self.rows]
        else:
            g = state.values(x)
            values = g[None]
        self.space.points += len(g)
        self.space.undefined += int(np.isnan(g).sum())
        self.inputs, self.values = np.hstack([self.inputs, self._inputs(x)]), np.hstack([self.values, values])
        return g

    @property
    def worked(self) -> Mask:
        return np.asarray(np.isfinite(self.values).all(axis=0) & np.isfinite(self.inputs).all(axis=0))

    def learn(self) -> None:
        worked = self.worked
        if self._learnt < (count := int(worked.sum())):
            self._learnt = count
            for output, values in zip(self.outputs, self.values, strict=True):
                output.learn(self.inputs[self.varying][:, worked], values[worked])

    def _g(self, x: Array, outputs: Sequence[Array]) -> Array:
        if not self.costly:
            return outputs[0]
        columns = dict(zip(self.rows, outputs, strict=True))
        return self.space.tape.evaluate(lambda row: columns[row] if row in columns else x[row], x.shape[1])

    def mean(self, x: Array) -> Array:
        inputs = self._inputs(x)[self.varying]
        return self._g(x, [output.mean(inputs) for output in self.outputs])

    def within(self, space: Space) -> "Emulator | None":
        """What it has learnt, for the same problem with other numbers. None if they change an input that was fixed."""
        other = copy(self)
        assert isinstance(space.limit_state, ExternalLimitState)
        other.space, other.joint, other.costly = space, space.joint, space.limit_state
        inputs = other._inputs(space.joint.x_of(np.zeros((space.dimension, 1))))
        return other if (inputs == self.inputs[:, :1])[~self.varying].all() else None

    def _moves(self, u: Array) -> tuple[Array, Array, Array]:
        """g, and how far it moves with each output at the low end of its range, and at the high end."""
        x = self.joint.x_of(u)
        inputs = self._inputs(x)[self.varying]
        lows, means, highs = zip(*(each.range(inputs, STDS * self.inflation) for each in self.outputs), strict=True)
        g = self._g(x, means)

        def moves_to(ends: Sequence[Array]) -> Array:
            moved = [self._g(x, [*means[:index], end, *means[index + 1 :]]) for index, end in enumerate(ends)]
            return np.nan_to_num(np.array(moved) - g)

        return g, moves_to(lows), moves_to(highs)

    def band(self, u: Array) -> Band:
        if not self.rows:
            g = self.space.values(u)
            return Band(g, g, g)
        g, down, up = self._moves(u)
        below = np.linalg.norm(np.minimum(np.minimum(down, up), 0), axis=0)
        above = np.linalg.norm(np.maximum(np.maximum(down, up), 0), axis=0)
        return Band(g - below, g, g + above)

    def signs_at(self, u: Array) -> Array:
        """For each output: 1 if g rises with it at most of these points, and otherwise -1."""
        _, down, up = self._moves(u) if self.rows else (u, u[:0], u[:0])
        return np.where((up - down).sum(axis=1) >= 0, 1.0, -1.0)

    def correlation(self, u: Array) -> Array:
        """Of g's errors at these points."""
        _, down, up = self._moves(u)
        slopes, inputs = up - down, self._inputs(self.joint.x_of(u))[self.varying]
        slopes = np.nan_to_num(slopes / np.linalg.norm(slopes, axis=0))
        total = np.zeros((u.shape[1], u.shape[1]))
        for output, slope in zip(self.outputs, slopes, strict=True):
            if slope.any():
                total += output.correlation(inputs) * np.outer(slope, slope)
        return total

    def nearer_a_crash(self, u: Array) -> Array:
        """Negative where the nearest point that was tried is one at which the model failed."""
        if (worked := self.worked).all():
            return np.ones(u.shape[1])
        known, points = np.nan_to_num(self.known), np.nan_to_num(self.placed(u))
        squares = np.square(known).sum(axis=1) - 2 * points @ known.T
        return np.asarray(squares[:, ~worked].min(axis=1) - squares[:, worked].min(axis=1))

    def left_out(self) -> list[tuple[Array, Array]]:
        """For each output: its values, and what the other points predict for each."""
        return [(values[self.worked], each.left_out()) for each, values in zip(self.outputs, self.values, strict=True)]


class Failing(PerformanceFunction):
    """Where the predicted g is negative or, if `perhaps`, may be. It keeps the latest points that it was given."""

    def __init__(self, emulator: Emulator, perhaps: bool) -> None:
        self.emulator, self.perhaps, self.dimension = emulator, perhaps, emulator.space.dimension
        self.latest = np.empty((self.dimension, 0))

    def values(self, u: Array) -> Array:
        emulator, self.latest = self.emulator, u
        return emulator.band(u).low if self.perhaps else emulator.mean(emulator.joint.x_of(u))


class Crashing(PerformanceFunction):
    """Where the model is taken to fail to give an output."""

    def __init__(self, emulator: Emulator) -> None:
        self.emulator, self.dimension = emulator, emulator.space.dimension

    def values(self, u: Array) -> Array:
        return self.emulator.nearer_a_crash(u)


class Predicted(LimitState):
    """For a search on the prediction, which evaluates nothing."""

    exact = False

    def __init__(self, emulator: Emulator) -> None:
        super().__init__(emulator.joint, emulator.space.tape, emulator.space.budget)
        self.emulator = emulator

    def values(self, x: Array) -> Array:
        return self.emulator.mean(x)

    def at(self, normals: EquivalentNormals, piece: object = (), central: bool = False) -> Point:
        moves = np.diag(_STEP * normals.std)
        g = self.values(normals.x[:, None] + np.hstack([np.zeros((len(moves), 1)), moves, -moves]))
        return Point.of(normals, float(g[0]), np.subtract(*g[1:].reshape(2, -1)) / (2 * _STEP))
