"""What the data leave open about a family's parameters, as a function of independent standard normal variables."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage, special
from scipy.interpolate import Akima1DInterpolator

from relcli.distributions.base import Distribution
from relcli.distributions.gamma_beta import Gamma
from relcli.distributions.modifiers import Exponentiated
from relcli.distributions.student import StudentT
from relcli.fitting.fit import Fit, NoFit, Sample
from relcli.fitting.forms import log_likelihood
from relcli.formula.graph import Graph
from relcli.joint.laws import Numerical
from relcli.joint.program import FromNormalImage
from relcli.numerics.arrays import Array, log_sum, quiet

_LN_10 = math.log(10)
_SHAPE_STD, _SKEW_STD, _USUAL_DF = 0.5, 1.5, 10.0
_LEAST_VALUES = {1: 2, 2: 3, 3: 8}  # by the number of parameters
_PLAIN = "Write uncertainty: false to take the fitted parameters as true"
LogDensity: TypeAlias = Callable[[Array], Array]  # of a row for each coordinate

_REACH, _STEP = 8.5, 0.5  # of the table, in standard normal space
_POINTS = {1: 201, 2: 101, 3: 41}  # along each axis
_EVEN, _ENDS = 2.5, 3.3  # the grid is _EVEN·sinh(s) stds, for s within ±_ENDS
_SCOUTS = np.linspace(-2, 2, 13)
_MOST_ROUNDS, _MOST_ROUNDS_IN_A_SLICE = 60, 12
_FINER, _DEEPEST = 8, 200.0
_MOST_VALUES, _GROUP_WIDTH = 200, 0.12


class PosteriorCoordinates(NamedTuple):
    """Those in which a family's posterior is smooth and has no edge, with the prior in them."""

    names: tuple[str, ...]  # the parameter that each coordinate mostly moves: any shape, the scale, any location
    in_logs: bool = False  # it is the logarithm that has a location and a scale


FORMS = {
    "normal": PosteriorCoordinates(("std", "mean")),
    "lognormal": PosteriorCoordinates(("sigma_log", "mu_log"), in_logs=True),
    "gumbel": PosteriorCoordinates(("scale", "loc")),
    "gumbel_min": PosteriorCoordinates(("scale", "loc")),
    "logistic": PosteriorCoordinates(("scale", "loc")),
    "weibull": PosteriorCoordinates(("shape", "scale"), in_logs=True),
    "frechet": PosteriorCoordinates(("shape", "scale"), in_logs=True),
    "gev": PosteriorCoordinates(("shape", "scale", "loc")),
    "gpd": PosteriorCoordinates(("shape", "scale")),
    "exponential": PosteriorCoordinates(("scale",)),
    "rayleigh": PosteriorCoordinates(("scale",)),
    "gamma": PosteriorCoordinates(("shape", "scale")),
    "pearson3": PosteriorCoordinates(("skew", "std", "mean")),
    "log_pearson3": PosteriorCoordinates(("skew", "std_log10", "mean_log10"), in_logs=True),
    "student_t": PosteriorCoordinates(("df", "scale", "loc")),
}


