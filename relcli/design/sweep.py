"""One result for each point of a line or a grid of parameter values, or for each row of a table."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from relcli.analysis.examine import examine
from relcli.errors import InputError, Unsuited
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.problem.problem import Problem, changes_of, target_of, with_values
from relcli.problem.tabular.cases import Case
from relcli.results.result import Named, NoAnswer, Result, Status, signed_beta, unanswered
from relcli.sampling.blocks import available_cores

MOST_POINTS = 100_000
STRETCH = 20

Point = Mapping[str, float]
_LEAST_PARTS = 16
_WORTH_SHARING = 1.5  # seconds of work that are left

Solver = Callable[[Problem, Study], Result]


def grid(problem: Problem, over: Mapping[str, Iterable[float]]) -> list[Point]:
    """The last parameter changes fastest. Raises InputError if no point at all is valid."""
    try:
        ranges = [(name, [float(value) for value in values]) for name, values in over.items()]
    except (AttributeError, TypeError, ValueError):
        ranges = []
    if not (0 < len(ranges) <= 2 and all(values for _, values in ranges)):
        raise InputError("over must map one name, or two, to lists of numbers.")
    names = [target_of(problem, written) for written, _ in ranges]
    for name in changes_of(problem).keys() & set(names):
        raise InputError(f"{name} is both set and swept. Keep one.")
    if len(set(names)) < len(names):
        raise InputError(f"{names[0]} is swept twice. Give each parameter once.")
    if math.prod(len(values) for _, values in ranges) > MOST_POINTS:
        raise InputError(f"the sweep has more than {MOST_POINTS:,} points. Use fewer values.")
    points: list[Point] = [
        dict(zip(names, values, strict=True)) for values in product(*(values for _, values in ranges))
    ]
    refusals = []
    for point in points:
        try:
            with_values(problem, point)
            return points
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def sweep(problem: Problem, points: Sequence[Point], study: Study) -> Iterator[Result]:
    """FORM and SORM check every point by sampling, but with the lighter search for other failure regions.

    Every few points the full search runs as well. If it finds more, the stretches on both sides get it too.
    """
    if not METHODS[study.method].is_checked or study.runner is not None:
        yield from (_at(problem, point, study.using(repeats=len(points))) for point in points)
        return
    if len(points) < 3 or study.required_beta is not None:  # a verdict has the full search
        yield from (_at(problem, point, study) for point in points)
        return
    light = study._replace(light=True)

    def anchor(index: int) -> tuple[Result, bool]:
        full = _at(problem, points[index], study)
        return full, _alike(full, _at(problem, points[index], light._replace(sensitivity=False)))

    result, light_will_do = anchor(0)
    yield result
    for start in range(0, len(points) - 1, STRETCH):
        end = min(start + STRETCH, len(points) - 1)
        result, will_do_at_end = anchor(end)
        between = light if light_will_do and will_do_at_end else study
        yield from (_at(problem, point, between) for point in points[start + 1 : end])
        yield result
        light_will_do = will_do_at_end


def _at(problem: Problem, point: Point, study: Study) -> Result:
    return replace(row_of(problem, point, study, examine), set=Named(point.items()))


def row_of(problem: Problem, values: Point, study: Study, find: Callable[[Problem, Study], Result]) -> Result:
    """No error in one row stops the others."""
    try:
        return find(with_values(problem, values), study)
    except Unsuited:
        raise
    except InputError as refusal:
        return unanswered(problem.name, study.method, NoAnswer(refusal.faults[0].message, Status.NOT_VALID))
    except Exception as error:
        reason = f"A fault in relcli stopped this analysis ({type(error).__name__}: {error}). Please report it."
        return unanswered(problem.name, study.method, NoAnswer(reason))


def _alike(full: Result, light: Result) -> bool:
    same_beta = full.beta == light.beta or abs(signed_beta(full) - signed_beta(light)) < 1e-4
    return same_beta and {warning.code for warning in full.warnings} <= {warning.code for warning in light.warnings}


class _Job(NamedTuple):
    problem: Problem
    study: Study
    solver: Solver | None

    def results(self, cases: Sequence[Case]) -> list[Result]:
        good = [case for case in cases if not case.error]
        if self.solver is None:
            found = sweep(self.problem, [case.values for case in good], self.study) if good else iter(())
        else:
            found = (row_of(self.problem, case.values, self.study, self.solver) for case in good)
        return [self._labelled(case, self._refused(case.error) if case.error else next(found)) for case in cases]

    def _refused(self, why: str) -> Result:
        return unanswered(self.problem.name, self.study.method, NoAnswer(why, Status.NOT_VALID))

    def _labelled(self, case: Case, result: Result) -> Result:
        if result.status is Status.NOT_VALID and not case.error:
            result = self._refused(f"{case.place}: {result.reason}")
        return replace(result, case=case.name, set=Named(case.values.items()))


def run_cases(
    problem: Problem, cases: Sequence[Case], workers: int | None, solver: Solver | None, study: Study
) -> Iterator[Result]:
    """The parts depend only on the number of rows, so the results are the same wherever they run."""
    shares_a_search = solver is None and METHODS[study.method].is_checked and study.runner is None
    size = min(max(len(cases) // _LEAST_PARTS, 1), 2 * STRETCH + 1) if shares_a_search else 1
    parts = [cases[start : start + size] for start in range(0, len(cases), size)]
    job, cores = _Job(problem, study, solver), workers or available_cores()
    if study.runner or study.options.cluster or study.options.max_evaluations:  # these are this process's own
        cores = 1
    for done, part in enumerate(parts, 1):
        started = time.perf_counter()
        yield from job.results(part)
        is_typical = done > 1 or size > STRETCH  # the first has the imports
        if cores > 1 and is_typical and (time.perf_counter() - started) * (len(parts) - done - 1) > _WORTH_SHARING:
            from relcli.design.processes import in_processes

            silent = study.using(workers=1, progress=study.options._field_defaults["progress"])
            with closing(
                in_processes(job._replace(study=silent).results, parts[done:], min(cores, len(parts) - done))
            ) as rest:
                yield from (result for results in rest for result in results)
            return
