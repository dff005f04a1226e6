"""The warnings that go with a fit."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from relcli.fitting.estimate import distribution_of
from relcli.fitting.fit import Fit, FitResult, Goodness
from relcli.fitting.intervals import SHORT, is_calibrated, is_profiled, rate_of
from relcli.fitting.sample import Sample
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array, at

_SHORT_FOR_A_TAIL = 30
_POOR = 0.05
_LONG = 5000  # values, in which any real record departs from any family
_REACH = 3  # times the record
_ALIKE = 2.0  # in AIC
_FAR, _APART = 1e-3, 5.0  # where tails are compared at the least, and the ratio of probabilities that is a disagreement


def is_short(sample: Sample, family: str) -> bool:
    has_tail_shape = family in ("gev", "gpd", "pearson3", "log_pearson3", "student_t")
    return sample.n_exact < (_SHORT_FOR_A_TAIL if has_tail_shape else SHORT)


def short_record(sample: Sample, fit: Fit) -> Iterator[Notice]:
    if is_short(sample, fit.family):
        which = " that are not censored" if sample.censored.any() else ""
        message = f"so few values ({sample.n_exact}{which}) say little about the tail, or about which family is right."
        if is_calibrated(sample, fit):
            message += " The intervals are corrected for a short record."
        elif is_profiled(fit.family, fit.by):
            message += " The intervals are somewhat too narrow."
        if fit.family == "gev" and fit.by == "mle" and not which:
            message += " A GEV by lmoments is steadier than this one."
        yield Notice(
            Code.SHORT_RECORD, f"{message} Use the predictive levels, which allow for the doubt in the parameters."
        )


def poor_fit(sample: Sample, fit: Fit, test: Goodness | None) -> Iterator[Notice]:
    if test and test.p_value is not None and test.p_value <= _POOR and math.isfinite(fit.log_likelihood):
        message = f"the values depart from this {fit.family} by more than chance explains (p = {test.p_value:.2g})."
        slight = " With so many, even a slight departure shows." if sample.n > _LONG else ""
        yield Notice(Code.POOR_FIT, f"{message}{slight} Look at the Q–Q plot, in the tail that matters.")


def trend(sample: Sample) -> Iterator[Notice]:
    """By Spearman's test. Without times the order of the file may mean nothing, so more evidence is asked for."""
    values, is_timed = sample.values, sample.times is not None
    if len(values) < 8 or sample.censored.any() or (sample.counts != 1).any():
        return
    steps = np.diff(values)
    if not is_timed and ((steps >= 0).all() or (steps <= 0).all()):  # the file is sorted
        return
    size, time = _ranks(values), _ranks(np.arange(len(values), dtype=float) if sample.times is None else sample.times)
    if not (size.any() and time.any()):
        return
    rho = float(size @ time) / math.sqrt(float(size @ size) * float(time @ time))
    p_value = 2 * normal.cdf(-abs(rho) * math.sqrt(len(values) - 1))
    if p_value < (0.05 if is_timed else 0.01):
        way = ("rise" if rho > 0 else "fall") + (" with time" if is_timed else " in the order of the file")
        chance = f"p = {p_value:.2g}" if p_value > 1e-6 else "p < 1e-6"
        fix = "A fit takes them as independent and alike. Remove the trend, or fit the part that still applies."
        yield Notice(Code.TREND, f"the values {way} (Spearman's ρ = {rho:.2f}, {chance}). {fix}")


def _ranks(values: Array) -> Array:
    """About their mean. Ties share theirs."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2 - len(values) / 2)[places])


def beyond_record(sample: Sample, ps: Sequence[float]) -> Iterator[Notice]:
    rate = rate_of(sample)
    length, unit = (sample.n / (rate or 1), "years" if rate or sample.is_yearly else "values")
    rarest = min((1 - p if rate else min(p, 1 - p) for p in ps), default=1.0)
    if rarest * length * _REACH < 1 - 1e-9:
        message = f"a level passed once in {1 / rarest:,.0f} {unit} is far beyond a record of {length:,.0f}."
        yield Notice(Code.BEYOND_RECORD, f"{message} It rests on the choice of family, which its interval leaves out.")
    if rate and any(-math.log(p) >= rate for p in ps):
        message = f"{math.exp(-rate):.0%} of years have no peak, so a level that common is given as the threshold."
        yield Notice(Code.BEYOND_RECORD, f"{message} Lower the threshold to find it.")


def tails_disagree(sample: Sample, fits: Sequence[tuple[Fit, FitResult]]) -> tuple[list[Fit], list[Notice]]:
    """The fits that are as good as the first, and a warning for them if they part in a tail that was asked about."""
    best, result = fits[0]
    alike = [fit for fit, other in fits if other.aic <= result.aic + _ALIKE and math.isfinite(other.aic)]
    rate, own = rate_of(sample) or 1.0, distribution_of(best)
    worst, notices = math.log(_APART), []
    for side, tails in (("below", [x.p for x in result.levels]), ("above", [1 - x.p for x in result.levels])):
        if not (tails := [tail for tail in tails if tail < 0.5]) or (side == "below" and sample.threshold is not None):
            continue
        tail, name = min(*tails, _FAR), "logcdf" if side == "below" else "logsf"
        log_tail = math.log(min(tail / rate, 0.5))
        for rival in alike[1:]:
            other = distribution_of(rival)
            x, y = (at(getattr(one, f"from_{name}"), log_tail) for one in (own, other))
            gap = max(abs(at(getattr(one, name), value) - log_tail) for one, value in ((own, y), (other, x)))
            if gap > worst:
                message = (
                    f"{best.family} and {rival.family} fit about equally well, but the value with a probability of "
                    f"{tail:.2g} {side} it is {x:.6g} by one and {y:.6g} by the other. The data cannot choose: "
                    "go by the physics or a standard, or run the problem with each."
                )
                worst, notices = gap, [Notice(Code.TAILS_DISAGREE, message)]
    return alike, notices
