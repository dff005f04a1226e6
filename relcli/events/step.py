"""One step of a life as an ordinary event, so that FORM's iteration and its survey serve there too.

Its coordinates are those of the model's u, and after them the fixed coordinates of the observed paths. Where there are
measurements, the lasting ones are those of a chart.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from relcli.events.evidence import LocalCoordinates
from relcli.events.time import TimeVariantLimitState
from relcli.formula.tape import Tape
from relcli.joint.joint import Joint
from relcli.joint.normals import EquivalentNormals
from relcli.model.limit_state import LimitState
from relcli.numerics.arrays import Array, quiet


class ConditionedJoint(Joint):
    """The variables at one step, given the measurements. Not every x has such coordinates."""

    is_conditioned = True

    def __init__(self, prior: Joint, state: TimeVariantLimitState, chart: LocalCoordinates | None, step: int) -> None:
        vars(self).update(vars(prior), is_reduced=True)
        self.prior, self.state, self.chart, self.step = prior, state, chart, step
        self.fixed = fixed_axes(state)
        self.dimension = prior.dimension + state.fixed - len(state.lasting)
        self.is_flat = chart is None or chart.is_flat
        rounds = 1 if self.is_flat else 12
        self.cost, self.call_cost = rounds * prior.cost, rounds * (prior.call_cost + 50_000)

    def _in_u(self, w: Array) -> tuple[Array, Array]:
        """With the fixed coordinates."""
        state, u = self.state, w[: self.prior.dimension].copy()
        with quiet():
            fixed = self.chart.placed(w[self.fixed]) if self.chart else w[self.fixed]
        u[state.lasting] = fixed[: len(state.lasting)]
        paths = state.paths_in_u(fixed, u[state.changing, :, None], np.full(w.shape[1], self.step))
        u[state.changing] = np.reshape(paths, (len(paths), w.shape[1]))
        return u, fixed

    def x_of(self, u: Array) -> Array:
        return self.prior.x_of(self._in_u(u)[0] if u.ndim > 1 else self._in_u(u[:, None])[0][:, 0])

    def u_of(self, x: Array) -> Array:
        """To the first order, and of several the nearest."""
        u, slopes = self._at_the_origin
        return np.asarray(np.linalg.lstsq(slopes.T, np.nan_to_num((self.prior.u_of(x).T - u).T))[0], dtype=float)

    @cached_property
    def _at_the_origin(self) -> tuple[Array, Array]:
        u, fixed = self._in_u(np.zeros((self.dimension, 1)))
        return u[:, 0], self._pulled_back(fixed[:, 0])(np.eye(self.prior.dimension))

    @property
    def attainable_means(self) -> Array:
        return self.x_of(np.zeros(self.dimension))

    def normals_at(self, u: Array, x: Array | None = None) -> EquivalentNormals:
        prior, fixed = self._in_u(u[:, None])
        return _ConditionedNormals(self.prior.normals_at(prior[:, 0]), u, self._pulled_back(fixed[:, 0]))

    def _pulled_back(self, fixed: Array) -> Callable[[Array], Array]:
        state, in_the_chart = self.state, self.chart.pulled_back(fixed) if self.chart else None

        def back(by_u: Array) -> Array:
            by_w = np.concatenate([by_u, np.zeros((self.dimension - len(by_u), *by_u.shape[1:]))])
            for place, own in state.observed.items():
                path, axis = state.paths[place], state.changing[place]
                by_w[self.fixed[own]] = np.multiply.outer(path.gain[self.step], by_u[axis])
                by_w[axis] *= path.left[self.step]
            if in_the_chart:
                by_w[self.fixed] = in_the_chart(by_w[self.fixed])
            return by_w

        return back


class _ConditionedNormals(EquivalentNormals):
    def __init__(self, prior: EquivalentNormals, w: Array, back: Callable[[Array], Array]) -> None:
        self.prior, self.back, self.u, self.x, self.std = prior, back, w, prior.x, prior.std

    @property
    def z(self) -> Array:
        return self.prior.z

    def gradient_in_u(self, d: Array) -> Array:
        return self.back(self.prior.gradient_in_u(d))

    def hessian_in_u(self, d: Array, scaled_hessian: Array | None) -> Array | None:
        """It leaves out the bend of a chart, so only a flat one has second derivatives that are exact."""
        hessian = self.prior.hessian_in_u(d, scaled_hessian)
        return None if hessian is None else self.back(self.back(hessian).T)

    def nudged(self, step: float) -> Array:
        return self.prior.nudged(step)


class OnACurvedChart(LimitState):
    """Each of its points is found by iteration, so it has too few digits for the exact steps of a search."""

    exact = False

    def with_tape(self, tape: Tape) -> LimitState:
        return OnACurvedChart(self.joint, tape, self.budget)


def fixed_axes(state: TimeVariantLimitState) -> list[int]:
    """Which coordinates of a step are the fixed ones."""
    size = state.joint.dimension
    return [*state.lasting, *range(size, size + state.fixed - len(state.lasting))]
