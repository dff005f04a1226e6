"""A result as `--per-step` judges it: by its worst step, in place of the whole life."""

from dataclasses import replace

from relcli.numerics.normal import beta_of
from relcli.results.first_order import check_of, with_check
from relcli.results.result import Result, finite
from relcli.results.sampled import SampledResult


def as_judged(result: Result, per_step: bool) -> Result:
    """By steps, each end of its interval is the worst among theirs."""
    if not (per_step and (rows := result.timeline)):
        return result
    pf = max(row.pf_step or 0.0 for row in rows)
    result = replace(result, pf=pf or None, beta=finite(beta_of(pf)))
    if not (intervals := [row.ci_step for row in rows if row.ci_step]):
        return result
    low, high = map(max, zip(*intervals, strict=True))
    whole = result if isinstance(result, SampledResult) else check_of(result)
    last = rows[-1].ci
    if whole and last:  # what undefined points add to the life may all lie in one step
        high = min(high + max(whole.ci[1] - last[1], 0), 1.0)
    if isinstance(result, SampledResult):
        return replace(result, ci=(low, high))
    check = check_of(result)
    return with_check(result, check and check._replace(pf=(low * high) ** 0.5, ci=(low, high)))
