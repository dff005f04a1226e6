"""The mean-value first-order second-moment method: β is the mean of the linearised g over its std."""

import math
from dataclasses import dataclass

from relcli.errors import listing
from relcli.methods.moments import Linearised, linearised_at_means, std_of
from relcli.methods.options import Options
from relcli.methods.result import Named, Result, by_variable, finite
from relcli.model import normal
from relcli.model.arrays import length
from relcli.model.model import Model


@dataclass(frozen=True, kw_only=True)
class FosmResult(Result):
    g_mean: float | None
    g_std: float | None
    derivatives: Named[float]
    importance: Named[float] | None


def run(model: Model, options: Options) -> FosmResult:
    g = linearised_at_means(model, model.limit_state.tape)
    g_std = std_of(model, g.scaled)
    reason = _obstacle(model, g, g_std)
    return FosmResult(
        problem=model.name,
        method="fosm",
        beta=None if reason else g.mean / g_std,
        pf=None if reason else normal.cdf(-g.mean / g_std),
        evaluations=1,
        warnings=g.notices,
        reason=reason,
        g_mean=finite(g.mean),
        g_std=finite(g_std),
        derivatives=by_variable(model, g.gradient),
        importance=None if reason else by_variable(model, (g.scaled / length(g.scaled)) ** 2),
    )


def _obstacle(model: Model, g: Linearised, g_std: float) -> str | None:
    used = model.variables_in(model.limit_state.tape)
    if heavy := [model.names[index] for index in used if math.isinf(model.distributions[index].std)]:
        return f"FOSM needs a finite mean and std, which {listing(heavy)} lacks. Use --method form."
    if not math.isfinite(g.mean + g_std):
        return "g or one of its derivatives is undefined at the means. Check the formula, or use --method mc."
    if g_std == 0 or math.isinf(g.mean / g_std):
        return "g is flat at the means, so FOSM finds no spread in it. Use --method form or mc."
    return None
