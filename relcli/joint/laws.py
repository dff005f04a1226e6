"""Writes a variable whose parameters are random as a formula, by its family's law."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np

from relcli.distributions import gaussian
from relcli.distributions.base import Distribution, Law
from relcli.formula.graph import Graph
from relcli.formula.parser import parse
from relcli.joint import routines
from relcli.joint.program import FromNormalImage
from relcli.joint.routines import Numerical, SciPyFamily
from relcli.numerics.arrays import Array, quiet

_POSITIVE = ("std", "scale", "sigma_log", "std_log10", "positive")
# From the outermost in.
_ON_THE_IMAGE = {"min_of": routines.smallest, "max_of": routines.largest, "events": routines.among_events}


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
            self.known["power"] = self.call(routines.power_with_cov, self.known["cov"], graph.constant(law.cov_limit))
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
            u = self.call(routines.between, u, self._image_of("low", -math.inf), self._image_of("high", math.inf))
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
