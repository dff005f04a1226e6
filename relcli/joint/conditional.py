"""A variable whose parameters are formulas of earlier ones. This is Rosenblatt's transformation."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relcli.distributions.base import ByNormalImage, Distribution, ParameterError
from relcli.formula.derivatives import Expansion
from relcli.formula.graph import Tape
from relcli.formula.operations import normal_cdf
from relcli.joint.block import Block, Slopes
from relcli.joint.program import Program, Tracer
from relcli.numerics import normal
from relcli.numerics.arrays import Array, quiet
from relcli.numerics.roots import first_passage

_REACH = 20.0  # of the search for u; SciPy's inverses go astray further out
_SECTIONS, _ROUNDS = 64, 10  # which narrow u down to its rounding
_MEAN_STEP = 1e-5  # in stds of a given variable
_FOR_MOMENTS, _FOR_FRACTILES, _MOST_NUMBERS = 20_000, 300_000, 3_000_000
_KNOTS, _FEW_DRAWS = 4000, 8
_LOGISTIC_SCALE, _WIDENING = 0.57, 6.0  # that of the nearest logistic to a normal; the fewer the draws, the wider
_LAST_DRAW, _LAST_U, _SMOOTHING = 8.0, 6.0, 0.15  # in standard deviations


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


class Unconditional(ByNormalImage):
    """From evenly spread points with weights. With a few given variables its figures hold three or four digits."""

    is_exact = False
    program: Callable[[], Program] | None = None  # from the draws to it; the joint distribution sets this

    def __init__(self, parameters: Mapping[str, float], has_atoms: bool) -> None:
        self.parameters, self.has_atoms = parameters, has_atoms

    @cached_property
    def _few(self) -> tuple[Array, Array]:
        return self._sample(_FOR_MOMENTS)

    def _sample(self, count: int) -> tuple[Array, Array]:
        """The values in order, and their weights. Those that are undefined are left out."""
        assert self.program is not None
        program = self.program()
        u, weights = _weighted_points(len(program.draws), min(count, _MOST_NUMBERS // len(program.draws)))

        def draw(index: int) -> Array:
            row = np.clip(u[index], -_LAST_DRAW, _LAST_DRAW)
            return row if program.draws[index].kind == "normal" else np.asarray(normal_cdf(row))

        x = program.tape.evaluate(draw, len(weights))
        order = np.argsort(x)
        order = order[np.isfinite(x[order]) & (weights[order] > 0)]
        return x[order], weights[order] / weights[order].sum()

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return float(np.dot(*self._few))

    @cached_property
    def std(self) -> float:  # type: ignore[override]
        x, weights = self._few
        with quiet():
            return math.sqrt(np.square(x - self.mean) @ weights)

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """u and x, which go on in a straight line where the points thin out."""
        x, weights = self._sample(_FOR_FRACTILES)
        below, above = np.cumsum(weights) - weights / 2, np.cumsum(weights[::-1])[::-1] - weights / 2
        x, below, above = (each[:: len(weights) // _KNOTS + 1] for each in (x, below, above))
        u = normal.from_log_tails(np.log(below), np.log(above))
        low, near_low, near_high, high = np.interp([-_LAST_U, -2.0, 2.0, _LAST_U], u, x)
        inner, far = np.abs(u) < _LAST_U, 10.0
        u = np.r_[-_LAST_U - far * (_LAST_U - 2), -_LAST_U, u[inner], _LAST_U, _LAST_U + far * (_LAST_U - 2)]
        return u, np.r_[low + far * (low - near_low), low, x[inner], high, high + far * (high - near_high)]

    def scenarios(self) -> list[tuple[float, Distribution | float]]:
        x, weights = self._few
        values, places = np.unique(x, return_inverse=True)
        return list(zip(np.bincount(places, weights).tolist(), values.tolist(), strict=True)) if self.has_atoms else []

    def from_u(self, u: Array) -> Array:
        return np.interp(u, *self._curve)

    def to_u(self, x: Array) -> Array:
        return np.interp(x, self._curve[1], self._curve[0])

    def slope(self, u: Array) -> Array:
        return np.asarray(self.from_u(u + _SMOOTHING) - self.from_u(u - _SMOOTHING)) / (2 * _SMOOTHING)

    def logpdf(self, x: Array) -> Array:
        return np.asarray(normal.logpdf(u := self.to_u(x)) - np.log(self.slope(u)))


def _weighted_points(size: int, count: int) -> tuple[Array, Array]:
    """A Kronecker sequence, spread as a logistic distribution is so that it reaches the tails."""
    golden = max(np.roots([1, *[0] * (size - 1), -1, -1]).real) if size <= _FEW_DRAWS else 0.0
    steps = golden ** -np.arange(1.0, size + 1) if golden else np.sqrt(_primes(size))
    t = np.clip((0.5 + np.outer(steps, np.arange(count))) % 1, 1e-12, 1 - 1e-12)
    u = _LOGISTIC_SCALE * math.sqrt(1 + _WIDENING / size) * np.log(t / (1 - t))
    log_weights = (normal.logpdf(u) - np.log(t * (1 - t))).sum(axis=0)
    return u, np.exp(log_weights - log_weights.max())


def _primes(count: int) -> list[int]:
    return [n for n in range(2, 10 * count + 20) if all(n % k for k in range(2, math.isqrt(n) + 1))][:count]
