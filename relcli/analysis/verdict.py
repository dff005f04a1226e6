"""The one rule for a verdict: a requirement is met only by an estimate that relcli itself trusts."""

from collections.abc import Callable
from dataclasses import replace

from relcli.analysis.run import analyse
from relcli.events.kinds import effort_for
from relcli.methods import METHODS
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.normal import beta_of
from relcli.results.first_order import FormResult, SystemResult, check_of, with_check
from relcli.results.result import Requirement, Result, Status, finite, signed_beta
from relcli.results.sampled import SampledResult, answering, sampled_interval

_ROUNDING = 1e-6
# On the very line, an approximation stands if sampling this precise puts the truth this near it. Both are in β.
_PRECISE, _NEAR = 0.05, 0.005
_UNBOUNDED = 40  # the β of an interval's end at a pf of 0 or 1 is beyond this
_TOO_LITTLE_TO_TELL = 0.01  # in β
_MOST_FUTURE_TIMES = 6  # with more, the steps are judged without any of those observations
_TOO_EARLY = "the steps before the observation"
_FIRST_COV = 0.02  # enough for most verdicts
_NO_FAILURE_ANYWHERE = (
    "Neither the samples nor a search found a point at which this model fails. Check that g can be below 0."
)
_NOTHING_CHECKED = "Nothing has checked this verdict, so it may be far on the unsafe side. Use form, with its check."


def as_judged(result: Result, per_step: bool) -> Result:
    """By steps, each end of its interval is the worst among theirs."""
    if not (per_step and (rows := result.timeline)):
        return result
    pf = max(row.pf_step or 0.0 for row in rows)
    result = replace(result, pf=pf or None, beta=finite(beta_of(pf)))
    if not (intervals := [row.ci_step for row in rows if row.ci_step]):
        return result
    low, high = map(max, zip(*intervals, strict=True))
    whole = result if isinstance(result, SampledResult) else check_of(result)
    last = rows[-1].ci
    if whole and last:  # what undefined points add to the life may all lie in one step
        high = min(high + max(whole.ci[1] - last[1], 0), 1.0)
    if isinstance(result, SampledResult):
        return replace(result, ci=(low, high))
    check = check_of(result)
    return with_check(result, check and check._replace(pf=(low * high) ** 0.5, ci=(low, high)))


def decided(model: Model, result: Result, study: Study, required: float, to_the_line: bool = True) -> Result:
    """With its verdict. Where an approximation and its check leave that open, longer sampling is called in."""
    result = as_asked(result, study, lambda judged: _decided(model, judged, study, required, to_the_line))
    assert result.requirement is not None
    life = model.life
    if not (life and life.future_times) or result.requirement.verdict == "not met" or obstacle(result, confirmed=True):
        return result
    # An observation cannot help the steps before it. Those are judged without it, one observation after another.
    times = life.future_times
    before = model._replace(life=life.up_to(times[-1], times[-1 if len(times) <= _MOST_FUTURE_TIMES else 0]))
    earlier = decided(before, analyse(before, study), study, required, to_the_line)
    result, own = replace(result, evaluations=result.evaluations + earlier.evaluations), earlier.requirement
    if own is None or own.verdict == "met" or earlier.status is Status.NEVER_FAILS:
        return result
    why = f"{_TOO_EARLY} at {life.name} = {times[-1]:g} are not shown to meet it without that observation: {own.why}"
    return replace(
        result, requirement=Requirement(required, "open", own.why if own.why.startswith(_TOO_EARLY) else why)
    )


def held_to(target: float, model: Model, result: Result, study: Study, verb: str = "solve") -> Result:
    """Holds a design that was found for a target to the same rule.

    It lies on the very line, so its verdict is shown only where more than its precision is in question.
    """
    if not result.converged:
        return result
    judged = decided(model, result, study, target - _TOO_LITTLE_TO_TELL, to_the_line=False)
    requirement, check = judged.requirement, check_of(result)
    assert requirement is not None
    beta = signed_beta(as_judged(result, study.per_step))
    # An approximation is expected to be a little off. That is said, but it is no reason to fail the command.
    moved = check is not None and beta < target - _TOO_LITTLE_TO_TELL  # the search found a nearer point
    is_refuted = isinstance(result, SampledResult) and requirement.verdict == "not met"
    is_gross = (
        moved
        or is_refuted
        or requirement.why.startswith(_TOO_EARLY)
        or obstacle(result, confirmed=check is not None and check.agrees)
    )
    if requirement.verdict == "met" or (requirement.verdict == "open" and not is_gross):
        return replace(judged, requirement=result.requirement)
    outcome = "falls short of" if requirement.verdict == "not met" else "is not shown to reach"
    remedy = (
        f" To {verb} by sampling, add --method auto." if requirement.verdict == "not met" and not is_refuted else ""
    )
    notice = Notice(Code.FALLS_SHORT, f"The solution {outcome} its target: {requirement.why}.{remedy}")
    shown = requirement._replace(beta=target) if is_gross else None
    return replace(judged, warnings=(notice, *judged.warnings), requirement=result.requirement or shown)


def as_asked(result: Result, study: Study, decide: Callable[[Result], Result]) -> Result:
    """With the verdict on the whole, or on the worst step. pf stays that of the whole, so the reason says which."""
    if not study.per_step:
        return decide(result)
    judged = decide(as_judged(result, per_step=True))
    verdict = judged.requirement and judged.requirement._replace(why=f"by the worst step, {judged.requirement.why}")
    return replace(result, requirement=verdict, warnings=judged.warnings, evaluations=judged.evaluations)


