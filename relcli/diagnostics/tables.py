"""The warnings about tables, tabulated variables and equations: where they have no value, several, or a guessed one."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from relcli.diagnostics.formulas import failures_of, formulas_of, roughly, scattered
from relcli.distributions.base import Distribution
from relcli.distributions.mixture import Mixture
from relcli.distributions.tabulated import table_under
from relcli.events.event import Event, Failures, Finding
from relcli.events.kinds import event_of
from relcli.formula.graph import Routine, Tape
from relcli.formula.implicit import NARROW, Root, Worked, between, nodes_in, with_routines, worked_through
from relcli.joint.program import LookUp, axis_of
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, at
from relcli.numerics.normal import beta_of
from relcli.numerics.piecewise import Axis
from relcli.results.first_order import check_of
from relcli.results.sampled import point_text
from relcli.sampling.streams import Draws, Stream

_FEW = 5  # failures
NOTICEABLE = 0.1  # as a share of pf
# A variable may lie beyond its table by chance, or where it would fail at the table's end too. That is not so if
_TIPPED = 0.02  # this share of the failures turn on how far beyond it is, or, where that cannot be tried,
_DRAWN_THERE = 2.0  # if it is there so many times as often in failure.
_SCALES = (0.0, 1.0, 2.0, 4.0, 8.0)  # of the probes for undefined points, in standard deviations
_PROBES, _WORK = (30, 1000), 2e7  # the fewest and the most points of one kind, and their nanoseconds
_LEAST_PF, _MOST_FAILURES = 1e-20, 2000
_BEYOND_BETA, _REACH = 0.5, (3.0, 6.0)  # how far out further roots are sought, in standard deviations
_WORSE = 2.0  # times the pf, which is more than the scatter of two rough simulations
_SHIFT = 1e-6  # of a table's values


class End(NamedTuple):
    row: int
    side: int  # 1 for the high end, and -1 for the low
    value: float
    probability: float  # of lying beyond it
    part: Distribution  # the variable's distribution, or the part of its mixture that has the table
    weight: float  # of that part

    @property
    def bound(self) -> float:
        return self.part.upper if self.side > 0 else self.part.lower


def beyond_a_tabulated_variable(event: Event, finding: Finding, study: Study) -> Finding:
    result, check, ends = finding.result, check_of(finding.result), list(_ends(event.model))
    if not ends or (free := formulas_of(event)) is None:
        return finding
    pf = (check.pf if check else None) or result.pf or 0.0
    low, high = free.box(max(NOTICEABLE * pf, 1e-300))
    furthest = {-1: low.min(axis=1), 1: high.max(axis=1)}
    ends = [end for end in ends if end.probability and not end.side * (furthest[end.side][end.row] - end.value) <= 0]
    if not ends or (
        (own := failures_of(finding.region, free, _FEW)).x.size and not any(_notices(free.model, ends, own, pf))
    ):
        return finding  # a few failures can show that all is well, but it takes more to give a share
    return finding.also_warned(*_notices(free.model, ends, failures_of(finding.region, free), pf))


def _notices(model: Model, ends: list[End], failures: Failures, pf: float) -> Iterator[Notice]:
    for end in ends:
        name, share = model.names[end.row], _share_of_failures(model, end, failures)
        where = f"{name} {'above' if end.side > 0 else 'below'} {end.value:.6g}, where its table ends"
        if share >= NOTICEABLE:
            yield Notice(Code.BEYOND_TABLE, f"{share_of_pf(share)} from {where} and is extrapolated. Extend the table.")
        elif not (failures.x.size or pf) and math.isfinite(end.bound) and _worsens_beyond(model, end):
            message = f"Nothing fails, but that rests on {where} and is extrapolated to stop at {end.bound:.6g}."
            yield Notice(Code.BEYOND_TABLE, f"{message} Extend the table.")


def _ends(model: Model) -> Iterator[End]:
    """Of the tables that the file gives. A conditional variable's marginal distribution is one of our own making."""
    for row, variable in enumerate(model.variables):
        for weight, part in _parts(variable.distribution) if variable.family in ("tabulated", "mixture") else ():
            if table := table_under(part):
                below = math.exp(at(part.logcdf, math.nextafter(table.first, -math.inf)))
                yield End(row, -1, table.first, weight * below, part, weight)
                yield End(row, 1, table.last, weight * math.exp(at(part.logsf, table.last)), part, weight)


def _parts(whole: Distribution) -> list[tuple[float, Distribution]]:
    return list(zip(whole.weights, whole.parts, strict=True)) if isinstance(whole, Mixture) else [(1.0, whole)]


def share_of_pf(share: float) -> str:
    return f"{'Nearly all' if share > 0.95 else f'About {round(20 * share) * 5} %'} of pf comes"


