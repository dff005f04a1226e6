"""Sweeps, solved values, optima, calibrations and the distribution of one quantity, as documents."""

from collections.abc import Mapping, Sequence

from relcli.analysis.verdict import as_judged
from relcli.errors import listing, plural
from relcli.methods import METHODS
from relcli.model.model import Life, Model
from relcli.render.document import (
    Bar,
    Cell,
    Chart,
    Curve,
    Document,
    Number,
    Table,
    Text,
    Tone,
    Verdict,
    leave_out_the_middle,
)
from relcli.render.model_tables import View, introduction, without_empty_columns
from relcli.render.numbers import count, digits_to_resolve, figure, fixed, given, probability
from relcli.render.steps.sampling import histogram_table
from relcli.render.verdict import against, is_doubtful, summary_cells, with_life_cells
from relcli.results.result import Optimum, Result, Status
from relcli.results.several import Calibration, Propagation

_MOST_STEPS, _KEPT, _MOST_COLUMNS = 30, 10, 4
_MOST_INDICES = 20


def sweep_document(
    model: Model, results: Sequence[Result], changes: Mapping[str, float], per_step: bool = False
) -> Document:
    names = list(results[0].set or {})
    rows: list[dict[str, Cell]] = []
    for result in results:
        factor = result.measures and result.measures.central_safety_factor
        rows.append({"safety factor": "" if factor is None else fixed(factor), **summary_cells(result)})
    rows = [{key: row[key] for key in row if key != "reliability"} for row in with_life_cells(rows, results)]
    values = [[given(value) for value in (result.set or {}).values()] for result in results]
    table = Table(
        f"{METHODS[results[0].method].title} over {' and '.join(names)}"
        + (", judged by the worst step" if per_step else ""),
        [*names, *rows[0]],
        [[*point, *row.values()] for point, row in zip(values, rows, strict=True)],
        labels=len(names),
    )
    document = [*introduction(View(model, whole=False), changes), without_empty_columns(table)]
    chart = chart_of(results, per_step)
    if sum(len(curve.points) for curve in chart.curves) > 1:
        document.append(chart)
    unanswered = sum(not result.converged for result in results)
    doubtful = sum(result.converged and is_doubtful(result) for result in results)
    counts = [f"{count:,} {what}" for count, what in ((unanswered, "with no answer"), (doubtful, "in doubt")) if count]
    if counts:
        document.append(Text([f"Of {len(results):,} points: {' and '.join(counts)}."]))
    return document


def chart_of(results: Sequence[Result], per_step: bool = False) -> Chart:
    """β against the parameter that has more values, with a curve for each value of the other."""
    points = [dict(result.set or {}) for result in results]
    along, *others = sorted(points[0], key=lambda name: -len({point[name] for point in points}))
    curves: dict[str, list[tuple[float, float, bool]]] = {}
    for point, result in zip(points, (as_judged(each, per_step) for each in results), strict=True):
        label = "".join(f"{name} = {given(point[name]).text}" for name in others)
        curves.setdefault(label, [])
        if result.beta is not None:
            curves[label].append((point[along], result.beta, is_doubtful(result)))
    return Chart(
        along, "worst step β" if per_step else "β", [Curve(label, sorted(found)) for label, found in curves.items()]
    )


def cases_parts(results: Sequence[Result], required: float | None, per_step: bool) -> Document:
    names = list(dict.fromkeys(name for result in results for name in result.set or {}))
    names = names if len(names) <= _MOST_COLUMNS else []
    solved = next((result.solved.name for result in results if result.solved), "")
    cells = with_life_cells([summary_cells(result) for result in results], results)
    # A remark on every row is one on the problem, and is given once.
    remarks = {
        code
        for code, _ in results[0].warnings
        if not code.weight.casts_doubt and all(code in dict(each.warnings) for each in results)
    }
    rows: list[dict[str, Cell]] = []
    for result, own in zip(results, cells, strict=True):
        values = {name: given(result.set[name]) if result.set and name in result.set else "" for name in names}
        found = {solved: figure(result.solved and result.solved.value, 6)} if solved else {}
        codes = [code for code in str(own["notes"]).split(", ") if code not in remarks]
        notes = {"notes": "not valid" if result.status is Status.NOT_VALID else ", ".join(codes)}
        rows.append({"case ": result.case or "", **values, **found, **own, "reliability": "", **notes})
    title = f"{plural(len(results), 'case')} by {METHODS[results[0].method].title}{against(required, per_step)}"
    table = Table(title, [name.strip() for name in rows[0]], [list(row.values()) for row in rows])
    verdicts = [result.requirement.verdict for result in results if result.requirement and result.converged]
    counts = {
        **{word: verdicts.count(word) for word in ("met", "not met", "open")},
        "with no answer": sum(not result.converged for result in results),
    }
    phrases = [f"{number:,} {what}" for what, number in counts.items() if number]
    if doubtful := sum(result.converged and is_doubtful(result) for result in results):
        phrases.append(f"({doubtful:,} of them in doubt)")
    if answered := [result for result in results if result.beta is not None and not solved]:
        weakest = min(answered, key=lambda result: result.beta or 0.0)
        phrases.append(f"least β = {fixed(weakest.beta).text}, in {weakest.case}")
    is_bad = counts["not met"] or counts["open"] or counts["with no answer"]
    tone: Tone = "bad" if is_bad else "doubtful" if doubtful else "good"
    return [
        without_empty_columns(table),
        Verdict([f"{plural(len(results), 'case')}:", *(phrases or ["all answered"])], tone),
    ]


