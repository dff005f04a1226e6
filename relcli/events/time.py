"""g and the observed quantities at many steps at once. What does not change with time is worked out only once.

A sample has `fixed` coordinates, which are those of the lasting variables and then those that give a changing variable
where it was observed, and it has a path for each changing coordinate. Arrays have a row for each sample and a column
for each step.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from relcli.events.paths import Path
from relcli.formula.elements import vector_of
from relcli.formula.graph import Graph
from relcli.formula.tape import CONSTANT, INPUT, Tape
from relcli.joint.field import modes_of
from relcli.joint.independent import Independent
from relcli.joint.marginals import Marginals
from relcli.joint.program import Stack
from relcli.model.external import Runner
from relcli.model.life import Condition, Life, Measurement, Renewal
from relcli.model.model import Model
from relcli.numerics.arrays import Array, Indices, quiet

Paths = Array | Sequence[Array]  # one for each changing coordinate; a single row stands for every sample


class TimeVariantLimitState:
    def __init__(self, life: Life[Model], tape: Tape, runner: Runner | None) -> None:
        model = life.whole
        self.times, self.survived, self.runner = life.times, life.survived, runner
        self.joint, self.external, self.tape = model.joint, model.external, tape
        self.measurements, self.conditions, self.has_time = life.measurements, life.conditions, bool(life.name)
        self.undefined_fails = False
        joint = self.joint
        renewals = [life.renewals.get(vector_of(joint.names[axis.variable])) for axis in joint.axes]
        paths: dict[Renewal, Path] = {each: Path(each, life.times) for each in set(life.renewals.values())}
        self.changing = [axis for axis, each in enumerate(renewals) if each]
        self.paths = [paths[each] for each in renewals if each]
        self.lasting = [axis for axis in range(joint.dimension - self.has_time) if not renewals[axis]]
        self.moving = self._moving_rows(life)
        self._split(tape)
        self._observed_steps()
        alone = [row for block in joint.blocks if isinstance(block, Independent) for row in block.rows.tolist()]
        self._alone = [row for row in alone if row in self.moving and row != self.clock]
        self._marginals = [Marginals([joint.distributions[row]]) for row in self._alone]
        self._blocks = [
            block
            for block in joint.blocks
            if not isinstance(block, Independent) and not self.moving.isdisjoint(block.rows.tolist())
        ]

    @property
    def clock(self) -> int:
        return len(self.joint.names) - 1 if self.has_time else -1

    @property
    def runs_a_model_at_each_step(self) -> bool:
        return max(self.moving, default=0) >= len(self.joint.names)

    def _moving_rows(self, life: Life[Model]) -> set[int]:
        """The variables, and a model's outputs, that differ from step to step."""
        joint = self.joint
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
        self._rest = rest.tape(in_rest(len(tape.nodes) - 1))
        self._parts = whole.tape(whole.call(Stack(), *parts)) if parts else None

    def _observed_steps(self) -> None:
        """For each changing coordinate that is observed: at which steps, and from which fixed coordinates."""
        self.fixed, self.observed = len(self.lasting), dict[int, tuple[Indices, slice, Array]]()
        seen = [(self.step_of(each.at), self.axes_in(tape)) for each, tape in self.observations]
        for place, (axis, path) in enumerate(zip(self.changing, self.paths, strict=True)):
            if len(steps := np.array(sorted({step for step, axes in seen if axis in axes}), dtype=np.intp)):
                factor = modes_of(path.correlation(steps)[:, steps]).factor
                self.observed[place] = steps, slice(self.fixed, self.fixed + factor.shape[1]), factor
                self.fixed += factor.shape[1]

    @property
    def observations(self) -> list[tuple[Measurement | Condition, Tape]]:
        return [*((each, each.tape) for each in self.measurements), *((each, each.margin) for each in self.conditions)]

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

    def step_of(self, time: float | None) -> int:
        """That which ends at or after it."""
        return min(int(np.searchsorted(self.times, (time or 0.0) * (1 - 1e-12))), len(self.times) - 1)

    @cached_property
    def cost(self) -> tuple[float, float]:
        """Roughly the nanoseconds for a sample, and then for each step at which g is asked for."""
        once = self.joint.cost + 16 * self.fixed + (self._parts.cost if self._parts else 0)
        blocks = sum(block.cost + 40 * len(block.rows) for block in self._blocks)
        return once, 5 + 2 * self._rest.cost + 30 * len(self._alone) + blocks

    @property
    def width(self) -> int:
        """The arrays that are held at once for each step."""
        return self._rest.width + len(self.changing) + (len(self.joint.names) if self._blocks else 0)

    def of(self, fixed: Array) -> "Lives":
        return Lives(self, fixed)


