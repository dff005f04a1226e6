"""The classical measures of safety for a capacity and a demand, from their first-order moments."""

import math

from relcli.model.limit_state import LimitState, linearised_at_means
from relcli.model.model import Margin
from relcli.results.additions import Measures
from relcli.results.result import finite

_POWER_RANGE = (1.0, 2.7)  # the values of β for which 2·10^-β is near Φ(-β)


def measures_of(limit_state: LimitState, margin: Margin) -> Measures:
    capacity = linearised_at_means(limit_state.with_tape(margin.capacity.tape))
    demand = linearised_at_means(limit_state.with_tape(margin.demand.tape))
    margin_mean, margin_std = capacity.mean - demand.mean, linearised_at_means(limit_state).std
    beta = _ratio(margin_mean, margin_std)
    nominal = lognormal = None
    if margin.sigma_bounds is not None:
        below, above = margin.sigma_bounds
        nominal = _ratio(capacity.mean - below * capacity.std, demand.mean + above * demand.std)
    if capacity.mean > 0 and demand.mean > 0 and math.isfinite(capacity.std + demand.std):
        shared = limit_state.joint.covariance(capacity.scaled / capacity.mean, demand.scaled / demand.mean)
        covs = capacity.std / capacity.mean, demand.std / demand.mean
        lognormal = _lognormal_beta(math.log(capacity.mean) - math.log(demand.mean), *covs, shared)
    return Measures(
        central_safety_factor=_ratio(capacity.mean, demand.mean),
        nominal_safety_factor=nominal,
        margin_mean=finite(margin_mean),
        margin_std=finite(margin_std),
        beta_normal=beta,
        beta_lognormal=lognormal,
        pf_power=2 * 10**-beta if beta is not None and _POWER_RANGE[0] <= beta <= _POWER_RANGE[1] else None,
    )


def _ratio(top: float, bottom: float) -> float | None:
    return finite(top / bottom) if 0 < bottom < math.inf else None


def _lognormal_beta(log_factor: float, capacity_cov: float, demand_cov: float, shared: float) -> float | None:
    """`shared` is ρ times both covs."""
    if shared <= -1:
        return None
    capacity_variance, demand_variance = math.log1p(capacity_cov * capacity_cov), math.log1p(demand_cov * demand_cov)
    if abs(math.log1p(shared)) > math.sqrt(capacity_variance * demand_variance) * (1 + 1e-12):
        return None  # no two lognormals have this correlation
    variance = capacity_variance + demand_variance - 2 * math.log1p(shared)
    return _ratio(log_factor - (capacity_variance - demand_variance) / 2, math.sqrt(max(variance, 0)))
