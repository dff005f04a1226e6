"""Several families fitted to one sample and ranked, each with its errors, its levels, its test and its warnings."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from relcli.fitting import cautions
from relcli.fitting.estimate import Estimation, estimate
from relcli.fitting.fit import Fit, FitResult, NoFit, ReturnLevel
from relcli.fitting.goodness import goodness
from relcli.fitting.intervals import band, rate_of, standard_errors
from relcli.fitting.predictive import predictive
from relcli.fitting.sample import Sample
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array

_RETURN_PERIODS, _FRACTILES = (10.0, 50.0, 100.0), (0.05, 0.5, 0.95)
_Asked = list[tuple[float, float | None]]  # p, and the return period if it was asked for as one


def assess(
    sample: Sample, families: Sequence[str], by: str | None, return_periods: Sequence[float], fractiles: Sequence[float]
) -> tuple[list[FitResult], dict[str, str]]:
    """Best first, and why any family could not be fitted."""
    asked, trend = _asked(sample, return_periods, fractiles), tuple(cautions.trend(sample))
    shared = (*sample.notices, *trend, *cautions.beyond_record(sample, [p for p, _ in asked]))
    fits, failures = [], {}
    for family in dict.fromkeys(families or _suitable(sample)):
        try:
            found = estimate(sample, family, by)
        except NoFit as error:
            failures[family] = str(error)
        else:
            fits.append((found.fit, _result(sample, found, asked, shared)))
    fits.sort(key=lambda pair: pair[1].aic)
    alike, notices = cautions.tails_disagree(sample, fits) if fits else ([], [])
    results = [one._replace(warnings=(*one.warnings, *notices)) if fit in alike else one for fit, one in fits]
    if by in (None, "mle") and cautions.is_short(sample, "gev"):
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
    return ["normal", *plain, "gumbel", *from_zero, *([] if cautions.is_short(sample, "gev") else ["gev"])]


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
        warnings=(*shared, *fit.notices, *cautions.poor_fit(sample, fit, test), *cautions.short_record(sample, fit)),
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
