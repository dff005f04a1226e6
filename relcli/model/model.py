"""A problem with every number worked out: what the methods take."""

import math
from collections.abc import Mapping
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
from relcli.model.expression.parser import Formula
from relcli.model.expression.tape import Tape
from relcli.model.system import Gate


class Notice(NamedTuple):
    """A warning that goes with a result."""

    code: str
    message: str


class Variable(NamedTuple):
    name: str
    family: str
    distribution: Distribution
    unit: str = ""
    description: str = ""
    characteristic: float | None = None  # the probability of its characteristic value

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
    definitions: Mapping[str, Formula]
    correlation: Correlation
    limit_state: Expression
    margin: Margin | None = None
    system: System | None = None
    warnings: tuple[Notice, ...] = ()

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

    def pearson(self, pair: Pair) -> float:
        if pair.pearson is not None:
            return pair.pearson
        a, b = self.distributions[pair.first], self.distributions[pair.second]
        return nataf.pearson(a, b, pair.normal) if math.isfinite(a.std + b.std) else math.nan

    def x_of_z(self, z: Array) -> Array:
        """The variables' values from their normal images: one point, or a row for each variable."""
        return self._each("from_u", z)

    def z_of_x(self, x: Array) -> Array:
        return self._each("to_u", x)

    def slopes(self, z: Array) -> Array:
        """dx/dz for each variable."""
        return self._each("slope", z)

    def _each(self, method: str, point: Array) -> Array:
        result = np.empty(point.shape)
        with quiet():
            for distribution, indices in self._alike.items():
                part = point[indices]
                result[indices] = getattr(distribution, method)(part.ravel()).reshape(part.shape)
        return result

    @cached_property
    def _alike(self) -> dict[Distribution, list[int]]:
        groups: dict[Distribution, list[int]] = {}
        for index, distribution in enumerate(self.distributions):
            groups.setdefault(distribution, []).append(index)
        return groups
