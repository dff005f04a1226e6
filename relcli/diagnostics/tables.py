"""The warnings about a formula's tables and equations: where they have no value, several, or only a guessed one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from relcli.analysis.run import space_of
from relcli.diagnostics.stand_in import with_fitted_outputs
from relcli.diagnostics.tabulated import NOTICEABLE, ROUGH, share_of_pf, with_g
from relcli.estimators.subset import simulate_subsets
from relcli.formula.implicit import NARROW, Root, between
from relcli.formula.inspection import Worked, nodes_in, with_routines, worked_through
from relcli.formula.tape import Routine, Tape
from relcli.joint.program import LookUp, axis_of
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, quiet
from relcli.numerics.normal import beta_of
from relcli.numerics.piecewise import Axis
from relcli.results.first_order import FormResult
from relcli.results.result import Result
from relcli.results.sampled import point_text
from relcli.sampling.streams import Draws, Stream

_SIGNS_OF_TROUBLE = {Code.UNDEFINED_SAMPLES, Code.UNDEFINED_AT_MEANS}
_SCALES = (0.0, 1.0, 2.0, 4.0, 8.0)  # of the probes for undefined points, in standard deviations
_PROBES, _WORK = (30, 1000), 2e7  # the fewest and the most points of one kind, and their nanoseconds
_LEVEL = 1000  # samples in each of a subset simulation
_LEAST_PF = 1e-20
_BEYOND_BETA, _REACH = 0.5, (3.0, 6.0)  # how far out further roots are sought, in standard deviations
_WORSE = 2.0  # times the pf, which is more than the scatter of two rough simulations
_SHIFT = 1e-6  # of a table's values


def with_table_and_root_warnings(model: Model, result: Result, seen: Array | None) -> Result:
    """Only formulas are evaluated, and on no budget. `seen` holds the points at which an external model has been."""
    with quiet():
        tape = model.limit_state.tape if seen is None else with_fitted_outputs(model, seen, keeps_sign=False)
        if tape is None or model.takes_outputs(tape):
            return result
        probe = _Probe(with_g(model, tape), result)
        is_troubled = not result.converged or not _SIGNS_OF_TROUBLE.isdisjoint(dict(result.warnings))
        notices = [*probe.several_roots(), *(probe.undefined() if is_troubled else ()), *probe.beyond_tables()]
    return replace(result, warnings=(*result.warnings, *notices))


class _Probe:
    def __init__(self, model: Model, result: Result) -> None:
        self.model, self.result, self.joint, self.tape = model, result, model.joint, model.limit_state.tape
        self.routines = [node.routine for node, _ in nodes_in(self.tape) if node.routine]
        count = int(np.clip(_WORK / self.tape.cost, *_PROBES))
        self.draws = Draws(0, Stream.PROBES).normal(self.joint.dimension, count)

    def undefined(self) -> Iterator[Notice]:
        """One for each table or equation that leaves g undefined, with the likeliest example."""
        named: set[str] = set()
        draws = self.draws[:, np.argsort(np.square(self.draws).sum(axis=0))]
        x = self.joint.x_of(np.hstack([scale * draws if scale else 0 * draws[:, :1] for scale in _SCALES]))
        x = x[:, np.isnan(self.tape.evaluate(x.__getitem__, x.shape[1]))]
        for step in worked_through(self.tape, x) if x.size else ():
            root, axis = step.node.routine, axis_of(step.node.routine)
            name = axis.table if axis else root.name if isinstance(root, Root) else ""
            if not name or name in named:
                continue
            for column in np.flatnonzero(np.isnan(step.value) & np.isfinite(step.operands).all(axis=0))[:1]:
                named.add(name)
                at, operands = point_text(self.joint, x[:, column]), [each[column, None] for each in step.operands]
                if axis:
                    fix = "Extend the table, or give it outside: hold or outside: extend."
                    yield Notice(Code.OUTSIDE_TABLE, f"g is undefined at {at}: {axis.passed_by(*operands[0])}. {fix}")
                elif isinstance(root, Root) and not len(root.every_root(*operands)[1]):
                    yield _no_root(root, operands, at)

    def several_roots(self) -> Iterator[Notice]:
        if not any(isinstance(routine, Root) for routine in self.routines):
            return
        named: set[str] = set()
        x = self.joint.x_of(self._where_it_matters())
        for node, operands, _, _ in worked_through(self.tape, x):
            if not isinstance(root := node.routine, Root) or root.name in named:
                continue
            owners, roots = root.every_root(*operands)
            for first in np.flatnonzero(np.diff(owners) == 0)[:1]:
                named.add(root.name)
                column = owners[first]
                message = (
                    f"{root.name} has several roots {between(operands[0][column], operands[1][column])}, such as "
                    f"{roots[first]:.6g} and {roots[first + 1]:.6g} at {point_text(self.joint, x[:, column])}."
                )
                yield Notice(Code.SEVERAL_ROOTS, f"{message} {NARROW}")

    def _where_it_matters(self) -> Array:
        """The medians and around them, a sphere just beyond β, and where g fails. Each point takes many trials."""
        draws = self.draws[:, : max(self.draws.shape[1] // 8, _PROBES[0])]
        reach = np.clip(abs(beta_of(self.result.pf or _LEAST_PF)) + _BEYOND_BETA, *_REACH)
        points = [0 * draws[:, :1], draws, reach * draws / np.linalg.norm(draws, axis=0)]
        if isinstance(result := self.result, FormResult) and result.design_point and not self.joint.is_reduced:
            centres = [result.design_point, *(other.point for other in result.design_points)]
            u = np.array([self.joint.u_of(np.array([each[name] for name in self.joint.names])) for each in centres]).T
            if np.isfinite(u).all():
                return np.hstack([*points, u, u[:, np.arange(draws.shape[1]) % len(centres)] + draws / 2])
        failures = self._as_stated[1]
        return np.hstack([*points, failures[:, :: failures.shape[1] // draws.shape[1] + 1]])

    def beyond_tables(self) -> Iterator[Notice]:
        axes = {axis.table: axis for axis in map(axis_of, self.routines) if axis and axis.outside != "undefined"}
        if not axes or not self.result.converged:
            return
        pf, failures = self._as_stated
        for table, (axis, share) in self._shares_outside(self.tape, failures).items():
            if table in axes and share >= NOTICEABLE:
                way = "held" if axes.pop(table).outside == "hold" else "extrapolated"
                message = f"{share_of_pf(share)} from outside {axis.span}, where its value is {way}."
                yield Notice(Code.BEYOND_TABLE, f"{message} Extend the table.")
        # Holding a load at its last value takes failures away, and those that are left cannot show it.
        if any(axis.outside == "hold" for axis in axes.values()):
            extended = with_routines(self.tape, _extended)
            other, failures = self._simulated(extended)
            for table, (axis, share) in self._shares_outside(extended, failures).items():
                is_worse = other > _WORSE * max(pf, self.result.pf or 0.0)
                if is_worse and table in axes and axis.outside == "hold" and share >= NOTICEABLE:
                    message = f"pf rests on the value being held outside {axis.span}."
                    fix = f"With outside: extend it would be about {other:.0e}. Extend the table."
                    yield Notice(Code.BEYOND_TABLE, f"{message} {fix}")

    def _shares_outside(self, tape: Tape, u: Array) -> dict[str, tuple[Axis, float]]:
        """Of the points, at which each table counts and is left. With the argument that leaves it most often."""
        x, shares = self.joint.x_of(u), {}
        left: dict[str, list[tuple[int, Axis]]] = {}
        for node, operands, _, _ in worked_through(tape, x) if u.size else ():
            if (axis := axis_of(node.routine)) and (count := int(axis.excludes(operands[0]).sum())):
                left.setdefault(axis.table, []).append((count, axis))
        g = tape.evaluate(x.__getitem__, x.shape[1])
        for table, counts in left.items():
            moved = with_routines(tape, partial(_shifted_outside, table)).evaluate(x.__getitem__, x.shape[1])
            shares[table] = max(counts, key=lambda each: each[0])[1], float(np.mean(moved != g))
        return shares

    @cached_property
    def _as_stated(self) -> tuple[float, Array]:
        return self._simulated(self.tape)

    def _simulated(self, tape: Tape) -> tuple[float, Array]:
        """A rough pf, and some failures in u."""
        space = space_of(with_g(self.model, tape), ROUGH)
        found = simulate_subsets(space, space.draws(0, Stream.PROBES), space.level_size(_LEVEL), _LEAST_PF)
        return found.estimate.pf, found.failures


def _no_root(root: Root, operands: list[Array], at: str) -> Notice:
    low, high, *given = operands
    at_the_ends = worked_through(root.residual, [np.hstack([low, high]), *(each.repeat(2) for each in given)])
    fix = "Widen between. If there is truly no solution there, say with where(…) what g is then."
    if axis := next(filter(None, map(_table_left, at_the_ends)), None):
        fix = f"It may lie outside {axis.span}. Extend the table, or widen between."
    return Notice(Code.NO_ROOT, f"g is undefined at {at}: {root.why_undefined(*low, *high)}. {fix}")


def _table_left(step: Worked) -> Axis | None:
    axis = axis_of(step.node.routine)
    return axis if axis and axis.outside == "undefined" and axis.excludes(step.operands[0]).any() else None


def _extended(routine: Routine) -> Routine:
    axis = axis_of(routine)
    return LookUp(axis.extended, axis) if axis and axis.outside == "hold" else routine


class _Shifted(Routine):
    """A look-up that is a little off outside its table, which shows whether g depends on it there."""

    def __init__(self, routine: Routine, axis: Axis) -> None:
        self.routine, self.axis = routine, axis

    def __call__(self, *arguments: Array) -> Array:
        shift = _SHIFT * float(np.abs(self.axis.extended.pieces[1]).max() or 1.0)
        return self.routine(*arguments) + shift * self.axis.excludes(arguments[0])


def _shifted_outside(table: str, routine: Routine) -> Routine:
    axis = axis_of(routine)
    return _Shifted(routine, axis) if axis and axis.table == table else routine
