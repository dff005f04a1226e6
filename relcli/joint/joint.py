"""The variables, and the ordered blocks that make them from u."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cache, cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.gaussian import Gaussian
from relcli.distributions.modifiers import unshifted
from relcli.formula.graph import INPUT, Node, Tape
from relcli.joint.block import Block, EquivalentNormals
from relcli.joint.correlation import Pair
from relcli.joint.independent import Independent
from relcli.joint.marginals import Marginals
from relcli.joint.variable import Variable
from relcli.numerics.arrays import Array, Indices, at, length, quiet

if TYPE_CHECKING:
    from relcli.joint.conditional import Conditional
    from relcli.joint.correlated import Field
    from relcli.joint.program import Program

# Roughly the nanoseconds that one sample takes for each variable.
_BY_FORMULA, _BY_TABLE = 10, 40
_PRODUCTS_IN_A_NANOSECOND = 16
_CALL_OF_A_BLOCK = 300_000  # nanoseconds
_SHORT_CHAIN = 20  # conditional variables


class Coordinate(NamedTuple):
    """Of u."""

    variable: int  # the one that it goes by
    decorrelated: bool


class Joint:
    is_conditioned = False  # on measurements, so that its blocks do not take its coordinates as they are

    def __init__(self, variables: Sequence[Variable], blocks: Sequence[Block]) -> None:
        self.variables, self.blocks = tuple(variables), tuple(blocks)
        self.names = tuple(variable.name for variable in variables)
        self.distributions = tuple(variable.distribution for variable in variables)
        self.pairs = tuple(pair for block in blocks for pair in block.pairs)
        self.copulas = tuple(copula for block in blocks for copula in block.copulas)
        self.dimension = sum(len(block.axes) for block in blocks)
        self.coupled = sum(block.coupled for block in blocks)
        self.streams = self.dimension + sum(block.spare for block in blocks)
        self._is_one_block_in_order = len(blocks) == 1 and bool((np.diff(blocks[0].rows) > 0).all())
        self.beyond_nataf = [block for block in blocks if block.kind in ("conditional", "other")]
        self.fields = cast("list[Field]", [block for block in blocks if block.kind == "field"])
        self.is_reduced = any(len(block.axes) < len(block.rows) for block in self.fields)  # not every x has a u
        self.conditionals = cast("list[Conditional]", [block for block in blocks if block.kind == "conditional"])

    def x_of(self, u: Array) -> Array:
        """One point, or a column for each."""
        x = np.empty((len(self.variables), *u.shape[1:]))
        if self._is_one_block_in_order:  # which saves two copies
            return self.blocks[0].x_of(u, x)
        for block in self.blocks:
            x[block.rows] = block.x_of(u[block.axes], x)
        return x

    def u_of(self, x: Array) -> Array:
        u = np.empty((self.dimension, *x.shape[1:]))
        with quiet():
            for block in self.blocks:
                u[block.axes] = block.u_of(x)
        return u

    def normals_at(self, u: Array, x: Array | None = None) -> EquivalentNormals:
        """`x` saves a round trip through u where the point was given as x."""
        return EquivalentNormals(self.blocks, u, self.x_of(u) if x is None else x)

    @cached_property
    def at_median(self) -> EquivalentNormals:
        with quiet():
            return self.normals_at(np.zeros(self.dimension))

    def trace_variable(self, row: int) -> Program:
        return self.trace(Tape((Node(INPUT, (), row),)))

    def trace(self, tape: Tape | None = None) -> Program:
        """From draws to a function of the variables, or without one to a row for each variable.

        A variable is traced where it is first needed, so that an engine need not hold them all at once.
        """
        from relcli.joint.program import Stack, Tracer

        homes = {row: (block, index) for block in self.blocks for index, row in enumerate(block.rows.tolist())}

        @cache
        def tracing(block: Block) -> Callable[[int], int]:
            return block.trace(tracer)

        @cache
        def variable(row: int) -> int:
            block, index = homes[row]
            return tracing(block)(index)

        spare = iter(range(self.dimension, self.streams))
        tracer = Tracer(variable, {block: list(islice(spare, block.spare)) for block in self.blocks})
        # In order, so that a long chain of conditional variables needs no deep recursion.
        needed = self.with_those_given(range(len(self.variables)) if tape is None else tape.inputs)
        for block in self.conditionals if len(self.conditionals) > _SHORT_CHAIN else ():
            if block.row in needed:
                variable(block.row)
        if tape is None:
            return tracer.program(tracer.graph.call(Stack(), *map(variable, range(len(self.variables)))))
        return tracer.program(tracer.graph.splice(tape, variable))

    @property
    def coupling_cost(self) -> int:
        in_fields = sum(block.coupled for block in self.fields)
        products = (self.coupled - in_fields) ** 2 + sum(block.times.size for block in self.fields)
        return products // _PRODUCTS_IN_A_NANOSECOND

    @cached_property
    def call_cost(self) -> int:
        """Roughly the nanoseconds that any call takes for the copulas and the conditional variables."""
        return _CALL_OF_A_BLOCK * len(self.beyond_nataf)

    @cached_property
    def cost(self) -> int:
        """Roughly the nanoseconds that x takes for one sample of u."""
        each = (_BY_FORMULA if isinstance(unshifted(one), Gaussian) else _BY_TABLE for one in self.distributions)
        return sum(each) + self.coupling_cost + sum(block.cost for block in self.blocks)

    @cached_property
    def axes(self) -> list[Coordinate]:
        found = {
            axis: Coordinate(int(block.rows[min(index, len(block.rows) - 1)]), block.is_decorrelated(index))
            for block in self.blocks
            for index, axis in enumerate(block.axes.tolist())
        }
        return [found[axis] for axis in range(self.dimension)]

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @cached_property
    def axis_of(self) -> Indices:
        """For each variable that is not in a field, its own coordinate."""
        axes = np.zeros(len(self.variables), dtype=np.intp)
        for block in self.blocks:
            axes[block.rows[: len(block.axes)]] = block.axes[: len(block.rows)]
        return axes

    def importance(self, d: Array) -> Array:
        """The share of each variable, from the scaled derivatives. A field's elements act together, so theirs add."""
        d = d.copy()
        for block in (block for block in self.fields if d[block.rows].any()):
            d[block.rows] *= length(block.factor.T @ d[block.rows]) / length(d[block.rows])
        return (d / length(d)) ** 2

    def carried(self, u: Array, other: Joint) -> Array:
        """The point that matches u in a distribution with slightly other numbers, where a field has other modes."""
        if not self.fields:
            return u
        d, carried = self.at_median.gradient_in_z(u), np.empty(other.dimension)
        for old, new in zip(self.blocks, other.blocks, strict=True):
            carried[new.axes] = u[old.axes] if new.kind != "field" else cast("Field", new).factor.T @ d[new.rows]
        return carried

    @cached_property
    def standing_alone(self) -> frozenset[int]:
        """The variables that depend on no other, and on which none depends."""
        independent = {row for block in self.blocks if isinstance(block, Independent) for row in block.rows.tolist()}
        return frozenset(independent.difference(*(block.given.tolist() for block in self.blocks)))

    @cached_property
    def pairs_from(self) -> dict[int, list[Pair]]:
        """By their first variable."""
        pairs: dict[int, list[Pair]] = {}
        for pair in self.pairs:
            pairs.setdefault(pair.first, []).append(pair)
        return pairs

    def ends(self, z: Array) -> Array:
        """A row for each variable, of its own fractiles at these normal images. NaN where they are not known well."""
        known = [row for row, each in enumerate(self.distributions) if each.is_exact]
        x = np.full((len(self.variables), len(z)), np.nan)
        x[known] = Marginals([self.distributions[row] for row in known]).x_of(np.tile(z, (len(known), 1)))
        return x

    def with_those_given(self, rows: Iterable[int]) -> set[int]:
        """These variables, and all that their parameters depend on."""
        found = set(rows)
        for block in reversed(self.conditionals):
            found |= set(block.given.tolist() if block.row in found else ())
        return found

    @property
    def means(self) -> Array:
        """To the first order. The median stands in for a mean that does not exist."""
        return self._means(attainable=False)

    @property
    def attainable_means(self) -> Array:
        """The same, but a variable with gaps in its range has a value that it can take."""
        return self._means(attainable=True)

    def _means(self, attainable: bool) -> Array:
        x = np.array([_mean_of(each, attainable) if each.is_exact else 0.0 for each in self.distributions])
        for block in self.conditionals:
            with quiet():
                x[block.row] = math.nan if attainable and block.is_discrete else block.moments_at(x)[0]
                x[block.row] = block.x_of(np.zeros(1), x)[0] if math.isnan(x[block.row]) else x[block.row]
        return x

    @cached_property
    def _covariance(self) -> Array | None:
        """To the first order. None where the stds and the pairs say it all."""
        if not (self.beyond_nataf or self.fields):
            return None
        stds, means = np.array([each.std if each.is_exact else 0.0 for each in self.distributions]), self.means
        with quiet():
            matrix = self._nataf_matrix()
            covariance: Array = np.where(matrix == 0, 0.0, matrix * np.outer(stds, stds))
            for block in self.blocks:
                block.add_moments(means, covariance)
        return covariance

    @property
    def stds(self) -> Array:
        if self.conditionals and self._covariance is not None:
            return np.sqrt(self._covariance.diagonal())
        return np.array([distribution.std for distribution in self.distributions])

    @property
    def is_dependent(self) -> bool:
        return not all(isinstance(block, Independent) for block in self.blocks)

    def pearson(self, pair: Pair) -> float:
        if pair.pearson is not None:
            return pair.pearson
        from relcli.joint import nataf

        a, b = self.distributions[pair.first], self.distributions[pair.second]
        return nataf.pearson(a, b, pair.normal) if math.isfinite(a.std + b.std) else math.nan

    def pearson_matrix(self) -> Array:
        if (covariance := self._covariance) is None:
            return self._nataf_matrix()
        with quiet():
            matrix: Array = np.where(covariance == 0, 0.0, covariance / np.outer(self.stds, self.stds))
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def _nataf_matrix(self) -> Array:
        matrix = np.eye(len(self.variables))
        for pair in self.pairs:
            matrix[pair.first, pair.second] = matrix[pair.second, pair.first] = self.pearson(pair)
        return matrix

    def correlated(self, scaled: Array) -> Array:
        """Pearson's correlation matrix, times the derivatives of some function that are scaled by the stds."""
        if self._covariance is not None:
            with quiet():
                return np.asarray(self.pearson_matrix()[:, scaled != 0] @ scaled[scaled != 0])
        product = scaled.copy()
        with quiet():
            for pair in self.pairs:
                for row, other in ((pair.first, pair.second), (pair.second, pair.first)):
                    product[row] += self.pearson(pair) * scaled[other] if scaled[other] else 0.0
        return product

    def covariance(self, a: Array, b: Array) -> float:
        """Of two linear functions of the variables, each given by its derivatives times the stds."""
        with quiet():
            return float(np.where(a == 0, 0.0, a * self.correlated(b)).sum())

    def std_of(self, scaled: Array) -> float:
        size = length(scaled)
        if not 0 < size < math.inf:
            return size
        return size * math.sqrt(max(self.covariance(scaled / size, scaled / size), 0))


