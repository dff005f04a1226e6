"""What the data leave open about a family's parameters, as a function of independent standard normal variables."""

import math
from collections.abc import Mapping

import numpy as np

from relcli.distributions.base import Distribution
from relcli.distributions.gamma_beta import Gamma
from relcli.distributions.modifiers import Exponentiated
from relcli.distributions.student import StudentT
from relcli.fitting.fit import Fit, NoFit
from relcli.fitting.likelihood import log_likelihood
from relcli.fitting.posterior_forms import Coordinates
from relcli.fitting.sample import Sample
from relcli.formula.graph import Graph
from relcli.joint.program import FromNormalImage
from relcli.joint.routines import Numerical
from relcli.numerics.arrays import Array, quiet

_MOST_VALUES, _GROUP_WIDTH = 200, 0.12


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
        from relcli.fitting.posterior_map import Transport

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
