"""Finds the value of one parameter at which β meets a target: first two values around it, and then the root between."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from relcli.analysis.examine import examine
from relcli.analysis.run import analyse
from relcli.analysis.trials import Abandoned
from relcli.analysis.verdict import as_judged, held_to
from relcli.design.betas import Betas, Subject, Varied
from relcli.errors import InputError
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.numerics import normal
from relcli.numerics.roots import find_root
from relcli.problem.problem import Problem, model_of, parent_moments, target_of, value_of, with_values
from relcli.problem.source import MAX_STEPS
from relcli.results.result import (
    Interrupted,
    NoAnswer,
    Result,
    Solved,
    Status,
    TimelineRow,
    Trial,
    finite,
    signed_beta,
    unanswered,
)
from relcli.results.sampled import SampledResult

# β less the target: NaN for an invalid value or no answer, and infinite where failure is impossible or certain.
Miss = Callable[[float], float]

_MOST_STEPS = 45
_GOLDEN = 0.381966
_TOLERANCE = 1e-7  # in β
_EXTERNAL_TOLERANCE = 5e-4
_LIFE_TOLERANCE = 2e-3  # FORM's planes are then integrated by samples
_MOST_CONFIRMING = 4  # runs
_ROUGHEST = 0.15  # standard error of β
_ON_TARGET = 1e-4
_WANTED_FAILURES = 1000
_MOST_COUNTED = 10**8


class Bracket(NamedTuple):
    first: float
    second: float


class DeadEnd(NamedTuple):
    """The nearest that β came to the target in one direction."""

    value: float
    miss: float
    kind: str  # limit: it levels off; edge: the valid range ends; turn: it turns back; range: the user's range ends


def bracket_within(miss: Miss, low: float, high: float) -> Bracket | DeadEnd:
    for parts in (1, 4, 16):
        values = [low + (high - low) * index / parts for index in range(parts)] + [high]
        known = [value for value in values if not math.isnan(miss(value))]
        for first, second in pairwise(known):
            if _passes(miss(first), miss(second)):
                return Bracket(first, second)
    best = min(known, key=lambda value: abs(miss(value)), default=low)
    return DeadEnd(best, miss(best), "range")


def bracket_from(miss: Miss, start: float, step: float, noise: float) -> Bracket | DeadEnd:
    """Goes first the way in which β nears the target. Changes in β below `noise` mean nothing."""
    for _ in range(8):  # a step that moves β far can leap over both the target and a peak
        if not abs(miss(start + step) - miss(start)) > 1 or math.isinf(miss(start)):
            break
        step /= 10
    ahead = miss(start + step)
    if not (_passes(miss(start), ahead) or abs(ahead) < abs(miss(start))):
        step = -step
    ends = []
    for first_step in (step, -step):
        outcome = _walk(miss, start, first_step, noise)
        if isinstance(outcome, Bracket):
            return outcome
        ends.append(outcome)
    if all(abs(miss(start + way)) > abs(miss(start)) + noise for way in (step, -step)):
        outcome = _at_turn(miss, start - step, start, start + step)
        if isinstance(outcome, Bracket):
            return outcome
        ends.append(outcome)
    return min(ends, key=lambda end: math.inf if math.isnan(end.miss) else abs(end.miss))


def _passes(first: float, second: float) -> bool:
    return first <= 0 <= second or second <= 0 <= first


def _walk(miss: Miss, start: float, step: float, noise: float) -> Bracket | DeadEnd:
    path, edge = [start], None
    level = receding = 0
    for _ in range(_MOST_STEPS):
        here = path[-1]
        value = here + step if edge is None else _towards_edge(here, edge)
        if math.isnan(miss(value)) and not math.isnan(miss(here)):
            edge = value
            continue
        if _passes(miss(here), miss(value)):
            return Bracket(here, value)
        gain = abs(miss(here)) - abs(miss(value))  # NaN while both are infinite or unknown
        path.append(value)
        if gain < -noise and len(path) > 2 and abs(miss(here)) < abs(miss(path[-3])) - noise:
            return _at_turn(miss, path[-3], here, value)
        receding = receding + 1 if not gain >= -noise else 0
        # A β that has not yet moved at all may only be waiting for steps of the right size.
        long_enough = len(path) > (8 if abs(miss(value) - miss(start)) > 5 * noise else 24)
        level = level + 1 if abs(gain) <= noise and (edge is not None or long_enough) else 0
        if level >= 3 or receding >= (12 if math.isnan(gain) else 5):
            break
        # Aim a little past where a straight line would meet the target, but neither crawl nor leap.
        growth = 1.3 * abs(miss(value)) / gain if gain > noise and math.isfinite(gain) else math.inf
        step = (value - here) * min(max(growth, 1.0), 3.0 if len(path) < 6 else 10.0)
    best = min(reversed(path), key=lambda value: math.inf if math.isnan(miss(value)) else abs(miss(value)))
    if receding:
        return DeadEnd(best, miss(best), "turn")
    if edge is None:
        return DeadEnd(path[-1], miss(path[-1]), "limit")
    return DeadEnd(path[-1] if path[-1] * edge > 0 else 0.0, miss(path[-1]), "edge")


def _towards_edge(valid: float, invalid: float) -> float:
    """Zero is the commonest edge, so it is tried first, and is then approached by factors of ten."""
    if valid * invalid < 0 and abs(invalid) > 1e-9 * abs(valid):
        return -1e-30 * valid
    return valid / 10 if valid * invalid <= 0 and valid else (valid + invalid) / 2


def _at_turn(miss: Miss, a: float, best: float, b: float) -> Bracket | DeadEnd:
    """β came nearer and then went away again, and may have passed the target in between."""
    start = a
    for _ in range(16):
        a, b = (a, b) if abs(b - best) > abs(a - best) else (b, a)
        value = best + _GOLDEN * (b - best)
        if _passes(miss(best), miss(value)):
            return Bracket(start, value)
        if abs(miss(value)) < abs(miss(best)):
            a, best = best, value
        else:
            b = value
    return DeadEnd(best, miss(best), "turn")


class Trials(Betas):
    """Of one number, against a target."""

    def __init__(self, problem: Problem, name: str, target: float, study: Study) -> None:
        super().__init__([Subject(problem)], Varied({}, {}, [name]), study)
        self.problem, self.name, self.target = problem, name, target
        self.rows: dict[float, Trial] = {}
        self.misses: dict[float, float] = {}
        self.tolerance = _TOLERANCE if study.runner is None else _EXTERNAL_TOLERANCE
        self.tolerance = _LIFE_TOLERANCE if model_of(problem).life else self.tolerance

    def miss(self, value: float) -> float:
        [run] = self.runs({self.name: value})
        beta = signed_beta(run) if run else math.nan
        note = "no answer" if math.isnan(beta) else {math.inf: "no failure", -math.inf: "always fails"}.get(beta, "")
        self.rows[value] = Trial(value, run.beta, run.pf, note) if run else Trial(value, None, None, "not valid")
        return self.misses.setdefault(value, beta - self.target)

    def error(self, value: float) -> float:
        """The standard error of β."""
        return float(self.errors({self.name: value})[0])

    def rounded_miss(self, value: float) -> float:
        """Zero once it is well inside the sampling error, where a closer value would mean nothing."""
        miss = self.miss(value)
        # A surrogate learns between trials, so their errors are not common to them.
        share = 2.0 if self.study.method == "surrogate" else 0.05 if METHODS[self.study.method].counts else 0.5
        if math.isnan(miss):
            raise Gap(value)
        return 0.0 if abs(miss) <= max(share * self.error(value), self.tolerance) else miss


class Gap(Exception):
    """There is no answer at a value inside the bracket."""


def last_end(trials: Trials, between: tuple[float, float] | None, study: Study) -> float | str:
    """The last step up to which β meets the target or, by steps, the first below it. Or why there is none.

    One timeline holds the answer, so the end is doubled only until that falls far enough.
    """
    step = value_of(trials.problem, "time.step")
    low, longest = between or (0.0, MAX_STEPS * step)
    end = longest if between else value_of(trials.problem, "time.end")
    while not (rows := _up_to_the_first_below(trials, end, study.using(check=False))):
        if end >= longest:
            return f"β stays above {trials.target:.6g} up to {end:.6g}, the longest life that was tried."
        end = min(2 * end, longest)
    if len(rows) < 2 and not study.per_step:
        return f"β is below {trials.target:.6g} from the first step to come, so no life is left."
    found = _confirmed(trials, rows[-1].value, step, longest, study) if study.per_step else rows[-2].value
    return found if found >= low else f"β falls below {trials.target:.6g} before {low:.6g}, where the range begins."


def _held_but_for_its_last_step(target: float, model: Model, result: Result, study: Study) -> Result:
    """That step is the first which falls short."""
    life, rows = model.life, result.timeline
    if not (life and rows) or len(rows) < life.survived + 2:
        return result
    shorter = model._replace(life=life.up_to(rows[-2].t, math.inf))
    last = rows[-1]._replace(pf_step=0.0, ci_step=rows[-1].ci_step and (0.0, 0.0))
    held = held_to(target, shorter, replace(result, timeline=(*rows[:-1], last)), study)
    return replace(held, timeline=rows)


def _confirmed(trials: Trials, first: float, step: float, longest: float, study: Study) -> float:
    """The run that is shown ends at the answer, and so has other samples. It must find the same first step.

    If no end does that, the earliest that any of them found stands.
    """
    end, tried, earliest = first, set[float](), first
    while end not in tried and end <= longest and len(tried) < _MOST_CONFIRMING:
        tried.add(end)
        rows = _up_to_the_first_below(trials, end, study.for_a_verdict())
        if rows and math.isclose(rows[-1].value, end):
            return end
        end = rows[-1].value if rows else end + step
        earliest = min(earliest, end)
    return earliest


def _up_to_the_first_below(trials: Trials, end: float, study: Study) -> list[Trial]:
    """The steps to come, of a life with this end. Empty if none is below the target."""
    result = analyse(model_of(with_values(trials.problem, {"time.end": end})), study)
    trials.evaluations += result.evaluations
    if result.timeline is None and result.status is not Status.NEVER_FAILS:
        raise Abandoned(result.reason)
    survived, most_pf = value_of(trials.problem, "time.survived"), normal.cdf(-trials.target)
    rows = [_trial(row, study.per_step) for row in result.timeline or () if row.t > survived]
    count = next((place for place, row in enumerate(rows, 1) if (row.pf or 0) > most_pf), 0)
    trials.rows |= {row.value: row for row in (rows[:count][-3:] or rows[-1:])}
    return rows[:count]


def _trial(row: TimelineRow, per_step: bool) -> Trial:
    trial = Trial(row.t, row.beta, row.pf, "")
    return trial._replace(beta=row.beta_step, pf=row.pf_step) if per_step else trial


def check(problem: Problem, written: str, target: float, study: Study) -> None:
    """Refuses what no change in the problem's numbers would mend."""
    target_of(problem, written)
    with_fixed_samples(study, target)


