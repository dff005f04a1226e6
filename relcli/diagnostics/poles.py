"""The warning that failure passes for safety beyond a pole of g, as in 1/(1 - P/Pcr) past buckling."""

from dataclasses import replace

import numpy as np

from relcli.errors import listing
from relcli.formula.tape import CONSTANT, Tape
from relcli.joint.joint import Joint
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, quiet
from relcli.numerics.normal import beta_of
from relcli.results.first_order import check_of
from relcli.results.result import Result
from relcli.results.sampled import SampledResult

_MATTERS = 0.05  # as a share of pf
_WITHOUT_AN_ANSWER = 1e-4  # stands in for pf
_LEAST_PF = 1e-250
_EXPLAINED = 1.5  # the factor within which the check's pf and the pole's must add up to the approximation's

_ADVICE = (
    "Make g negative there: for 1/(1 - P/Pcr), write min(g, 1 - P/Pcr), or add 1 - P/Pcr to a series system as a mode."
)
_MULTIPLY_OUT = "Multiply out, as R - S for R/S - 1, or give the variable a distribution that keeps its sign."
_OF_A_TANGENT = " A tangent has its pole at 90°, so bound the angle: in degrees, with truncate: [0, 60], say."
_MEND_IT_FIRST = "Mend the pole first, since every sampling method takes what lies past it as safe."


def with_pole_warning(model: Model, result: Result, seen: Array | None) -> Result:
    """Only formulas are evaluated, and on no budget. `seen` holds the points at which an external model has been."""
    tapes = [model.limit_state.tape, *(model.external.input_tapes if model.external else ())]
    if not any(map(_may_divide, tapes)):
        return result
    from relcli.diagnostics.stand_in import with_fitted_outputs

    with quiet():
        tape = tapes[0] if seen is None else with_fitted_outputs(model, seen)
        least = _MATTERS * max(_pf_to_compare(result), _LEAST_PF)
        found = None if tape is None else _hidden(model.joint, tape, least)
    if found is None:
        return result
    probability, variables, as_safe = found
    names = listing((model.names[index] for index in variables), most=6)
    message = (
        f"A denominator in {names} passes through zero, and g, which fails just before that pole, is safe again past "
        f"it. Sampling leaves this out of pf, and its probability is about {probability:.2g}. {_ADVICE}"
    )
    if not as_safe:
        message = (
            f"A denominator in {names} passes through zero, and g is negative past that pole only for that reason. "
            f"Sampling counts this in pf, and its probability is about {probability:.2g}. {_MULTIPLY_OUT}"
        ) + _OF_A_TANGENT * any(node.operation == "tan" for node in tapes[0].nodes)
        return replace(result, warnings=(Notice(Code.POLE, message), *result.warnings))
    others = (_redirected(warning, result, probability) for warning in result.warnings)
    return replace(result, warnings=(Notice(Code.POLE, message), *others))


def _may_divide(tape: Tape) -> bool:
    return any(
        operation == "tan"
        or (operation in ("/", "^") and tape.nodes[arguments[operation == "/"]].operation != CONSTANT)
        for operation, arguments, _, _ in tape.nodes
    )


def _pf_to_compare(result: Result) -> float:
    if isinstance(result, SampledResult) and result.converged:
        return result.pf or result.ci[1]
    if result.pf is None:
        return _WITHOUT_AN_ANSWER
    check = check_of(result)
    return min(result.pf, check.pf) if check and check.pf else result.pf


def _hidden(joint: Joint, tape: Tape, least: float) -> tuple[float, list[int], bool] | None:
    """The probability that is lost past the poles, and the variables of the worst, unless it is below `least`."""
    from relcli.formula.denominators import Denominators
    from relcli.formula.ranges import ranges_of

    denominators = Denominators(tape)
    if not denominators.factors:
        return None
    # All the variables together leave this reach too rarely to matter.
    reach = beta_of(least / (2 * len(joint.variables)))

    ends = joint.ends(np.array([-reach, reach]))
    bounds = ranges_of(denominators.graph.nodes, ends[:, :1], ends[:, 1:])
    negative = [factor for factor in denominators.factors if not bounds[factor].min() >= 0]  # or not known
    crossing = [factor for factor in negative if not bounds[factor].max() <= 0]
    if not negative:
        return None
    from relcli.diagnostics.past_poles import misjudged_past, poles_ahead, poles_behind

    groups = poles_ahead(joint, denominators, crossing), poles_behind(joint, denominators, negative)
    losses = (misjudged_past(joint, denominators, poles, reach) for poles in groups if poles)
    return max((loss for loss in losses if loss[0] >= least), default=None)


def _redirected(warning: Notice, result: Result, lost: float) -> Notice:
    """A check that disagrees sends the user to sampling, which the pole misleads."""
    if warning.code not in (Code.FORM_INACCURATE, Code.CHECK_UNDECIDED):
        return warning
    check, claimed = check_of(result), result.pf or 0.0
    if check and check.pf and check.pf < claimed and claimed / _EXPLAINED < check.pf + lost < claimed * _EXPLAINED:
        cause = f"Sampling gives pf = {check.pf:.3g}, not {claimed:.3g}, and the pole explains the difference."
        return warning._replace(message=f"{cause} {_MEND_IT_FIRST}")
    return warning._replace(message=f"{warning.message} {_MEND_IT_FIRST}")
