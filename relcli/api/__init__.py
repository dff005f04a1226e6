"""The public functions. Each command is a thin wrapper of one, and their keywords are its options.

Bad input raises ValueError. A run without a trustworthy answer does not raise: `converged` is False.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, overload

from relcli.analysis.examine import examine
from relcli.api import caller
from relcli.api.caller import CALLER, MethodName, Resources, Settings, label
from relcli.errors import InputError
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.problem.problem import Problem, changes_of, model_of
from relcli.render import showing
from relcli.results.result import Interrupted, Result, Unfinished

if TYPE_CHECKING:
    from relcli.design.sweep import Solver
    from relcli.problem.tabular.cases import Table
    from relcli.results.several import Calibration, Propagation, Results

Some = TypeVar("Some", bound=Result)
Numbers = Mapping[str, float]
Vary = Mapping[str, tuple[float, float] | Iterable[float]]


@overload
def run(
    problem: Problem, method: MethodName = ..., *, set: Numbers | None = ..., cases: None = ...,
    sensitivity: bool = ..., require_beta: float | None = ..., per_step: bool = ..., **options: Unpack[Settings],
) -> Result: ...  # fmt: skip
@overload
def run(
    problem: Problem, method: MethodName = ..., *, set: Numbers | None = ..., cases: "Table", sheet: str | None = ...,
    sensitivity: bool = ..., require_beta: float | None = ..., per_step: bool = ..., **options: Unpack[Settings],
) -> "Results": ...  # fmt: skip
@caller.spelling_out(Settings)
def run(
    problem: Problem,
    method: MethodName = "form",
    *,
    set: Numbers | None = None,
    cases: "Table | None" = None,
    sheet: str | None = None,
    sensitivity: bool = False,
    require_beta: float | None = None,
    per_step: bool = False,
    **options: Unpack[Settings],
) -> "Result | Results":
    """Find β and pf. The result is frozen, and its attributes are the keys of the JSON output.

    With `cases`, a file or a list of mappings, there is one result for each row.
    """
    problem, study = caller.changed(problem, set), caller.study_of(method, options, sensitivity, require_beta, per_step)
    if cases is not None or sheet is not None:
        return _over_cases(problem, study, cases, sheet)
    return _one(problem, study, lambda ready: (problem, examine(problem, ready)))


@caller.spelling_out(Settings)
def solve(
    problem: Problem,
    name: str,
    *,
    beta: float | None = None,
    pf: float | None = None,
    reliability: float | None = None,
    between: tuple[float, float] | None = None,
    method: MethodName = "form",
    set: Numbers | None = None,
    cases: "Table | None" = None,
    sheet: str | None = None,
    sensitivity: bool = False,
    require_beta: float | None = None,
    per_step: bool = False,
    **options: Unpack[Settings],
) -> "Result | Results":
    """Find the value of `name` that meets one target. It is `solved.value` of the result there."""
    from relcli.design import solve as solver

    problem, study = caller.changed(problem, set), caller.study_of(method, options, sensitivity, require_beta, per_step)
    target = caller.target_from(beta, pf, reliability)
    if between is not None and not (
        len(between) == 2 and all(map(caller.is_a_number, between)) and between[0] < between[1]
    ):
        raise InputError(f"{label('between')} needs two numbers, the low end first, or the range is empty.")
    if cases is not None or sheet is not None:
        solver.check(problem, name, target, study)
        return _over_cases(problem, study, cases, sheet, partial(solver.solution, name, target, between))
    return _one(problem, study, partial(solver.solve, problem, name, target, between))


@caller.spelling_out(Settings)
def sweep(
    problem: Problem,
    over: Mapping[str, Iterable[float]],
    *,
    method: MethodName = "form",
    set: Numbers | None = None,
    sensitivity: bool = False,
    require_beta: float | None = None,
    per_step: bool = False,
    **options: Unpack[Settings],
) -> "Results":
    """One result for each value of one name, or for each pair of values of two."""
    from relcli.design import sweep as sweeper

    problem, study = caller.changed(problem, set), caller.study_of(method, options, sensitivity, require_beta, per_step)
    points = sweeper.grid(problem, over)
    show = partial(showing.of_sweep, model_of(problem).as_shown(), changes_of(problem), require_beta, per_step)
    return _series(problem, study, len(points), "point", partial(sweeper.sweep, problem, points), show)


@caller.spelling_out(Settings)
def optimise(
    problem: Problem,
    minimise: str,
    vary: Vary,
    *,
    beta: float | None = None,
    pf: float | None = None,
    reliability: float | None = None,
    each: bool = False,
    method: MethodName = "form",
    set: Numbers | None = None,
    sensitivity: bool = False,
    require_beta: float | None = None,
    per_step: bool = False,
    **options: Unpack[Settings],
) -> Result:
    """Find the least value of a formula of constants, pf and beta. The result there has `optimum.values`.

    `vary` gives each name a range as a tuple, (100, 400), or stock sizes as a set, {160, 200, 240}.
    """
    from relcli.design import optimise as optimiser
    from relcli.design.betas import varied_in

    problem, study = caller.changed(problem, set), caller.study_of(method, options, sensitivity, require_beta, per_step)
    target = None if beta is pf is reliability is None else caller.target_from(beta, pf, reliability)
    search = partial(
        optimiser.optimise, problem, str(minimise), varied_in(problem, vary), target, each, label("minimise")
    )
    return _one(problem, study, search)


@caller.spelling_out(Settings)
def calibrate(
    problem: Problem,
    cases: "Table",
    vary: Vary,
    *,
    beta: float | None = None,
    pf: float | None = None,
    reliability: float | None = None,
    sheet: str | None = None,
    method: MethodName = "form",
    set: Numbers | None = None,
    per_step: bool = False,
    **options: Unpack[Settings],
) -> "Calibration":
    """Find the factors that bring the weighted cases nearest to a target. `vary` is as for `optimise`."""
    from relcli.design import optimise as calibrator
    from relcli.design.betas import varied_in
    from relcli.problem.tabular.cases import read_cases

    problem, study = caller.changed(problem, set), caller.study_of(method, options, per_step=per_step)
    target, varied = caller.target_from(beta, pf, reliability), varied_in(problem, vary)
    rows = read_cases(problem, cases, sheet, label)
    show = partial(showing.of_calibration, model_of(problem).as_shown(), changes_of(problem))
    return _shown(problem, study, partial(calibrator.calibrate, problem, rows, varied, target), show)


@caller.spelling_out(Resources)
def propagate(
    problem: Problem,
    of: str | None = None,
    *,
    at: float | None = None,
    fractile: float | Sequence[float] = (),
    set: Numbers | None = None,
    **options: Unpack[Resources],
) -> "Propagation":
    """The mean, std, quantiles, histogram and Sobol' indices of g, or of any name or formula."""
    from relcli.design import propagate as propagator
    from relcli.design.propagate import Quantities

    if unused := sorted(options.keys() & Settings.__annotations__.keys() - Resources.__annotations__.keys()):
        raise InputError(f"{unused[0]} is not used by propagate. Leave it out.")
    problem, study = caller.changed(problem, set), caller.study_of("mc", options)
    fractiles = list(fractile) if isinstance(fractile, Iterable) else [fractile]
    if not all(caller.is_a_number(p) and 1e-15 <= p <= 1 - 1e-15 for p in fractiles):
        raise InputError(f"{label('fractile')} must lie between 0 and 1, such as 0.05 for 5 %.")

    def find(ready: Study) -> "Propagation":
        return propagator.propagate(Quantities(problem, ready, at, label("at")), of, fractiles, label("of"))

    return _shown(
        problem, study, find, partial(showing.of_propagation, model_of(problem).as_shown(), changes_of(problem))
    )


