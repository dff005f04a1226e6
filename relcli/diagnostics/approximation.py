"""What the check says of FORM or SORM, and the likely cause where it disagrees."""

from relcli.events.event import Event
from relcli.events.region import Finding
from relcli.formula.alternatives import can_jump
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.numerics.arrays import length
from relcli.results.first_order import SystemResult, check_of

_FAR_OFF = 1.5  # an undecided check whose estimate is beyond this factor is taken to disagree
_EXPLAINS_AN_ERROR = 0.3  # the pf of the other design points, as a share of the nearest one's
_RUN_AGAIN = "Run it again with --method auto."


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
