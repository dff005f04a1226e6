"""The one check: an answer that rests on a design point, or on following g, is set beside a second opinion."""

from dataclasses import replace

from relcli.events.event import Event
from relcli.events.region import Finding
from relcli.methods import METHODS
from relcli.methods.second_opinion import Opinion, second_opinion
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.results.additions import TimelineRow
from relcli.results.first_order import with_check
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