def solution(
    written: str, target: float, between: tuple[float, float] | None, problem: Problem, study: Study
) -> Result:
    return solve(problem, written, target, between, study)[1]


def solve(
    problem: Problem, written: str, target: float, between: tuple[float, float] | None, study: Study
) -> tuple[Problem, Result]:
    """The problem at the solution, and its result. If there is no solution, the problem as given and the reason."""
    name = target_of(problem, written)
    study = with_fixed_samples(study, target)
    trials = Trials(problem, name, target, study)
    try:
        is_a_life = name == "time.end" and model_of(problem).life is not None
        found = last_end(trials, between, study) if is_a_life else _find(trials, between)
        if not isinstance(found, str):
            at_solution = with_values(problem, {name: found})
            result = examine(at_solution, study.for_a_verdict())
            result = (_held_but_for_its_last_step if is_a_life and study.per_step else held_to)(
                target, model_of(at_solution), result, study
            )
            judged = as_judged(result, study.per_step)
            ci = _interval(trials, found, judged) if isinstance(judged, SampledResult) else None
            solved = Solved(name, found, ci, target, tuple(trials.rows.values()))
            return at_solution, replace(result, solved=solved, evaluations=trials.evaluations + result.evaluations)
    except Abandoned as stop:
        found = str(stop)
    except KeyboardInterrupt:
        raise Interrupted(_unsolved(trials, "Stopped by Ctrl-C. These are the trials so far.")) from None
    return problem, _unsolved(trials, found)


