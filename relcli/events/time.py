"""g over the steps of a life, and the density from which whole lives are drawn.

A sample has `fixed` coordinates, which are those of the lasting variables and then those that give a changing variable
where it was observed, and it has a path for each changing coordinate. Arrays have a row for each sample and a column
for each step.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from relcli.estimators.mixture import MixtureComponent
from relcli.formula.elements import vector_of
from relcli.formula.graph import CONSTANT, INPUT, Graph, Tape
from relcli.joint.correlated import autocorrelation, distances_between, modes_of
from relcli.joint.independent import Independent
from relcli.joint.marginals import Marginals
from relcli.joint.products import Product
from relcli.joint.program import Stack
from relcli.model.external import Runner
from relcli.model.model import Condition, Measurement, Model, Renewal, step_of
from relcli.numerics.arrays import Array, Indices, log_sum, quiet
from relcli.sampling.streams import Draws

_MOST_REMEMBERED = 500  # points of one call, for the diagnostics of a model

Paths = Array | Sequence[Array]  # one for each changing coordinate; a single row stands for every sample
_NOTHING_LEFT = 1e-4  # of a std
_STANDARD_SHARE = 0.05


class TimeVariantLimitState:
    def __init__(self, model: Model, tape: Tape, runner: Runner | None) -> None:
        assert model.life is not None
        self.life, self.joint, self.external, self.runner = model.life, model.joint, model.external, runner
        self.times, self.clock, self.undefined_fails = model.life.times, model.clock, False
        life, joint = self.life, self.joint
        renewals = [life.renewals.get(vector_of(joint.names[axis.variable])) for axis in joint.axes]
        self.changing = [axis for axis, each in enumerate(renewals) if each]
        self.lasting = [axis for axis in range(joint.dimension - bool(life.name)) if not renewals[axis]]
        seen = [(each.at, self.axes_in(each.tape)) for each in life.observations if each.at is not None]
        path = cache(lambda renewal, observed: Path(renewal, life.times, observed))
        self.paths: list[Path] = [
            path(renewals[axis], tuple(sorted({at for at, axes in seen if axis in axes}))) for axis in self.changing
        ]
        self.fixed, self.observed = len(self.lasting), dict[int, slice]()  # for each path, its fixed coordinates
        for place, count in enumerate(each.gain.shape[1] for each in self.paths):
            if count:
                self.observed[place], self.fixed = slice(self.fixed, self.fixed + count), self.fixed + count
        self.moving = self._moving_rows()
        self._split(tape)
        alone = {row for block in joint.blocks if isinstance(block, Independent) for row in block.rows.tolist()}
        self._alone = alone & self.moving - {self.clock}
        # The readings are worked out many times for each sample, and seldom need more than a few of the variables.
        measured = alone & {row for each in life.measurements for row in each.tape.inputs} - self.moving
        self._marginals = {row: Marginals([joint.distributions[row]]) for row in self._alone | measured}
        self._blocks = [
            block
            for block in joint.blocks
            if not isinstance(block, Independent) and not self.moving.isdisjoint(block.rows.tolist())
        ]

    def with_tape(self, tape: Tape) -> "TimeVariantLimitState":
        other = copy(self)
        other._split(tape)
        return other

    @property
    def runs_a_model_at_each_step(self) -> bool:
        return max(self.moving, default=0) >= len(self.joint.names)

    def _moving_rows(self) -> set[int]:
        """The variables, and a model's outputs, that differ from step to step."""
        joint, life = self.joint, self.life
        rows = {row for row, name in enumerate(joint.names) if vector_of(name) in life.renewals or row == self.clock}
        for block in joint.conditionals:
            rows |= set() if rows.isdisjoint(block.given.tolist()) else {block.row}
        if self.external and not rows.isdisjoint(self.external.variables):
            rows.update(range(len(joint.names), len(joint.names) + len(self.external.solver.outputs)))
        return rows

    def _split(self, tape: Tape) -> None:
        """Into its lasting parts, and the rest, which has those as inputs below 0."""
        whole, rest, parts = Graph(), Graph(), dict[int, int]()
        lasting, moving = whole.replay(tape), dict[int, int]()

        def in_rest(index: int) -> int:
            if index in moving or tape.nodes[index].operation == CONSTANT:
                return moving[index] if index in moving else rest.constant(tape.nodes[index].value)
            return rest.input(-1 - parts.setdefault(lasting[index], len(parts)))

        for index, node in enumerate(tape.nodes):
            if node.operation == INPUT and node.value in self.moving:
                moving[index] = rest.input(int(node.value))
            elif any(argument in moving for argument in node.arguments):
                moving[index] = rest.again(node, *map(in_rest, node.arguments))
        self.tape, self._rest = tape, rest.tape(in_rest(len(tape.nodes) - 1))
        self._parts = whole.tape(whole.call(Stack(), *parts)) if parts else None

    def rows_in(self, tape: Tape) -> set[int]:
        """The variables that it depends on, with those that they are given or joined to."""
        count = len(self.joint.names)
        through = self.external.variables if self.external and max(tape.inputs, default=0) >= count else frozenset()
        rows = self.joint.with_those_given(row for row in tape.inputs | through if row < count)
        joined = (block.rows.tolist() for block in self.joint.blocks if block.coupled)
        return rows.union(*(each for each in joined if not rows.isdisjoint(each)))

    def axes_in(self, tape: Tape) -> set[int]:
        rows = self.rows_in(tape)
        return {index for index, axis in enumerate(self.joint.axes) if axis.variable in rows}

    @property
    def cost(self) -> tuple[float, float]:
        """Roughly the nanoseconds for a sample, and then for each step at which g is asked for."""
        once = self.joint.cost + 16 * self.fixed + (self._parts.cost if self._parts else 0)
        blocks = sum(block.cost + 40 * len(block.rows) for block in self._blocks)
        return once, 5 + 2 * self._rest.cost + 30 * len(self._alone) + blocks

    @property
    def width(self) -> int:
        """The arrays that are held at once for each step."""
        return self._rest.width + len(self.changing) + (len(self.joint.names) if self._blocks else 0)

    def of(self, fixed: Array, v: Array) -> "Lives":
        """`v` are the coordinates that the fixed ones were made from."""
        return Lives(self, fixed)

    def paths_in_u(self, fixed: Array, z: Paths, steps: Indices | None) -> list[Array]:
        """The changing coordinates themselves, at all the steps or at one for each sample."""
        u = list(z)
        for place, own in self.observed.items():
            gain, left = self.paths[place].gain, self.paths[place].left
            if steps is None:
                u[place] = left * z[place] + (gain @ fixed[own]).T
            else:
                u[place] = left[steps, None] * z[place] + (gain[steps] * fixed[own].T).sum(axis=1, keepdims=True)
        return u


