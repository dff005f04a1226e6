"""What an estimator is given, and what it gives: a performance function, and a probability with its sampling error."""

import math
from typing import NamedTuple

from relcli.numerics.arrays import Array
from relcli.numerics.normal import Z_95

FEW_SAMPLES = 10  # with fewer degrees of freedom, a few samples decide both the estimate and its error
ENOUGH_FREEDOM = 30  # a cov with fewer degrees of freedom is itself uncertain by more than an eighth


class PerformanceFunction:
    """The region of standard normal space where `values` is negative. Lower values lead towards it."""

    dimension: int
    undefined = 0  # how many of its values so far were not numbers

    def values(self, u: Array) -> Array:
        """At many points, one to a column."""
        raise NotImplementedError


class Estimate(NamedTuple):
    pf: float = 0.0
    cov: float = math.inf
    freedom: float = 0.0  # the degrees of freedom of cov: small when a few samples decide it
    undefined: float = 0.0  # the probability that g is undefined, at its most, as far as these samples show

    @property
    def interval(self) -> tuple[float, float]:
        """95 %, symmetric in the logarithm, since the error of a small probability is skewed."""
        return self.within(student_95(self.freedom))

    def within(self, errors: float) -> tuple[float, float]:
        if not self.pf:
            return 0.0, 1.0
        factor = math.exp(min(errors * math.sqrt(math.log1p(self.cov**2)), 700))
        return self.pf / factor, min(self.pf * factor, 1.0)

    def reaches(self, cov: float) -> bool:
        """A cov that rests on few samples is not believed."""
        return self.cov <= cov and (self.freedom >= ENOUGH_FREEDOM or self.cov == 0)


def student_95(freedom: float) -> float:
    """Student's t for a two-sided 95 % interval, by Fisher's expansion: within 1 % from two degrees of freedom."""
    z, n = Z_95, max(freedom, 2.0)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / n ** (power + 1) for power, term in enumerate(terms))
