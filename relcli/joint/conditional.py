"""A variable whose parameters are formulas of earlier ones. This is Rosenblatt's transformation."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relcli.distributions.base import Distribution, ParameterError
from relcli.formula.derivatives import Expansion
from relcli.formula.tape import Tape
from relcli.joint.block import Block, Slopes
from relcli.joint.program import Tracer
from relcli.numerics.arrays import Array
from relcli.numerics.roots import first_passage

_REACH = 20.0  # of the search for u; SciPy's inverses go astray further out
_SECTIONS, _ROUNDS = 64, 10  # which narrow u down to its rounding
_MEAN_STEP = 1e-5  # in stds of a given variable


class Parameters(NamedTuple):
    numbers: Mapping[str, float]
    random: Mapping[str, Tape]  # of all the variables
    build: Callable[[Mapping[str, float]], Distribution | float]

    def at(self, x: Mapping[int, float]) -> dict[str, float]:
        values = {key: float(tape.evaluate(lambda row: np.array([x[row]]), 1)[0]) for key, tape in self.random.items()}
        for key, value in values.items():
            if not math.isfinite(value):
                raise ParameterError(f"{key} is undefined.", key)
        return {**self.numbers, **values}


class Conditional(Block):
    """The inputs of its tape are u, and then the given variables."""

    kind = "conditional"

    def __init__(self, row: int, given: Sequence[int], tape: Tape, parameters: Parameters, is_discrete: bool) -> None:
        super().__init__([row], [row], given)
        self.tape, self.parameters, self.is_discrete = tape, parameters, is_discrete
        self._as_written = list(given)  # the rows by which the parameters know them

    @property
    def row(self) -> int:
        return int(self.rows[0])

    @property
    def cost(self) -> int:
        return self.tape.cost

    def at(self, x: Array) -> Distribution | float:
        """Its distribution where the given variables are as in this one point. Raises ParameterError."""
        return self.parameters.build(self.parameters.at(dict(zip(self._as_written, x[self.given], strict=True))))

    def x_of(self, u: Array, x: Array) -> Array:
        inputs = [u.ravel(), *(x[row].ravel() for row in self.given)]
        return self.tape.evaluate(inputs.__getitem__, u.size).reshape(u.shape)

    def u_of(self, x: Array) -> Array:
        """The least u that reaches x."""
        wanted, reach = x[self.row].reshape(-1, 1), np.full(x[self.row].size, _REACH)

        def values(u: Array) -> Array:
            given = [np.repeat(x[row].ravel(), u.shape[1]) for row in self.given]
            return self.tape.evaluate([u.ravel(), *given].__getitem__, u.size).reshape(u.shape)

        before, found = first_passage(lambda u: values(u) >= wanted, -reach, reach, _SECTIONS, _ROUNDS)
        if self.is_discrete:  # the step of the least value has no start, and the median stands for it
            found[before == -_REACH] = 0.0
        is_inside = (values(np.linspace(-reach, reach, _SECTIONS + 1, axis=1)) <= wanted).any(axis=1)
        return np.where(is_inside, found, np.nan).reshape(1, *x.shape[1:])

    def slopes(self, u: Array, x: Array) -> Slopes:
        if self.is_discrete:
            return Slopes(np.zeros(1))
        gradient = self._expansion(u, x).gradient
        return Slopes(gradient[:1], None, gradient[None, 1:])

    def bend(self, u: Array, x: Array, weights: Array) -> Array | None:
        hessian = self._expansion(u, x).hessian() if weights[0] and not self.is_discrete else None
        return None if hessian is None else weights[0] * hessian

    def nudged(self, u: Array, x: Array, step: float) -> Array:
        return x[self.rows] if self.is_discrete else self.x_of(u + step, x)

    def trace(self, tracer: Tracer) -> Callable[[int], int]:
        def source(index: int) -> int:
            return tracer.variable(int(self.given[index - 1])) if index else tracer.draw("normal", self.axes[0])

        return lambda _: tracer.graph.splice(self.tape, source)

    def moments_at(self, x: Array) -> tuple[float, float]:
        """The median stands in for a mean that does not exist."""
        try:
            here = self.at(x)
        except ParameterError:
            return math.nan, math.nan
        if not isinstance(here, Distribution):
            return here, 0.0
        return here.mean if math.isfinite(here.mean) else here.quantile(0.5), here.std

    def add_moments(self, means: Array, covariance: Array) -> None:
        """Its mean is linearised in the given variables, and its own spread is taken at their means."""
        slopes = np.zeros(len(self.given))
        for place, row in enumerate(self.given):
            move = np.zeros(len(means))
            move[row] = step = _MEAN_STEP * math.sqrt(covariance[row, row])
            slopes[place] = step and (self.moments_at(means + move)[0] - self.moments_at(means - move)[0]) / (2 * step)
        shared = slopes[slopes != 0] @ covariance[self.given[slopes != 0]]
        shared[self.row] = slopes @ shared[self.given] + self.moments_at(means)[1] ** 2
        covariance[self.row] = covariance[:, self.row] = shared

    def _expansion(self, u: Array, x: Array) -> Expansion:
        return Expansion(self.tape, np.concatenate([u, x[self.given]]))