class Coordinates:
    """The prior is flat in a location and in the logarithm of a scale, and normal in a shape.

    A location and a scale are fixed by where they put the least and the greatest value on an axis that has no ends.
    So no point leaves a value outside the family's range.
    """

    def __init__(self, fit: Fit, sample: Sample) -> None:
        if fit.family not in FORMS or set(fit.free) != set(FORMS[fit.family].names):
            bounded = f"the uncertainty of a bound that is fitted, as this {fit.family} distribution has, is not known."
            raise NoFit(f"{bounded} {_PLAIN}, or choose another family.")
        self.family, (self.names, self.in_logs) = fit.family, FORMS[fit.family]
        if (exact := sample.n_exact) < (least := _LEAST_VALUES[len(self.names)]):
            few = f"the uncertainty of a {fit.family} distribution needs {least} exact values, and there are {exact}."
            raise NoFit(f"{few} Give more{', or choose a family with two parameters' * (len(self.names) > 2)}.")
        self.fixed = {name: value for name, value in fit.parameters.items() if name not in fit.free}
        y = np.log(sample.values) if self.in_logs else sample.values
        self.low, self.high = float(y[sample.censored <= 0].min()), float(y[sample.censored >= 0].max())
        self.mean = float(np.average(y, weights=sample.counts))
        self.std = math.sqrt(np.average((y - self.mean) ** 2, weights=sample.counts))
        self.is_located = self.family not in ("gpd", "gamma", "exponential", "rayleigh")
        if self.is_located and not self.low < self.high:
            raise NoFit(f"the exact values are all alike, so their spread is not known. {_PLAIN}, or give more.")

    @property
    def start(self) -> Array:
        return np.zeros(len(self.names))

    def parameters(self, c: Array) -> dict[str, Array | float]:
        return self.with_log_prior(c)[0]

    def with_log_prior(self, c: Array) -> tuple[dict[str, Array | float], Array]:
        """`c` has a row for each coordinate."""
        values, log_prior = self._located(c) if self.is_located else self._scaled(c)
        return {**self.fixed, **dict(zip(self.names, values, strict=True))}, log_prior

    def _scaled(self, c: Array) -> tuple[list[Array], Array]:
        origin = self.fixed.get("loc", 0.0) + self.fixed.get("shift", 0.0)
        size = (self.mean - origin) * np.exp(c[-1])
        if self.family == "gamma":
            shape = ((self.mean - origin) / self.std) ** 2 * np.exp(c[0])
            return [shape, size / shape], np.zeros_like(size)
        if self.family != "gpd":
            return [size], np.zeros_like(size)
        shape, bend, log_prior = self._shape(c[0])
        y = (self.high - origin) / size
        w = _bent(y, bend)
        return [shape, (self.high - origin) / w], log_prior + bend * y + np.log(y / w)

    def _located(self, c: Array) -> tuple[list[Array], Array]:
        shape, bend, log_prior = self._shape(c[0])
        low, high = ((end - self.mean) / self.std * np.exp(-c[-2]) - c[-1] for end in (self.low, self.high))
        width = np.exp(bend * low) * _bent(high - low, bend)
        scale = (self.high - self.low) / width
        loc = self.low - scale * _bent(low, bend)
        log_prior = log_prior + bend * (low + high) - c[-2] + np.log(scale / width)
        if self.family in ("weibull", "frechet"):
            return [1 / scale, np.exp(loc)], log_prior
        unit = _LN_10 if self.family == "log_pearson3" else 1.0
        return [shape, scale / unit, loc / unit][-len(self.names) :], log_prior

    def _shape(self, c: Array) -> tuple[Array, Array, Array]:
        """The shape, the `bend` that puts a bound at -1/bend, and the shape's log prior."""
        none = np.zeros_like(c)
        if self.family in ("gev", "gpd"):
            return np.expm1(c), np.expm1(c), c - (np.expm1(c) / _SHAPE_STD) ** 2 / 2
        if self.family == "student_t":
            return _USUAL_DF * np.exp(c), none, -(c**2) / 2
        return (c, c / 2, -((c / _SKEW_STD) ** 2) / 2) if "skew" in self.names else (none, none, none)


def _bent(y: Array, bend: Array) -> Array:
    bend = np.where(np.abs(bend) < 1e-100, 1e-100, bend)
    return np.asarray(np.expm1(bend * y) / bend)


class Transport:
    """The Knothe–Rosenblatt map from standard normal variables to a density of up to three coordinates.

    The first coordinate has its marginal distribution, and each later one is conditional on those before. The density
    is taken on a grid that is stretched towards its tails, and whitened anew in each slice of the first coordinate.
    """

    def __init__(self, log_density: LogDensity, start: Array) -> None:
        size = len(start)
        s = np.linspace(-_ENDS, _ENDS, _POINTS[size])
        centre, factor = _settled(log_density, start[None], 0.3 * np.eye(size)[None], 0, _MOST_ROUNDS)
        centres = centre + np.outer(_stretched(s), factor[0, :, 0])
        factors = np.repeat(factor, len(s), axis=0)
        if size > 1:
            centres, factors = _settled(log_density, centres, factors, 1, _MOST_ROUNDS_IN_A_SLICE)
        points, log_widths = _grid(_stretched(s), size - 1), np.log(np.cosh(_grid(s, size - 1))).sum(axis=0)
        log_mass = _on(log_density, centres, factors[:, :, 1:], points) + log_widths
        log_mass += (np.log(np.cosh(s)) + np.log(np.diagonal(factors, axis1=1, axis2=2)[:, 1:]).sum(axis=1))[:, None]
        table = _table(log_mass.reshape([len(s)] * size), s, centres, factors)
        self.is_sound = bool(np.isfinite(table).all() and np.isfinite(log_mass.max()))
        self._splines = [ndimage.spline_filter(part, mode="mirror") for part in _each_alone(table)]

    def __call__(self, v: Array) -> Array:
        places = (np.clip(v, -_REACH, _REACH) + _REACH) / _STEP
        return np.array(
            [
                ndimage.map_coordinates(spline, places[: spline.ndim], mode="mirror", prefilter=False)
                for spline in self._splines
            ]
        )


def _stretched(s: Array) -> Array:
    return np.asarray(_EVEN * np.sinh(s))


