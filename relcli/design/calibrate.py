"""The factors that bring a weighted set of design situations nearest to a target β."""

import math
from collections.abc import Sequence

import numpy as np

from relcli.analysis.examine import examine
from relcli.analysis.verdict import as_judged
from relcli.design.betas import SAFEST, Betas, Subject, Values, Varied
from relcli.design.choosing import STOPS, Choice, Goal, why_stopped
from relcli.design.solve import with_fixed_samples
from relcli.errors import InputError, listing
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array
from relcli.problem.problem import Problem, value_of, with_values
from relcli.problem.tabular.cases import Case
from relcli.results.first_order import check_of
from relcli.results.result import Interrupted, Named, NoAnswer, Optimum, Result
from relcli.results.several import Calibration, Situation

_FORMULA = "Σ weight·(β − target)²"
_FLAT = 1e-3  # the least effect of any blend of the factors, as a share of the greatest
_NO_ANSWER = "No factors that were tried gave an answer in every case. Narrow their ranges, or try --method auto."


def calibrate(problem: Problem, cases: Sequence[Case], varied: Varied, target: float, study: Study) -> Calibration:
    subjects, weights = _subjects(problem, cases, varied), np.array([case.weight for case in cases])
    if not weights.any():
        raise InputError("every weight is 0. Give some case a weight.")

    study = with_fixed_samples(study, target)

    def misfit(values: Values, betas: Array) -> float:
        return float(weights @ np.square(betas - target))

    choice, before = Choice(subjects, varied, study), {n: value_of(problem, n) for n in varied.order}
    optimum, results, notices = Optimum(None, None, _FORMULA, target, (), (), None, (), ()), list[Result](), []
    was_interrupted = False
    try:
        found = choice.best(Goal(misfit, True, None))
        reason = _NO_ANSWER * (found.shortfall == math.inf)
        was = choice.betas.at(before).tolist()
        if not reason:
            notices = _if_not_unique(choice.betas, found.values, weights)
            results = [examine(with_values(each.problem, found.values), study.for_a_verdict()) for each in subjects]
    except (*STOPS, KeyboardInterrupt) as stop:
        reason, was_interrupted = why_stopped(stop), isinstance(stop, KeyboardInterrupt)
    optimum, situations = optimum._replace(iterations=choice.steps), []
    for place, result in enumerate(results):
        case, own = cases[place], as_judged(result, study.per_step)
        codes, earlier = tuple(dict(result.warnings)), was[place] if abs(was[place]) < SAFEST else None
        values = Named(case.values.items())
        situations.append(Situation(case.name, values, case.weight, earlier, own.beta, own.pf, check_of(own), codes))
        notices += [Notice(code, f"{case.name}: {text}") for code, text in result.warnings if code not in dict(notices)]
        reason = reason or (f"{case.name}: {result.reason}" if result.reason else "")
    if not reason:
        values = Named(found.values.items())
        optimum = optimum._replace(values=values, objective=found.objective, at_ends=varied.at_ends(values))
    calibration = Calibration(
        problem=problem.name,
        method=study.method,
        evaluations=choice.evaluations,
        warnings=tuple(notices),
        no_answer=NoAnswer(reason) if reason else None,
        optimum=optimum,
        before=Named(before.items()),
        cases=tuple(situations),
    )
    if was_interrupted:
        raise Interrupted(calibration)
    return calibration


def _subjects(problem: Problem, cases: Sequence[Case], varied: Varied) -> list[Subject]:
    """Every case counts in the sum, so none may be left out for a fault."""
    subjects, faults = [], [case.error for case in cases if case.error]
    for case in (case for case in cases if not case.error):
        for name in case.values.keys() & set(varied.order):
            raise InputError(f"{name} is both varied and a column of the cases. Keep one.")
        try:
            subjects.append(Subject(with_values(problem, case.values)))
        except InputError as refusal:
            faults.append(f"{case.place}: {refusal.faults[0].message}")
    if faults:
        raise InputError(*faults[:10])
    return subjects


def _if_not_unique(betas: Betas, values: Values, weights: Array) -> list[Notice]:
    names = list(betas.varied.ranges)
    slopes = betas.slopes(values) * np.sqrt(weights)[:, None] if names else np.ones((1, 1))
    lengths = np.linalg.norm(slopes, axis=0)
    effects, blends = np.linalg.eigh((unit := slopes / np.where(lengths > 0, lengths, 1)).T @ unit)
    if effects[0] > max(_FLAT, 10 * betas.noise) ** 2 * effects[-1]:
        return []
    loose = listing(name for name, part in zip(names, blends[:, 0], strict=True) if abs(part) > 0.1)
    message = f"These cases do not settle {loose}: other values do as well. Vary fewer factors, or add other cases."
    return [Notice(Code.NOT_UNIQUE, message)]
