"""The distribution of one quantity, as a document."""

from relcli.model.life import Life
from relcli.render.document import Bar, Cell, Document, Table, Text, Verdict
from relcli.render.numbers import count, digits_to_resolve, figure, fixed, given
from relcli.render.steps.mc import histogram_table
from relcli.render.verdict import is_doubtful
from relcli.results.propagation import Propagation

_MOST_INDICES = 20


def propagation_row(result: Propagation) -> Table:
    numbers = {name: getattr(result, name) for name in ("mean", "mean_error", "std", "std_error")}
    row: list[Cell] = [result.problem, result.of, result.unit, count(result.samples), *map(figure, numbers.values())]
    row += [" ".join(dict(result.warnings)), result.reason or ""]
    return Table("", ["problem", "of", "unit", "samples", *numbers, "warnings", "error"], [row])


def propagation_parts(result: Propagation, whole: bool, life: Life | None) -> Document:
    name = result.of
    if result.mean is None or result.std is None or not result.converged:
        return [Verdict([f"{name}: no answer.", result.reason or "Its values are too large."], "bad")]
    digits, unit = digits_to_resolve(result.mean, result.std), f" {result.unit}" if result.unit else ""
    rows: list[list[Cell]] = [
        [
            given(row.p) if 1e-3 <= row.p <= 0.999 or whole else given(row.p)._replace(text=_tail(row.p)),
            *(figure(value, digits) for value in (row.value, *row.ci)),
        ]
        for row in result.quantiles
    ]
    scope = f" at {life.name} = {result.at:g}" if life and result.at is not None else ""
    scope += ", given the evidence" if life and life.has_evidence else ""
    title = f"Quantiles of {name}{scope} ({result.samples:,} samples, seed {result.seed})"
    document: Document = [
        histogram_table(result.histogram, f"Histogram of {name}", result.is_of_failure),
        Table(title, ["p below", "value", "95 % from", "to"], rows),
        *_indices(result, whole),
    ]
    phrases = [
        f"{name}:",
        f"mean = {figure(result.mean, digits).text} ± {figure(result.mean_error, 2).text}{unit}",
        f"std = {figure(result.std).text} ± {figure(result.std_error, 2).text}{unit}",
    ]
    return [*document, Verdict(phrases, "doubtful" if is_doubtful(result) else "good")]


def _tail(p: float) -> str:
    return given(p).text if p < 0.5 else f"1 - {given(float(f'{1 - p:.3g}')).text}"


def _indices(result: Propagation, whole: bool) -> Document:
    if result.sobol is None:
        return [Text([f"There are no Sobol' indices. {result.why_no_sobol}"])] if result.why_no_sobol else []
    ranked = sorted(result.sobol.items(), key=lambda item: -item[1].total)
    shown, longest = ranked if whole else ranked[:_MOST_INDICES], max(ranked[0][1].total, 1e-9)
    rows: list[list[Cell]] = [
        [
            name,
            fixed(row.first),
            fixed(row.first_error, 4),
            fixed(row.total),
            fixed(row.total_error, 4),
            Bar(row.total / longest),
        ]
        for name, row in shown
    ]
    scope = "" if len(shown) == len(ranked) else f" (the {len(shown)} largest of {len(ranked):,})"
    note = (
        "The first index is the share of the variance that a variable causes alone, and the total adds what it causes "
        "with others. ± is one standard error."
    )
    note += " Variables that depend on each other have one index together." * any("+" in name for name, _ in ranked)
    return [Table(f"Sobol' indices{scope}", ["name", "first", "±", "total", "±", ""], rows), Text([note])]
