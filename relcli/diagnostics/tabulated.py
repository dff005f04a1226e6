"""The warning that a noticeable part of pf lies where a tabulated variable has only its end piece to go by."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relcli.diagnostics.formulas import failures_of, formulas_of
from relcli.distributions.base import Distribution
from relcli.distributions.mixture import Mixture
from relcli.distributions.tabulated import table_under
from relcli.events.event import Event
from relcli.events.region import Failures, Finding
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, at
from relcli.results.first_order import check_of

NOTICEABLE = 0.1  # as a share of pf
# A variable may lie beyond its table by chance, or where it would fail at the table's end too. That is not so if
_TIPPED = 0.02  # this share of the failures turn on how far beyond it is, or, where that cannot be tried,
_DRAWN_THERE = 2.0  # if it is there so many times as often in failure.


class End(NamedTuple):
    row: int
    side: int  # 1 for the high end, and -1 for the low
    value: float
    probability: float  # of lying beyond it
    part: Distribution  # the variable's distribution, or the part of its mixture that has the table
    weight: float  # of that part

    @property
    def bound(self) -> float:
        return self.part.upper if self.side > 0 else self.part.lower


def beyond_a_tabulated_variable(event: Event, finding: Finding, study: Study) -> Finding:
    result, check, ends = finding.result, check_of(finding.result), list(_ends(event.model))
    if not ends or (free := formulas_of(event)) is None:
        return finding
    pf = (check.pf if check else None) or result.pf or 0.0
    low, high = free.box(max(NOTICEABLE * pf, 1e-300))
    furthest = {-1: low.min(axis=1), 1: high.max(axis=1)}
    ends = [end for end in ends if end.probability and not end.side * (furthest[end.side][end.row] - end.value) <= 0]
    return finding.also_warned(*_notices(free.model, ends, failures_of(finding.region, free), pf)) if ends else finding


def _notices(model: Model, ends: list[End], failures: Failures, pf: float) -> Iterator[Notice]:
    for end in ends:
        name, share = model.names[end.row], _share_of_failures(model, end, failures)
        where = f"{name} {'above' if end.side > 0 else 'below'} {end.value:.6g}, where its table ends"
        if share >= NOTICEABLE:
            yield Notice(Code.BEYOND_TABLE, f"{share_of_pf(share)} from {where} and is extrapolated. Extend the table.")
        elif not (failures.x.size or pf) and math.isfinite(end.bound) and _worsens_beyond(model, end):
            message = f"Nothing fails, but that rests on {where} and is extrapolated to stop at {end.bound:.6g}."
            yield Notice(Code.BEYOND_TABLE, f"{message} Extend the table.")


def _ends(model: Model) -> Iterator[End]:
    """Of the tables that the file gives. A conditional variable's marginal distribution is one of our own making."""
    for row, variable in enumerate(model.variables):
        for weight, part in _parts(variable.distribution) if variable.family in ("tabulated", "mixture") else ():
            if table := table_under(part):
                below = math.exp(at(part.logcdf, math.nextafter(table.first, -math.inf)))
                yield End(row, -1, table.first, weight * below, part, weight)
                yield End(row, 1, table.last, weight * math.exp(at(part.logsf, table.last)), part, weight)


def _parts(whole: Distribution) -> list[tuple[float, Distribution]]:
    return list(zip(whole.weights, whole.parts, strict=True)) if isinstance(whole, Mixture) else [(1.0, whole)]


def share_of_pf(share: float) -> str:
    return f"{'Nearly all' if share > 0.95 else f'About {round(20 * share) * 5} %'} of pf comes"


def _share_of_failures(model: Model, end: End, failures: Failures) -> float:
    """Zero if they do not turn on the extrapolation."""
    x, values = failures.x, failures.x[end.row]
    own = end.weight * np.exp(end.part.logpdf(values) - model.joint.distributions[end.row].logpdf(values))
    beyond = np.where(end.side * (values - end.value) > 0, np.nan_to_num(own), 0.0)
    nearer, further = math.nextafter(end.value, end.side * math.inf), 2 * values - end.value
    tipped = (_g_with(model, x, end.row, nearer) >= 0) | (_g_with(model, x, end.row, further) >= 0)
    share, moves_others = failures.share(beyond), end.row not in model.joint.standing_alone
    turns_on_it = failures.share(beyond * tipped) > _TIPPED or (moves_others and share > _DRAWN_THERE * end.probability)
    return share if turns_on_it else 0.0


def _worsens_beyond(model: Model, end: End) -> bool:
    medians = model.joint.at_median.x[:, None]
    return bool(_g_with(model, medians, end.row, end.bound) < _g_with(model, medians, end.row, end.value))


def _g_with(model: Model, x: Array, row: int, value: Array | float) -> Array:
    x = x.copy()
    x[row] = value
    return model.limit_state.tape.evaluate(x.__getitem__, x.shape[1])
