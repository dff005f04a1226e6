"""Several families fitted to one sample and ranked, each with its errors, its levels, its test and its warnings."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from relcli.fitting.estimate import Estimation, distribution_of, estimate
from relcli.fitting.fit import Fit, FitResult, Goodness, NoFit, ReturnLevel, Sample
from relcli.fitting.goodness import goodness
from relcli.fitting.intervals import SHORT, band, is_calibrated, is_profiled, rate_of, standard_errors
from relcli.fitting.predictive import predictive
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array, at

_SHORT_FOR_A_TAIL = 30
_POOR = 0.05
_LONG = 5000  # values, in which any real record departs from any family
_REACH = 3  # times the record
_ALIKE = 2.0  # in AIC
_FAR, _APART = 1e-3, 5.0  # where tails are compared at the least, and the ratio of probabilities that is a disagreement
_RETURN_PERIODS, _FRACTILES = (10.0, 50.0, 100.0), (0.05, 0.5, 0.95)
_Asked = list[tuple[float, float | None]]  # p, and the return period if it was asked for as one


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


def assess(
    sample: Sample, families: Sequence[str], by: str | None, return_periods: Sequence[float], fractiles: Sequence[float]
) -> tuple[list[FitResult], dict[str, str]]:
    """Best first, and why any family could not be fitted."""
    asked, drift = _asked(sample, return_periods, fractiles), tuple(trend(sample))
    shared = (*sample.notices, *drift, *beyond_record(sample, [p for p, _ in asked]))
    fits, failures = [], {}
    for family in dict.fromkeys(families or _suitable(sample)):
        try:
            found = estimate(sample, family, by)
        except NoFit as error:
            failures[family] = str(error)
        else:
            fits.append((found.fit, _result(sample, found, asked, shared)))
    fits.sort(key=lambda pair: pair[1].aic)
    alike, notices = tails_disagree(sample, fits) if fits else ([], [])
    results = [one._replace(warnings=(*one.warnings, *notices)) if fit in alike else one for fit, one in fits]
    if by in (None, "mle") and is_short(sample, "gev"):
        _add_steadier_gev(results, failures, sample, asked, shared)
    return results, failures


def level_band(
    sample: Sample, fit: Fit | FitResult, probabilities: Sequence[float] | Array
) -> tuple[Array, Array, Array]:
    """The levels with these p, as in a Level, and the ends of their intervals."""
    found = estimate(sample, fit.family if isinstance(fit, Fit) else fit.distribution, fit.by)
    return band(found, rate_of(sample), np.asarray(probabilities, dtype=float))


def _suitable(sample: Sample) -> list[str]:
    is_positive = bool((sample.values > 0).all())
    if sample.threshold is not None:
        return ["gpd"]
    if sample.is_yearly:
        shaped = ["gev", "log_pearson3" if is_positive else "pearson3"] if sample.n >= 10 else []
        return ["gumbel", *(["lognormal", "gamma"] if is_positive else ["normal"]), *shaped]
    plain = ["lognormal", "weibull", "gamma"] if is_positive else ["gumbel_min", "logistic"]
    from_zero = [] if is_positive or (sample.values < 0).any() else ["exponential"]
    return ["normal", *plain, "gumbel", *from_zero, *([] if is_short(sample, "gev") else ["gev"])]


def _asked(sample: Sample, return_periods: Sequence[float], fractiles: Sequence[float]) -> _Asked:
    if not (return_periods or fractiles):
        is_yearly = sample.is_yearly or rate_of(sample) is not None
        peaks = (0.5, 0.9, 0.99) if sample.threshold is not None else _FRACTILES
        return_periods, fractiles = (_RETURN_PERIODS, ()) if is_yearly else ((), peaks)
    if not all(1 < period < 1e15 for period in return_periods) or not all(0 < p < 1 for p in fractiles):
        raise NoFit("a return period must be above 1 and below 1e15, and a fractile between 0 and 1.")
    return [*((1 - 1 / period, period) for period in return_periods), *((p, None) for p in fractiles)]


def _add_steadier_gev(
    results: list[FitResult], failures: dict[str, str], sample: Sample, asked: _Asked, shared: tuple[Notice, ...]
) -> None:
    """After the one by likelihood, or last if that has no maximum."""
    names = [result.distribution for result in results]
    if "gev" not in (*names, *failures):
        return
    if "gev" in failures:
        shared = (*shared, Notice(Code.NO_MAXIMUM, "this gev is by lmoments, since its likelihood has no maximum."))
    try:
        steadier = _result(sample, estimate(sample, "gev", "lmoments"), asked, shared)
    except NoFit:
        return
    results.insert(names.index("gev") + 1 if "gev" in names else len(names), steadier)


def _result(sample: Sample, found: Estimation, asked: _Asked, shared: tuple[Notice, ...]) -> FitResult:
    fit, test, rate = found.fit, goodness(found), rate_of(sample)
    variable: dict[str, Any] = {"distribution": fit.family, **fit.parameters} | ({"events": rate} if rate else {})
    return FitResult(
        distribution=fit.family,
        by=fit.by,
        n=sample.n,
        dropped=sum(dropped.rows for dropped in sample.dropped),
        parameters=fit.parameters,
        standard_errors=standard_errors(found),
        log_likelihood=fit.log_likelihood,
        aic=2 * (len(fit.free) - fit.log_likelihood),
        goodness=test,
        levels=_levels(sample, found, asked),
        variable=variable,
        warnings=(*shared, *fit.notices, *poor_fit(sample, fit, test), *short_record(sample, fit)),
    )


def _levels(sample: Sample, found: Estimation, asked: _Asked) -> tuple[ReturnLevel, ...]:
    ps = [p for p, _ in asked]
    values, lows, highs = (column.tolist() for column in band(found, rate_of(sample), np.array(ps)))
    try:
        allowing = predictive(found.fit, sample)
        wider = [value if math.isfinite(value := allowing.quantile(p)) else None for p in ps]
    except NoFit:
        wider = [None] * len(ps)
    rows = zip(asked, values, zip(lows, highs, strict=True), wider, strict=True)
    return tuple(ReturnLevel(p, period, value, ci, predicted) for (p, period), value, ci, predicted in rows)