def _grid(axis: Array, size: int) -> Array:
    return np.array(np.meshgrid(*[axis] * size, indexing="ij")).reshape(size, len(axis) ** size)


def _on(log_density: LogDensity, centres: Array, factors: Array, points: Array) -> Array:
    """A row for each centre."""
    c = (centres[:, :, None] + factors @ points).swapaxes(0, 1)
    values = log_density(c.reshape(len(c), -1)).reshape(len(centres), -1)
    return np.where(np.isfinite(values), values, -np.inf)


def _settled(log_density: LogDensity, centres: Array, factors: Array, held: int, rounds: int) -> tuple[Array, Array]:
    """The means and Cholesky factors of all but the first `held` coordinates, by ever better quadrature."""
    centres, factors, size = centres.copy(), factors.copy(), centres.shape[1] - held
    points, log_widths = _grid(2 * np.sinh(_SCOUTS), size), np.log(np.cosh(_grid(_SCOUTS, size))).sum(axis=0)
    open_ = np.arange(len(centres))
    for _ in range(rounds):
        log_mass = _on(log_density, centres[open_], factors[open_, :, held:], points) + log_widths
        seen = np.isfinite(log_mass.max(axis=1))
        open_, weights = open_[seen], special.softmax(log_mass[seen], axis=1)
        moves = weights @ points.T
        # About the old centre, so that the grid widens for as long as it has to travel.
        change = np.linalg.cholesky(np.einsum("mp,ip,jp->mij", weights, points, points) + 0.03 * np.eye(size))
        centres[open_] += np.einsum("mij,mj->mi", factors[open_, :, held:], moves)
        factors[open_, :, held:] = factors[open_, :, held:] @ change
        open_ = open_[np.abs(change - np.eye(size)).max(axis=(1, 2)) > 0.1]
        if not open_.size:
            break
    return centres, factors


def _table(log_mass: Array, s: Array, centres: Array, factors: Array) -> Array:
    """The coordinates at every point of an even grid of v, along the last axis."""
    size, count = log_mass.ndim, len(s)
    first, *later = (_fractiles(log_sum(log_mass.reshape(count**k, count, -1), axis=2), s) for k in range(size))
    if size == 3:
        rows = zip(later[0], later[1].reshape(count, count, -1), strict=True)
        last = np.array([[np.interp(second, s, column) for column in third.T] for second, third in rows])
        later = list(np.broadcast_arrays(later[0][:, :, None], last.swapaxes(1, 2)))
    slices = centres
    if later:
        moves = np.einsum("mij,jm...->...mi", factors[:, :, 1:], _stretched(np.array(later)))
        slices = np.moveaxis(centres + moves, -2, 0)
    return np.asarray(Akima1DInterpolator(_stretched(s), slices)(_stretched(first[0])))


def _each_alone(table: Array) -> list[Array]:
    """A coordinate depends only on its own normal variable and those before."""
    size = table.shape[-1]
    return [table.reshape(*table.shape[: k + 1], -1, size)[..., 0, k] for k in range(size)]


def _fractiles(log_mass: Array, s: Array) -> Array:
    """For each row, the s at each step of v."""
    depth = np.fmin(log_mass.max(axis=1, keepdims=True) - log_mass, _DEEPEST)
    fine = np.linspace(s[0], s[-1], (len(s) - 1) * _FINER + 1)
    # In the logarithm of the depth, even a side that falls doubly exponentially is nearly straight.
    mass = np.exp(-30 * np.expm1(Akima1DInterpolator(s, np.log1p(depth / 30), axis=1)((fine[1:] + fine[:-1]) / 2)))
    mass /= mass.sum(axis=1, keepdims=True)
    below, above = np.cumsum(mass, axis=1)[:, :-1], np.cumsum(mass[:, ::-1], axis=1)[:, -2::-1]
    images = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above))
    v = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
    return np.array([np.interp(v, row, fine[1:-1]) for row in images])


class Posterior:
    names: tuple[str, ...]  # the parameter that each normal variable stands for, given those before

    def parameters_at(self, v: Array) -> Mapping[str, Array | float]:
        """`v` has a row for each name."""
        raise NotImplementedError

    def write(self, graph: Graph, v: list[int]) -> dict[str, int]:
        """The node of each uncertain parameter, from those of the normal variables."""
        raise NotImplementedError

    def one_draw(self) -> Distribution | None:
        """The predictive distribution, where that has a closed form."""
        return None


def posterior_of(fit: Fit, sample: Sample) -> Posterior:
    """It rests on the likelihood, by whichever way the fit was made. Raises NoFit."""
    coordinates = Coordinates(fit, sample)
    if fit.family in ("normal", "lognormal") and not (sample.censored.any() or coordinates.fixed):
        return _Gaussian(coordinates, sample.n)
    return _Tabulated(coordinates, sample)


