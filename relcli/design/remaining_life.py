"""`solve --for time.end`. One timeline holds the answer, so the end is doubled only until that falls far enough."""

import math

from relcli.analysis.run import analyse
from relcli.design.trials import Abandoned, Trials
from relcli.methods.study import Study
from relcli.numerics import normal
from relcli.problem.limits import MAX_STEPS
from relcli.problem.problem import model_of, value_of, with_values
from relcli.results.additions import Trial
from relcli.results.life import TimelineRow
from relcli.results.result import Status

_MOST_CONFIRMING = 4  # runs


def last_end(trials: Trials, between: tuple[float, float] | None, study: Study) -> float | str:
    """The last step up to which β meets the target or, by steps, the first below it. Or why there is none."""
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
