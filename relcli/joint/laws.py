"""Writes a variable whose parameters are random as a formula, by its family's law."""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from relcli.distributions import gaussian
from relcli.distributions.base import Distribution, Law
from relcli.formula.graph import Graph, Routine
from relcli.formula.parser import parse
from relcli.joint.program import FromNormalImage
from relcli.numerics import normal
from relcli.numerics.arrays import Array, log_complement, quiet
from relcli.numerics.roots import bisect

_STEP, _LEAST_SIZE = 1e-3, 0.05  # a step is this share of an argument's size
_OFFSETS, _WEIGHTS = np.array([-2.0, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12  # good to about twelve digits
_HALVINGS = 60


class Numerical(Routine):
    """A smooth function, whose derivatives are differences of the fourth order."""

    cost = 400

    def __init__(self, function: Callable[..., Array]) -> None:
        self.function = function

    def __call__(self, *arguments: Array) -> Array:
        return self.function(*(np.array(each, dtype=float, ndmin=1) for each in np.broadcast_arrays(*arguments)))

    def first(self, *point: float) -> list[float]:
        return [self._derivative(point[:-1], (index,)) for index in range(len(point) - 1)]

    def second(self, *point: float) -> list[float]:
        return [self._derivative(point[:-1], pair) for pair in combinations_with_replacement(range(len(point) - 1), 2)]

    def _derivative(self, point: tuple[float, ...], by: tuple[int, ...]) -> float:
        points, weights = np.array(point)[:, None], np.ones(1)
        for index in by:
            step = _STEP * max(abs(point[index]), _LEAST_SIZE)
            points, weights = np.repeat(points, len(_OFFSETS), axis=1), np.outer(weights, _WEIGHTS / step).ravel()
            points[index] += step * np.resize(_OFFSETS, len(weights))
        derivative = float(weights @ self(*points))
        return derivative if math.isfinite(derivative) else 0.0  # at an infinite bound, or at the edge of a range


class SciPyFamily(NamedTuple):
    """With a shape for each value."""

    name: str

    def from_u(self, u: Array, *shapes: Array) -> Array:
        x, tail = np.full_like(u, np.nan), np.exp(normal.logcdf(-np.abs(u)))
        for side, method in ((u < 0, "ppf"), (u >= 0, "isf")):
            x[side] = self._call(method, tail[side], *(shape[side] for shape in shapes))
        return x

    def to_u(self, x: Array, *shapes: Array) -> Array:
        below, above = self._call("cdf", x, *shapes), self._call("sf", x, *shapes)
        return normal.from_log_tails(np.log(below), np.log(above))

    def mean(self, *shapes: Array) -> Array:
        return self._call("mean", *shapes)

    def std(self, *shapes: Array) -> Array:
        return self._call("std", *shapes)

    def _call(self, method: str, *arguments: Any) -> Array:
        from scipy import stats

        with warnings.catch_warnings(action="ignore"):
            return np.asarray(getattr(getattr(stats, self.name), method)(*arguments), dtype=float)


def largest(u: Array, count: Array) -> Array:
    """This and the next three give the parent's normal image from that of the modified variable."""
    return normal.from_logcdf(np.where(count > 0, normal.logcdf(u) / count, np.nan))


def smallest(u: Array, count: Array) -> Array:
    return -largest(-u, count)


def among_events(u: Array, rate: Array) -> Array:
    return -normal.from_logcdf(np.minimum(np.log(np.where(rate > 0, -normal.logcdf(u) / rate, np.nan)), 0))


def between(u: Array, low: Array, high: Array) -> Array:
    def log_below(u: Array, low: Array, high: Array) -> Array:
        log_p = normal.logcdf(u)
        return np.logaddexp(log_p + normal.logcdf(high), log_complement(log_p) + normal.logcdf(low))

    below, above = log_below(u, low, high), log_below(-u, -high, -low)
    return normal.from_log_tails(np.where(low < high, below, np.nan), above)


def power_with_cov(cov: Array, limit: Array) -> Array:
    """The power of a unit exponential, between 0 and the limit, that has this cov."""
    from scipy.special import gammaln

    wanted = np.log1p(cov * cov)
    near, far = bisect(lambda power: gammaln(1 + 2 * power) - 2 * gammaln(1 + power) < wanted, 0.0, limit, _HALVINGS)
    return np.where((near != 0) & (far != limit), far, np.nan)


_POSITIVE = ("std", "scale", "sigma_log", "std_log10", "positive")
# From the outermost in.
_ON_THE_IMAGE = {"min_of": smallest, "max_of": largest, "events": among_events}


_parsed = lru_cache(maxsize=256)(parse)


@lru_cache(maxsize=256)
def _standard(build: Callable[..., Distribution], shapes: tuple[float, ...]) -> Distribution:
    """Those that are alike share one object, and so one table."""
    return build(*shapes)


class _Writer:
    """Adds one variable's formula to a graph. `known` has the node of each name."""

    def __init__(self, graph: Graph, law: Law, stated: Mapping[str, int]) -> None:
        self.graph, self.law, self.known = graph, law, dict(stated)
        self._find_moments_above_the_shift()
        if law.cov_limit and "cov" in self.known:
            self.known["power"] = self.call(power_with_cov, self.known["cov"], graph.constant(law.cov_limit))
        self.follow(law.rules)
        self.shapes = [self.known[name] for name in law.shapes.split()]
        values = tuple(value for value in map(graph.value_of, self.shapes) if value is not None)
        self.standard = _standard(law.standard, values) if law.standard and len(values) == len(self.shapes) else None
        is_placed = self.known.keys() >= {"loc", "scale"}
        if "mean" in self.known and "scale" in law.x and not is_placed and not law.cov_limit:
            for moment in ("mean", "std"):
                self.known[f"w_{moment}"] = (
                    graph.constant(getattr(self.standard, moment)) if self.standard else self.of_w(moment)
                )
            self.follow("scale = std/w_std; loc = mean - scale*w_mean")

    def _find_moments_above_the_shift(self) -> None:
        self.follow("std = cov*abs(mean)")
        if "shift" in self.known:
            self.known.pop("cov", None)
            self.known |= {name: self.node(f"{name} - shift") for name in self.known.keys() & {"mean", "median"}}
        self.follow("cov = std/mean")

    def follow(self, rules: str) -> None:
        for name, _, text in (rule.strip().partition(" = ") for rule in rules.split(";") if rule):
            if name not in self.known and self.known.keys() >= _parsed(text).names.keys():
                self.known[name] = self.node(text)

    def node(self, text: str, **others: int) -> int:
        return self.graph.add(_parsed(text), (self.known | others).__getitem__)

    def call(self, function: Callable[..., Array], *nodes: int) -> int:
        values = [value for value in map(self.graph.value_of, nodes) if value is not None]
        if len(values) < len(nodes):
            return self.graph.call(Numerical(function), *nodes)
        with quiet():
            return self.graph.constant(float(Numerical(function)(*map(np.array, values))[0]))

    def of_w(self, method: str, *nodes: int) -> int:
        if self.standard is not None:
            return self.call(getattr(self.standard, method), *nodes)
        return self.call(getattr(SciPyFamily(self.law.in_scipy), method), *nodes, *self.shapes)

    def x_of(self, u: int) -> int:
        known, graph = self.known, self.graph
        for name in (name for name in _ON_THE_IMAGE if name in known):
            u = self.call(_ON_THE_IMAGE[name], u, known[name])
        if known.keys() & {"low", "high"}:
            u = self.call(between, u, self._image_of("low", -math.inf), self._image_of("high", math.inf))
        if self.standard is None:
            u = self.of_w("from_u", u)
        elif not isinstance(self.standard, gaussian.Normal):
            u = graph.call(FromNormalImage(self.standard), u)
        x = self.node(f"({self.law.x}) + shift" if "shift" in known else self.law.x, w=u)
        for name in (name for name in _POSITIVE if name in known):
            x = graph.apply("where", self.node(f"{name} > 0"), x, graph.constant(math.nan))
        return x

    def _image_of(self, end: str, if_open: float) -> int:
        if end not in self.known:
            return self.graph.constant(if_open)
        return self.of_w("to_u", self.node(self.law.w, x=self.node(f"{end} - shift" if "shift" in self.known else end)))


def write_variable(
    graph: Graph, law: Law, stated: Mapping[str, int], u: int, modified: Callable[[Distribution], Distribution]
) -> int:
    """The node of x, from those of its stated numbers and of u. It is NaN where a parameter is out of its range.

    `modified` applies the modifiers that are plain numbers. Where it can do so to w, one table serves for it all.
    """
    writer = _Writer(graph, law, stated)
    modifiers = [writer.known[name] for name in writer.known.keys() & _ON_THE_IMAGE.keys()]
    is_plain = None not in map(graph.value_of, modifiers) and not stated.keys() & {"low", "high"}
    if modifiers and is_plain and writer.standard is not None:
        with suppress(ValueError):
            writer.standard = modified(writer.standard)
            writer.known = {name: node for name, node in writer.known.items() if name not in _ON_THE_IMAGE}
    return writer.x_of(u)
