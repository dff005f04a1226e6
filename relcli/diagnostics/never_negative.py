"""Why a run may have found no failure: the variables' bounds allow none, or g is a safety factor or a yes/no flag."""

import math
from dataclasses import replace

import numpy as np

from relcli.diagnostics.formulas import formulas_of, seen_by
from relcli.events.event import Event, Finding
from relcli.events.kinds import event_of
from relcli.formula.graph import CONSTANT, Tape
from relcli.formula.ranges import range_of
from relcli.methods.options import Options
from relcli.methods.runner import estimate
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.notices import Code, Notice, without
from relcli.numerics.arrays import Array
from relcli.problem.lint.suspicions import modes_of, never_negative
from relcli.results.first_order import FormResult, SystemResult
from relcli.results.result import NoAnswer, Result, Status
from relcli.results.sampled import SampledResult

_LARGEST_RATIO = 10.0
_CLIPPED = 3  # samples with a g of exactly 0
_PLAINLY_POSITIVE = 2.0  # a mean of so many stds
_AT_ZERO = 0.003  # as a share of the mean
_ALONE = 0.9999  # the α of a variable beside which no other counts
# Of log g as a function of the logarithms of the variables:
_NEARLY_ONE = 0.05  # how far a slope that is 1 in a ratio may be from that
_LEAST_SLOPE = 0.7  # upwards in all, and downwards in all
_MOST_BEND, _BEND_SLACK = 0.35, 0.02  # a term of a sum bends it by 0.25 at most; one subtracted, by over its slope
_MOST_FITTED = 100  # variables


def impossible_failure(event: Event, finding: Finding, study: Study) -> Finding:
    model, result = event.model, finding.result
    if model.external is not None or (free := formulas_of(event)) is None:
        return finding
    low, high = free.box(0.5)
    for row, each in enumerate(model.joint.distributions):
        if row != model.clock:
            low[row], high[row] = (each.lower, each.upper) if each.is_exact else (-math.inf, math.inf)
    least = float(range_of(model.limit_state.tape, low, high)[0].min())
    if not least > 0:
        return finding
    message = (
        f"It cannot fail: g is at least {least:.4g} over the whole range of every variable. "
        "If failure is not truly impossible, check their bounds."
    )
    if result.converged:
        others = without(Code.NO_FAILURES, result.warnings)
        return Finding(replace(result, warnings=(Notice(Code.NO_FAILURES, message), *others)))
    return Finding(replace(result, no_answer=NoAnswer(message, Status.NEVER_FAILS)))


def not_a_margin(event: Event, finding: Finding, study: Study) -> Finding:
    model, result, seen, notices = event.model, finding.result, seen_by(event), []
    for name, (_, tape) in modes_of(model).items() if Code.NEVER_NEGATIVE not in dict(model.warnings) else ():
        own, sign = result.components.get(name) if isinstance(result, SystemResult) else None if name else result, None
        if seen.size and model.takes_outputs(tape):
            sign = _sign_in_values(model, tape, seen, isinstance(result, SampledResult))
        if sign is None and not _subtracts(tape):
            if not isinstance(own, FormResult):
                own = _by_form(model.component(name) if name else model)
            sign = _sign_at_design_point(model, own) if isinstance(own, FormResult) else None
        notices += [never_negative(name, sign)] if sign else []
    return finding.warned(*notices)


def _by_form(model: Model) -> Result | None:
    if model.external is not None:
        return None
    return estimate(event_of(model, light=True), Study("form", Options(check=False))).result


def _sign_in_values(model: Model, tape: Tape, seen: Array, sampled: bool) -> str | None:
    g = tape.evaluate(seen.__getitem__, seen.shape[1])
    x, g = seen[: len(model.variables), np.isfinite(g)], g[np.isfinite(g)]
    if len(g) > 1 and np.isin(g, (0, 1)).all():
        return "g was 0 or 1 at every point, like a yes/no flag"
    if sampled and np.count_nonzero(g == 0) >= _CLIPPED and g.min() == 0:
        return "g stops at 0 and never went below it"
    rows = model.variables_in(tape)
    positive = np.array([_is_plainly_positive(model, row) for row in rows])
    sound = (x[rows][positive] > 0).all(axis=0)
    x, g = x[rows][:, sound], g[sound]
    if len(g) and g.min() > 0 and np.median(g) < _LARGEST_RATIO and _varies_as_a_ratio(x, positive, g):
        return "g varies as a ratio of positive quantities does"
    return None


def _is_plainly_positive(model: Model, index: int) -> bool:
    distribution = model.joint.distributions[index]
    return distribution.lower >= 0 or distribution.mean >= _PLAINLY_POSITIVE * distribution.std


def _varies_as_a_ratio(x: Array, positive: Array, g: Array) -> bool:
    """A ratio grows in proportion to its numerator or its denominator's inverse, so on log scales it is near a plane.

    A margin is not, however positive it has been: R - S and R/S - 1 are steeper than that, and bend towards zero.
    """
    if len(x) > _MOST_FITTED or len(g) <= 2 * len(x):
        return False
    t = np.where(positive[:, None], np.log(x), x)
    t -= np.median(t, axis=1, keepdims=True)
    terms = np.vstack([t, t * t / 2, np.ones(len(g))]).T
    sizes = np.linalg.norm(terms, axis=0)
    if not (sizes > 0).all():
        return False
    fit, _, rank, _ = np.linalg.lstsq(terms / sizes, np.log(g))
    slopes, bends = (fit / sizes)[:-1].reshape(2, -1)[:, positive]
    up, down = slopes[slopes > 0].sum(), -slopes[slopes < 0].sum()
    in_proportion = (np.abs(np.abs([up, down, *slopes]) - 1) < _NEARLY_ONE).any()
    straight = (np.abs(bends) < np.minimum(np.abs(slopes), _MOST_BEND) + _BEND_SLACK).all()
    return bool(rank == len(sizes) and min(up, down) > _LEAST_SLOPE and in_proportion and straight)


def _sign_at_design_point(model: Model, result: FormResult) -> str | None:
    """In R/S, only R = 0 gives g = 0, and there S has no effect. In R - S, it has one however small S is."""
    if not (result.design_point and result.importance and result.iterations):
        return None
    name = max(result.importance, key=result.importance.__getitem__)
    index, first = model.names.index(name), result.iterations[0]
    mean = model.joint.distributions[index].mean
    at_zero = _is_plainly_positive(model, index) and abs(result.design_point[name]) < _AT_ZERO * mean
    if not at_zero or result.importance[name] < _ALONE:
        return None
    # g is in proportion to this variable, so its slope gives its size at the start.
    normal = first.equivalent_normal.get(name)
    slope = first.gradient[name] / (normal.std if normal else model.joint.distributions[index].std)
    others_counted = first.gradient[name] ** 2 < _ALONE * sum(d * d for d in first.gradient.values())
    is_the_margin = abs(slope - 1) < _NEARLY_ONE and not others_counted
    if is_the_margin or not 0 < slope * mean < _LARGEST_RATIO:
        return None
    return f"g reaches 0 only where {name} does, like a ratio"


def _subtracts(tape: Tape) -> bool:
    return any(
        operation in ("-", "negate", "log", "log10", "log2", "Phi_inv") or (operation == CONSTANT and value < 0)
        for operation, _, value, _ in tape.nodes
    )
