"""β as a function of a problem's numbers, for the sensitivities and for every search among designs.

Under FORM, β changes by the change in g at the design point in u, over the length of the gradient there. That point is
held still while the model is rebuilt, which takes in any change in Nataf's correlation. Where β is not one smooth
distance (FOSM, SORM, a corner or a system), whole runs are differenced.
"""

import math

import numpy as np

from relcli.analysis.run import analyse, event_for
from relcli.analysis.verdict import as_judged
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.model.limit_state import Point
from relcli.model.model import Model
from relcli.numerics.arrays import length
from relcli.results.first_order import FormResult
from relcli.results.result import Result, Status, signed_beta
from relcli.search.start import search_from

_POLISHING_STEPS = 20


class Abandoned(Exception):
    """No further trial can be made."""


def trial(model: Model, study: Study) -> Result:
    """A run with no check and no diagnostics. With `per_step`, its β is that of the worst step."""
    result = analyse(model, study.using(check=False, progress=lambda *_: None)._replace(is_a_trial=True))
    if result.status in (Status.OUT_OF_EVALUATIONS, Status.BROKEN):
        raise Abandoned(result.reason)
    return as_judged(result, study.per_step)


class Rise:
    """In β, from a model with this result to one with slightly other numbers."""

    def __init__(self, model: Model, result: Result, study: Study) -> None:
        self.model, self.beta, self.study = model, signed_beta(result), study
        self.point = _smooth_point(model, result, study)

    def to(self, changed: Model) -> float:
        if (point := self.point) is None:
            return signed_beta(trial(changed, self.study)) - self.beta
        if changed.names != self.model.names:
            return math.nan
        u, side = self.model.joint.carried(point.u, changed.joint), -math.copysign(1, float(point.u @ point.gradient))
        g = event_for(changed, self.study).space.value(u)
        return (g - point.g) / point.norm + side * (length(u) - length(point.u))


def _smooth_point(model: Model, result: Result, study: Study) -> Point | None:
    """The design point, if β is its distance and g is smooth there."""
    if not METHODS[result.method].is_a_distance or model.life or result.scenarios:
        return None
    if not (isinstance(result, FormResult) and result.design_point):
        return None
    space = event_for(model, study).space
    point = space.point_at_x(np.array(list(result.design_point.values())))
    if not space.limit_state.exact:
        return point
    polished = search_from(space, point, _POLISHING_STEPS)
    return None if polished.no_answer or polished.on_corner else polished.end
