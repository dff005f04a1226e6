"""Holds a design that was found for a target to the rule for a verdict."""

from dataclasses import replace

from relcli.analysis.per_step import as_judged
from relcli.analysis.verdict import decided, obstacle
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.results.first_order import check_of
from relcli.results.result import Result, signed_beta
from relcli.results.sampled import SampledResult

_TOO_LITTLE_TO_TELL = 0.01  # in β


def held_to(target: float, model: Model, result: Result, study: Study, verb: str = "solve") -> Result:
    """A solution lies on the very line, so its verdict is shown only where more than its precision is in question."""
    if not result.converged:
        return result
    judged = decided(model, result, study, target - _TOO_LITTLE_TO_TELL, to_the_line=False)
    requirement, check = judged.requirement, check_of(result)
    assert requirement is not None
    beta = signed_beta(as_judged(result, study.per_step))
    # An approximation is expected to be a little off. That is said, but it is no reason to fail the command.
    moved = check is not None and beta < target - _TOO_LITTLE_TO_TELL  # the search found a nearer point
    is_refuted = isinstance(result, SampledResult) and requirement.verdict == "not met"
    is_gross = moved or is_refuted or obstacle(result, confirmed=check is not None and check.agrees)
    if requirement.verdict == "met" or (requirement.verdict == "open" and not is_gross):
        return replace(judged, requirement=result.requirement)
    outcome = "falls short of" if requirement.verdict == "not met" else "is not shown to reach"
    remedy = (
        f" To {verb} by sampling, add --method auto." if requirement.verdict == "not met" and not is_refuted else ""
    )
    notice = Notice(Code.FALLS_SHORT, f"The solution {outcome} its target: {requirement.why}.{remedy}")
    shown = requirement._replace(beta=target) if is_gross else None
    return replace(judged, warnings=(notice, *judged.warnings), requirement=result.requirement or shown)