class Lives:
    """Some samples, by their fixed coordinates."""

    def __init__(self, limit_state: TimeVariantLimitState, fixed: Array) -> None:
        self.limit_state, self.fixed, self.count = limit_state, fixed, fixed.shape[1]
        self._u = np.zeros((limit_state.joint.dimension, self.count))
        self._u[limit_state.lasting] = fixed[: len(limit_state.lasting)]
        self.evaluations = self.undefined = 0
        self._latest: dict[int, tuple[Array, Array]] = {}  # z and x of each variable, since few change between calls

    @cached_property
    def x(self) -> Array:
        """Only the rows of the lasting variables mean anything."""
        with quiet():
            return self.limit_state.joint.x_of(self._u)

    @cached_property
    def _outputs(self) -> Array:
        return self._run(self.x.__getitem__, self.count)

    @cached_property
    def _parts(self) -> Array:
        assert self.limit_state._parts is not None
        return self.limit_state._parts.evaluate(self._lasting, self.count)

    def _lasting(self, row: int) -> Array:
        joint, marginals = self.limit_state.joint, self.limit_state._marginals
        if row in marginals and "x" not in vars(self):
            return np.asarray(marginals[row].x_of(self._u[joint.axis_of[row], None])[0])
        count = len(joint.names)
        values: Array = self._parts[-1 - row] if row < 0 else self.x[row] if row < count else self._outputs[row - count]
        return values

    def _run(self, column: Callable[[int], Array], size: int) -> Array:
        external, runner = self.limit_state.external, self.limit_state.runner
        assert external is not None and runner is not None
        return runner.outputs(np.array([tape.evaluate(column, size) for tape in external.input_tapes]))

    def columns(self, z: Paths, times: Array) -> Callable[[int], Array]:
        """Gives each input of a tape, flattened. `times` is a row for all the samples, or a column of their own."""
        state, joint = self.limit_state, self.limit_state.joint
        steps, count = times.shape[1], len(joint.names)
        u = dict(zip(state.changing, z, strict=True))

        def flat(values: Array) -> Array:
            return np.broadcast_to(values, (self.count, steps)).ravel()

        def column(row: int) -> Array:
            if row in state._alone:
                path = u[joint.axis_of[row]]
                if row not in self._latest or self._latest[row][0] is not path:
                    self._latest[row] = path, flat(state._marginals[row].x_of(path.reshape(1, -1)).reshape(path.shape))
                return self._latest[row][1]
            if row not in state.moving:
                return np.repeat(self._lasting(row), steps)
            return flat(times) if row == state.clock else known[row]

        def with_outputs(row: int) -> Array:
            if row >= count and row not in known and row in state.moving:
                known.update(enumerate(self._run(column, self.count * steps), count))
            return column(row)

        known, x = dict[int, Array](), np.empty((count if state._blocks else 0, self.count * steps))
        with quiet():
            for block in state._blocks:
                for row in block.given.tolist():
                    x[row] = column(row)
                own = [flat(u[axis]) if axis in u else np.repeat(self._u[axis], steps) for axis in block.axes.tolist()]
                known |= zip(block.rows.tolist(), block.x_of(np.array(own), x), strict=True)
        return with_outputs

    def g(self, z: Paths, steps: Indices | None = None) -> Array:
        """At all the steps, or at one for each sample."""
        state = self.limit_state
        times = state.times[None] if steps is None else state.times[steps, None]
        size, column = self.count * times.shape[1], self.columns(state.paths_in_u(self.fixed, z, steps), times)
        g = state._rest.evaluate(column, size).reshape(self.count, -1)
        if state.runner and state.external and state.runner.has_room:
            rows = len(state.joint.names) + len(state.external.solver.outputs)
            state.runner.remember(np.array([column(row)[:: size // _MOST_REMEMBERED + 1] for row in range(rows)]))
        undefined = np.isnan(g)
        self.evaluations, self.undefined = self.evaluations + size, self.undefined + int(np.count_nonzero(undefined))
        return np.where(undefined, -np.inf, g) if state.undefined_fails else g

    def variables(self, z: Array, steps: Indices, rows: int | None = None, time: float | None = None) -> Array:
        """At one step for each sample, at which the paths are `z`. Any further `rows` are a model's outputs."""
        state = self.limit_state
        times = state.times[steps, None] if time is None else np.array([[time]])
        column = self.columns(state.paths_in_u(self.fixed, z[..., None], steps), times)
        return np.array([column(row) for row in range(rows or len(state.joint.names))])

    def exact_chances(self, z: list[Array], fast: list[int]) -> Array | None:
        """Of failure at each step given all but the fast coordinates, where g is simple enough for that."""
        return None

    def residuals(self) -> Array:
        """A row for each measurement, in stds of its error."""
        stated = self.limit_state.life.measurements
        with quiet():
            return np.array(
                [(row - each.value) / each.std for row, each in zip(self.observed(stated), stated, strict=True)]
            )

    def margins(self) -> Array:
        """A row for each condition, negative where it holds."""
        return np.nan_to_num(self.observed(self.limit_state.life.conditions), nan=np.inf, posinf=np.inf)

    def observed(self, wanted: Sequence[Measurement | Condition]) -> Array:
        """A row for each, of its formula at its own time."""
        rows = np.empty((len(wanted), self.count))
        for time in {each.at for each in wanted}:
            column = self.columns_when_observed(time)
            for index, each in enumerate(wanted):
                if each.at == time:
                    rows[index] = each.tape.evaluate(column, self.count)
        return rows

    def columns_when_observed(self, time: float | None) -> Callable[[int], Array]:
        state = self.limit_state
        u = np.zeros((len(state.changing), self.count, 1))
        for place, own in state.observed.items():
            if time in (rows := state.paths[place].observed):
                u[place, :, 0] = rows[time] @ self.fixed[own]
        return self.columns(u, np.array([[state.times[-1] if time is None else time]]))


class Path:
    """`width` independent normals make one path, which is standard normal at every step.

    A coordinate that is observed has some fixed coordinates w, which give it at those times. At a step it is then
    gain @ w + left * path, so the path is only what the observations leave open.
    """

    def __init__(self, renewal: Renewal, times: Array, observed: Sequence[float] = ()) -> None:
        self.is_new_at_every_step = renewal.steps == 1
        self._periods = np.arange(len(times)) // max(renewal.steps, 1)
        self._matrix: Array | None = None
        self._times: Product | None = None
        self.width = int(self._periods[-1]) + 1
        places = {time: step_of(times, time) for time in observed}
        if renewal.autocorrelation:  # a process has a value of its own between two steps
            between = [time for time, step in places.items() if not math.isclose(time, times[step])]
            places |= {time: len(times) + index for index, time in enumerate(between)}
            distances = distances_between([[*times.tolist(), *between]], [renewal.scale])
            factor = modes_of(autocorrelation(renewal.autocorrelation, distances)).factor
            self._matrix, self.width = factor @ factor.T, factor.shape[1]
        seen = np.array(sorted(set(places.values())), dtype=np.intp)
        rows = self.correlation(seen)
        own = modes_of(rows[:, seen]).factor if observed else np.empty((0, 0))
        self.observed = {time: own[np.searchsorted(seen, place)] for time, place in places.items()}
        self.gain = rows[:, : len(times)].T @ np.linalg.pinv(own).T
        left = np.sqrt(np.maximum(1 - np.square(self.gain).sum(axis=1), 0))
        self.left = np.where(left > _NOTHING_LEFT, left, 0.0)
        if renewal.autocorrelation:
            factor, at_seen = factor[: len(times)], factor[seen]
            if observed:
                rest = (factor - self.gain @ np.linalg.pinv(own) @ at_seen) / np.maximum(left, _NOTHING_LEFT)[:, None]
                factor = np.where(self.left[:, None] > 0, rest, factor)
                self._matrix = factor @ factor.T
            self._times = Product(factor)

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that one step of one sample takes."""
        return 15 + (0 if self._times is None else self._times.size / 16 / len(self._periods))

    def of(self, normals: Array) -> Array:
        """From a column for each sample, a row for each."""
        return np.ascontiguousarray((normals[self._periods] if self._times is None else self._times(normals)).T)

    def correlation(self, steps: Indices) -> Array:
        """A row for each of these steps, with all the steps."""
        if self._matrix is not None:
            return self._matrix[steps]
        return np.asarray(self._periods[steps, None] == self._periods, dtype=float)


class Aim(NamedTuple):
    """One part of the density."""

    component: MixtureComponent  # in v
    shift: Array  # of the slow coordinates, at one step
    steps: Array  # the chance of each to be that one
    period: int  # which of the periods of the life it is fitted to; -1 for the evidence alone
    share: float = 1.0


class LifeDensity:
    """A mixture, each part of which aims at some of the steps. Only the `slow` paths are moved."""

    def __init__(
        self, size: int, steps: int, paths: Sequence[Path], aims: Sequence[Aim] = (), fast: Sequence[int] = ()
    ) -> None:
        self.size, self.steps, self.paths, self.aims, self.fast = size, steps, paths, list(aims), list(fast)
        self.slow = [place for place in range(len(paths)) if place not in fast]
        rest = (1 - _STANDARD_SHARE) / (sum(aim.share for aim in aims) or 1)
        self._versions = [[(each, rest * aim.share * part) for each, part in aim.component.versions()] for aim in aims]

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds that drawing and weighing one sample take."""
        shifted = sum(np.count_nonzero(aim.steps) for aim in self.aims if aim.shift.any())
        drawing = self.steps * (20 + sum(path.cost for path in self.paths))
        return float(drawing + len(self.aims) * (80 + self.size // 8) + 12 * shifted)

    def sample(self, draws: Draws, count: int) -> tuple[Array, Array]:
        """v, and the paths. Those of the fast coordinates are still to be moved."""
        paths = self.paths
        versions = [(aim, *each) for aim, group in zip(self.aims, self._versions, strict=True) for each in group]
        chosen = np.sort(np.searchsorted(np.cumsum([share for *_, share in versions]), draws.uniform(count)))
        v, z = draws.normal(self.size, count), np.empty((len(paths), count, self.steps))
        for place, path in enumerate(paths):
            is_white = path.is_new_at_every_step
            z[place] = draws.normal(count, self.steps) if is_white else path.of(draws.normal(path.width, count))
        starts = np.searchsorted(chosen, np.arange(len(versions) + 1)).tolist()
        for (aim, version, _), start, end in zip(versions, starts, starts[1:], strict=False):
            if start < end:
                v[:, start:end] = version.place(v[:, start:end])
                steps = np.searchsorted(np.cumsum(aim.steps)[:-1], draws.uniform(end - start))
                for place, shift in zip(self.slow, aim.shift, strict=True):
                    if shift:
                        z[place, start:end] += shift * paths[place].correlation(steps)
        return v, z

    def log_ratios(self, v: Array, z: Array) -> Array:
        """A row for each aim, and a last one for the rest: its part of the density, over that of the variables."""
        rows, radii2 = np.empty((len(self.aims) + 1, v.shape[1])), np.square(v).sum(axis=0)
        rows[-1] = math.log(_STANDARD_SHARE) if self.aims else 0.0
        for row, (aim, group) in enumerate(zip(self.aims, self._versions, strict=True)):
            projected = aim.component.directions @ v
            rows[row] = log_sum(
                np.array([each.log_ratio(projected, radii2) + math.log(share) for each, share in group])
            )
            if len(moved := np.flatnonzero(aim.shift)):
                steps = np.flatnonzero(aim.steps)
                span = slice(steps[0], steps[-1] + 1)
                along = sum(aim.shift[each] * z[self.slow[each], :, span] for each in moved)
                rows[row] += log_sum(along + np.log(aim.steps[span]), axis=1) - aim.shift @ aim.shift / 2
        return rows
