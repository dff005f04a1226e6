"""The classical measures of safety, and the partial factors that lead from characteristic to design values."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from relcli.formula.elements import vector_of
from relcli.joint.variable import Variable
from relcli.model.limit_state import LimitState, linearised_at_means
from relcli.model.model import Margin, Model
from relcli.notices import Code, Notice
from relcli.results.first_order import FormResult, SystemResult
from relcli.results.result import Measures, Named, Result, finite

if TYPE_CHECKING:
    from relcli.results.result import DesignValue

_POWER_RANGE = (1.0, 2.7)  # the values of β for which 2·10^-β is near Φ(-β)
_MEANING = "characteristic is the probability of a lower value, such as 0.05 for a strength and 0.98 for a load."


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


def with_design_values(model: Model, result: Result) -> Result:
    """For a system, each component has its own."""
    if model.life and model.life.has_evidence:  # the design point is that before the evidence
        return result
    marked = [variable for variable in model.as_shown().variables if variable.characteristic is not None]
    if marked and isinstance(result, SystemResult):
        parts = Named((name, with_design_values(model, part)) for name, part in result.components.items())
        return replace(result, components=parts)
    if not (marked and result.converged and isinstance(result, FormResult) and result.design_point and result.alpha):
        return result
    # Under correlation α can have the other sign, so the slope of g says which variables resist.
    slopes = {name: slope or result.alpha[name] for name, slope in result.iterations[-1].gradient.items()}
    values = Named((v.name, _design_value(v, result.design_point[v.name], slopes[v.name])) for v in marked)
    notices = dict.fromkeys(
        Notice(
            Code.CHARACTERISTIC_SIDE,
            f"{vector_of(v.name)}'s characteristic value is on its favourable side. {_MEANING}",
        )
        for v in marked
        if (0.5 - (v.characteristic or 0.5)) * np.sign(slopes[v.name]) < -0.25
    )
    return replace(result, design_values=values, warnings=result.warnings + tuple(notices))


def _design_value(variable: Variable, design: float, slope: float) -> DesignValue:
    assert variable.characteristic is not None
    characteristic = variable.distribution.quantile(variable.characteristic)
    from relcli.results.result import DesignValue

    if not abs(slope) > 0:
        return DesignValue(design, characteristic, None, "neither")
    # A variable that is negative, such as a suction, is a load when g falls as its size grows.
    resists = (slope > 0) == (characteristic > 0)
    top, bottom = (characteristic, design) if resists else (design, characteristic)
    factor = top / bottom if bottom and top / bottom > 0 else None
    return DesignValue(design, characteristic, factor, "resistance" if resists else "load")
