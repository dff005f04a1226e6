"""One result for each row of a table, on all the cores."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from relcli.design.sweep import STRETCH, row_of, sweep
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.problem.problem import Problem
from relcli.problem.tabular.cases import Case
from relcli.results.result import Named, NoAnswer, Result, Status, unanswered
from relcli.sampling.blocks import available_cores

_LEAST_PARTS = 16
_WORTH_SHARING = 1.5  # seconds of work that are left

Solver = Callable[[Problem, Study], Result]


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
