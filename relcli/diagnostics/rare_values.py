"""The warning that samples over a life have stepped over a rare value of a variable that is renewed."""

from itertools import product

from relcli.diagnostics.formulas import formulas_of, roughly
from relcli.events.event import Event, Finding
from relcli.events.kinds import event_of
from relcli.events.life import LifeEvent
from relcli.events.scenarios import Scenario, dips, model_in
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.results.sampled import SampledResult, answering, reaching_up_by

_SEEN, _MATTERS = 30, 0.1  # failures among the samples; as a share of pf


def stepped_over(event: Event, finding: Finding, study: Study) -> Finding:
    result, free = finding.result, formulas_of(event)
    if not (isinstance(free, LifeEvent) and isinstance(result, SampledResult)) or answering(result).method == "mc":
        return finding
    joint, state, steps = free.model.joint, free.limit_state, free.steps - free.life.survived
    for row in sorted(state.rows_in(state.tape) & state.moving):
        cases, ends = dips(joint.distributions[row].scenarios() or [(1.0, 0.0)]), free.anchors(2) + free.turning_steps
        for (p, what), step in product(cases, ends):
            within = model_in(free.prior_at(step), Scenario(p, {row: what}, 0.0))
            lost = steps * p * (within if isinstance(within, bool) else roughly(event_of(within)).result.pf or 0.0)
            if lost > _MATTERS * (result.pf or 0.0) and lost * result.samples < _SEEN:
                message = (
                    f"{joint.names[row]} has a rare value between likelier ones, which the samples do not reach. It "
                    f"may add {lost:.1g} to pf. State that case as a bernoulli variable of its own."
                )
                return Finding(reaching_up_by(lost, result), finding.region).warned(
                    Notice(Code.REGIONS_MISSED, message)
                )
    return finding
