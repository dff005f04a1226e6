"""`relcli.report`."""

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

from relcli import api
from relcli.api.caller import CALLER, MethodName, Resources, Settings, changed, label, running, spelling_out, study_of
from relcli.errors import InputError, require_matplotlib
from relcli.methods import METHODS, RESOURCES
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import Problem, changes_of, model_of, source_of, title_block_of, with_values
from relcli.render import terminal
from relcli.render.document import Document
from relcli.reporting.calculation import calculate, methods_for
from relcli.results.result import Result

if TYPE_CHECKING:
    from relcli.problem.tabular.cases import Table
    from relcli.results.several import Results


class Report:
    """`html` is the page, `result` gives its verdict, and `further` are the outcomes of its other sections."""

    def __init__(self, html: str, result: Result, further: "Sequence[Result | Results]", summary: Document) -> None:
        self.html, self.result, self.further, self._summary = html, result, tuple(further), summary

    def __repr__(self) -> str:
        return f"<Report of {repr(self.result)[1:]}"

    def __str__(self) -> str:
        return terminal.write(self._summary, terminal.Terminal()).rstrip("\n")

    def _repr_html_(self) -> str:
        from html import escape

        return f'<iframe sandbox style="width: 100%; height: 40em; border: 0" srcdoc="{escape(self.html)}"></iframe>'


@spelling_out(Settings)
def report(
    problem: Problem,
    output: str | os.PathLike[str] | None = None,
    *,
    method: MethodName | None = None,
    set: api.Numbers | None = None,
    sensitivity: bool = False,
    require_beta: float | None = None,
    per_step: bool = False,
    cases: "Table | None" = None,
    sheet: str | None = None,
    minimise: str | None = None,
    vary: api.Vary | None = None,
    beta: float | None = None,
    pf: float | None = None,
    reliability: float | None = None,
    each: bool = False,
    of: str | Sequence[str] = (),
    **options: Unpack[Settings],
) -> Report:
    """Make a calculation report, as one HTML page, and write it to `output` if that is given.

    With the keywords of `optimise` or `calibrate` it is of their answer. `cases` and `of` each add a section.
    """
    problem = changed(problem, set)
    target: Any = {"beta": beta, "pf": pf, "reliability": reliability}
    has_a_target = any(value is not None for value in target.values())
    require_matplotlib("a report")
    from relcli.render.report import Provenance, report_page, summary_of

    if output is not None and Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError("a report's name must end in .html.")
    if bool(vary) != (minimise is not None or (cases is not None and has_a_target)) or (has_a_target and not vary):
        choices = f"{label('minimise')}, or with {label('cases')} and a target"
        raise InputError(f"{label('vary')} goes with {choices}. For a verdict alone, use {label('require_beta')}.")
    method = method and cast(MethodName, study_of(method, {}).method)
    study_of("form", {}, required=require_beta)
    methods = methods_for(problem, method)
    study = Study(methods[-1], _options_for(methods, options), sensitivity, require_beta, per_step)
    own: Any = {"method": method or ("auto" if model_of(problem).life else "form"), "per_step": per_step}
    own |= _taken(options, study.options, METHODS[own["method"]].options + RESOURCES, problem, own["method"])
    further: list[Result | Results] = []
    if vary and minimise is not None:
        further.append(api.optimise(problem, minimise, vary, each=each, **target, **own))
    elif vary and cases is not None:
        further.append(api.calibrate(problem, cases, vary, sheet=sheet, **target, **own))
    for found in (found.optimum for found in further if isinstance(found, Result) and found.optimum):
        problem = with_values(problem, found.values or {})
    if cases is not None and (not vary or minimise is not None or require_beta is not None):
        further.append(api.run(problem, cases=cases, sheet=sheet, require_beta=require_beta, **own))
    for name in [of] if isinstance(of, str) else of:
        resources = _taken(options, study.options, [*Resources.__annotations__], problem, "mc")
        further.append(
            api.propagate(problem, name, **{**resources, "n": None if method == "surrogate" else study.options.n})
        )
    with running(problem, study) as ready:
        calculation = calculate(problem, method, ready)
    source, date = source_of(problem), datetime.date.today().isoformat()
    command = CALLER.get().command or "relcli.report, from Python"
    digests = {**source.table_digests, **dict(_digest_of(cases))}
    provenance = Provenance(
        source.label, source.text, source.sha256, changes_of(problem), command, study.options.seed, date, digests,
        title_block_of(problem),
    )  # fmt: skip
    page = report_page(model_of(problem).as_shown(), calculation, provenance, further)
    if output is not None:
        Path(output).write_text(page, encoding="utf-8")
    return Report(page, calculation.verdict, further, summary_of(model_of(problem).as_shown(), calculation, further))


def _options_for(methods: Sequence[str], given: Mapping[str, Any]) -> Options:
    """Each goes to whichever of the report's methods uses it."""
    values = {}
    for name, value in ((name, value) for name, value in given.items() if value is not None):
        user = next((each for each in methods if name in METHODS[each].options + RESOURCES), methods[-1])
        values[name] = getattr(study_of(user, {name: value}).options, name)
    return Options(**values)


def _taken(
    given: Mapping[str, Any], checked: Options, names: Sequence[str], problem: Problem, method: str
) -> dict[str, Any]:
    """Those that another section can use."""
    idle = () if model_of(problem).external or METHODS[method].counts else ("workers", "scheduler")
    return {name: getattr(checked, name) for name in names if given.get(name) is not None and name not in idle}


def _digest_of(cases: "Table | None") -> Iterator[tuple[str, str]]:
    import hashlib

    if isinstance(cases, str | os.PathLike):
        yield os.fspath(cases), hashlib.sha256(Path(cases).read_bytes()).hexdigest()
