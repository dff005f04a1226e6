"""The warning that a noticeable part of pf lies where a tabulated variable has only its end piece to go by."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relcli.analysis.run import analyse, space_of
from relcli.diagnostics.stand_in import with_fitted_outputs
from relcli.distributions.base import Distribution
from relcli.distributions.mixture import Mixture
from relcli.distributions.tabulated import table_under
from relcli.estimators.subset import simulate_subsets
from relcli.formula.graph import Graph
from relcli.formula.tape import Tape
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, at, quiet
from relcli.results.first_order import check_of
from relcli.results.result import Result
from relcli.results.sampled import SampledResult
from relcli.sampling.streams import Stream

NOTICEABLE = 0.1  # as a share of pf
_SAMPLES = 4000  # in each level of the subset simulation
_LEAST_PF = 1e-30
_MISSED = 1.5  # a simulation that finds so many times less than the result's pf may have missed a region
# A variable may lie beyond its table by chance, or where it would fail at the table's end too. That is not so if
_TIPPED = 0.02  # this share of the failures turn on how far beyond it is, or, where that cannot be tried,
_DRAWN_THERE = 2.0  # if it is there so many times as often in failure.
ROUGH = Study("auto", Options(cov=0.1))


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


def with_beyond_table_warning(model: Model, result: Result, seen: Array | None) -> Result:
    """Only formulas are evaluated, and on no budget. `seen` holds the points at which an external model has been."""
    sampled = result if isinstance(result, SampledResult) else check_of(result)
    pf, least = (sampled.pf, sampled.ci[0]) if sampled and sampled.pf else (result.pf or 0.0,) * 2
    with quiet():
        ends = [end for end in _ends(model) if end.probability > NOTICEABLE * pf]
        tape = model.limit_state.tape if model.external is None else None
        if ends and seen is not None:
            tape = with_fitted_outputs(model, seen, keeps_sign=False)
        if not ends or tape is None:
            return result
        notices = list(_notices(with_g(model, tape), ends, pf, least))
    return replace(result, warnings=(*result.warnings, *notices))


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


def with_g(model: Model, tape: Tape) -> Model:
    system = model.system if tape is model.limit_state.tape else None
    return model._replace(limit_state=model.limit_state._replace(tape=tape), system=system, margin=None, external=None)


def _notices(model: Model, ends: list[End], pf: float, least: float) -> Iterator[Notice]:
    """`least` is the low end of the interval of `pf`."""
    space = space_of(model, ROUGH)
    found = simulate_subsets(space, space.draws(0, Stream.PROBES), _SAMPLES, _LEAST_PF)
    x = model.joint.x_of(found.failures)
    for end in ends:
        if found.estimate.pf * _MISSED < least:
            share = _pf_beyond(model, end) / pf
            share = share if share > _DRAWN_THERE * end.probability else 0.0
        else:
            share = _share_of_failures(model, end, x) if x.size else 0.0
        name = model.names[end.row]
        where = f"{name} {'above' if end.side > 0 else 'below'} {end.value:.6g}, where its table ends"
        if share >= NOTICEABLE:
            yield Notice(Code.BEYOND_TABLE, f"{share_of_pf(share)} from {where} and is extrapolated. Extend the table.")
        elif not (x.size or pf) and math.isfinite(end.bound) and _worsens_beyond(model, end):
            message = f"Nothing fails, but that rests on {where} and is extrapolated to stop at {end.bound:.6g}."
            yield Notice(Code.BEYOND_TABLE, f"{message} Extend the table.")


def share_of_pf(share: float) -> str:
    return f"{'Nearly all' if share > 0.95 else f'About {round(20 * share) * 5} %'} of pf comes"


def _share_of_failures(model: Model, end: End, x: Array) -> float:
    """Zero if they do not turn on the extrapolation."""
    values = x[end.row]
    own = end.weight * np.exp(end.part.logpdf(values) - model.joint.distributions[end.row].logpdf(values))
    beyond = np.where(end.side * (values - end.value) > 0, np.nan_to_num(own), 0.0)
    nearer, further = math.nextafter(end.value, end.side * math.inf), 2 * values - end.value
    tipped = (_g_with(model, x, end.row, nearer) >= 0) | (_g_with(model, x, end.row, further) >= 0)
    share, moves_others = float(beyond.mean()), end.row not in model.joint.standing_alone
    turns_on_it = (beyond * tipped).mean() > _TIPPED or (moves_others and share > _DRAWN_THERE * end.probability)
    return share if turns_on_it else 0.0


def _pf_beyond(model: Model, end: End) -> float:
    """By a run of its own, which looks for every region."""
    graph = Graph()
    (g,) = graph.include([model.limit_state.tape])
    short = graph.apply("-", graph.constant(end.value), graph.input(end.row))
    both = graph.apply("max", g, short if end.side > 0 else graph.apply("negate", short))
    return min(analyse(with_g(model, graph.tape(both)), ROUGH).pf or 0.0, end.probability)


def _worsens_beyond(model: Model, end: End) -> bool:
    medians = model.joint.at_median.x[:, None]
    return bool(_g_with(model, medians, end.row, end.bound) < _g_with(model, medians, end.row, end.value))


def _g_with(model: Model, x: Array, row: int, value: Array | float) -> Array:
    x = x.copy()
    x[row] = value
    return model.limit_state.tape.evaluate(x.__getitem__, x.shape[1])
