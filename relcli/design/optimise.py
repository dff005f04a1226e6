"""The cheapest design that meets a target β, and the factors that bring a set of design situations nearest to one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from relcli.analysis.examine import examine
from relcli.analysis.run import analyse
from relcli.analysis.verdict import as_judged, held_to
from relcli.design.betas import SAFEST, Betas, Subject, Values, Varied
from relcli.design.choosing import STOPS, Choice, Descent, Found, Goal, allowance, why_stopped
from relcli.design.solve import with_fixed_samples
from relcli.errors import InputError, listing
from relcli.formula.elements import vector_of
from relcli.formula.graph import Tape
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.problem.problem import Problem, model_of, scope_of, tape_of, value_of, with_values
from relcli.problem.tabular.cases import Case
from relcli.results.first_order import check_of
from relcli.results.result import Constraint, Interrupted, Named, NoAnswer, Optimum, Result, finite
from relcli.results.sampled import SampledResult
from relcli.results.several import Calibration, Situation

_TENTH = 0.1
_BINDING = 2e-3  # in β
_FORMULA = "Σ weight·(β − target)²"
_FLAT = 1e-3  # the least effect of any blend of the factors, as a share of the greatest
_NO_ANSWER = "No factors that were tried gave an answer in every case. Narrow their ranges, or try --method auto."


class _Cost:
    def __init__(self, problem: Problem, formula: str, label: str, varied: Varied) -> None:
        @lru_cache(64)
        def tape(*values: tuple[str, float]) -> Tape:
            scope = scope_of(with_values(problem, dict(values)))
            return tape_of(scope, formula, label, dict(values), ("pf", "beta"))

        self._tape = tape
        inputs = tape_of(scope_of(problem), formula, label, dict.fromkeys(varied.order, 1.5), ("pf", "beta")).inputs
        names = model_of(problem).names
        used = {vector_of(names[row]) if row < len(names) else "time or the model" for row in inputs if row >= 0}
        if random := sorted(used - set(varied.order)):
            raise InputError(f"{label}: it depends on {listing(random)}. A cost is made of constants, pf and beta.")
        self.rests_on_beta = min(inputs, default=0) < 0

    def __call__(self, values: Values, betas: Array) -> float:
        beta = float(betas.min())
        try:
            tape = self._tape(*values.items())
        except InputError:
            return math.inf
        return float(tape.evaluate(lambda row: np.array([normal.cdf(-beta) if row == -1 else beta]), 1)[0])


def optimise(
    problem: Problem, formula: str, varied: Varied, target: float | None, each: bool, label: str, study: Study
) -> tuple[Problem, Result]:
    """The problem at the optimum, and its result. If there is none, the problem as given and the reason."""
    cost, model = _Cost(problem, formula, label, varied), model_of(problem)
    if target is None and not cost.rests_on_beta:
        raise InputError(f"nothing keeps this design safe. Give a target β or pf, or let {label} use pf.")
    if each and (model.system is None or target is None or cost.rests_on_beta or (model.life and model.life.survived)):
        needs = "a system, a target and a cost without pf or beta, and takes no years survived"
        raise InputError(f"a target for each component needs {needs}.")
    subjects = [Subject(problem, name) for name in (model.system.components if each and model.system else [""])]
    study = study if target is None else with_fixed_samples(study, target)
    choice, aim = Choice(subjects, varied, study), Goal(cost, cost.rests_on_beta, target)
    optimum = Optimum(None, None, formula, target, (), (), None, (), ())

    def unanswered(reason: str) -> Result:
        nothing = Result(problem=problem.name, method=study.method, evaluations=choice.evaluations)
        so_far = optimum._replace(iterations=optimum.iterations or choice.steps)
        return replace(nothing, no_answer=NoAnswer(reason), warnings=model.warnings, optimum=so_far)

    try:
        found = choice.best(aim)
        starts = tuple(None if end.shortfall else end.objective for end in choice.ends)
        optimum = optimum._replace(iterations=choice.steps, starts=starts if varied.ranges else ())
        if found.shortfall:
            return problem, unanswered(_why_none(found, target))
        at_optimum = with_values(problem, found.values)
        result, constraints = examine(at_optimum, study.for_a_verdict()), []
        if target is not None:
            for subject, binds in zip(subjects, _binding(choice, found, target), strict=True):
                result, own = _held(subject, found.values, result, target, study)
                constraints.append(Constraint(subject.component, own.beta, binds, _sampled_beta(own)))
            optimum = optimum._replace(tenth_more=_tenth_more(choice, found, aim._replace(target=target + _TENTH)))
    except KeyboardInterrupt as stop:
        raise Interrupted(unanswered(why_stopped(stop))) from None
    except STOPS as stop:
        return problem, unanswered(why_stopped(stop))
    optimum = optimum._replace(
        values=Named(found.values.items()),
        objective=found.objective,
        constraints=tuple(constraints),
        at_ends=varied.at_ends(found.values),
    )
    return at_optimum, replace(result, optimum=optimum, evaluations=choice.evaluations)


def _why_none(best: Found, target: float | None) -> str:
    if best.shortfall == math.inf:
        return "No design that was tried had an answer and a finite cost. Narrow the ranges, or try --method auto."
    where = listing(f"{name} = {value:.6g}" for name, value in best.values.items())
    return f"No design was found that reaches β = {target:.6g}. The best β is {best.betas.min():.3f}, at {where}."


def _binding(choice: Choice, found: Found, target: float) -> list[bool]:
    near = np.maximum(4 * allowance(choice.betas, found.values), _BINDING)
    return [bool(is_near and choice.varied.ranges) for is_near in found.betas < target + near]


def _tenth_more(choice: Choice, found: Found, higher: Goal) -> float | None:
    """None if no design nearby reaches it. Under noise, a search along the line would drown the difference."""
    if choice.varied.lists:
        dearer = choice.best(higher)
    else:
        descent = Descent(choice.betas, higher, found.values, [])
        dearer = descent.run(only_to_the_target=descent.is_rough) if descent.best.shortfall else found
    return None if dearer.shortfall else max(dearer.objective - found.objective, 0.0)


def _held(subject: Subject, values: Values, whole: Result, target: float, study: Study) -> tuple[Result, Result]:
    """The whole with what the verdict on one subject adds to it, and that subject's own result."""
    model, own = subject.model(values), whole
    if subject.component:
        own = analyse(model, study.for_a_verdict())
    own = held_to(target, model, own, study, "optimise")
    judged = as_judged(own, study.per_step)
    if not subject.component:
        return own, judged
    short = [f"{subject.component}: {each.message}" for each in own.warnings if each.code is Code.FALLS_SHORT]
    whole = replace(
        whole,
        warnings=(*whole.warnings, *(Notice(Code.FALLS_SHORT, message) for message in short)),
        requirement=own.requirement or whole.requirement,
        no_answer=whole.no_answer or own.no_answer,
    )
    return whole, judged


def _sampled_beta(result: Result) -> float | None:
    check = check_of(result)
    return (
        result.beta if isinstance(result, SampledResult) else finite(normal.beta_of(check.pf or 0)) if check else None
    )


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
