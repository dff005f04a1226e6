"""Allows for points where g is undefined. Samples that aim at failure may lie far from most of them."""

from dataclasses import replace

import numpy as np

from relcli.events.event import Event
from relcli.events.region import Failures, Finding
from relcli.methods.second_opinion import second_opinion
from relcli.methods.study import Study
from relcli.notices import Code, Notice, without
from relcli.results.first_order import check_of, with_check
from relcli.results.sampled import point_text, reaching_up_by, sampled_interval

NEGLIGIBLE = 0.01  # as a share of pf


def undefined_g(event: Event, finding: Finding, study: Study) -> Finding:
    """A second opinion in which those points fail weighs them. An expensive model goes by its own samples."""
    (result, region), interval = finding, sampled_interval(finding.result)
    is_counted = Code.UNDEFINED_SAMPLES in dict(result.warnings) and not region.shares
    if interval is None or is_counted or event.space.effort.expensive:
        return finding
    with_them, seen, _ = second_opinion(event, region, result.pf or interval[1], study, undefined_fails=True)
    if seen.sample is None or not with_them.pf:
        return finding
    failures, check = seen.sample(), check_of(result)
    is_undefined = np.isnan(event.model.limit_state.tape.evaluate(failures.x.__getitem__, len(failures.weights)))
    share, pf = failures.share(is_undefined), (check.pf if check else result.pf) or 0.0
    if not share * with_them.pf > NEGLIGIBLE * pf:
        return finding
    undefined = Failures(failures.x[:, is_undefined], failures.weights[is_undefined])
    if check and with_them.agrees and not check.agrees:
        result = with_check(result, check._replace(verdict="agrees if undefined fails"))
    result = reaching_up_by(min(share * (1 + 2 / undefined.effective**0.5), 1) * with_them.ci[1], result)
    probability, example = share * with_them.pf, point_text(event.model.joint, undefined.drawn(1)[:, 0])
    message = (
        f"g is undefined with a probability of about {probability:.2g}, for example at {example}. pf is about "
        f"{pf:.2g} if that is safe, and {pf + probability:.2g} if it is failure. The interval's upper end counts it as "
        "failure."
    )
    others = without(Code.UNDEFINED_SAMPLES, result.warnings)
    result = replace(result, warnings=(Notice(Code.UNDEFINED_SAMPLES, message), *others))
    return Finding(result, region._replace(undefined=undefined.drawn(100)))
