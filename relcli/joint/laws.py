"""Each family as a formula of its parameters and of a standard variable w, so that any parameter may be random."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from relcli.distributions import bounded, extreme, from_scipy, gamma_beta, gaussian, logistic, pearson, student
from relcli.distributions.base import Distribution, Family
from relcli.formula.graph import Graph
from relcli.formula.parser import parse
from relcli.joint import routines
from relcli.joint.program import FromNormalImage
from relcli.joint.routines import Numerical, SciPyFamily
from relcli.numerics.arrays import Array, quiet

_NORMAL = partial(gaussian.Normal, 0.0, 1.0)
_EXPONENTIAL = partial(extreme.Exponential, 1.0)
_PEARSON3 = partial(pearson.Pearson3, 0.0, 1.0)
_ON_A_RANGE = "loc = lower; scale = upper - lower"
_POSITIVE = ("std", "scale", "sigma_log", "std_log10", "positive")
# From the outermost in.
_ON_THE_IMAGE = {"min_of": routines.smallest, "max_of": routines.largest, "events": routines.among_events}


class Law(NamedTuple):
    standard: Callable[..., Distribution] | None  # of w, from the shapes
    rules: str = ""  # each gives a name that is not yet known, once those that it needs are
    shapes: str = ""
    in_scipy: str = ""  # w's family, where a shape is random
    x: str = "loc + scale*w"
    w: str = "(x - loc)/scale"
    is_discrete: bool = False
    cov_limit: float = 0.0  # where the rules need the power of an exponential that has the cov


LAWS = {
    "normal": Law(_NORMAL, x="mean + std*w", w="(x - mean)/std"),
    "lognormal": Law(
        _NORMAL,
        "sigma_log = sqrt(log1p(cov^2)); mu_log = log(median); mu_log = log(mean) - sigma_log^2/2",
        x="exp(mu_log + sigma_log*w)",
        w="(log(max(x, 0)) - mu_log)/sigma_log",
    ),
    "gumbel": Law(partial(extreme.Gumbel, 0.0, 1.0)),
    "gumbel_min": Law(partial(extreme.GumbelMin, 0.0, 1.0)),
    "logistic": Law(partial(logistic.Logistic, 0.0, 1.0)),
    "weibull": Law(
        _EXPONENTIAL,
        "shape = 1/power; scale = mean/gamma(1 + power); positive = shape",
        x="scale*exp(log(w)/shape)",
        w="(max(x, 0)/scale)^shape",
        cov_limit=50.0,
    ),
    "frechet": Law(
        partial(extreme.Frechet, 1.0, 1.0),
        "shape = -1/power; scale = mean/gamma(1 + power); positive = shape",
        x="scale*exp(log(w)/shape)",
        w="(max(x, 0)/scale)^shape",
        cov_limit=-0.5,
    ),
    "gev": Law(lambda c: extreme.Gev(0.0, 1.0, -c), "c = -shape", "c", "genextreme"),
    "gpd": Law(partial(extreme.Gpd, 0.0, 1.0), "shape = (1 - ((mean - loc)/std)^2)/2", "shape", "genpareto"),
    "exponential": Law(_EXPONENTIAL, "loc = 0; scale = 1/rate; scale = mean"),
    "shifted_exponential": Law(_EXPONENTIAL),
    "rayleigh": Law(partial(extreme.Rayleigh, 1.0), f"loc = 0; scale = mean*{math.sqrt(2 / math.pi)}"),
    "shifted_rayleigh": Law(partial(extreme.Rayleigh, 1.0)),
    "gamma": Law(
        partial(gamma_beta.Gamma, scale=1.0),
        "loc = 0; shape = 1/cov^2; scale = 1/rate; scale = mean/shape",
        "shape",
        "gamma",
    ),
    "uniform": Law(partial(bounded.Uniform, 0.0, 1.0), _ON_A_RANGE),
    "triangular": Law(
        lambda c: bounded.Triangular(0.0, c, 1.0),
        "skew = 3*(mean - mode); half = sqrt((72*std^2 - skew^2)/12); lower = mode + skew/2 - half; "
        f"upper = lower + 2*half; {_ON_A_RANGE}; c = (mode - lower)/scale",
        "c",
        "triang",
    ),
    "beta": Law(
        gamma_beta.Beta,
        f"lower = 0; upper = 1; {_ON_A_RANGE}; total = ((mean - lower)*(upper - mean)/std^2 - 1)/scale; "
        "shape_a = total*(mean - lower); shape_b = total*(upper - mean)",
        "shape_a shape_b",
        "beta",
    ),
    "pert": Law(
        gamma_beta.Beta,
        f"{_ON_A_RANGE}; a = 1 + 4*(mode - lower)/scale; b = 6 - a; positive = lower <= mode <= upper",
        "a b",
        "beta",
    ),
    "student_t": Law(student.StudentT, "loc = 0; scale = 1", "df", "t"),
    "pearson3": Law(_PEARSON3, "loc = mean; scale = std", "skew", "pearson3"),
    "log_pearson3": Law(
        _PEARSON3, "", "skew", "pearson3", "10^(mean_log10 + std_log10*w)", "(log10(max(x, 0)) - mean_log10)/std_log10"
    ),
    "bernoulli": Law(_NORMAL, "positive = 0 <= p <= 1", x="Phi(-w) < p", is_discrete=True),
    "binomial": Law(None, "", "n p", "binom", x="w", is_discrete=True),
    "poisson": Law(None, "", "mean", "poisson", x="w", is_discrete=True),
}


def law_of(family: Family) -> Law | None:
    if not family.name.startswith(from_scipy.PREFIX):
        return LAWS.get(family.name)
    way, name = family.sets[0], family.name.removeprefix(from_scipy.PREFIX)

    def standard(*shapes: float) -> Distribution:
        return way.build(**dict(zip(way.required, shapes, strict=True)))

    return Law(standard, "loc = 0; scale = 1", " ".join(way.required), name, is_discrete="scale" not in way.optional)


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
