"""The working of the sampling methods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from relcli.errors import plural
from relcli.estimators.histogram import Bin
from relcli.methods import METHODS
from relcli.render.document import Bar, Cell, Document, Number, Table, Text, leave_out_the_middle
from relcli.render.model_tables import View
from relcli.render.numbers import count, figure, fixed, given, interval, percent, precision, probability
from relcli.render.steps import method_parts
from relcli.render.steps.form import design_point_table
from relcli.render.verdict import pf_or_bound

if TYPE_CHECKING:
    from relcli.methods.auto import AutoResult
    from relcli.methods.importance import ImportanceResult
    from relcli.methods.lines import DirectionalResult, LineResult, LinesResult
    from relcli.methods.mc import McResult
    from relcli.methods.subset import SubsetResult
    from relcli.methods.surrogate import SurrogateResult

_MOST_CENTRES = 6
_MOST_LEVELS = 30
_MOST_DIRECTIONS = 6
_MOST_ROUNDS, _KEPT = 45, 12
_PURPOSES = {"start": "spread out", "learn": "", "test": "tests"}


def auto_parts(view: View, result: AutoResult) -> Document:
    rows = [[METHODS[decision.method].title, decision.why] for decision in result.strategy]
    document: Document = [Table("Strategy", ["method", "what it showed"], rows)]
    if result.final is not None:
        document += method_parts(view, result.final)
    return document


def mc_parts(view: View, result: McResult) -> Document:
    rows: list[list[Cell]] = [
        [
            count(row.samples),
            count(row.failures),
            pf_or_bound(row.pf, row.ci),
            interval(row.ci),
            precision(row.cov),
            fixed(row.beta),
        ]
        for row in result.convergence
    ]
    header = ["samples", "failures", "pf", "95 % interval", "cov", "β"]
    design = {"lhs": "Latin hypercubes, ", "sobol": "Sobol' points, "}.get(result.sampler, "")
    engine = {"numpy": "NumPy", "compiled": "compiled kernel"}[result.engine]
    document: Document = [Table(f"Convergence ({design}seed {result.seed}, {engine})", header, rows)]
    if result.histogram:
        shown = sum(entry.samples for entry in result.histogram)
        scope = f" in the first {shown:,} samples" if shown < result.samples - result.undefined else ""
        document.append(histogram_table(result.histogram, f"Histogram of g{scope}", is_of_failure=True))
    moments = f"Mean of g = {figure(result.g_mean).text}, std of g = {figure(result.g_std).text}."
    if result.beta_moments is not None:
        moments += (
            f" If g were normal these would give β = {fixed(result.beta_moments).text} and "
            f"pf = {probability(result.pf_moments).text}. Counting the failures assumes no shape."
        )
    return [*document, Text([moments])]


def histogram_table(bins: Sequence[Bin], title: str, is_of_failure: bool) -> Table:
    tallest = max(entry.samples for entry in bins)
    rows: list[list[Cell]] = []
    for each in bins:
        bar = Bar(each.samples / tallest, fails := is_of_failure and each.fails)
        rows.append([_edge(each.low), _edge(each.high), count(each.samples), "fails" * fails, bar])
    return Table(title, ["from", "to", "samples", "", ""], rows, labels=2)


def _edge(value: float | None) -> Number:
    return Number(None, "") if value is None else given(value)


def importance_parts(view: View, result: ImportanceResult) -> Document:
    rows: list[list[Cell]] = [
        [stage.stage, count(stage.samples), count(stage.failures), probability(stage.pf), percent(stage.cov)]
        for stage in result.stages
    ]
    stages = Table(f"Sampling (seed {result.seed})", ["stage", "samples", "failures", "pf", "cov"], rows)
    if not result.centres:
        return [Text(["The samples come from the variables' own distributions."]), stages]
    centres = result.centres if view.whole else result.centres[:_MOST_CENTRES]
    rows = [[view.label(name), *(view.at(name, centre.point) for centre in centres)] for name in view.names]
    rows.append(["distance in u", *(fixed(centre.distance) for centre in centres)])
    rows.append(["share of samples", *(percent(centre.share) for centre in centres)])
    scope = f" (the {len(centres)} largest of {len(result.centres)})" if len(centres) < len(result.centres) else ""
    header = ["centre", *map(str, range(1, len(centres) + 1))]
    note = (
        "Each adapting round refits the centres to its failures. Only the fresh samples after them are in the result."
    )
    return [Table(f"Where the samples are drawn{scope}", header, rows), stages, Text([note])]


def subset_parts(view: View, result: SubsetResult) -> Document:
    rows: list[list[Cell]] = [
        [
            count(number),
            figure(level.threshold),
            probability(level.conditional),
            probability(level.pf),
            percent(level.cov),
            percent(level.acceptance),
        ]
        for number, level in enumerate(result.levels, 1)
    ]
    if not view.whole and len(rows) > _MOST_LEVELS:
        leave_out_the_middle(rows, 10)
    header = ["level", "g below", "share of level", "probability", "cov", "moves accepted"]
    title = f"Levels of {result.samples_per_level:,} samples (seed {result.seed})"
    document: Document = [Table(title, header, rows)]
    if result.runs > 1:
        document.append(Text([f"This is the first of {result.runs} independent runs. The result is their mean."]))
    if view.model.system is not None:
        document.append(Text(["Here g is the system's, with each component divided by its own spread."]))
    return document


def line_parts(view: View, result: LineResult) -> Document:
    if not result.directions:
        return stage_parts(result, "lines")
    shown = result.directions if view.whole else result.directions[:_MOST_DIRECTIONS]
    rows: list[list[Cell]] = [[view.label(name), *(view.at(name, each.point) for each in shown)] for name in view.names]
    rows.append(["β", *(fixed(each.beta) for each in shown)])
    rows.append(["share of lines", *(percent(each.share) for each in shown)])
    total = len(result.directions)
    scope = f" (the {len(shown)} nearest of {total})" if len(shown) < total else ""
    header = ["direction", *map(str, range(1, len(shown) + 1))]
    return [Table(f"The points that set the lines' direction{scope}", header, rows), *stage_parts(result, "lines")]


def stage_parts(result: LinesResult, noun: str) -> Document:
    rows: list[list[Cell]] = [
        [count(stage.samples), count(stage.failures), probability(stage.pf), precision(stage.cov)]
        for stage in result.stages
    ]
    never, once, more = result.crossings
    note = (
        f"Of the {noun}, {once:,} cross g = 0 once, {more:,} more often and {never:,} never. "
        "pf is the mean of the probability of failure along each."
    )
    return [Table(f"Sampling (seed {result.seed})", [noun, "with failure", "pf", "cov"], rows), Text([note])]


def directional_parts(view: View, result: DirectionalResult) -> Document:
    note = f"The rays count unequally: they are worth about {result.effective_rays:,.0f} that count alike."
    return [*stage_parts(result, "rays"), *([Text([note])] if result.effective_rays else [])]


def surrogate_parts(view: View, result: SurrogateResult) -> Document:
    rows: list[list[Cell]] = [
        [
            count(number),
            count(each.calls),
            probability(each.pf, 3),
            *(probability(end, 3) for end in each.band),
            _PURPOSES[each.purpose],
        ]
        for number, each in enumerate(result.rounds, 1)
    ]
    if not rows:
        return []
    if not view.whole and len(rows) > _MOST_ROUNDS:
        leave_out_the_middle(rows, _KEPT)
    notes = [
        "The band is pf with the prediction two stds higher and lower. A round evaluates the points whose sign matters "
        "most and is least sure. The tests lie far from all that is known, where the prediction is sure."
    ]
    if result.borrowed:
        notes.append(f"It also learnt from {plural(result.borrowed, 'earlier evaluation')}.")
    header = ["round", "calls", "pf", "band from", "to", "points"]
    document: Document = [Table(f"Rounds of learning (seed {result.seed})", header, rows), Text(notes)]
    if result.design_point and result.importance:
        table = design_point_table(view, result.design_point, result.alpha, result.importance)
        document.append(table._replace(title="Design point, on the surrogate"))
    return document
