"""Fitted distributions beside their data, and two measured columns against each other."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from relcli.distributions.base import Distribution
from relcli.fitting.assess import level_band
from relcli.fitting.estimate import distribution_of
from relcli.fitting.fit import Fit, FitResult, Sample
from relcli.fitting.goodness import Empirical, empirical, histogram, mean_excess
from relcli.fitting.intervals import rate_of
from relcli.numerics import normal
from relcli.numerics.arrays import Array, quiet
from relcli.render.figures.canvas import BLUE, GREY, RED, SKY, Panel, label, log_ticks, series_style
from relcli.render.numbers import given

if TYPE_CHECKING:
    from relcli.fitting.dependence import Dependence

_MOST_FAMILIES, _MOST_MARKS, _MOST_DOTS, _BAND_POINTS = 3, 200, 5000, 14
_DATA: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 3, "color": "black", "markerfacecolor": "none"}


def fit_panels(sample: Sample, results: Sequence[FitResult]) -> list[Panel]:
    """Of the first few results. The band is the first one's."""
    points, results = empirical(sample), results[:_MOST_FAMILIES]
    levels = "Return levels" if sample.is_yearly or sample.years else "Upper fractiles"
    drawings = {"Density": _density, "Q–Q plot": _quantiles, levels: _levels}
    panels = [Panel(title, partial(draw, sample, points, results)) for title, draw in drawings.items()]
    if sample.threshold is not None:
        panels.append(Panel("Mean excess", partial(_mean_excess, sample, sample.threshold, results[0])))
    elif not sample.is_yearly:  # it may be a strength
        panels.append(Panel("Lower fractiles", partial(_levels, sample, points, results, is_low=True)))
    return panels


def _distribution(result: FitResult) -> Distribution:
    return distribution_of(Fit(result.distribution, result.by, result.parameters, (), result.log_likelihood))


def _name(result: FitResult, results: Sequence[FitResult]) -> str:
    return result.distribution + (f" by {result.by}" if len({each.by for each in results}) > 1 else "")


def _line(index: int) -> dict[str, Any]:
    return {**series_style(index), "marker": ""}


def _quantity(sample: Sample) -> str:
    return label(sample.name or "value", sample.unit)


