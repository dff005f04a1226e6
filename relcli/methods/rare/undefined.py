"""Allows for points where g is undefined, in methods that sample far from where those may be."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from relcli.methods.rare.levels import descend
from relcli.methods.rare.scouting import wide_failures
from relcli.methods.sampled import NOT_IN_PF, SampledResult, point_text
from relcli.methods.space import Space
from relcli.model.arrays import Array
from relcli.model.model import Notice
from relcli.sampling.streams import Draws

Outcome = TypeVar("Outcome", bound=SampledResult)

_NEGLIGIBLE = 0.002  # undefined probability below this share of pf changes no figure that is shown


def allowing_for_undefined(result: Outcome, space: Space, seed: int, run_in: Callable[[Space], Outcome]) -> Outcome:
    """If undefined points matter, the interval's upper end comes from a second run in which they fail."""
    if (
        result.pf is None
        or not space.undefined
        or any(warning.code == "undefined-samples" for warning in result.warnings)
    ):
        return result
    gloomy, draws = Space(space.model, space.tape, undefined_fails=True), Draws(seed, 3)
    descent = descend(gloomy, draws, 2000, _NEGLIGIBLE * result.pf)
    seen = np.hstack([descent.failures, wide_failures(gloomy, draws, 3000, result.beta or 0.0)])
    undefined = seen[:, np.isnan(space.fork().values(seen))]
    space.evaluations += gloomy.evaluations
    if not undefined.size:
        return result
    with_them = run_in(gloomy := gloomy.fork())
    if with_them.pf is None or (with_them.ci[0] <= result.ci[1] and not _any_undefined(space, descent.failures)):
        return result
    example = point_text(space.model, space.x_of(undefined[:, 0]))
    notice = Notice(
        "undefined-samples",
        f"g is undefined in {result.undefined:,} samples, for example at {example}. {NOT_IN_PF}",
    )
    return replace(
        result,
        ci=(result.ci[0], max(result.ci[1], with_them.ci[1])),
        warnings=(notice, *result.warnings),
        evaluations=space.evaluations + gloomy.evaluations,
    )


def _any_undefined(space: Space, u: Array) -> bool:
    return bool(np.isnan(space.fork().values(u)).any())