def _find(trials: Trials, between: tuple[float, float] | None) -> float | str:
    """The value, or why there is none."""
    if between:
        outcome = bracket_within(trials.miss, *between)
    else:
        start = value_of(trials.problem, trials.name)
        trials.miss(start)
        noise = 0.02 if METHODS[trials.study.method].samples else max(1e-5, trials.tolerance)
        outcome = bracket_from(trials.miss, start, _first_step(trials.problem, trials.name, start), noise)
    if trials.refusal and not trials.has_a_valid_trial:
        raise trials.refusal
    return (
        _refined(trials, outcome)
        if isinstance(outcome, Bracket)
        else _out_of_reach(trials.name, trials.target, outcome)
    )


def _unsolved(trials: Trials, reason: str) -> Result:
    solved = Solved(trials.name, None, None, trials.target, tuple(trials.rows.values()))
    nothing = unanswered(trials.problem.name, trials.study.method, NoAnswer(reason))
    return replace(nothing, evaluations=trials.evaluations, solved=solved, warnings=model_of(trials.problem).warnings)


def with_fixed_samples(study: Study, target: float) -> Study:
    """Monte Carlo's random numbers are common to all trials only if their number is."""
    if not METHODS[study.method].counts:
        return study
    n, cov = study.options.n, study.options.cov
    rarer = normal.cdf(-abs(target))
    if cov:
        n = min(math.ceil(normal.cdf(target) / normal.cdf(-target) / cov**2), n or _MOST_COUNTED)
    if study.runner is not None and not n:
        raise InputError("a search by mc repeats every sample at each trial. Give --n, or use --method form.")
    n = n or min(max(math.ceil(_WANTED_FAILURES / rarer), 10**6), _MOST_COUNTED)
    if n * rarer < 10:
        raise InputError(
            f"{n:,} samples are too few to see a pf of {normal.cdf(-target):.3g}. Raise --n, or use --method auto."
        )
    return study.using(n=n, cov=None, repeats=10)


