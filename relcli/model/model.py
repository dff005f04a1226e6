"""A problem with every number worked out: what the methods take."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relcli.model import nataf
from relcli.model.arrays import Array, quiet
from relcli.model.correlation import Correlation, Pair
from relcli.model.distributions.base import Distribution
from relcli.model.distributions.gaussian import Normal
from relcli.model.distributions.modifiers import Largest, Shifted, Truncated
from relcli.model.distributions.table import quick_from_u
from relcli.model.expression.parser import Formula
from relcli.model.expression.tape import Tape
from relcli.model.external import External, Meter
from relcli.model.system import Gate


class Notice(NamedTuple):
    """A warning that goes with a result."""

    code: str
    message: str


class Variable(NamedTuple):
    name: str
    family: str
    distribution: Distribution
    stated: Mapping[str, float]  # the numbers that it was built from
    unit: str = ""
    description: str = ""

    @property
    def characteristic(self) -> float | None:
        """The probability below its characteristic value."""
        return self.stated.get("characteristic")

    @property
    def is_normal(self) -> bool:
        return isinstance(self.distribution, Normal)

    @property
    def label(self) -> str:
        """The family, with any modifier."""
        words, inner = [], self.distribution
        while isinstance(inner, Largest | Truncated | Shifted):
            words.append(f"max of {inner.count:g}" if isinstance(inner, Largest) else type(inner).__name__.lower())
            inner = inner.parent
        return " ".join([*words, self.family])


class Expression(NamedTuple):
    formula: Formula
    tape: Tape


class Margin(NamedTuple):
    """A limit state given as capacity minus demand."""

    capacity: Expression
    demand: Expression
    sigma_bounds: tuple[float, float] | None


class System(NamedTuple):
    components: Mapping[str, Expression]
    logic: Gate
    text: str  # series, parallel, or the logic as written


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    description: str
    variables: tuple[Variable, ...]
    constants: Mapping[str, float]
    constant_units: Mapping[str, str]
    definitions: Mapping[str, Formula]
    correlation: Correlation
    limit_state: Expression
    margin: Margin | None = None
    system: System | None = None
    external: External | None = None
    warnings: tuple[Notice, ...] = ()
    meter: Meter | None = None  # attached for a run that has a budget or an external model

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def distributions(self) -> tuple[Distribution, ...]:
        return tuple(variable.distribution for variable in self.variables)

    @property
    def means(self) -> Array:
        """The median stands in for a mean that does not exist."""
        return np.array([d.mean if math.isfinite(d.mean) else d.quantile(0.5) for d in self.distributions])

    @property
    def stds(self) -> Array:
        return np.array([distribution.std for distribution in self.distributions])

    def takes_outputs(self, tape: Tape) -> bool:
        return max(tape.inputs, default=0) >= len(self.variables)

    def variables_in(self, tape: Tape) -> list[int]:
        """Those that it depends on, directly or through the external model."""
        through = self.external.variables if self.external and self.takes_outputs(tape) else frozenset()
        return sorted(index for index in tape.inputs | through if index < len(self.variables))

    def with_outputs(self, x: Array) -> Array:
        """Rows of variables, and after them those of the external model's outputs."""
        assert self.external is not None
        assert self.meter is not None
        return np.vstack([x, self.meter.outputs(self.external.inputs_at(x))])

    def pearson(self, pair: Pair) -> float:
        if pair.pearson is not None:
            return pair.pearson
        a, b = self.distributions[pair.first], self.distributions[pair.second]
        return nataf.pearson(a, b, pair.normal) if math.isfinite(a.std + b.std) else math.nan

    def x_of_z(self, z: Array) -> Array:
        """The variables' values from their normal images: one point, or a row for each variable."""
        return self._with_non_normals(quick_from_u, z, (z.T * self._affine[1] + self._affine[0]).T)

    def z_of_x(self, x: Array) -> Array:
        return self._with_non_normals(lambda each, x: each.to_u(x), x, (x - self._affine[0]) / self._affine[1])

    def slopes(self, z: Array) -> Array:
        """dx/dz for each variable."""
        return self._with_non_normals(lambda each, z: each.slope(z), z, self._affine[1].copy())

    def _with_non_normals(self, method: Callable[[Distribution, Array], Array], point: Array, result: Array) -> Array:
        """`result` is right for the normal variables already, which are done together."""
        with quiet():
            for distribution, rows in self._non_normal.items():
                part = point[rows]
                result[rows] = method(distribution, part.ravel()).reshape(part.shape)
        return result

    @cached_property
    def _affine(self) -> tuple[Array, Array]:
        means, stds = zip(
            *((d.mean, d.std) if isinstance(d, Normal) else (0, 1) for d in self.distributions), strict=True
        )
        return np.array(means, dtype=float), np.array(stds, dtype=float)

    @cached_property
    def _non_normal(self) -> dict[Distribution, list[int] | slice]:
        groups: dict[Distribution, list[int]] = {}
        for index, variable in enumerate(self.variables):
            if not variable.is_normal:
                groups.setdefault(variable.distribution, []).append(index)
        return {key: rows if rows[1:] else slice(rows[0], rows[0] + 1) for key, rows in groups.items()}