def _shown(
    problem: Problem, study: Study, find: Callable[[Study], Some], show: Callable[[Any], showing.Showing]
) -> Some:
    try:
        with caller.running(problem, study) as ready:
            result = find(ready)
    except Interrupted as interruption:
        interruption.result._shown_by(show(interruption.result))
        raise
    return result._shown_by(show(result))


def _one(problem: Problem, study: Study, find: Callable[[Study], tuple[Problem, Result]]) -> Result:
    """`find` also gives the problem that its result is of."""
    of = problem

    def found(ready: Study) -> Result:
        nonlocal of
        of, result = find(ready)
        return result

    return _shown(
        problem,
        study,
        found,
        lambda result: showing.of_result(model_of(of).as_shown(), result, changes_of(of), study.per_step),
    )


def _over_cases(
    problem: Problem, study: Study, table: "Table | None", sheet: str | None, solver: "Solver | None" = None
) -> "Results":
    from relcli.design.sweep import run_cases
    from relcli.problem.tabular.cases import read_cases

    if table is None:
        raise InputError(f"{label('sheet')} is that of a workbook of {label('cases')}. Name one, or leave it out.")
    model, cases = model_of(problem).as_shown(), read_cases(problem, table, sheet, label)
    workers = study.options.workers
    study = study if model.external or METHODS[study.method].samples else study.using(workers=None)
    gaps = [case.gap for case in cases]
    show = partial(showing.of_cases, model, changes_of(problem), study.required_beta, study.per_step, gaps)
    return _series(problem, study, len(cases), "case", partial(run_cases, problem, cases, workers, solver), show)


def _series(
    problem: Problem,
    study: Study,
    count: int,
    noun: str,
    find: Callable[[Study], Iterator[Result]],
    show: Callable[[Sequence[Result]], showing.Showing],
) -> "Results":
    from relcli.results.several import Results

    found: list[Result] = []
    try:
        with caller.running(problem, study) as ready:

            def progress(done: float, total: float, note: str = "") -> None:
                ready.options.progress(len(found) + done / total, count, f"{noun} {len(found) + 1:,} of {count:,}")

            with closing(find(ready.using(progress=progress))) as results:  # type: ignore[type-var]
                for result in results:
                    found.append(result)
                    # A design check goes on though nobody reads its lines, because its exit status is the answer.
                    if not CALLER.get().takes(result) and study.required_beta is None:
                        break
                    progress(0, 1)
    except KeyboardInterrupt:
        if not found:
            raise
        raise Unfinished(Results(found)._shown_by(show(found))) from None
    return Results(found)._shown_by(show(found))