def _first_step(problem: Problem, name: str, start: float) -> float:
    owner, _, parameter = name.partition(".")
    is_a_position = parameter in ("", "mean", "loc", "shift", "fractile", "lower", "upper", "mode")
    if is_a_position and owner in model_of(problem).names:
        return finite(parent_moments(problem, owner)[1] / 2) or 0.1 * abs(start) or 0.1
    return 0.1 * abs(start) or 0.1


def _refined(trials: Trials, bracket: Bracket) -> float | str:
    sampled = METHODS[trials.study.method].samples
    tolerance = abs(bracket.second - bracket.first) * (1e-6 if sampled else 1e-13)
    try:
        value = find_root(trials.rounded_miss, *bracket, tolerance)
    except Gap as gap:
        where = f"{trials.name} = {gap.args[0]:.6g}"
        return f"β passes {trials.target:.6g} near {where}, where there is no answer. Try --method auto."
    if trials.error(value) > _ROUGHEST:
        return "The samples are too few to place β at this target. Lower --cov, or use --method form."
    if abs(trials.miss(value)) <= max(3 * trials.error(value), 10 * trials.tolerance, _ON_TARGET):
        return value
    other = min((v for v, miss in trials.misses.items() if miss * trials.miss(value) < 0), key=lambda v: abs(v - value))
    before, after = (trials.miss(v) + trials.target for v in sorted((value, other)))
    return f"β jumps from {before:.3f} to {after:.3f} as {trials.name} passes {value:.6g}, over the target."


def _out_of_reach(name: str, target: float, end: DeadEnd) -> str:
    start = f"No value of {name} was found that gives β = {target:.6g}:"
    if not math.isfinite(end.miss):
        return f"{start} no value that was tried gave a finite β."
    beta = f"{end.miss + target:.3f}"
    nearest = {
        "limit": f"β tends to {beta} as {name} {'grows' if end.value > 0 else 'falls'} without limit.",
        "edge": f"β tends to {beta} as {name} nears {end.value:.4g}, where its valid range ends.",
        "turn": f"β comes nearest, {beta}, at {name} = {end.value:.4g}.",
        "range": f"in the range given, β comes nearest, {beta}, at {name} = {end.value:.6g}.",
    }
    return f"{start} {nearest[end.kind]}"


def _interval(trials: Trials, value: float, result: SampledResult) -> tuple[float, float] | None:
    """The values at which the ends of β's interval meet the target, by the slope of β across the solution."""
    betas = [normal.beta_of(pf) for pf in result.ci]
    others = [other for other, miss in trials.misses.items() if math.isfinite(miss) and other != value]
    if not others or not all(map(math.isfinite, betas)):
        return None
    reach = 3 * abs(betas[0] - betas[1])  # far enough for the slope to stand clear of the noise
    other = min(others, key=lambda other: abs(math.log((abs(trials.miss(other)) + 1e-12) / reach)))
    rise = trials.miss(other) - trials.miss(value)
    if not rise:
        return None
    step = reach * (other - value) / rise
    sides = [(v, trials.miss(v)) for v in (value - step, value, value + step) if math.isfinite(trials.miss(v))]
    if sides[-1][1] == sides[0][1]:
        return None
    slope = (sides[-1][1] - sides[0][1]) / (sides[-1][0] - sides[0][0])
    low, high = sorted(value + (trials.target - beta) / slope for beta in betas)
    return min(low, value), max(high, value)
