"""Coordinates v in which the variables are nearly standard normal again, once measurements have been made.

Along the few directions that the measurements inform, each sample is moved until its readings fit, which follows a
curved ridge however thin it is. A weight makes the result exact (randomise-then-optimise; Bardsley and others 2014).
Where the ridge folds back or has several parts, each part has a chart of its own, and one more coordinate picks it.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from relcli.errors import InputError
from relcli.events.time import Lives, TimeVariantLimitState
from relcli.numerics import normal
from relcli.numerics.arrays import Array, Indices, Mask, quiet
from relcli.sampling.streams import Draws, Stream

Residuals = Callable[[Array], Array]

_STEP, _STEP_IF_EXPENSIVE = 1e-6, 0.02  # of a difference in u
_INFORMS = 0.02  # a direction in which the readings move by fewer stds than this is left to the weights
_SOLVED = 1e-7
_CHORDS, _NEWTONS, _DESCENTS = 4, 30, 80
_TRIALS, _MOST_CHARTS = 96, 12
_ALONG_A_DIRECTION, _MOST_DIRECTIONS = 6.0, 12  # where other ranges are sought from, in standard deviations
_NUMBERS_AT_ONCE = 2_000_000
_FURTHER = 8.0  # standard deviations; a part of the ridge that is so much further out than the best is left out
_MOST_STRETCH = math.log(1.3)
_GAIN = 0.99  # a step that leaves more than this share of the squared miss is creeping towards a fold
_SHARES = 2.0 ** -np.arange(8)
_IMPOSSIBLE = 38.0**2


class LocalCoordinates:
    def __init__(self, residuals: Residuals, centre: Array, step: float, is_expensive: bool) -> None:
        self.residuals, self.centre = residuals, centre
        (here,), (jacobian,) = self.linearised = _linearised(residuals, centre[:, None], step)
        left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
        kept = sizes > _INFORMS
        self.directions, self.scales = right[kept].T, np.hypot(1, sizes[kept])[:, None]
        self._pull = (left[:, kept] * sizes[kept]).T
        self._offset = self._pull @ (here - jacobian @ centre)[:, None]
        self.misfit = float(centre @ centre + here @ here)
        self.log_mass = -self.misfit / 2 - float(np.log(self.scales).sum())
        self.is_flat = True
        if not is_expensive and kept.any():
            v = 3 * Draws(0, Stream.PROBES).normal(len(centre), 8)
            u = self.placed(v)
            self.is_flat = bool((np.abs(self.v_of(u) - v) < 100 * _SOLVED).all())

    def _informed(self, u: Array) -> Array:
        return np.asarray((self.directions.T @ u + self._pull @ self.residuals(u)) / self.scales)

    def v_of(self, u: Array) -> Array:
        return np.asarray(u + self.directions @ (self._informed(u) - self.directions.T @ u))

    def placed(self, v: Array) -> Array:
        """u. Where no u gives this v, it is the nearest that was reached."""
        wanted = self.directions.T @ v
        u = v + self.directions @ ((wanted * self.scales - self._offset) / self.scales**2 - wanted)
        if self.is_flat:
            return np.asarray(u)
        miss = self._informed(u) - wanted
        for _ in _SHARES:  # a first guess at which the readings are undefined is drawn back towards the centre
            if (lost := ~np.isfinite(miss).all(axis=0)).any():
                u[:, lost] -= self.directions @ (self.directions.T @ (u[:, lost] - self.centre[:, None])) / 2
                miss[:, lost] = self._informed(u[:, lost]) - wanted[:, lost]
        for number in range(_CHORDS + _NEWTONS):
            if not len(open_ := np.flatnonzero(~(np.abs(miss) < _SOLVED).all(axis=0) & np.isfinite(miss).all(axis=0))):
                break
            move = miss[:, open_] / self.scales
            if number >= _CHORDS:
                slopes = np.nan_to_num(self._slopes(u[:, open_], miss[:, open_] + wanted[:, open_]))
                move = np.linalg.solve(slopes + 1e-12 * np.eye(len(move)), miss[:, open_].T[..., None])[..., 0].T
            for shares in (_SHARES[:1], _SHARES[1:])[
                : 1 + (number >= _CHORDS)
            ]:  # the whole step, then all shorter ones
                trials = u[:, open_, None] - (self.directions @ move)[..., None] * shares
                now = (
                    self._informed(trials.reshape(len(u), -1)).reshape(len(move), len(open_), -1)
                    - wanted[:, open_, None]
                )
                squares = np.nan_to_num(np.square(now).sum(axis=0), nan=np.inf)
                better = squares.min(axis=1) < _GAIN * np.square(miss[:, open_]).sum(axis=0)
                rows, best = np.flatnonzero(better), squares.argmin(axis=1)[better]
                u[:, open_[rows]], miss[:, open_[rows]] = trials[:, rows, best], now[:, rows, best]
                open_, move = open_[~better], move[:, ~better]
                if not len(open_):
                    break
            if number >= _CHORDS:
                miss[:, open_] = np.where(np.abs(miss[:, open_]) < 1e4 * _SOLVED, 0.0, np.nan)  # it is stuck
        return np.asarray(u)

    def log_volume(self, v: Array, u: Array) -> Array:
        """By which v is stretched into u. It is -inf where no u gives v."""
        if self.is_flat:
            return np.full(v.shape[1], -np.log(self.scales).sum())
        here = self._informed(u)
        found = -np.linalg.slogdet(np.nan_to_num(self._slopes(u, here)))[1]
        is_solved = (np.abs(here - self.directions.T @ v) < 1e4 * _SOLVED).all(axis=0)
        return np.where(is_solved & np.isfinite(found), found, -np.inf)

    def pulled_back(self, u: Array) -> Callable[[Array], Array]:
        """Takes gradients by u, at this point, to those by v. The inverse of ∂v/∂u is Woodbury's."""
        jacobian = (self.linearised if self.is_flat else _linearised(self.residuals, u[:, None], _STEP))[1][0]
        change = (self.directions.T + self._pull @ jacobian) / self.scales - self.directions.T
        inner = change.T @ np.linalg.pinv(np.eye(len(change)) + change @ self.directions).T
        return lambda gradient: np.asarray(gradient - inner @ (self.directions.T @ gradient))

    def folds_before(self, u: Array) -> Mask:
        """Whether the readings at each point have changed far less than they would along a plane."""
        (here,), (jacobian,) = self.linearised
        planar = jacobian @ (u - self.centre[:, None])
        return np.asarray(((self.residuals(u) - here[:, None]) * planar < 0.7 * planar**2 - 1).any(axis=0))

    def _slopes(self, u: Array, here: Array) -> Array:
        """A matrix for each sample."""
        columns = [(self._informed(u + _STEP * each[:, None]) - here) / _STEP for each in self.directions.T]
        return np.array(columns).transpose(2, 1, 0)