def _decided(model: Model, result: Result, study: Study, required: float, to_the_line: bool) -> Result:
    if study.runner is not None and result.pf is None and judge(result, required).verdict == "met":
        result = _with_a_search_for_failure(model, result, study)
    sampled, cov = None, effort_for(model).deciding_cov
    if cov is None or study.options.check is False or isinstance(result, SampledResult):
        return with_verdict(result, required)
    for method, precision in (("is", _FIRST_COV), ("auto", cov if to_the_line else _FIRST_COV)):
        is_decided = judge(result, required, sampled).verdict != "open" or (sampled is not None and not to_the_line)
        if is_decided or obstacle(result, confirmed=True):
            break
        longer = analyse(model, study._replace(method=method, options=Options(cov=precision), light=False))
        result = replace(result, evaluations=result.evaluations + longer.evaluations)
        sampled = sampled if obstacle(longer) else as_judged(longer, study.per_step)
    return with_verdict(result, required, sampled)


def _with_a_search_for_failure(model: Model, result: Result, study: Study) -> Result:
    """No sample of a safety factor ever fails, so the model must show that it can, and that this is not at zero."""
    search = study._replace(method="form", options=Options(check=False))
    found = analyse(model, search)
    doubts = [warning for warning in found.warnings if warning.code in (Code.NEVER_NEGATIVE, Code.BUDGET_REACHED)]
    if not found.converged:
        doubts.append(Notice(Code.UNSETTLED, _NO_FAILURE_ANYWHERE))
    return replace(result, warnings=(*doubts, *result.warnings), evaluations=result.evaluations + found.evaluations)


def with_verdict(result: Result, required: float, sampled: Result | None = None) -> Result:
    """`sampled` is a longer run, which takes the place of the result's own check."""
    result = replace(result, requirement=judge(result, required, sampled))
    if isinstance(sampled, SampledResult) and not obstacle(sampled):
        if isinstance(result, FormResult | SystemResult) and result.check:
            check = result.check._replace(method=answering(sampled).method, pf=sampled.pf, ci=sampled.ci)
            return replace(result, check=check)
    elif result.requirement and result.requirement.verdict == "met" and not sampled_interval(result):
        return replace(result, warnings=(*result.warnings, Notice(Code.UNCHECKED_VERDICT, _NOTHING_CHECKED)))
    return result


def obstacle(result: Result, confirmed: bool = False) -> str:
    """Why the result can meet no requirement. Doubts about an approximation end once sampling has `confirmed` it."""
    if not result.converged:
        return "there is no answer"
    weights = (warning.code.weight for warning in result.warnings)
    return next((each.obstacle for each in weights if each.obstacle and not (confirmed and each.until_sampled)), "")


def judge(result: Result, required: float, sampled: Result | None = None) -> Requirement:
    if why := obstacle(result, confirmed=True):
        return Requirement(required, "open", why)
    sampled = sampled if isinstance(sampled, SampledResult) and not obstacle(sampled) else None
    ci, check = sampled_interval(sampled or result), check_of(result)
    low, high = (beta_of(ci[1]), beta_of(ci[0])) if ci else (0.0, 0.0)
    if isinstance(result, SampledResult):
        why = f"the 95 % interval gives {_span(low, high)}"
        if low < required <= high:
            remedy = "g is undefined in places" if Code.UNDEFINED_SAMPLES in dict(result.warnings) else "sample more"
            return Requirement(required, "open", f"{why}; {remedy}")
        return Requirement(required, "met" if low >= required else "not met", why)
    beta = beta_of(result.pf or 0.0) if result.beta is None else result.beta
    met, claim, title = beta >= required - _ROUNDING, f"β is {beta:.3f}", METHODS[result.method].title
    if ci and high < required and not (met and _as_good_as_exact(beta, low, high)):
        return Requirement(required, "not met", f"{claim}, but sampling gives {_span(low, high)}" if met else claim)
    trusted = sampled is not None or (check is not None and check.agrees)
    if met and (why := obstacle(result, confirmed=trusted)):
        return Requirement(required, "open", f"{claim}, but {why}; use --method auto")
    if ci is None:
        if met and not METHODS[result.method].is_checked:
            return Requirement(required, "open", f"{claim} by {title}, which nothing has checked; use --method form")
        return Requirement(required, "met" if met else "not met", f"{claim} by {title}, which nothing has checked")
    if met and low >= required and beta > high + _PRECISE:
        return Requirement(required, "met", f"sampling gives {_span(low, high)}, though {title} gives {beta:.3f}")
    if (met and low >= required) or _as_good_as_exact(beta, low, high):
        return Requirement(required, "met" if met else "not met", claim)
    return Requirement(required, "open", f"{claim}, but sampling gives {_span(low, high)}; use --method auto")


def _as_good_as_exact(beta: float, low: float, high: float) -> bool:
    return high - low < _PRECISE and low - _NEAR <= beta <= high + _NEAR


def _span(low: float, high: float) -> str:
    if high > _UNBOUNDED:
        return f"β > {low:.3f}"
    return f"β < {high:.3f}" if low < -_UNBOUNDED else f"β from {low:.3f} to {high:.3f}"