def _density(sample: Sample, points: Empirical, results: Sequence[FitResult], axes: Axes) -> None:
    heights, edges = histogram(points)
    axes.stairs(heights, edges, fill=True, color="#DDDDDD", label=f"{sample.n:,} values")
    low, high = min(edges[0], sample.values.min()), max(edges[-1], sample.values.max())
    x, top = np.linspace(low - 0.1 * (high - low), high + 0.1 * (high - low), 400), heights.max()
    for index, result in enumerate(results):
        with quiet():
            density = np.nan_to_num(np.exp(_distribution(result).logpdf(x)))
        axes.plot(x, density, **_line(index), label=_name(result, results))
        top = max(top, min(density.max(), 2 * heights.max()))
    for side, marker, words in ((1, ">", "known only to be higher"), (-1, "<", "known only to be lower")):
        if len(limits := np.unique(sample.values[sample.censored == side])):
            limits = limits[:: 1 + len(limits) // _MOST_MARKS]
            axes.plot(
                limits, np.full(len(limits), 0.03 * top), **{**_DATA, "marker": marker, "markersize": 6}, label=words
            )
    axes.set(xlabel=_quantity(sample), ylabel="density", ylim=(0, 1.1 * top))
    axes.locator_params(axis="x", nbins=6)
    axes.legend()


def _quantiles(sample: Sample, points: Empirical, results: Sequence[FitResult], axes: Axes) -> None:
    points = points.thinned()
    for index, result in enumerate(results):
        fitted = _distribution(result).from_logcdf(np.log(points.p))
        style = {**series_style(index), "linestyle": "", "markerfacecolor": "none", "zorder": 5 - index}
        axes.plot(fitted, points.values, **style, label=_name(result, results))
    axes.plot(points.values[[0, -1]], points.values[[0, -1]], color=GREY, linewidth=0.8, label="a perfect fit")
    axes.set(xlabel="fitted", ylabel=_quantity(sample))
    axes.locator_params(axis="x", nbins=6)
    axes.legend()


def _levels(sample: Sample, points: Empirical, results: Sequence[FitResult], axes: Axes, is_low: bool = False) -> None:
    points, rate = points.thinned(), rate_of(sample)
    observed = 1 / (-np.expm1(-rate * (1 - points.p)) if rate else points.p if is_low else 1 - points.p)
    shortest = max(1.1, -1.01 / math.expm1(-rate)) if rate else 1.1
    asked = [min(1 / (level.p if is_low else 1 - level.p), 1e15) for level in results[0].levels]
    periods = np.geomspace(shortest, max(100, 3 * observed.max(), *asked), 120)
    with quiet():
        log_tail = np.log(-np.log1p(-1 / periods) / rate if rate else 1 / periods)
    for index, result in enumerate(results):
        law = _distribution(result)
        levels = law.from_logcdf(log_tail) if is_low else law.from_logsf(log_tail)
        axes.plot(periods, levels, **_line(index), label=_name(result, results))
    axes.plot(observed[observed >= shortest], points.values[observed >= shortest], **_DATA, label="observed")
    low, high = axes.get_ylim()
    knots = 1 + np.geomspace(periods[0] - 1, periods[-1] - 1, _BAND_POINTS)
    band = level_band(sample, results[0], 1 / knots if is_low else 1 - 1 / knots)[1:]
    ends = np.clip(band, low - 9 * (high - low), high + 9 * (high - low))  # an unbounded end runs off the picture
    axes.fill_between(
        knots, *ends, color=SKY, alpha=0.3, linewidth=0, label=f"95 % interval, {results[0].distribution}"
    )
    axes.set_ylim(max(axes.get_ylim()[0], 2 * low - high), min(axes.get_ylim()[1], 2 * high - low))
    period = (
        "return period (years)"
        if sample.is_yearly or rate
        else f"one value in so many is {'lower' if is_low else 'higher'}"
    )
    axes.set(xscale="log", xlabel=period, ylabel=_quantity(sample))
    log_ticks(axes.xaxis)
    axes.grid(alpha=0.2)
    axes.legend(loc="upper right" if is_low else "upper left")


def _mean_excess(sample: Sample, threshold: float, result: FitResult, axes: Axes) -> None:
    series = sample.values if sample.series is None else sample.series
    lowest = max(min(float(np.median(series)), threshold), threshold - np.ptp(sample.values))
    thresholds, means, errors = mean_excess(series, lowest)
    band = means - 1.96 * errors, means + 1.96 * errors
    axes.fill_between(thresholds, *band, color=SKY, alpha=0.3, linewidth=0, label="95 % interval")
    axes.plot(thresholds, means, color="black", label="observed")
    axes.axvline(threshold, color=GREY, linestyle=":", label=f"threshold, {given(threshold).text}")
    if result.distribution == "gpd" and (shape := result.parameters["shape"]) < 1:
        x = np.array([threshold, thresholds.max(initial=threshold)])
        axes.plot(x, (result.parameters["scale"] + shape * (x - threshold)) / (1 - shape), "--", c=RED, label="gpd")
    axes.set(xlabel=f"threshold of {_quantity(sample)}", ylabel="mean excess")
    axes.legend(loc="upper left")


def pair_panels(samples: Sequence[Sample], found: "Dependence") -> list[Panel]:
    from relcli.fitting.dependence import pseudo_observations

    values = np.array([sample.values for sample in samples])
    scores = normal.from_logcdf(np.log(pseudo_observations(*values)).ravel()).reshape(2, -1)
    edge = -normal.quantile(found.extremes[0].share)

    def draw_scores(axes: Axes) -> None:
        _scatter(scores, [label(sample.name) for sample in samples], axes)
        for line in (axes.axhline, axes.axvline):
            for place in (-edge, edge):
                line(place, color=RED, linestyle=":", linewidth=1)

    return [
        Panel(f"{found.n:,} pairs", partial(_scatter, values, list(map(_quantity, samples)))),
        Panel(f"Normal scores, and the extreme {100 * found.extremes[0].share:g} %", draw_scores),
    ]


def _scatter(points: Array, names: Sequence[str], axes: Axes) -> None:
    if points.shape[1] > _MOST_DOTS:
        axes.hexbin(*points, gridsize=60, bins="log", mincnt=1, cmap="viridis_r", linewidths=0)
        axes.text(0.02, 0.98, "darker where there are more", transform=axes.transAxes, va="top", fontsize=8)
    else:
        axes.plot(*points, ".", color=BLUE, markersize=4 if points.shape[1] > 200 else 8, markeredgewidth=0, alpha=0.5)
    axes.set(xlabel=names[0], ylabel=names[1])