class _Gaussian(Posterior):
    """The sum of squares over the variance is χ², and given the variance the mean is normal."""

    def __init__(self, coordinates: Coordinates, n: int) -> None:
        self.names, self.in_logs, self.mean, self.n = coordinates.names, coordinates.in_logs, coordinates.mean, n
        self.root_of_squares, self.chi_squared = coordinates.std * math.sqrt(n), Gamma((n - 1) / 2, 2.0)

    def parameters_at(self, v: Array) -> Mapping[str, Array | float]:
        levels, places = np.unique(v[0], return_inverse=True)
        std = (self.root_of_squares / np.sqrt(self.chi_squared.from_u(-levels)))[places]
        return {self.names[0]: std, self.names[1]: self.mean + std * v[1] / math.sqrt(self.n)}

    def write(self, graph: Graph, v: list[int]) -> dict[str, int]:
        squares = graph.call(FromNormalImage(self.chi_squared), graph.apply("*", graph.constant(-1.0), v[0]))
        std = graph.apply("/", graph.constant(self.root_of_squares), graph.apply("sqrt", squares))
        error = graph.apply("*", std, graph.apply("*", v[1], graph.constant(1 / math.sqrt(self.n))))
        return {self.names[0]: std, self.names[1]: graph.apply("+", graph.constant(self.mean), error)}

    def one_draw(self) -> Distribution:
        student = StudentT(self.n - 1, self.mean, self.root_of_squares * math.sqrt((1 + 1 / self.n) / (self.n - 1)))
        return Exponentiated(student) if self.in_logs else student


class _Tabulated(Posterior):
    def __init__(self, coordinates: Coordinates, sample: Sample) -> None:

        self.names, self.coordinates = coordinates.names, coordinates

        def log_density(c: Array) -> Array:
            parameters, log_prior = coordinates.with_log_prior(c)
            return log_likelihood(coordinates.family, brief, parameters) + log_prior

        with quiet():
            brief = _condensed(sample, coordinates.in_logs)
            self.transport = Transport(log_density, coordinates.start)
        if not self.transport.is_sound:
            raise NoFit("these values say too little about this family's parameters. Choose a simpler family.")
        self._last: tuple[Array, Mapping[str, Array | float]] = np.empty(0), {}

    def parameters_at(self, v: Array) -> Mapping[str, Array | float]:
        asked, parameters = self._last  # each parameter of each element asks for the same points in turn
        if not np.array_equal(asked, v):
            with quiet():
                parameters = self.coordinates.parameters(self.transport(v))
            self._last = v.copy(), parameters
        return parameters

    def write(self, graph: Graph, v: list[int]) -> dict[str, int]:
        return {name: graph.call(Numerical(_Parameter(self, name)), *v) for name in self.names}


class _Parameter:
    """A class, and no closure, so that it can be sent to a cluster."""

    def __init__(self, posterior: Posterior, name: str) -> None:
        self.posterior, self.name = posterior, name

    def __call__(self, *v: Array) -> Array:
        return np.array(self.posterior.parameters_at(np.array(v))[self.name])


def _condensed(sample: Sample, in_logs: bool) -> Sample:
    """A long record in groups of neighbours, each as two values with its first three moments. The ends stay exact."""
    if len(sample.values) <= _MOST_VALUES:
        return sample
    values, counts, sides = [], [], []
    for side in np.unique(sample.censored):
        chosen = (sample.censored == side) & (sample.counts > 0)
        x, places = np.unique(sample.values[chosen], return_inverse=True)
        y, n = np.log(x) if in_logs else x, np.bincount(places, sample.counts[chosen])
        below = np.cumsum(n) - n / 2
        cells = np.floor(np.log(below / (n.sum() - below)) / (2 * _GROUP_WIDTH))
        groups = np.unique(np.r_[-np.inf, cells[1:-1], np.inf][: len(y)], return_inverse=True)[1]
        total = np.bincount(groups, n)
        mean = np.bincount(groups, n * y) / total
        second, third = (np.bincount(groups, n * (y - mean[groups]) ** power) / total for power in (2, 3))
        is_spread = np.bincount(groups) > 1
        lean = np.where(is_spread, third / second / 2, 0.0)
        half = np.where(is_spread, np.sqrt(second + lean**2), 0.0)
        share = np.where(is_spread, (1 + lean / half) / 2, 1.0)
        both = np.r_[mean + lean - half, mean + lean + half]
        values.append(np.exp(both) if in_logs else both)
        counts.append(np.r_[total * share, total * (1 - share)])
        sides.append(np.full(len(both), side))
    return Sample(np.concatenate(values), np.concatenate(counts), np.concatenate(sides))
