"""Fitted distributions, or the dependence of two columns, as tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from relcli.errors import listing, plural, shorten
from relcli.fitting.fit import FitResult, Sample
from relcli.render.document import Cell, Document, Heading, Number, Table, Text
from relcli.render.model_tables import without_empty_columns
from relcli.render.numbers import count, digits_to_resolve, figure, fixed, given, probability

if TYPE_CHECKING:
    from relcli.fitting.dependence import Corner, Dependence

_MOST_IN_DETAIL = 3
_CLEARLY_BETTER = 2  # in AIC


def fit_document(
    sample: Sample, results: Sequence[FitResult], refused: Mapping[str, str], whole: bool = False
) -> Document:
    """Unless it is `whole`, only the best few have their parameters and levels shown."""
    best = list(dict.fromkeys(result.distribution for result in results))[:_MOST_IN_DETAIL]
    shown = [result for result in results if whole or result.distribution in best]
    title = shorten(sample.name or "Values") + (f" ({shorten(sample.unit)})" if sample.unit else "")
    document: Document = [Heading(title), Text([_what_is_fitted(sample), *_rows(sample)]), _ranking(results)]
    notes = [f"Not fitted, {family}: {why}" for family, why in refused.items()]
    if len(shown) < len(results):
        notes.append(f"The best {len(best)} follow. For another, name it with --distribution.")
    document += [Text(notes)] if notes else []
    document.append(_parameters(shown))
    if any(result.levels for result in shown):
        document.append(_levels(sample, shown))
    if any(level.predictive is not None for result in shown for level in result.levels):
        document.append(Text(["The predictive value allows for the uncertainty of the parameters."]))
    return document


def _what_is_fitted(sample: Sample) -> str:
    what = plural(sample.n, "value")
    if sample.threshold is not None:
        what = f"{plural(sample.n, 'peak')} above {given(sample.threshold).text}"
        what += f" in {sample.years:.1f} years" if sample.years else ""
    elif sample.is_yearly:
        what = f"{sample.n:,} yearly maxima"
    sides = {"higher": sample.censored > 0, "lower": sample.censored < 0}
    censored = [f"{sample.counts[at].sum():,.0f} known only to be {side}" for side, at in sides.items() if at.any()]
    span = f"from {given(float(sample.values.min())).text} to {given(float(sample.values.max())).text}"
    return f"{what}, {span}{', with ' if censored else ''}{listing(censored)}."


def _rows(sample: Sample) -> list[str]:
    total = sum(dropped.rows for dropped in sample.dropped)
    lines = [f"{plural(sample.rows, 'row')} used, {f'{total:,}' if total else 'none'} dropped."]
    for why, rows, places in sample.dropped:
        where = ", ".join(map(str, places)) + (", …" if rows > len(places) else "")
        lines.append(f"Dropped {plural(rows, 'row')}: {why}" + (f"; line{'s' * (rows > 1)} {where}" if places else ""))
    return lines


def _name(result: FitResult, results: Sequence[FitResult]) -> str:
    is_twice = sum(each.distribution == result.distribution for each in results) > 1
    return f"{result.distribution} by {result.by}" if is_twice else result.distribution


def _ranking(results: Sequence[FitResult]) -> Table:
    rows: list[list[Cell]] = []
    for result in results:
        test = result.goodness
        goodness: list[Cell] = [figure(test.statistic, 3), _p_value(test.p_value)] if test else ["", ""]
        scores = (result.log_likelihood, result.aic, result.aic - results[0].aic)
        rows.append([result.distribution, result.by, *map(_score, scores), *goodness])
    tests = listing(dict.fromkeys(result.goodness.test for result in results if result.goodness), "or")
    header = ["distribution", "by", "log-likelihood", "AIC", "ΔAIC", "statistic", "p-value"]
    title = ("Ranking" if len(results) > 1 else "Fit") + (f", with the {tests.title()} test" if tests else "")
    return without_empty_columns(Table(title, header, rows))


def _score(value: float) -> Number:
    """Only differences matter, so a large one keeps its decimals."""
    return Number(value, f"{value:.2f}") if 1e5 <= abs(value) < 1e10 else fixed(value, 2)


def _p_value(p: float | None) -> Number:
    return Number(p, "< 0.001") if p is not None and p < 0.001 else fixed(p)


def _parameters(results: Sequence[FitResult]) -> Table:
    rows: list[list[Cell]] = []
    for result in results:
        for name, value in result.parameters.items():
            error = (result.standard_errors or {}).get(name)
            cells = figure(value, max(digits_to_resolve(value, error or 0) - 1, 4)), figure(error, 3)
            rows.append([_name(result, results), name, *cells])
    return Table("Parameters", ["distribution", "parameter", "estimate", "standard error"], rows, labels=2)


def _levels(sample: Sample, results: Sequence[FitResult]) -> Table:
    digits = digits_to_resolve(float(sample.values.mean()), float(sample.values.std()))
    rows: list[list[Cell]] = []
    for result in results:
        for level in result.levels:
            period = "" if level.return_period is None else given(level.return_period)
            p = given(level.p) if level.return_period is None and level.p < 0.9999999 else probability(level.p)
            numbers = (level.value, *(level.ci or (None, None)), level.predictive)
            rows.append([_name(result, results), period, p, *(figure(number, digits) for number in numbers)])
    period_name = "years" if sample.is_yearly or sample.years else "period"
    header = ["distribution", period_name, "p below", "value", "lower", "upper", "predictive"]
    return without_empty_columns(Table("Levels, with their 95 % intervals", header, rows, labels=2))


def dependence_document(samples: Sequence[Sample], found: "Dependence") -> Document:
    lines = [f"{found.n:,} pairs.", *_rows(samples[0])]
    if found.n_fitted < found.n:
        lines.append(f"The copulas are fitted to {found.n_fitted:,} of them, spread evenly through the ranks.")
    measures = [fixed(found.pearson), fixed(found.spearman), fixed(found.tau), _p_value(found.p_independent)]
    copulas: list[list[Cell]] = [
        [
            each.family, count(each.rotation), fixed(each.tau), figure(each.theta),
            "" if each.df is None else figure(each.df, 3),
            *map(_score, (each.log_likelihood, each.aic, each.aic - found.copulas[0].aic)),
        ]
        for each in found.copulas
    ]  # fmt: skip
    corners: list[list[Cell]] = [
        [each.corner, count(each.observed), *(fixed(x, 1) for x in (each.independent, each.gaussian, each.best))]
        for each in found.extremes
    ]
    return [
        Heading(f"Dependence of {listing(map(shorten, found.columns))}"),
        Text(lines),
        Table("Correlations", ["Pearson", "Spearman", "Kendall's tau", "p-value, if independent"], [measures]),
        Table("Copulas", ["family", "rotation", "tau", "theta", "df", "log-likelihood", "AIC", "ΔAIC"], copulas, 2),
        Text([_on_the_ranking(found)]),
        Table(
            f"Joint extremes: pairs with both in their outer {100 * found.extremes[0].share:g} %",
            ["pairs", "observed", "if independent", "by gaussian", "by the best"],
            corners,
        ),
        Text([f"{each.corner.capitalize()}: {_on_a_corner(each)}" for each in found.extremes]),
    ]


def _on_the_ranking(found: "Dependence") -> str:
    best, *others = found.copulas
    if best.aic > -_CLEARLY_BETTER:
        return "No copula is clearly better than independence, whose AIC is 0."
    names = [each.family + (f" at {each.rotation}°" if each.rotation else "") for each in found.copulas]
    if close := sum(each.aic < best.aic + _CLEARLY_BETTER for each in others):
        return f"The data cannot choose between {listing(names[: close + 1])}. Try each."
    return f"Of these, {names[0]} fits best."


def _on_a_corner(corner: "Corner") -> str:
    if corner.beyond_gaussian:
        return "more often than a correlation (the gaussian copula) allows."
    if max(corner.observed, corner.gaussian) < 5:
        return "too few to tell whether a correlation covers them."
    return "no clear sign of more than a correlation (the gaussian copula) gives."
