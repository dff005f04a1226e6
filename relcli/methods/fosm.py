"""The mean-value first-order second-moment method (Cornell 1969): β is the mean of the linearised g over its std."""

import math

from relcli.errors import listing
from relcli.events.event import Event, Finding
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.limit_state import Linearised, linearised_at_means
from relcli.numerics import normal
from relcli.results.first_order import FosmResult, Plane
from relcli.results.result import NoAnswer, by_variable, finite
from relcli.space.space import Space


def run(event: Event, study: Study) -> Finding:
    if event.model.system is not None:
        from relcli.methods.systems.planes import run_by_planes

        return run_by_planes(event, study.method, plane, study.options)
    return Finding(plane(event.space, study.options).result)


def plane(space: Space, options: Options) -> Plane:
    if space.limit_state.exact:
        space.budget.spend(1)
    joint, g = space.joint, linearised_at_means(space.limit_state)
    no_answer = _obstacle(space, g)
    result = FosmResult(
        problem=space.name,
        method="fosm",
        beta=None if no_answer else g.mean / g.std,
        pf=None if no_answer else normal.cdf(-g.mean / g.std),
        evaluations=space.evaluations,
        warnings=g.notices,
        no_answer=no_answer,
        g_mean=finite(g.mean),
        g_std=finite(g.std),
        derivatives=by_variable(joint, g.gradient),
        importance=None if no_answer else by_variable(joint, joint.importance(g.scaled)),
    )
    return Plane(result) if no_answer else Plane(result, g.scaled / g.std, by_moments=True)


def _obstacle(space: Space, g: Linearised) -> NoAnswer | None:
    stds, used = space.joint.stds, sorted(space.joint.with_those_given(space.limit_state.variables))
    if heavy := [space.joint.names[row] for row in used if math.isinf(stds[row])]:
        return NoAnswer(f"FOSM needs a finite mean and std, which {listing(heavy)} lacks. Use --method form.")
    if not math.isfinite(g.mean + g.std):
        return NoAnswer("g or one of its derivatives is undefined at the means. Check the formula, or use --method mc.")
    if g.std == 0 or math.isinf(g.mean / g.std):
        return NoAnswer("g is flat at the means, so FOSM finds no spread in it. Use --method form or mc.")
    return None
