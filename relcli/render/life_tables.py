"""The timeline, and what the evidence has done."""

from collections.abc import Sequence

from relcli.formula.elements import vector_of
from relcli.model.model import Life
from relcli.numerics.normal import beta_of
from relcli.render.document import Cell, Chart, Curve, Document, Number, Table, Text
from relcli.render.life_words import survived_to, when, worst_step
from relcli.render.model_tables import View, span, without_empty_columns
from relcli.render.numbers import figure, fixed, given, probability
from relcli.render.verdict import interval_of, is_rough, pf_or_bound
from relcli.results.result import Result, TimelineRow, Updated
from relcli.results.sampled import SampledResult

_MOST_ROWS = 12
_MOST_TESTS = 10


def life_parts(view: View, result: Result) -> Document:
    life = view.model.life
    if life is None:
        return []
    return _timeline(view, life, result) + _evidence(view, life, result)


def _timeline(view: View, life: Life, result: Result) -> Document:
    if not (rows := (result.timeline or ())[life.survived :]):
        return []
    if view.whole:
        return [_whole_timeline(life, result.timeline or ())]
    worst = worst_step(result)
    cells: list[list[Cell]] = [
        [
            given(row.t),
            *(fixed(row.beta), _pf(row.pf), _betas(row.ci)),
            *(fixed(row.beta_step), _pf(row.pf_step), _betas(row.ci_step)),
            "worst" if row is worst else "",
        ]
        for row in _telling(rows, worst, life.survived)
    ]
    is_sampled = isinstance(result, SampledResult)
    band = "rough range" if is_rough(result) else "interval" if is_sampled else "by sampling"
    axis = life.name + (f" ({life.unit})" if life.unit else "")
    header = [axis, "β", "pf", band, "step β", "step pf", band, ""]
    title = "Timeline" + (f" ({len(cells)} of {len(rows):,} steps)" if len(cells) < len(rows) else "")
    since = f"from {given(survived_to(life)).text} " if life.survived else ""
    note = f"β and pf are for failure at any step {since}up to {life.name}. Those of a step are given survival so far."
    if any(row.ci for row in rows) and not is_rough(result):
        note += f" The ranges are 95 % intervals of β{'' if is_sampled else ', from the check'}."
    note += " --format csv or --json gives every step." * (len(cells) < len(rows))
    curves = [
        Curve(label, [(row.t, beta, False) for row in rows if (beta := getattr(row, key)) is not None])
        for label, key in (("in one step", "beta_step"), (f"up to {life.name}", "beta"))
    ]
    chart = Chart(axis, "β", curves)
    return [without_empty_columns(Table(title, header, cells)), Text([note]), *[chart] * (len(curves[1].points) > 2)]


def _telling(rows: Sequence[TimelineRow], worst: TimelineRow | None, skipped: int) -> list[TimelineRow]:
    """The first, the last and the worst, with round numbers of steps between."""
    strides = (factor * 10**power for power in range(4) for factor in (1, 2, 5))
    stride = next(stride for stride in strides if len(rows) <= stride * _MOST_ROWS)
    return [
        row for number, row in enumerate(rows, skipped + 1) if not number % stride or row in (rows[0], rows[-1], worst)
    ]


def _pf(pf: float | None) -> Number:
    return pf_or_bound(pf or None, None)


def _betas(ci: tuple[float, float] | None) -> Cell:
    if ci is None or not ci[1]:
        return ""
    low, high = (fixed(beta_of(pf), 2).text for pf in ci[::-1])
    return Number(None, f"{low} to {high}" if ci[0] else f"> {low}")


def _whole_timeline(life: Life, rows: Sequence[TimelineRow]) -> Table:
    header = [life.name, "beta", "pf", "ci_low", "ci_high", "beta_step", "pf_step", "ci_step_low", "ci_step_high"]
    none = (None, None)
    values = [(r.t, r.beta, r.pf, *(r.ci or none), r.beta_step, r.pf_step, *(r.ci_step or none)) for r in rows]
    return Table("Timeline", header, [[*map(figure, row)] for row in values])


def _evidence(view: View, life: Life, result: Result) -> Document:
    document: Document = []
    if prior := result.prior:
        rows: list[list[Cell]] = [
            ["β", fixed(prior.beta), fixed(result.beta)],
            ["pf", _pf(prior.pf), pf_or_bound(result.pf, interval_of(result))],
        ]
        if life.survived:
            starts = (0.0, survived_to(life))
            rows.append([life.name, *(span((start, life.times[-1]), given) for start in starts)])
        document.append(Table("Before and after the evidence", ["", "before", "after"], rows))
    if result.posterior:
        document += _moved(view, life, dict(result.posterior.items()))
    if observed := result.observations:
        times = [when(life, each) for each in life.conditions]
        times = times if len(times) == len(observed) else [""] * len(observed)
        tests = [(each.holds + at, each.pf) for each, at in zip(observed, times, strict=True)]
        shown = tests if view.whole or len(tests) <= _MOST_TESTS else sorted(tests, key=lambda t: -t[1])[:_MOST_TESTS]
        scope = f" (the {len(shown)} likeliest to fail of {len(tests):,})" if len(shown) < len(tests) else ""
        rows = [[text, probability(pf, 3)] for text, pf in shown]
        note = "The chance is given the other evidence. For a proof load, it is that of breaking in the test."
        document += [Table(f"What was seen to hold{scope}", ["test", "chance of not holding"], rows), Text([note])]
    return document


def _has_moved(each: Updated) -> bool:
    return (each.mean, each.std) != (each.prior_mean, each.prior_std)


def _moved(view: View, life: Life, posterior: dict[str, Updated]) -> Document:
    rows: list[list[Cell]] = []
    for name, elements in view.elements.items():
        each = [posterior[element] for element in elements if element in posterior]
        if each and (view.whole or any(map(_has_moved, each))):
            means = view.span(name, (v.prior_mean for v in each)), view.span(name, (v.mean for v in each))
            stds = span((v.prior_std for v in each), figure), span((v.std for v in each), figure)
            rows.append([view.label(name), *means, *stds, view.variables[name].unit])
    if not rows:
        return []
    header = ["name", "mean before", "mean after", "std before", "std after", "unit"]
    notes = ["The figures after are from samples, so a very small change may be chance."]
    notes += ["The evidence says nothing of the other variables."] * (len(rows) < len(view.elements))
    if any(_has_moved(each) and vector_of(name) in life.renewals for name, each in posterior.items()):
        notes.append("A variable that changes is shown at the last step.")
    table = without_empty_columns(Table("How the variables moved", header, rows))
    return [table, Text([" ".join(notes)])]
