"""The second-order reliability method: FORM's pf, corrected for the curvature at the design point.

The formulae are those of Breitung (1984), of Hohenbichler and Rackwitz (1988) and of Tvedt (1983).
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relcli.events.event import Event, Finding
from relcli.methods import form
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.numerics import normal
from relcli.numerics.arrays import Array, at
from relcli.results.first_order import SormResult
from relcli.results.result import Named, NoAnswer, finite
from relcli.search.iteration import Search
from relcli.space.space import Space

_LEAST_FACTOR = 1e-3


class _DoesNotApply(Exception):
    pass


def run(event: Event, study: Study) -> Finding:
    return form.run_with(solve, event, study)


def solve(space: Space, options: Options) -> form.Solution:
    first_order, survey = form.solve(space, options)
    result = replace(SormResult(**vars(first_order), not_applicable=Named()), method="sorm", pf_form=first_order.pf)
    if first_order.beta is None:
        return form.Solution(result, survey)
    curvatures = principal_curvatures(space, survey.design_points[0])
    tails: dict[str, float] = {}
    reasons: dict[str, str] = {}
    for name, formula in _FORMULAE.items():
        try:
            if isinstance(curvatures, str):
                raise _DoesNotApply(curvatures)
            # With a failing median, the formulae give the probability of the safe side, whose curvatures are opposite.
            tails[name] = _as_probability(formula(abs(first_order.beta), space.side * curvatures))
        except _DoesNotApply as reason:
            reasons[name] = str(reason)
    pfs = {name: math.exp(tail) if space.side > 0 else -math.expm1(tail) for name, tail in tails.items()}
    chosen = next(reversed(tails), None)
    result = replace(
        result,
        pf=pfs[chosen] if chosen else None,
        beta=finite(-space.side * at(normal.from_logcdf, tails[chosen])) if chosen else None,
        no_answer=None if chosen else _none_applies(reasons["breitung"]),
        curvatures=None if isinstance(curvatures, str) else tuple(curvatures.tolist()),
        pf_breitung=pfs.get("breitung"),
        pf_hohenbichler=pfs.get("hohenbichler"),
        pf_tvedt=pfs.get("tvedt"),
        formula=chosen,
        not_applicable=Named(reasons.items()),
    )
    return form.Solution(result, survey)


def _none_applies(why: str) -> NoAnswer:
    return NoAnswer(f"No second-order formula applies: {why}. Use --method auto.")


def principal_curvatures(space: Space, found: Search) -> Array | str:
    """Ascending; a positive one bends the surface towards failure. A string says why there are none."""
    if found.on_corner:
        return "the design point is at a corner, which has no curvature"
    matrix = space.limit_state.curvature(found.end)
    if matrix is None:
        return np.zeros(space.dimension - 1)
    if not np.isfinite(matrix).all():
        return "the second derivatives are undefined at the design point"
    tangent = np.linalg.qr(found.end.unit_normal[:, None], mode="complete")[0][:, 1:]
    curvatures: Array = np.linalg.eigvalsh(tangent.T @ matrix @ tangent).astype(float)
    return np.where(np.abs(curvatures) < 1e-12, 0.0, curvatures)


# Each formula gives the logarithm of a probability, which holds where the probability itself would underflow.


def _breitung(beta: float, curvatures: Array) -> float:
    return _log_tail(beta) + _log_correction(beta, curvatures, "β")


def _hohenbichler(beta: float, curvatures: Array) -> float:
    return _log_tail(beta) + _log_correction(_hazard(beta), curvatures, "φ(β)/Φ(-β)")


def _tvedt(beta: float, curvatures: Array) -> float:
    first = _log_correction(beta, curvatures, "β")
    second = math.exp(min(_log_correction(beta + 1, curvatures, "(β + 1)") - first, 700))
    # In Python's complex numbers, since NumPy's need a part of the C library that Wine lacks.
    third = cmath.exp(-0.5 * sum(cmath.log(1 + (beta + 1j) * each) for each in curvatures.tolist()) - first).real
    factor = 1 + (beta - _hazard(beta)) * ((1 - second) + (beta + 1) * (1 - third))
    if not 0.25 < factor < 4:
        raise _DoesNotApply("its further terms outweigh the first, so the series cannot be trusted")
    return _log_tail(beta) + first + math.log(factor)


def _log_tail(beta: float) -> float:
    return at(normal.logcdf, -beta)


def _hazard(beta: float) -> float:
    return math.exp(at(normal.logpdf, beta) - _log_tail(beta))


def _log_correction(multiplier: float, curvatures: Array, symbol: str) -> float:
    factors = 1 + multiplier * curvatures
    if (factors < _LEAST_FACTOR).any():
        raise _DoesNotApply(f"the surface bends so far towards the origin that 1 + {symbol}·κ is not above 0")
    return -0.5 * float(np.log(factors).sum())


def _as_probability(log_p: float) -> float:
    if log_p >= 0:
        raise _DoesNotApply("it gives a probability above 1")
    return log_p


# From the roughest to the finest; pf is from the last that applies.
_FORMULAE: dict[str, Callable[[float, Array], float]] = {
    "breitung": _breitung,
    "hohenbichler": _hohenbichler,
    "tvedt": _tvedt,
}
