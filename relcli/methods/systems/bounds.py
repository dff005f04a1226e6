"""Upper bounds on the pf of a component with no answer, or a doubtful one. An undefined g counts as failed."""

import math

import numpy as np

from relcli.formula.ranges import range_of
from relcli.methods.second_opinion import opinion_on
from relcli.numerics import normal
from relcli.numerics.arrays import length
from relcli.search.survey import Survey
from relcli.space.space import Space

_RADII = np.arange(1, 37.1, 0.25)  # of the boxes, in standard deviations
_MARGIN = 10  # on what sampling shows


def proven_bound(space: Space) -> float:
    """The probability outside the widest box in which g is sure to be positive. It holds whatever the dependence."""
    low, high = (space.joint.ends(side * _RADII) for side in (-1, 1))
    safe = _RADII[range_of(space.tape, low, high)[0] > 0]
    return min(2 * len(low) * normal.cdf(-float(safe.max(initial=0))), 1.0)


def sampled_bound(space: Space, negligible: float) -> float:
    """For a g of many variables, which no box fits well. It looks far enough to see a pf that is not negligible."""
    survey = Survey(space.failing_where_undefined()).explore()
    if survey.space.side < 0:
        return 1.0
    nearest = min(map(length, survey.centres), default=math.inf)
    seen = max(normal.cdf(-nearest), survey.subsets.estimate.pf if survey.subsets else 0.0)
    if _MARGIN * seen < negligible:
        seen = max(seen, opinion_on(survey, negligible).check.ci[1])
    return min(_MARGIN * seen, 1.0)
