"""Allows for points where g is undefined, in methods that sample far from where those may be."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from relcli.estimators.scouting import wide_failures
from relcli.estimators.subset import simulate_subsets
from relcli.notices import Code, Notice
from relcli.results.sampled import NOT_IN_PF, SampledResult, point_text
from relcli.sampling.streams import Draws, Stream
from relcli.space.space import Space

Outcome = TypeVar("Outcome", bound=SampledResult)

_NEGLIGIBLE = 0.002  # undefined probability below this share of pf changes no figure that is shown
_LEVEL, _SCATTERED = 2000, 3000  # samples


def allowing_for_undefined(result: Outcome, space: Space, seed: int, run_in: Callable[[Space], Outcome]) -> Outcome:
    """If undefined points matter, the interval's upper end comes from a second run in which they fail."""
    if result.pf is None or not space.undefined or Code.UNDEFINED_SAMPLES in dict(result.warnings):
        return result
    failing, draws = space.failing_where_undefined(), Draws(seed, Stream.UNDEFINED)
    likely = simulate_subsets(failing, draws, _LEVEL, _NEGLIGIBLE * result.pf).failures
    seen = np.hstack([likely, wide_failures(failing, draws, _SCATTERED, result.beta or 0.0)])
    undefined = np.flatnonzero(np.isnan(space.values(seen)))
    if not undefined.size:
        return result
    with_them = run_in(space.failing_where_undefined())
    none_is_likely = undefined[0] >= likely.shape[1]
    if with_them.pf is None or (with_them.ci[0] <= result.ci[1] and none_is_likely):
        return result
    example = point_text(space.joint, space.joint.x_of(seen[:, undefined[0]]))
    notice = Notice(
        Code.UNDEFINED_SAMPLES,
        f"g is undefined in {result.undefined:,} samples, for example at {example}. {NOT_IN_PF}",
    )
    return replace(result, ci=(result.ci[0], max(result.ci[1], with_them.ci[1])), warnings=(notice, *result.warnings))
