"""The exact (Clopper-Pearson) interval for a probability estimated by counting."""

import math

import numpy as np

from relcli.numerics.roots import find_root

_TAIL = 0.025
_MOST_BY_SUMMING = 10**7  # a run this short would take longer to import SciPy than to sample


def interval(failures: int, samples: int, undefined: int = 0) -> tuple[float, float]:
    """The 95 % interval. Undefined samples count as safe for its lower end and as failed for its upper end."""
    return _lower(failures, samples), _upper(failures + undefined, samples)


def _lower(count: int, samples: int) -> float:
    return _probability_with(count - 1, samples, 1 - _TAIL) if count else 0.0


def _upper(count: int, samples: int) -> float:
    return _probability_with(count, samples, _TAIL) if count < samples else 1.0


def _probability_with(count: int, samples: int, at_most: float) -> float:
    """The p at which `count` or fewer of the samples fail with the given probability."""
    if samples > _MOST_BY_SUMMING:
        from scipy.special import betainccinv

        return float(betainccinv(count + 1, samples - count, at_most))
    # The binomial terms near the count, as multiples of the first; the rest are below rounding error.
    reach = 12 * math.sqrt(min(count, samples - count)) + 60
    counts = np.arange(max(count - int(reach), 0), min(count + int(reach), samples) + 1)
    log_choices = np.concatenate([[0.0], np.cumsum(np.log((samples - counts[:-1]) / counts[1:]))])

    def excess(log_odds: float) -> float:
        log_terms = log_choices + (counts - counts[0]) * log_odds
        terms = np.exp(log_terms - log_terms.max())
        return float(terms[counts <= count].sum() / terms.sum()) - at_most

    centre, spread = math.log((count + 1) / (samples - count)), 6 / math.sqrt(min(count + 1, samples - count))
    return 1 / (1 + math.exp(-find_root(excess, centre - spread, centre + spread, 1e-13)))
