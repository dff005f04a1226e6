"""An unbiased pf from few evaluations: that of the prediction, corrected by true values where it may be wrong."""

import math
from collections.abc import Sequence

import numpy as np

from relcli.estimators.estimate import Estimate
from relcli.estimators.scouting import varied, wide_failures
from relcli.formula.operations import normal_cdf
from relcli.numerics.arrays import Array
from relcli.numerics.normal import beta_of
from relcli.space.space import Space
from relcli.surrogate.emulator import Emulator
from relcli.surrogate.learning import Learning, Weighed

_MOST_INPUTS, _MOST_VARIABLES = 60, 2400  # a model's inputs may be formulas of many variables
_SPARE_CALLS, _CALLS_AN_INPUT = 80, 6  # that the learning may take
_BATCH, _WIDTH, _TESTS = 2, 0.6, 3
_SHARES = (0.5, 0.25, 0.25)  # of the true values: where the sign is in doubt, where it fails, and where it is safe
_PER_COV, _MOST_ROUNDS = 5, 4  # a round of true values takes so many over the cov
_MOST_LESSONS, _IN_A_LESSON = 3, 12  # of failures that the prediction has denied
_FAR_FROM_FAILING = 0.25  # as a share of g at the median


def learning_for(space: Space, seed: int, cov: float, width: float = _WIDTH) -> Learning | None:
    """None where a surrogate is no help, as for a formula."""
    if space.limit_state.exact or not space.effort.validation_level:
        return None
    if len(space.limit_state.variables) > _MOST_VARIABLES:
        return None
    emulator = Emulator(space, f"guided {seed} {cov}")
    if emulator.varying.sum() > _MOST_INPUTS or not emulator.names:
        return None
    return Learning(emulator, seed, _BATCH, width, _TESTS, 0.7 * cov)


def guided(learning: Learning, cov: float, failures: Sequence[Array] = (), scattered: int = 0) -> Estimate | None:
    """None if the prediction does not serve. `failures` are true ones; `scattered` samples look for more."""
    emulator, space = learning.emulator, learning.emulator.space
    most = _SPARE_CALLS + _CALLS_AN_INPUT * min(int(emulator.varying.sum()), 20)
    for lesson in range(_MOST_LESSONS + 1):
        learning.run(most + lesson * _SPARE_CALLS // 2)
        if not (learning.has_converged and emulator.worked.all() and (weighed := learning.weighed)):
            return None
        predicted = weighed.estimate(weighed.band.mean)
        if scattered and not lesson:
            failures = [*failures, wide_failures(space, learning.draws, scattered, beta_of(predicted.pf))]
        if not (denied := _denied(emulator, failures)).size:
            return _corrected(learning, weighed, predicted, cov) if predicted.reaches(cov) else None
        learning.evaluate(varied(denied, _IN_A_LESSON))  # the model has been run there already
    return None


def _denied(emulator: Emulator, failures: Sequence[Array]) -> Array:
    """Those points that truly fail, and at which the prediction is sure of safety."""
    u = np.hstack([np.zeros((emulator.space.dimension, 1)), *failures])  # the median comes first
    band = emulator.band(u)
    is_sure = (band.doubt > 1) | (band.mean > _FAR_FROM_FAILING * abs(band.mean[0]))
    return u[:, 1:][:, ((band.mean > 0) & is_sure)[1:]]


def _corrected(learning: Learning, weighed: Weighed, predicted: Estimate, cov: float) -> Estimate | None:
    """Adds the difference between the true and the predicted pf, from true values at some of the samples."""
    space = learning.emulator.space
    fails, count = weighed.band.mean < 0, len(weighed.weights)
    parts = weighed.weights * np.sqrt(normal_cdf(-weighed.band.doubt)) + 1e-300, weighed.weights * fails, ~fails + 1e-9
    chances = np.asarray(sum(share * part / part.sum() for share, part in zip(_SHARES, parts, strict=True)))
    terms = np.empty(0)
    for _ in range(_MOST_ROUNDS):
        chosen = np.searchsorted(np.cumsum(chances)[:-1], learning.draws.uniform(math.ceil(_PER_COV / cov)))
        if np.isnan(g := space.values(weighed.u[:, chosen])).any():
            return None
        terms = np.r_[terms, ((g < 0) * 1.0 - fails[chosen]) * weighed.weights[chosen] / chances[chosen] / count]
        pf = predicted.pf + float(terms.mean())
        # A part that is wrongly taken to fail could have escaped them all.
        errors = predicted.cov * predicted.pf, float(terms.std()) / len(terms) ** 0.5, predicted.pf / len(terms)
        if np.abs(terms).max() / len(terms) > cov * predicted.pf:  # one value decides it
            return None
        if math.hypot(*errors) <= cov * pf:
            return Estimate(min(pf, 1.0), math.hypot(*errors) / pf, min(predicted.freedom, len(terms)))
    return None