def steps_table(optimum: Optimum, whole: bool, beta: str = "β") -> Document:
    if not (steps := optimum.iterations):
        return []
    is_mixed = len({step.method for step in steps}) > 1
    rows: list[list[Cell]] = [
        [
            count(number),
            *(given(float(f"{value:.6g}")) for value in step.values.values()),
            figure(step.objective, 6),
            fixed(step.beta, 4),
            METHODS[step.method].title if is_mixed else "",
        ]
        for number, step in enumerate(steps, 1)
    ]
    header = ["step", *steps[0].values, "objective", beta, "by"]
    if not whole and len(rows) > _MOST_STEPS:
        leave_out_the_middle(rows, _KEPT)
    return [without_empty_columns(Table(f"Minimising {optimum.formula}", header, rows))]


def optimum_parts(optimum: Optimum, whole: bool) -> Document:
    is_each = any(row.name for row in optimum.constraints)
    document, lines = steps_table(optimum, whole, "least β" if is_each else "β"), _remarks(optimum)
    rows: list[list[Cell]] = [
        [
            row.name or "the whole",
            fixed(row.beta),
            "" if row.sampled_beta in (None, row.beta) else fixed(row.sampled_beta),
            "binds" * row.binds,
        ]
        for row in optimum.constraints
    ]
    if rows:
        title = f"Against the target, β = {optimum.target_beta:.6g}"
        document.append(without_empty_columns(Table(title, ["limit state", "β", "by sampling", ""], rows)))
        more = optimum.tenth_more
        share = f" ({100 * more / abs(optimum.objective):.2g} %)" if more and optimum.objective else ""
        cost = "is out of reach in these ranges" if more is None else f"would cost {figure(more, 3).text}{share}"
        cost = "is there already" if more == 0 else cost
        lines.append(f"A tenth more of β {cost}.")
    return [*document, Text(lines)] if lines else document


def _remarks(optimum: Optimum) -> list[str]:
    lines = []
    if len(optimum.starts) > 1 and (ends := sorted(end for end in optimum.starts if end is not None)):
        same = sum(end - ends[0] <= 1e-3 * abs(ends[0]) + 1e-9 for end in ends)
        others = f" The next best ended at {figure(ends[same], 6).text}." if ends[same:] else ""
        lines.append(f"Of {len(optimum.starts)} starts, {same} led here.{others}")
    if optimum.at_ends:
        lines.append(f"At an end of its range: {listing(optimum.at_ends)}. A wider range may do better.")
    return lines


def optimum_verdict(optimum: Optimum, tone: Tone, word: str = "Optimum:") -> list[Verdict]:
    if optimum.values is None:
        return []
    values = [f"{name} = {given(float(f'{value:.6g}')).text}" for name, value in optimum.values.items()]
    return [Verdict([word, *values, f"objective = {figure(optimum.objective, 6).text}"], tone)]


def calibration_rows(result: Calibration) -> Table:
    """For CSV: a row for each case, with the factors."""
    factors: Mapping[str, float] = (result.optimum and result.optimum.values) or {}
    names = list(result.cases[0].set) if result.cases else []
    rows: list[list[Cell]] = [
        [
            row.case,
            *map(figure, [*row.set.values(), row.weight, *factors.values(), row.beta_before, row.beta, row.pf]),
            " ".join(row.warnings),
        ]
        for row in result.cases
    ]
    return Table("", ["case", *names, "weight", *factors, "beta_before", "beta", "pf", "warnings"], rows)


def calibration_parts(result: Calibration, whole: bool) -> Document:
    assert result.optimum is not None
    optimum, cases = result.optimum, result.cases
    document = steps_table(optimum, whole, "least β")
    if optimum.values is None:
        return [*document, Verdict(["Calibration: no answer.", str(result.reason)], "bad")]
    factors: list[list[Cell]] = [
        [name, given(result.before[name]), figure(value, 5)] for name, value in optimum.values.items()
    ]
    names = list(cases[0].set) if len(cases[0].set) <= _MOST_COLUMNS else []
    rows: list[list[Cell]] = [
        [
            row.case,
            *(given(row.set[name]) for name in names),
            given(row.weight),
            fixed(row.beta_before),
            fixed(row.beta),
            probability(row.pf),
            ", ".join(row.warnings),
        ]
        for row in cases
    ]
    header = ["case", *names, "weight", "β before", "β after", "pf after", "notes"]
    title = f"Design situations, against a target β of {optimum.target_beta:.6g}"
    below = sum(row.beta is not None and row.beta < (optimum.target_beta or 0) - 5e-4 for row in cases)
    least: Number = fixed(min((row.beta for row in cases if row.beta is not None), default=None))
    lines = [f"The least β is {least.text}. Below the target: {below:,} of {len(cases):,}.", *_remarks(optimum)]
    return [
        *document,
        Table("Factors", ["name", "before", "after"], factors),
        without_empty_columns(Table(title, header, rows)),
        Text(lines),
        *optimum_verdict(optimum, "doubtful" if is_doubtful(result) else "good", "Calibrated:"),
    ]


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
