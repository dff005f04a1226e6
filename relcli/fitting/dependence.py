"""How two columns depend on each other: correlations, copulas ranked by AIC, and how often extremes come together."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from relcli.errors import plural, shorten
from relcli.fitting.fit import NoFit, Sample
from relcli.joint.copulas.block import FAMILIES, SIGNS
from relcli.joint.copulas.elliptical import LEAST_DF, Student
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array

_ONE_SIDED = ("clayton", "gumbel")  # the others look the same when turned, or take a negative tau
_CORNERS = {"both high": (1, 1), "both low": (-1, -1), "high with low": (1, -1), "low with high": (-1, 1)}
_FEWEST, _SHORT, _MOST_FITTED = 5, 50, 20_000
_LOG_DF = math.log(LEAST_DF), math.log(100)  # with more, it is the Gaussian
_WEAKEST = 1e-4  # a one-sided family that ends below this tau points the wrong way
_MANY_TIES = 0.1  # the chance that two values of a column are equal
_RARE = 0.025


def log_density(family: str, u: Array, df: float | None = None) -> Callable[[float], Array]:
    """Of a copula of two variables, as a function of θ. None overflows where θ is large.

    `u` has a row of probabilities for each variable.
    """
    if df is not None:
        distinct, places = np.unique(u, return_inverse=True)  # both rows hold much the same ranks
        t = special.stdtrit(df, distinct).astype(float)[places].reshape(u.shape)
        gammas = math.lgamma(df / 2 + 1) + math.lgamma(df / 2) - 2 * math.lgamma((df + 1) / 2)
        return partial(_student, t, df, gammas + (df + 1) / 2 * np.log1p(t * t / df).sum(axis=0))
    if family == "gaussian":
        return partial(_gaussian, special.ndtri(u))
    if family == "frank":
        return partial(_frank, u)
    return partial(_clayton if family == "clayton" else _gumbel, -np.log(u))


def _distance(z: Array, theta: float) -> Array:
    """Mahalanobis's, squared."""
    result: Array = z[0] ** 2 + (z[1] - theta * z[0]) ** 2 / (1 - theta**2)
    return result


def _gaussian(z: Array, theta: float) -> Array:
    result: Array = ((z * z).sum(axis=0) - _distance(z, theta) - math.log1p(-(theta**2))) / 2
    return result


def _student(t: Array, df: float, margins: Array, theta: float) -> Array:
    return margins - (df / 2 + 1) * np.log1p(_distance(t, theta) / df) - math.log1p(-(theta**2)) / 2


def _clayton(x: Array, theta: float) -> Array:
    both = np.logaddexp(*(theta * x))
    result: Array = (
        math.log1p(theta) + (1 + theta) * x.sum(axis=0) - (2 + 1 / theta) * (both + np.log1p(-np.exp(-both)))
    )
    return result


def _gumbel(x: Array, theta: float) -> Array:
    logs = np.log(x)
    log_sum = np.logaddexp(*(theta * logs))
    root = np.exp(log_sum / theta)
    powers = (theta - 1) * logs.sum(axis=0) + (1 / theta - 2) * log_sum
    result: Array = x.sum(axis=0) - root + powers + np.log(root + theta - 1)
    return result


def _frank(u: Array, theta: float) -> Array:
    if theta == 0:
        return np.zeros(u.shape[1])
    second, theta = u[1] if theta > 0 else 1 - u[1], abs(theta)
    high, gap = np.maximum(u[0], second), np.abs(u[0] - second)
    below = -np.expm1(-theta * high) - np.exp(-theta * gap) * np.expm1(-theta * (1 - high))
    result: Array = math.log(-theta * math.expm1(-theta)) - theta * gap - 2 * np.log(below)
    return result


class FittedCopula(NamedTuple):
    family: str
    rotation: int
    tau: float
    theta: float
    df: float | None
    log_likelihood: float
    aic: float  # independence has 0


class Corner(NamedTuple):
    """The pairs in which both values are extreme: how many there are, and how many each model expects."""

    corner: str
    share: float  # of each column that counts as extreme
    observed: int
    independent: float
    gaussian: float
    best: float
    beyond_gaussian: bool  # there are more than chance would give it
    beyond_best: bool


class Dependence(NamedTuple):
    """The fields are the keys of the JSON."""

    columns: tuple[str, str]
    n: int
    dropped: int
    pearson: float
    spearman: float
    tau: float
    p_independent: float  # of a tau this far from 0
    n_fitted: int
    copulas: tuple[FittedCopula, ...]
    extremes: tuple[Corner, ...]
    warnings: tuple[Notice, ...]


def dependence(first: Sample, second: Sample) -> Dependence:
    _check(first, second)
    x, y = first.values, second.values
    u = pseudo_observations(x, y)
    fitted = _thinned(u)
    copulas = sorted(_copulas(fitted), key=lambda copula: copula.aic)
    kendall = stats.kendalltau(x, y)
    corners = list(_CORNERS)[: 2 if kendall.statistic >= 0 else 4]
    extremes = tuple(_corner(name, u, copulas) for name in corners)
    return Dependence(
        (first.name, second.name),
        len(x),
        sum(dropped.rows for dropped in first.dropped),
        float(np.corrcoef(x / np.abs(x).max(), y / np.abs(y).max()).flat[1]),
        float(np.corrcoef(u).flat[1]),
        float(kendall.statistic),
        float(kendall.pvalue),
        fitted.shape[1],
        tuple(copulas),
        extremes,
        tuple(dict.fromkeys([*first.notices, *second.notices, *_doubts((first, second), u, copulas[0], extremes)])),
    )


