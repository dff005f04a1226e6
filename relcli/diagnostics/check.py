"""The one check: an answer that rests on a design point, or on following g, is set beside a second opinion."""

from dataclasses import replace

from relcli.events.event import Event, Finding
from relcli.formula.alternatives import can_jump
from relcli.methods import METHODS
from relcli.methods.second_opinion import Opinion, second_opinion
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.numerics.arrays import length
from relcli.results.first_order import SystemResult, check_of, with_check
from relcli.results.result import TimelineRow
from relcli.results.sampled import SampledResult

_TOO_COMMON_TO_MISS = 0.1
_CLEARLY, _FAR = 1.1, 1.5  # the factors beyond an interval at which the check's interval, or its pf, overrules it
_REMEDY = "Use --method auto."
_NOT_CHECKED = Notice(
    Code.NOT_CHECKED,
    "To save evaluations, FORM has not been checked by sampling, nor has it looked for other design points. "
    "--check does both, with 300 to 5,000 more.",
)
_UNCONFIRMED = Notice(
    Code.UNSETTLED, f"Failure lies in several regions, and a check by other samples did not confirm this pf. {_REMEDY}"
)
_FAR_OFF = 1.5  # an undecided check whose estimate is beyond this factor is taken to disagree
_EXPLAINS_AN_ERROR = 0.3  # the pf of the other design points, as a share of the nearest one's
_RUN_AGAIN = "Run it again with --method auto."


def with_its_check(event: Event, finding: Finding, study: Study) -> Finding:
    (result, region), method, space = finding, METHODS[finding.result.method], event.space
    if result.pf is None:
        return finding
    if method.is_checked:
        if not study.wants_check(space.effort):
            return finding if study.options.check is False else finding.warned(_NOT_CHECKED)
        check, seen, rows = second_opinion(event, region, result.pf, study)
        pairs = zip(result.timeline or (), rows or (), strict=True)
        timeline = tuple(row._replace(ci=other.ci, ci_step=other.ci_step) for row, other in pairs) or None
        return Finding(replace(with_check(result, check), timeline=timeline), seen)
    # The surrogate of a formula is checked for a verdict, since that costs no run of a model.
    is_predicted = result.method == "surrogate" and space.limit_state.exact and study.options.check
    follows = method.follows or "predictions" * bool(is_predicted)
    median_is_safe = region.searches and region.searches[0].survey.space.side > 0
    if not (isinstance(result, SampledResult) and follows and (result.pf <= _TOO_COMMON_TO_MISS or median_is_safe)):
        return finding
    study.options.progress(0, 1, "checking")
    opinion = second_opinion(event, region, result.pf, study)
    compared = _compared(result, opinion, follows, space.effort.expensive)
    is_better = region.sample is None or Code.REGIONS_MISSED in dict(compared.warnings)
    return Finding(compared, opinion.region if is_better else opinion.region._replace(sample=region.sample))


def _compared(result: SampledResult, opinion: Opinion, follows: str, is_expensive: bool) -> SampledResult:
    """What leads past a region leaves it out of pf and of its error alike."""
    check, (low, high), several = opinion.check, result.ci, opinion.region.has_several
    found, wider, lower = check.pf or 0.0, (low, max(high, check.ci[1])), (check.ci[0], high)
    if result.timeline and opinion.timeline:  # a region that is a small part of the life may be most of one step
        result = replace(result, timeline=tuple(map(_no_safer, result.timeline, opinion.timeline)))

    def warned(code: Code, message: str, ci: tuple[float, float]) -> SampledResult:
        return replace(result, ci=ci, warnings=(Notice(code, f"{message} {_REMEDY}"), *result.warnings))

    if check.ci[0] > _CLEARLY * high or found > _FAR * high:
        message = f"A check by other samples gives pf = {found:.3g}: the {follows} have missed a region."
        return warned(Code.REGIONS_MISSED, message, wider)
    may_be_high = bool(found) and follows == "lines"  # a safe gap that is shorter than their step can count as failure
    if may_be_high and check.ci[1] < low / _FAR:
        return warned(Code.METHODS_DISAGREE, f"A check by other samples gives a much lower pf of {found:.3g}.", lower)
    if check.ci[0] > high or (found > high and (several or is_expensive or not check.agrees)):
        result = replace(result, ci=wider)
    elif may_be_high and check.ci[1] < low:
        result = replace(result, ci=lower)
    if several and not check.agrees and Code.UNSETTLED not in dict(result.warnings):
        return replace(result, warnings=(_UNCONFIRMED, *result.warnings))
    return result


def _no_safer(row: TimelineRow, other: TimelineRow) -> TimelineRow:
    if row.ci_step and other.ci_step and (other.pf_step or 0) > row.ci_step[1]:
        return row._replace(ci_step=(row.ci_step[0], other.ci_step[1]))
    return row


def approximation_judged(event: Event, finding: Finding, study: Study) -> Finding:
    result = finding.result
    check, claimed, title = check_of(result), result.pf or 0.0, METHODS[result.method].title
    if check is None or check.agrees:
        return finding
    found = f"pf = {check.pf:.3g}" if check.pf else f"pf < {check.ci[1]:.3g}"
    if check.verdict == "disagrees":
        cause = _likely_cause(finding, too_low=(check.pf or 0) > claimed)
        message = f"{title} gives pf = {claimed:.3g}, but sampling gives {found}. The likely cause is {cause}."
        return finding.warned(Notice(Code.FORM_INACCURATE, f"{message} {_RUN_AGAIN}"))
    message = (
        f"The sampling check could not confirm {title}'s pf = {claimed:.3g}: it gives {found}, too roughly to decide."
    )
    far_off = not claimed / _FAR_OFF < (check.pf or 0) < _FAR_OFF * claimed
    return finding.warned(Notice(Code.FORM_INACCURATE if far_off else Code.CHECK_UNDECIDED, f"{message} {_RUN_AGAIN}"))


def _likely_cause(finding: Finding, too_low: bool) -> str:
    result, region = finding
    if region.shares:
        return "the shape of g within the scenarios"
    if result.timeline or result.posterior:
        return "curvature of the failure surface, or another failure region"
    if isinstance(result, SystemResult):
        several = Code.MULTIPLE_DESIGN_POINTS in dict(result.warnings)
        return "a component with another failure region" if several else "curvature of the components' failure surfaces"
    survey = region.searches[0].survey
    if too_low and any(length(point) < survey.nearest + 1 for point in survey.dead_ends):
        return "a jump in g, behind which lies a failure region that its slope does not show"
    if too_low and survey.others_share > _EXPLAINS_AN_ERROR:
        return "another failure region" if survey.rivals else "many weak failure regions"
    if survey.design_points[0].on_corner:
        return "a corner in the failure surface at the design point"
    if can_jump(survey.space.tape):
        return "a jump in g, or curvature of the failure surface"
    return "curvature of the failure surface" + ("" if too_low else ", or a narrow failure region")