class Lives:
    """Some samples, by their fixed coordinates."""

    def __init__(self, course: TimeVariantLimitState, fixed: Array) -> None:
        self.course, self.fixed, self.count = course, fixed, fixed.shape[1]
        self._u = np.zeros((course.joint.dimension, self.count))
        self._u[course.lasting] = fixed[: len(course.lasting)]
        self.evaluations = self.undefined = 0
        self._latest: dict[int, tuple[Array, Array]] = {}  # z and x of each variable, since few change between calls

    @cached_property
    def x(self) -> Array:
        """Only the rows of the lasting variables mean anything."""
        with quiet():
            return self.course.joint.x_of(self._u)

    @cached_property
    def _outputs(self) -> Array:
        return self._run(self.x.__getitem__, self.count)

    @cached_property
    def _parts(self) -> Array:
        assert self.course._parts is not None
        return self.course._parts.evaluate(self._lasting, self.count)

    def _lasting(self, row: int) -> Array:
        count = len(self.course.joint.names)
        values: Array = self._parts[-1 - row] if row < 0 else self.x[row] if row < count else self._outputs[row - count]
        return values

    def _run(self, column: Callable[[int], Array], size: int) -> Array:
        external, runner = self.course.external, self.course.runner
        assert external is not None and runner is not None
        return runner.outputs(np.array([tape.evaluate(column, size) for tape in external.input_tapes]))

    def as_observed(self, z: Array) -> Array:
        """Whole paths, made to pass through the values that the fixed coordinates give them."""
        z = z.copy() if self.course.observed else z
        for place, (steps, coordinates, factor) in self.course.observed.items():
            rows = self.course.paths[place].correlation(steps)
            gaps = (factor @ self.fixed[coordinates]).T - z[place][:, steps]
            z[place] += gaps @ np.linalg.pinv(rows[:, steps]) @ rows
        return z

    def columns(self, z: Paths, times: Array) -> Callable[[int], Array]:
        """Gives each input of a tape, flattened. `times` is a row for all the samples, or a column of their own."""
        course, joint = self.course, self.course.joint
        steps, count = times.shape[1], len(joint.names)
        u = dict(zip(course.changing, z, strict=True))

        def flat(values: Array) -> Array:
            return np.broadcast_to(values, (self.count, steps)).ravel()

        known = {course.clock: flat(times)} if course.has_time else {}
        with quiet():
            for row, marginal in zip(course._alone, course._marginals, strict=True):
                path = u[joint.axis_of[row]]
                if row not in self._latest or self._latest[row][0] is not path:
                    self._latest[row] = path, flat(marginal.x_of(path.reshape(1, -1)).reshape(path.shape))
                known[row] = self._latest[row][1]
            x = np.empty((count if course._blocks else 0, self.count * steps))
            for block in course._blocks:
                for row in block.given.tolist():
                    x[row] = known[row] if row in known else np.repeat(self.x[row], steps)
                own = [flat(u[axis]) if axis in u else np.repeat(self._u[axis], steps) for axis in block.axes.tolist()]
                known |= zip(block.rows.tolist(), block.x_of(np.array(own), x), strict=True)

        def column(row: int) -> Array:
            if row not in known and row in course.moving:
                known.update(enumerate(self._run(column, self.count * steps), count))
            return known[row] if row in known else np.repeat(self._lasting(row), steps)

        return column

    def g(self, z: Paths, steps: Indices | None = None) -> Array:
        """At all the steps, or at one for each sample."""
        times = self.course.times[None] if steps is None else self.course.times[steps, None]
        size = self.count * times.shape[1]
        g = self.course._rest.evaluate(self.columns(z, times), size).reshape(self.count, -1)
        undefined = np.isnan(g)
        self.evaluations, self.undefined = self.evaluations + size, self.undefined + int(np.count_nonzero(undefined))
        return np.where(undefined, -np.inf, g) if self.course.undefined_fails else g

    def exact_chances(self, z: list[Array], fast: list[int]) -> Array | None:
        """Of failure at each step given all but the fast coordinates, where g is simple enough for that."""
        return None

    def residuals(self) -> Array:
        """A row for each measurement, in stds of its error."""
        stated = self.course.measurements
        values = self._observed([(each.tape, each.at) for each in stated])
        with quiet():
            return np.array([(row - each.value) / each.std for row, each in zip(values, stated, strict=True)])

    def margins(self) -> Array:
        """A row for each condition, negative where it holds."""
        values = self._observed([(each.margin, each.at) for each in self.course.conditions])
        return np.nan_to_num(values, nan=np.inf, posinf=np.inf)

    def _observed(self, wanted: Sequence[tuple[Tape, float | None]]) -> Array:
        course, rows = self.course, np.empty((len(wanted), self.count))
        for time in {at for _, at in wanted}:
            z = np.zeros((len(course.changing), self.count, 1))
            for place, (steps, coordinates, factor) in course.observed.items():
                for row in factor[steps == course.step_of(time)]:
                    z[place, :, 0] = row @ self.fixed[coordinates]
            column = self.columns(z, np.array([[course.times[-1] if time is None else time]]))
            for index, (tape, at) in enumerate(wanted):
                if at == time:
                    rows[index] = tape.evaluate(column, self.count)
        return rows