def _check(first: Sample, second: Sample) -> None:
    if first.n < _FEWEST:
        raise NoFit(f"a dependence needs at least {_FEWEST} pairs, and these are {first.n}.")
    for sample in (first, second):
        if sample.values.min() == sample.values.max():
            raise NoFit(f"every value of {shorten(sample.name)} is the same, so nothing depends on it.")


def pseudo_observations(x: Array, y: Array) -> Array:
    """Ranks over n + 1, in a row for each column. Equal values share the mean of their ranks."""
    return np.array([stats.rankdata(x), stats.rankdata(y)]) / (len(x) + 1)


def _thinned(u: Array) -> Array:
    """Evenly through the ranks, so that neither the order of the rows nor a cycle in them matters."""
    if (n := u.shape[1]) <= _MOST_FITTED:
        return u
    return u[:, np.lexsort(u)[((np.arange(_MOST_FITTED) + 0.5) * n / _MOST_FITTED).astype(int)]]


def _copulas(u: Array) -> Iterator[FittedCopula]:
    yield from (_fitted(family, 0, u) for family in ("gaussian", "frank"))
    log_df = _best(lambda log_df: _fitted("student", 0, u, math.exp(log_df)).log_likelihood, *_LOG_DF, 0.005)
    yield _fitted("student", 0, u, math.exp(log_df))
    turned = (_fitted(family, rotation, u) for family in _ONE_SIDED for rotation in SIGNS)
    yield from (copula for copula in turned if abs(copula.tau) > _WEAKEST)


def _fitted(family: str, rotation: int, u: Array, df: float | None = None) -> FittedCopula:
    kind, signs = FAMILIES[family], SIGNS[rotation]
    density = log_density(family, 0.5 + np.array(signs)[:, None] * (u - 0.5), df)
    least = _WEAKEST / 10 if family in _ONE_SIDED else -kind.strongest
    tau = _best(lambda tau: float(density(kind.theta_of(tau)).sum()), least, kind.strongest, 1e-7)
    theta = kind.theta_of(tau)
    likelihood = float(density(theta).sum())
    aic = (2 if df is None else 4) - 2 * likelihood
    return FittedCopula(family, rotation, tau * math.prod(signs), theta, df, likelihood, aic)


def _best(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    return float(optimize.fminbound(lambda x: -function(x), low, high, xtol=tolerance))


def _corner(name: str, u: Array, copulas: list[FittedCopula]) -> Corner:
    n, signs = u.shape[1], _CORNERS[name]
    share = 0.01 if n >= 10_000 else 0.05 if n >= 400 else 0.1 if n >= 100 else 0.2
    is_extreme = np.array(signs)[:, None] * (u - 0.5) > 0.5 - share
    a, b = is_extreme.mean(axis=1).tolist()  # which ties may move from the share
    observed = int(is_extreme.all(axis=0).sum())
    gaussian = next(copula for copula in copulas if copula.family == "gaussian")
    expected = [n * chance_of_corner(copula, signs, a, b) for copula in (gaussian, copulas[0])]
    trials = round(n * min(a, b))
    beyond = [observed > 0 and stats.binom.sf(observed - 1, trials, min(e / trials, 1)) < _RARE for e in expected]
    return Corner(name, share, observed, n * a * b, expected[0], expected[1], bool(beyond[0]), bool(beyond[1]))


def chance_of_corner(fitted: FittedCopula, signs: tuple[int, int], a: float, b: float) -> float:
    """That the first is in the share `a` at one of its ends (1 for the upper), and the second in `b` at one of its."""
    if not a * b:
        return 0.0
    (first, second), theta = np.multiply(signs, SIGNS[fitted.rotation]), fitted.theta
    if fitted.family == "frank" and theta < 0:
        second, theta = -second, -theta
    copula = Student(theta, fitted.df) if fitted.df else FAMILIES[fitted.family](theta)
    nodes, weights = special.roots_legendre(200)
    z = -np.array([first * special.ndtri(a * (nodes + 1) / 2), np.full_like(nodes, second * special.ndtri(b))])
    return float(a / 2 * weights @ special.ndtr(-second * copula.u_of(z)[1]))


def _doubts(
    samples: tuple[Sample, Sample], u: Array, best: FittedCopula, extremes: tuple[Corner, ...]
) -> Iterator[Notice]:
    n = u.shape[1]
    if n < _SHORT:
        yield Notice(Code.SHORT_RECORD, f"{n} pairs are too few to tell copulas apart. Try several in the problem.")
    for sample, row in zip(samples, u, strict=True):
        sizes = np.unique(row, return_counts=True)[1].astype(float)
        if sizes @ (sizes - 1) > _MANY_TIES * n * (n - 1):
            ties = f"{shorten(sample.name)} has many equal values ({sizes.max() / n:.0%} are the commonest one)"
            yield Notice(Code.POOR_FIT, f"{ties}. The copulas take it as continuous, so their fit is only rough.")
    for corner in (corner for corner in extremes if corner.beyond_best):
        counts = f"{plural(corner.observed, 'pair')} are {corner.corner}, and it expects {corner.best:,.1f}"
        fix = "If failure lies that way, pf will be too low."
        yield Notice(Code.POOR_FIT, f"the best copula, {best.family}, has too few joint extremes: {counts}. {fix}")
