"""Where a run has found no failure, shows by interval arithmetic whether the variables' bounds allow any."""

import math
from dataclasses import replace

from relcli.diagnostics.formulas import formulas_of
from relcli.events.event import Event
from relcli.events.region import Finding
from relcli.formula.ranges import range_of
from relcli.methods.study import Study
from relcli.notices import Code, Notice, without
from relcli.results.result import NoAnswer, Status


def impossible_failure(event: Event, finding: Finding, study: Study) -> Finding:
    model, result = event.model, finding.result
    if model.external is not None or (free := formulas_of(event)) is None:
        return finding
    low, high = free.box(0.5)
    for row, each in enumerate(model.joint.distributions):
        if row != model.clock:
            low[row], high[row] = (each.lower, each.upper) if each.is_exact else (-math.inf, math.inf)
    least = float(range_of(model.limit_state.tape, low, high)[0].min())
    if not least > 0:
        return finding
    message = (
        f"It cannot fail: g is at least {least:.4g} over the whole range of every variable. "
        "If failure is not truly impossible, check their bounds."
    )
    if result.converged:
        others = without(Code.NO_FAILURES, result.warnings)
        return Finding(replace(result, warnings=(Notice(Code.NO_FAILURES, message), *others)))
    return Finding(replace(result, no_answer=NoAnswer(message, Status.NEVER_FAILS)))