class ConditionedSpace:
    def __init__(self, limit_state: TimeVariantLimitState) -> None:
        self.limit_state, self.charts, self.dimension = limit_state, list[LocalCoordinates](), limit_state.fixed
        self.measurements = limit_state.life.measurements
        self.is_covered = True  # every part of the ridge that was found has a chart
        if not self.measurements:
            return
        count = len(limit_state.joint.names)
        self._is_expensive = any(max(each.tape.inputs) >= count for each in self.measurements)
        self._step = _STEP_IF_EXPENSIVE if self._is_expensive else _STEP
        with quiet():
            self._find_charts()
        self.dimension += len(self.charts) > 1

    def with_limit_state(self, limit_state: TimeVariantLimitState) -> "ConditionedSpace":
        other = copy(self)
        other.limit_state = limit_state
        return other

    def lives(self, v: Array) -> tuple[Lives, Array]:
        """With the logarithms of their weights."""
        fixed, log_weights = self._placed(v)
        return self.limit_state.of(fixed, v), log_weights

    @cached_property
    def typical(self) -> Array:
        """Values of the variables, about which their moments keep their digits."""
        return np.nan_to_num(self.lives(np.zeros((self.dimension, 1)))[0].x[:, 0])

    def residuals(self, u: Array) -> Array:
        return Lives(self.limit_state, u).residuals()

    def cost(self, evaluations: float) -> float:
        """Roughly the nanoseconds of a sample at which g is asked for so many times."""
        once, each = self.limit_state.cost
        readings = max((1 if chart.is_flat else 10 + 2 * len(chart.scales) for chart in self.charts), default=0)
        return once * (1 + readings) + each * evaluations

    def _find_charts(self) -> None:
        size = self.limit_state.fixed
        scattered = Draws(0, Stream.PROBES, 1).normal(size, 2 if self._is_expensive else _TRIALS)
        starts = self._defined(np.c_[np.zeros(size), scattered * np.linspace(0.5, 3, scattered.shape[1])])
        if not starts.size:
            raise InputError("observations: a measured quantity is undefined. Check its formula.")
        first = self._chart(self._descended(starts[:, :1])[:, 0])
        # A reading of abs(x) is flat all around each of its two ranges, and only a start far away shows the other.
        axes = _ALONG_A_DIRECTION * first.directions[:, : 2 if self._is_expensive else _MOST_DIRECTIONS]
        spaced = starts[:, 1:][:, :: -max(starts.shape[1] // (6 if size > _TRIALS else 24), 1)]
        others = self._defined(np.hstack([axes, -axes, starts[:, 1:] if size <= _TRIALS else spaced]))
        if first.is_flat and first.scales.size:
            others = others[:, first.folds_before(others)]
        centres = np.c_[first.centre, self._descended(others)]
        misfits = np.nan_to_num(self._misfits(centres), nan=np.inf)
        if not misfits.min() < _IMPOSSIBLE + 2 * len(self.measurements):
            fix = "Check the values, their units and std, and the variables' ranges."
            raise InputError(f"observations: no values of the variables come near these measurements. {fix}")
        self.charts = [first if misfits[0] < misfits.min() + 1e-6 else self._chart(centres[:, misfits.argmin()])]
        reach = math.sqrt(misfits.min()) + _FURTHER
        self._cover(centres[:, misfits < reach**2])
        if len(self.charts) > 1 and size > _TRIALS:  # there may be far more than so few starts could show
            self._cover(self._within(self._descended(starts), reach))
        if not (self._is_expensive or self.charts[0].is_flat):
            ridge = self._on_the_ridge(spaced, reach)
            self._cover(ridge)
            if len(self.charts) > 1 and size <= _TRIALS:  # it does fold, so it is gone over more closely
                self._cover(np.c_[ridge, self._on_the_ridge(self.charts[0].centre[:, None] + starts[:, ::2], reach)])

    def _defined(self, u: Array) -> Array:
        return u[:, np.isfinite(self.residuals(u)).all(axis=0)] if u.size else u

    def _misfits(self, u: Array) -> Array:
        return np.asarray(np.square(self.residuals(u)).sum(axis=0) + np.square(u).sum(axis=0))

    def _within(self, u: Array, reach: float) -> Array:
        return u[:, self._misfits(u) < reach**2] if u.size else u

    def _on_the_ridge(self, starts: Array, reach: float) -> Array:
        return self._within(self._descended(starts, stays_near=True), math.hypot(reach, 3 * len(starts) ** 0.5))

    def _chart(self, centre: Array, is_rough: bool = False) -> LocalCoordinates:
        return LocalCoordinates(self.residuals, centre, self._step, self._is_expensive or is_rough)

    def _descended(self, starts: Array, stays_near: bool = False) -> Array:
        """The likeliest point near each start; or that, had the variables been centred on it. By Gauss and Newton."""
        u, towards, size = starts.copy(), starts * stays_near, len(starts)
        shares = np.r_[0, _SHARES[: 3 if self._is_expensive else None]]
        # Sharp readings are blurred at first, since along a thin ridge only the shortest steps gain anything.
        blur = np.maximum(np.linalg.norm(self.residuals(u), axis=0), 1.0) if u.size else np.empty(0)
        steps_left = np.full(len(blur), _DESCENTS)
        while len(own := np.flatnonzero(steps_left)[: max(_NUMBERS_AT_ONCE // (2 * size * size), 1)]):
            here, jacobians = _linearised(self.residuals, u[:, own], self._step)
            here, jacobians, back = here / blur[own, None], jacobians / blur[own, None, None], (towards - u)[:, own].T
            left, sizes, right = np.linalg.svd(jacobians, full_matrices=False)
            pulls = np.einsum("kmr,km->kr", left, here + np.einsum("kmn,kn->km", jacobians, back))
            moves = (back - np.einsum("krn,kr->kn", right, sizes / (1 + sizes**2) * pulls)).T
            moves /= np.maximum(np.linalg.norm(moves, axis=0) / 3, 1)
            trials = u[:, own, None] + moves[..., None] * shares
            misfits = np.square(self.residuals(trials.reshape(size, -1))).sum(axis=0).reshape(len(own), -1)
            misfits = misfits / blur[own, None] ** 2 + np.square(trials - towards[:, own, None]).sum(axis=0)
            moves *= shares[np.nan_to_num(misfits, nan=np.inf).argmin(axis=1)]
            u[:, own] += np.nan_to_num(moves)
            is_rough = (blur[own] > 1) | self._is_expensive
            has_settled = ~(np.linalg.norm(moves, axis=0) >= np.where(is_rough, 0.05, 1e-4))
            steps_left[own] = np.where(has_settled & (blur[own] == 1), 0, steps_left[own] - 1)
            blur[own] = np.where(has_settled, np.maximum(blur[own] / 10, 1.0), blur[own])
        return u

    def _cover(self, points: Array) -> None:
        """Adds charts until each of these points is where some v leads."""
        points = points[:, np.sort(np.unique(points.round(2), axis=1, return_index=True)[1])]
        scales = np.array([np.log(self._chart(each, is_rough=True).scales).sum() for each in points.T])
        while points.size:
            owners, lost = self._owners(points), np.zeros(points.shape[1], dtype=bool)
            for index in set(owners.tolist()):
                chart, own = self.charts[index], points[:, owners == index]
                v = chart.v_of(own)
                is_far = np.linalg.norm(chart.directions.T @ v, axis=0) > 3 * _FURTHER
                log_volume = chart.log_volume(v, back := chart.placed(v))
                # Towards a fold the weights have no bound.
                is_askew = (log_volume + scales[owners == index] > _MOST_STRETCH) & (not self._is_expensive)
                lost[owners == index] = ~(np.linalg.norm(back - own, axis=0) < 0.1) | is_far | is_askew
            if not lost.any():
                return
            if len(self.charts) == _MOST_CHARTS:
                self.is_covered = False
                return
            nearest = int(np.where(lost, np.square(points).sum(axis=0), np.inf).argmin())
            self.charts.append(self._chart(points[:, nearest]))
            points, scales = np.delete(points, nearest, axis=1), np.delete(scales, nearest)

    def _owners(self, u: Array) -> Indices:
        """The chart whose centre is nearest, in the directions that any of them informs."""
        if len(self.charts) == 1:
            return np.zeros(u.shape[1], dtype=np.intp)
        left, sizes, _ = np.linalg.svd(np.hstack([chart.directions for chart in self.charts]), full_matrices=False)
        span = left[:, sizes > 0.01]
        centres = np.array([chart.centre for chart in self.charts]) @ span @ span.T
        return np.asarray((np.square(centres).sum(axis=1)[:, None] - 2 * centres @ u).argmin(axis=0))

    @property
    def log_scale(self) -> float:
        """The weights are the likelihood over e to this power. The likelihood is 1 where the readings fit exactly."""
        return max((chart.log_mass for chart in self.charts), default=0.0)

    @cached_property
    def _shares(self) -> Array:
        shares = np.exp([chart.log_mass - self.log_scale for chart in self.charts])
        return np.asarray(shares / shares.sum() / 2 + 0.5 / len(shares))

    def picking(self, chart: int) -> list[float]:
        """The last coordinate of v that picks a chart. There is none unless there are several."""
        several = len(self.charts) > 1
        return [normal.quantile(float(self._shares[:chart].sum() + self._shares[chart] / 2))] if several else []

    def _placed(self, v: Array) -> tuple[Array, Array]:
        """The fixed coordinates, and the logarithm of each sample's weight, which is near 0 where most of them lie."""
        if not self.charts:
            return v, np.zeros(v.shape[1])
        edges = [normal.quantile(edge) for edge in np.cumsum(self._shares)[:-1].tolist()]
        chosen, v = np.searchsorted(edges, v[-1]), v[: self.limit_state.fixed]
        u, log_weights = np.empty(v.shape), np.empty(v.shape[1])
        with quiet():
            for index in np.unique(chosen).tolist():
                chart, own = self.charts[index], chosen == index
                u[:, own] = chart.placed(v[:, own])
                log_volume = np.where(self._owners(u[:, own]) == index, chart.log_volume(v[:, own], u[:, own]), -np.inf)
                log_weights[own] = log_volume - math.log(self._shares[index])
            squares = np.square(v).sum(axis=0) - self._misfits(u)
        return u, np.nan_to_num(log_weights + squares / 2 - self.log_scale, nan=-np.inf, neginf=-np.inf)

    def surprise(self) -> float:
        """The probability of readings at least as far from what the model expects."""
        if not self.charts:
            return 1.0
        from scipy.special import chdtrc

        stated, best = self.measurements, self.charts[0]
        overall = chdtrc(sum(each.readings for each in stated), best.misfit + sum(each.scatter for each in stated))
        # Many readings that agree with each other would hide that they all disagree with the variables.
        moved = chdtrc(max(len(best.scales), 1), float(best.centre @ best.centre))
        return float(min(overall, moved))


def _linearised(residuals: Residuals, u: Array, step: float) -> tuple[Array, Array]:
    """For each point, a row of residuals and a matrix of their slopes."""
    size, count = u.shape
    moves = step * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
    values = residuals((u[:, :, None] + moves[:, None]).reshape(size, -1)).reshape(-1, count, 2 * size + 1)
    slopes = (values[..., 1 : size + 1] - values[..., size + 1 :]).transpose(1, 0, 2) / (2 * step)
    return np.nan_to_num(values[..., 0].T, nan=1e100), np.nan_to_num(slopes, posinf=0, neginf=0)