def _share_of_failures(model: Model, end: End, failures: Failures) -> float:
    """Zero if they do not turn on the extrapolation."""
    x, values = failures.x, failures.x[end.row]
    own = end.weight * np.exp(end.part.logpdf(values) - model.joint.distributions[end.row].logpdf(values))
    beyond = np.where(end.side * (values - end.value) > 0, np.nan_to_num(own), 0.0)
    nearer, further = math.nextafter(end.value, end.side * math.inf), 2 * values - end.value
    tipped = (_g_with(model, x, end.row, nearer) >= 0) | (_g_with(model, x, end.row, further) >= 0)
    share, moves_others = failures.share(beyond), end.row not in model.joint.standing_alone
    turns_on_it = failures.share(beyond * tipped) > _TIPPED or (moves_others and share > _DRAWN_THERE * end.probability)
    return share if turns_on_it else 0.0


def _worsens_beyond(model: Model, end: End) -> bool:
    medians = model.joint.at_median.x[:, None]
    return bool(_g_with(model, medians, end.row, end.bound) < _g_with(model, medians, end.row, end.value))


def _g_with(model: Model, x: Array, row: int, value: Array | float) -> Array:
    x = x.copy()
    x[row] = value
    return model.limit_state.tape.evaluate(x.__getitem__, x.shape[1])


def beyond_a_table(event: Event, finding: Finding, study: Study) -> Finding:
    if (free := formulas_of(event)) is None:
        return finding
    probe, result = _Probe(free, finding), finding.result
    is_troubled = not result.converged or Code.UNDEFINED_SAMPLES in dict(result.warnings)
    return finding.also_warned(
        *probe.several_roots(), *(probe.undefined() if is_troubled else ()), *probe.beyond_tables()
    )


class _Probe:
    def __init__(self, event: Event, finding: Finding) -> None:
        self.event, (self.result, self.region) = event, finding
        self.joint, self.tape = event.model.joint, event.model.limit_state.tape
        self.routines = [node.routine for node, _ in nodes_in(self.tape) if node.routine]
        self.count = int(np.clip(_WORK / self.tape.cost, *_PROBES))

    @cached_property
    def _failures(self) -> Failures:
        return failures_of(self.region, self.event)

    def undefined(self) -> Iterator[Notice]:
        """One for each table or equation that leaves g undefined, with the likeliest example."""
        named: set[str] = set()
        x = scattered(self.event, self.region, _SCALES, self.count)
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
        x = self._where_it_matters()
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
        parts, count = list(self.event.parts()), max(self.count // 8, _PROBES[0])
        reach = np.clip(abs(beta_of(self.result.pf or _LEAST_PF)) + _BEYOND_BETA, *_REACH)
        points = [self._failures.drawn(count), *(x[:, None] for x in self.region.centres[:count])]
        for joint in parts:
            draws = Draws(0, Stream.PROBES).normal(joint.dimension, max(count // len(parts), _PROBES[0] // 2))
            points.insert(
                0, joint.x_of(np.hstack([0 * draws[:, :1], draws, reach * draws / np.linalg.norm(draws, axis=0)]))
            )
        return np.hstack(points)

    def beyond_tables(self) -> Iterator[Notice]:
        axes = {axis.table: axis for axis in map(axis_of, self.routines) if axis and axis.outside != "undefined"}
        if not axes or not self.result.converged:
            return
        for table, (axis, share) in _shares_outside(self.tape, self._failures).items():
            if table in axes and share >= NOTICEABLE:
                way = "held" if axes.pop(table).outside == "hold" else "extrapolated"
                message = f"{share_of_pf(share)} from outside {axis.span}, where its value is {way}."
                yield Notice(Code.BEYOND_TABLE, f"{message} Extend the table.")
        # Holding a load at its last value takes failures away, and those that are left cannot show it.
        if any(axis.outside == "hold" for axis in axes.values()):
            extended = with_routines(self.tape, _extended)
            result, region = roughly(event_of(self.event.model.with_g(extended)))
            other = result.pf or 0.0
            is_worse = other > _WORSE * max(float(self._failures.weights.sum()), self.result.pf or 0.0)
            for table, (axis, share) in _shares_outside(extended, region.sample()).items() if region.sample else ():
                if is_worse and table in axes and axis.outside == "hold" and share >= NOTICEABLE:
                    message = f"pf rests on the value being held outside {axis.span}."
                    fix = f"With outside: extend it would be about {other:.0e}. Extend the table."
                    yield Notice(Code.BEYOND_TABLE, f"{message} {fix}")


def _shares_outside(tape: Tape, failures: Failures) -> dict[str, tuple[Axis, float]]:
    """Of the failures, at which each table counts and is left. With the argument that leaves it most often."""
    x, shares = failures.drawn(_MOST_FAILURES), {}
    left: dict[str, list[tuple[int, Axis]]] = {}
    for node, operands, _, _ in worked_through(tape, x) if x.size else ():
        if (axis := axis_of(node.routine)) and (count := int(axis.excludes(operands[0]).sum())):
            left.setdefault(axis.table, []).append((count, axis))
    g = tape.evaluate(x.__getitem__, x.shape[1])
    for table, counts in left.items():
        moved = with_routines(tape, partial(_shifted_outside, table)).evaluate(x.__getitem__, x.shape[1])
        shares[table] = max(counts, key=lambda each: each[0])[1], float(np.mean(moved != g))
    return shares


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
