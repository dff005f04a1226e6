"""The curves that figures show beyond a result's own numbers. None of them evaluates an external model."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from relcli.distributions.base import Distribution
from relcli.formula.elements import by_vector, vector_of
from relcli.formula.graph import Tape
from relcli.joint.correlated import Field, StatedField
from relcli.joint.joint import Joint
from relcli.joint.variable import Variable
from relcli.methods.importance import ImportanceResult
from relcli.model.limit_state import Budget, LimitState
from relcli.model.model import Margin, Model
from relcli.numerics.arrays import Array, length, quiet
from relcli.results.first_order import FormResult, SystemResult, importance_of
from relcli.results.result import Result
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.sampler import Sampler
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import Space

_SAMPLES = 1000
_OF_A_FIELD = 5
_POINTS = 241
_NUMBERS = 4_000_000
_LEFT_OUT = 0.0005
_FEW_ATOMS = 10


class Scatter(NamedTuple):
    variables: tuple[Variable, Variable]
    values: Array  # a row for each of the two


def scatters_of(joint: Joint, importance: Mapping[str, float], most: int) -> list[Scatter]:
    """Of the pairs that matter most. The samples are always the same."""
    weights = [importance.get(name, 0.0) for name in joint.names]

    def weight(pair: tuple[int, int]) -> float:
        return weights[pair[0]] + weights[pair[1]]

    # One pair stands for all those between the same two vectors.
    ranked = sorted(_dependent_pairs(joint), key=weight, reverse=True)
    best: dict[tuple[str, ...], tuple[int, int]] = {}
    for pair in ranked:
        best.setdefault(tuple(vector_of(joint.names[row]) for row in pair), pair)
    pairs = list(best.values())[:most]
    if not pairs:
        return []
    with quiet():
        x = joint.x_of(Draws(0, Stream.PROBES).normal(joint.dimension, _SAMPLES))
    return [Scatter((joint.variables[first], joint.variables[second]), x[[first, second]]) for first, second in pairs]


def _dependent_pairs(joint: Joint) -> Iterator[tuple[int, int]]:
    """Those that the file ties together itself, and not by way of a third."""
    for block in joint.blocks:
        yield from product(block.given.tolist(), block.rows.tolist())
        if block.pairs:
            yield from ((pair.first, pair.second) for pair in block.pairs)
        elif isinstance(block, Field):  # one with points has a figure of its own
            rows = block.rows.tolist()
            for stated in (stated for stated in block.stated if not stated.points):
                yield from combinations([row for row in rows if vector_of(joint.names[row]) == stated.vector][:2], 2)
        elif block.coupled:
            yield from combinations(block.rows.tolist(), 2)


class FieldSamples(NamedTuple):
    stated: StatedField
    names: list[str]
    unit: str
    points: Array  # a row for each coordinate
    point_units: list[str]
    samples: Array  # a row for each
    medians: Array


def samples_of_fields(model: Model) -> list[FieldSamples]:
    """The samples are always the same."""
    joint = model.joint
    fields = [stated for block in joint.fields for stated in block.stated if stated.points]
    if not fields:
        return []
    with quiet():
        x = joint.x_of(Draws(0, Stream.PROBES).normal(joint.dimension, _OF_A_FIELD))
        medians = joint.x_of(np.zeros(joint.dimension))
    vectors, found = by_vector(joint.names), []
    for stated in fields:
        names = vectors[stated.vector]
        rows = [joint.row_of[name] for name in names]
        # An element that is held at a value is no variable, so its point is left out.
        points = np.array(stated.points)[:, [int(name.rpartition("[")[2][:-1]) - 1 for name in names]]
        units = [model.constant_units.get(f"{coordinate}[1]", "") for coordinate in stated.coordinates]
        found.append(
            FieldSamples(stated, names, joint.variables[rows[0]].unit, points, units, x[rows].T, medians[rows])
        )
    return found


class Profile(NamedTuple):
    x: Array
    density: Array
    cdf: Array
    unit: str = ""
    atoms: Sequence[tuple[float, float]] = ()  # values that have a probability of their own, each with that


class MarginShapes(NamedTuple):
    capacity: Profile | None  # None for a fixed value
    demand: Profile | None
    fixed: tuple[float, float]  # the medians
    factor: Profile | None
    margin: Profile | None
    unit: str


class Section(NamedTuple):
    """A plane through standard normal space. With one variable, the second axis is g itself."""

    axes: tuple[int, ...]
    grids: tuple[Array, ...]
    g: Array | None  # None for an external model
    components: dict[str, Array]
    design_points: Array  # all of these have a column for each point
    path: Array
    centres: Array


def _space_of(model: Model) -> Space:
    return Space(model.name, LimitState(model.joint, model.limit_state.tape, Budget()))


def profile_of(distribution: Distribution, unit: str = "", also: Sequence[float] = ()) -> Profile:
    """Over nearly all its probability, and out to any values in `also`."""
    with quiet():
        cases = distribution.scenarios()
        atoms = [(case, weight) for weight, case in cases if not isinstance(case, Distribution)]
        parts = [case for _, case in cases if isinstance(case, Distribution)]
        # A rare load is what matters, so it is shown however little probability it has.
        ends = [each.quantile(p) for each in (distribution, *parts) for p in (_LEFT_OUT, 1 - _LEFT_OUT)] + [*also]
        ends += [value for value, _ in atoms] if len(atoms) <= _FEW_ATOMS else []
        atoms = [atom for atom in atoms if min(ends) <= atom[0] <= max(ends)]
        atoms = atoms[:: len(atoms) // _POINTS + 1]
        room = 0.04 * (max(ends) - min(ends)) or 1.0
        x = np.linspace(min(ends) - room, max(ends) + room, _POINTS)
        steps = np.array([value for value, _ in atoms])
        x = np.sort(np.concatenate([x, steps, np.nextafter(steps, -np.inf)]))
        density = np.nan_to_num(np.exp(distribution.logpdf(x)), posinf=0.0)
        return Profile(x, density, np.exp(distribution.logcdf(x)), unit, atoms)


def margin_shapes(model: Model, margin: Margin) -> MarginShapes:
    """A single variable is drawn exactly, and a formula from samples."""
    x = Sampler(_space_of(model).limit_state, 0).points(SampleBlock(0, min(400_000, _NUMBERS // len(model.variables))))
    sides = [side.tape.evaluate(x.__getitem__, x.shape[1]) for side in (margin.capacity, margin.demand)]
    alone = [
        model.variables[min(tape.inputs)] if len(tape.nodes) == len(tape.inputs) == 1 else None
        for tape in (margin.capacity.tape, margin.demand.tape)
    ]
    capacity, demand = (
        profile_of(v.distribution) if v else _sampled(values) for v, values in zip(alone, sides, strict=True)
    )
    with quiet():
        factors = np.where(sides[1] > 0, sides[0] / sides[1], np.where(sides[0] < sides[1], -np.inf, np.inf))
        medians = float(np.median(np.nan_to_num(sides[0]))), float(np.median(np.nan_to_num(sides[1])))
        factor = _sampled(factors, 1.0, most=3 * medians[0] / medians[1]) if min(medians) > 0 else None
        return MarginShapes(
            capacity,
            demand,
            medians,
            factor,
            _sampled(sides[0] - sides[1], 0.0),
            next((v.unit for v in alone if v and v.unit), ""),
        )


def _sampled(values: Array, through: float | None = None, most: float = np.inf) -> Profile | None:
    ordered = np.sort(values[~np.isnan(values)])
    finite = ordered[np.isfinite(ordered)]
    if not finite.size or finite[0] == finite[-1]:
        return None
    low, high = finite[int(_LEFT_OUT * finite.size)], min(finite[-1 - int(_LEFT_OUT * finite.size)], most)
    low, high = (low, high) if through is None else (min(low, through), max(high, through))
    room = 0.04 * (high - low) or 1.0
    x = np.linspace(low - room, high + room, _POINTS)
    step = x[1] - x[0]
    smoothing = np.exp(-0.5 * (np.arange(-9, 10) / 3) ** 2)
    edges = x[0] + step * (np.arange(-9, _POINTS + 10) - 0.5)
    counts = np.convolve(np.diff(np.searchsorted(ordered, edges)), smoothing / smoothing.sum(), "valid")
    return Profile(x, counts / step / values.size, np.searchsorted(ordered, x) / values.size)


def section_of(model: Model, found: Result) -> Section:
    """Through the nearest design point, along the two coordinates that matter most there."""
    joint, space = model.joint, _space_of(model)

    def in_u(points: Sequence[Mapping[str, float]]) -> Array:
        columns = [joint.u_of(np.array(list(point.values()))) for point in points]
        return np.array([u for u in columns if np.isfinite(u).all()]).reshape(-1, joint.dimension).T

    parts = found.components.values() if isinstance(found, SystemResult) else [found]
    searched = sorted((part for part in parts if isinstance(part, FormResult)), key=lambda part: -(part.pf or 0))
    points = in_u([each.point for part in searched for each in part.design_points])
    steps = found.iterations if isinstance(found, FormResult) else ()
    path = in_u([step.point for step in steps[:1]] + [step.next_point for step in steps])
    centres = in_u([centre.point for centre in found.centres] if isinstance(found, ImportanceResult) else [])
    through = np.hstack([points, centres, path[:, ::-1], np.zeros((joint.dimension, 1))])[:, 0]
    variables, importance = [axis.variable for axis in joint.axes], importance_of(found)
    weights = np.array(list(importance.values()))[variables] if importance else np.abs(through)
    for block in joint.fields:  # its coordinates are modes, not elements
        weights[block.axes] = (through[block.axes] / (length(through) or 1.0)) ** 2
    used = np.isin(variables, model.variables_in(space.tape))
    axes = sorted(np.argsort(-(weights + used), kind="stable")[:2].tolist())
    nearby = [u for u in np.hstack([points, centres]).T if length(u) < length(through) + 3]
    reach = max([3.0 if nearby else 6.0, *(1.25 * length(u[axes]) + 0.7 for u in nearby)])
    count = _POINTS if space.dimension + len(space.tape.nodes) < 500 else 61 if space.dimension < 500 else 31
    grids = tuple(np.meshgrid(*[np.linspace(-reach, reach, count)] * len(axes)))

    def on_grid(tape: Tape) -> Array:
        u = np.repeat(through[:, None], grids[0].size, axis=1)
        u[axes] = [grid.ravel() for grid in grids]
        return space.part(tape).values(u).reshape(grids[0].shape)

    if model.external is not None:
        return Section(tuple(axes), grids, None, {}, points, path, centres)
    with quiet():
        shown = list(model.system.components.items())[:6] if model.system else []
        return Section(
            tuple(axes),
            grids,
            on_grid(space.tape),
            {name: on_grid(part.tape) for name, part in shown},
            points,
            path,
            centres,
        )
