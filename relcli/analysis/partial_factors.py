"""Design values, and the partial factors that lead to them from characteristic values."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from relcli.formula.elements import vector_of
from relcli.joint.variable import Variable
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.results.first_order import FormResult, SystemResult
from relcli.results.result import Named, Result

if TYPE_CHECKING:
    from relcli.results.additions import DesignValue

_MEANING = "characteristic is the probability of a lower value, such as 0.05 for a strength and 0.98 for a load."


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
    from relcli.results.additions import DesignValue

    if not abs(slope) > 0:
        return DesignValue(design, characteristic, None, "neither")
    # A variable that is negative, such as a suction, is a load when g falls as its size grows.
    resists = (slope > 0) == (characteristic > 0)
    top, bottom = (characteristic, design) if resists else (design, characteristic)
    factor = top / bottom if bottom and top / bottom > 0 else None
    return DesignValue(design, characteristic, factor, "resistance" if resists else "load")
