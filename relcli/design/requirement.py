"""Whether a result meets a required β, fails it, or leaves that open."""

from dataclasses import replace
from typing import Any

from relcli.methods import METHODS
from relcli.methods.additions import Requirement
from relcli.methods.dispatch import analyse
from relcli.methods.options import Options
from relcli.methods.result import Result
from relcli.model.model import Model
from relcli.model.normal import beta_of

_UNSOUND = {
    "never-negative": "this g may never be negative, whatever the design",
    "coarse-format": "the model does not get its inputs to enough digits",
    "rough-derivative": "the model's derivatives cannot be trusted",
}
_ROUNDING = 1e-6
_DECIDING_COV = 0.005


def judge(result: Result, required: float, sampled: Result | None = None) -> Requirement:
    """`sampled` is a longer run, which stands in for FORM's own check."""
    if not result.converged:
        return Requirement(required, "open", "there is no answer")
    if unsound := [_UNSOUND[code] for code, _ in result.warnings if code in _UNSOUND]:
        return Requirement(required, "open", unsound[0])
    if (ci := getattr(result, "ci", None)) is not None:
        low, high = beta_of(ci[1]), beta_of(ci[0])
        if low < required <= high:
            remedy = "g is undefined in places" if "undefined-samples" in dict(result.warnings) else "sample more"
            return Requirement(required, "open", f"the 95 % interval gives {_span(low, high)}; {remedy}")
        return Requirement(
            required, "met" if low >= required else "not met", f"the 95 % interval gives {_span(low, high)}"
        )
    beta = beta_of(result.pf or 0.0) if result.beta is None else result.beta
    met = beta >= required - _ROUNDING
    check: Any = sampled if sampled and sampled.converged and hasattr(sampled, "ci") else getattr(result, "check", None)
    if check is not None:
        low, high = beta_of(check.ci[1]), beta_of(check.ci[0])
        confirmed = low >= required if met else high < required
        # On the very line, an approximation stands if precise sampling cannot tell it from the truth.
        as_good_as_exact = high - low < 0.05 and low - 0.005 <= beta <= high + 0.005
        if not (confirmed or as_good_as_exact):
            why = f"β is {beta:.3f}, but sampling gives {_span(low, high)}"
            if high < required:
                return Requirement(required, "not met", why)
            why += "; use --method auto"
            return Requirement(required, "open", why)
    unchecked = "" if check else f" by {METHODS[result.method].title}, which nothing has checked"
    return Requirement(required, "met" if met else "not met", f"β is {beta:.3f}{unchecked}")


def _span(low: float, high: float) -> str:
    if high > 40 or low < -40:
        return f"β > {low:.3f}" if high > 40 else f"β < {high:.3f}"
    return f"β from {low:.3f} to {high:.3f}"


def with_check_to_decide(model: Model, result: Result, required: float) -> Result:
    """A check whose interval holds the required β is too short to decide, and gives way to a longer one."""
    found: Any = result
    check = getattr(result, "check", None)
    if check is None or not beta_of(check.ci[1]) < required <= beta_of(check.ci[0]):
        return result
    longer: Any = analyse(model, "auto", Options(cov=_DECIDING_COV))
    if longer.pf is None:
        return result
    check = check._replace(method=longer.final.method, pf=longer.pf, ci=longer.ci)
    decided: Result = replace(found, check=check, evaluations=result.evaluations + longer.evaluations)
    return decided