def _mean_of(distribution: Distribution, attainable: bool) -> float:
    mean = distribution.mean if math.isfinite(distribution.mean) else distribution.quantile(0.5)
    return at(distribution.from_u, at(distribution.to_u, mean)) if attainable and distribution.has_atoms else mean


def joint_of(variables: Sequence[Variable], pairs: Sequence[Pair] = (), others: Sequence[Block] = ()) -> Joint:
    """Each variable takes the coordinate, and so the random stream, of its own place in the file.

    `others` are the fields, and the blocks of the variables that depend on others in any way but Nataf's, in the order
    of need. A field that needs fewer coordinates than it has elements moves the later ones up.
    """
    taken = {row for block in others for row in block.rows.tolist()}
    paired = {row for pair in pairs for row in (pair.first, pair.second)}
    blocks: list[Block] = []
    if rows := [row for row in range(len(variables)) if row not in paired and row not in taken]:
        blocks.append(Independent(rows, rows, [variables[row].distribution for row in rows]))
    if rows := sorted(paired):
        from relcli.joint.correlated import Correlated

        blocks.append(Correlated(rows, rows, [variables[row].distribution for row in rows], pairs))
    blocks += others
    if unused := [row for block in blocks for row in block.rows[len(block.axes) :].tolist()]:
        axis_of = np.cumsum(~np.isin(np.arange(len(variables)), unused)) - 1
        blocks = [copy(block) for block in blocks]
        for block in blocks:
            block.axes = axis_of[block.rows[: len(block.axes)]]
    joint = Joint(variables, blocks)
    for block in joint.conditionals:
        from relcli.joint.conditional import Unconditional

        if isinstance(alone := variables[block.row].distribution, Unconditional) and alone.program is None:
            alone.program = partial(joint.trace_variable, block.row)
    return joint
