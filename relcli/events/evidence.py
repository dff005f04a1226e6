"""Coordinates v in which the variables are nearly standard normal again, once measurements have been made.

Along the few directions that the measurements inform, each sample is moved until its readings fit, which follows a
curved ridge however thin it is. A weight makes the result exact (randomise-then-optimise; Bardsley and others 2014).
Where the ridge folds back or has several parts, each part has a chart of its own, and one more coordinate picks it.
"""

import math
from collections.abc import Callable

import numpy as np

from relcli.errors import InputError
from relcli.events.time import TimeVariantLimitState
from relcli.numerics import normal
from relcli.numerics.arrays import Array, Indices, Mask, length, quiet
from relcli.sampling.streams import Draws, Stream

Residuals = Callable[[Array], Array]

_STEP, _STEP_IF_EXPENSIVE = 1e-6, 0.02  # of a difference in u
_INFORMS = 0.02  # a direction in which the readings move by fewer stds than this is left to the weights
_SOLVED = 1e-7
_CHORDS, _NEWTONS, _DESCENTS = 4, 30, 80
_TRIALS, _MOST_CHARTS = 96, 12
_FURTHER = 8.0  # standard deviations; a part of the ridge that is so much further out than the best is left out
_MOST_STRETCH = math.log(1.3)
_SHARES = 2.0 ** -np.arange(8)
_IMPOSSIBLE = 38.0**2


class LocalCoordinates:
    def __init__(self, residuals: Residuals, centre: Array, step: float, is_expensive: bool) -> None:
        self.residuals, self.centre = residuals, centre
        here, jacobian = _linearised(residuals, centre, step)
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
            u = self.placed(v)[0]
            self.is_flat = bool((np.abs(self.v_of(u) - v) < 100 * _SOLVED).all())

    def _informed(self, u: Array) -> Array:
        return np.asarray((self.directions.T @ u + self._pull @ self.residuals(u)) / self.scales)

    def v_of(self, u: Array) -> Array:
        return np.asarray(u + self.directions @ (self._informed(u) - self.directions.T @ u))

    def placed(self, v: Array) -> tuple[Array, Array]:
        """u, and the logarithm of the volume by which v is stretched into it. That is -inf where there is no u."""
        wanted = self.directions.T @ v
        u = v + self.directions @ ((wanted * self.scales - self._offset) / self.scales**2 - wanted)
        if self.is_flat:
            return u, np.full(v.shape[1], -np.log(self.scales).sum())
        miss = self._informed(u) - wanted
        for number in range(_CHORDS + _NEWTONS):
            if not len(open_ := np.flatnonzero(~(np.abs(miss) < _SOLVED).all(axis=0) & np.isfinite(miss).all(axis=0))):
                break
            move = miss[:, open_] / self.scales
            if number >= _CHORDS:
                slopes = np.nan_to_num(self._slopes(u[:, open_])) + 1e-12 * np.eye(len(move))
                move = np.linalg.solve(slopes, miss[:, open_].T[..., None])[..., 0].T
            for share in _SHARES[: 1 if number < _CHORDS else None]:
                trial = u[:, open_] - share * self.directions @ move
                now = self._informed(trial) - wanted[:, open_]
                better = np.square(now).sum(axis=0) < np.square(miss[:, open_]).sum(axis=0)
                u[:, open_[better]], miss[:, open_[better]] = trial[:, better], now[:, better]
                open_, move = open_[~better], move[:, ~better]
                if not len(open_):
                    break
            if number >= _CHORDS:
                miss[:, open_] = np.where(np.abs(miss[:, open_]) < 1e4 * _SOLVED, 0.0, np.nan)  # it is stuck
        log_volume = -np.linalg.slogdet(np.nan_to_num(self._slopes(u)))[1]
        return u, np.where((np.abs(miss) < 1e4 * _SOLVED).all(axis=0) & np.isfinite(log_volume), log_volume, -np.inf)

    def _slopes(self, u: Array) -> Array:
        """A matrix for each sample."""
        here = self._informed(u)
        columns = [(self._informed(u + _STEP * each[:, None]) - here) / _STEP for each in self.directions.T]
        return np.array(columns).transpose(2, 1, 0)


class ConditionedSpace:
    def __init__(self, course: TimeVariantLimitState) -> None:
        self.course, self.charts, self.dimension = course, list[LocalCoordinates](), course.fixed
        self.is_covered = True  # every part of the ridge that was found has a chart
        if not course.measurements:
            return
        count = len(course.joint.names)
        self._is_expensive = any(max(each.tape.inputs) >= count for each in course.measurements)
        self._step = _STEP_IF_EXPENSIVE if self._is_expensive else _STEP
        with quiet():
            self._find_charts()
        self.dimension += len(self.charts) > 1

    def residuals(self, u: Array) -> Array:
        return self.course.of(u).residuals()

    @property
    def cost(self) -> float:
        """How many times the readings are worked out for one sample."""
        return max((1 if each.is_flat else 10 + 2 * len(each.scales) for each in self.charts), default=0)

    def _find_charts(self) -> None:
        size = self.course.fixed
        scattered = Draws(0, Stream.PROBES, 1).normal(size, 2 if self._is_expensive else _TRIALS)
        scattered *= np.linspace(0.5, 3, scattered.shape[1])
        starts = np.hstack([np.zeros((size, 1)), scattered])
        starts = starts[:, np.isfinite(self.residuals(starts)).all(axis=0)]
        if not starts.size:
            raise InputError("observations: a measured quantity is undefined. Check its formula.")
        first = self._chart(self._descended(starts[:, 0], np.zeros(size)))
        tries = 0 if first.is_flat and first.scales.size else 1 if self._is_expensive else 6 if size > _TRIALS else 24
        others = starts[:, 1:][:, :: -max(starts.shape[1] // max(tries, 1), 1)][:, :tries]
        found = [first, *(self._chart(self._descended(start, np.zeros(size))) for start in others.T)]
        found.sort(key=lambda chart: chart.misfit)
        if not found[0].misfit < _IMPOSSIBLE + 2 * len(self.course.measurements):
            fix = "Check the values, their units and std, and the variables' ranges."
            raise InputError(f"observations: no values of the variables come near these measurements. {fix}")
        self.charts, reach = found[:1], math.sqrt(found[0].misfit) + _FURTHER
        self._cover(np.array([chart.centre for chart in found if chart.misfit < reach**2]).T)
        if not (self._is_expensive or found[0].is_flat):
            ridge = self._on_the_ridge(others, reach)
            self._cover(ridge)
            if len(self.charts) > 1 and size <= _TRIALS:  # it does fold, so it is gone over more closely
                self._cover(np.hstack([ridge, self._on_the_ridge(found[0].centre[:, None] + starts[:, ::2], reach)]))

    def _on_the_ridge(self, starts: Array, reach: float) -> Array:
        ridge = np.array([self._descended(start, start) for start in starts.T]).T.reshape(len(starts), -1)
        misfits = np.square(self.residuals(ridge)).sum(axis=0) + np.square(ridge).sum(axis=0)
        return ridge[:, misfits < reach**2 + 9 * len(ridge)]

    def _chart(self, centre: Array) -> LocalCoordinates:
        return LocalCoordinates(self.residuals, centre, self._step, self._is_expensive)

    def _descended(self, u: Array, towards: Array) -> Array:
        """The likeliest point near u, had the variables been centred on `towards`. By Gauss and Newton."""
        # Sharp readings are blurred at first, since along a thin ridge only the shortest steps gain anything.
        blur = max(length(self.residuals(u[:, None])[:, 0]), 1.0)
        for _ in range(_DESCENTS):
            here, jacobian = (each / blur for each in _linearised(self.residuals, u, self._step))
            left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
            move = towards - u - right.T @ (sizes / (1 + sizes**2) * (left.T @ (here + jacobian @ (towards - u))))
            move *= min(1, 3 / (length(move) or 1))
            trials = u[:, None] + np.outer(move, np.r_[0, _SHARES[: 3 if self._is_expensive else None]])
            misfits = np.square(self.residuals(trials) / blur).sum(axis=0) + np.square(trials.T - towards).sum(axis=1)
            u, before = trials[:, np.nan_to_num(misfits, nan=np.inf).argmin()], u
            if length(u - before) < (0.05 if blur > 1 or self._is_expensive else 1e-4):
                if blur == 1:
                    break
                blur = max(blur / 10, 1.0)
        return u

    def _cover(self, points: Array) -> None:
        """Adds charts until each of these points is where some v leads."""
        scales = np.array(
            [np.log(LocalCoordinates(self.residuals, each, self._step, True).scales).sum() for each in points.T]
        )
        while points.size:
            owners, lost = self._owners(points), np.zeros(points.shape[1], dtype=bool)
            for index in set(owners.tolist()):
                chart, own = self.charts[index], points[:, owners == index]
                v = chart.v_of(own)
                is_far = np.linalg.norm(chart.directions.T @ v, axis=0) > 3 * _FURTHER
                back, log_volume = chart.placed(v)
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

    def placed(self, v: Array) -> tuple[Array, Array]:
        """The fixed coordinates, and the logarithm of each sample's weight, which is near 0 where most of them lie."""
        if not self.charts:
            return v, np.zeros(v.shape[1])
        masses = np.array([chart.log_mass for chart in self.charts])
        shares = np.exp(masses - masses.max())
        shares = shares / shares.sum() / 2 + 0.5 / len(shares)
        edges = [normal.quantile(edge) for edge in np.cumsum(shares)[:-1].tolist()]
        chosen, v = np.searchsorted(edges, v[-1]), v[: self.course.fixed]
        u, log_weights = np.empty(v.shape), np.empty(v.shape[1])
        with quiet():
            for index in np.unique(chosen).tolist():
                own: Mask = chosen == index
                u[:, own], log_volume = self.charts[index].placed(v[:, own])
                is_its_own = self._owners(u[:, own]) == index
                log_weights[own] = np.where(is_its_own, log_volume, -np.inf) - math.log(shares[index])
            squares = np.square(v).sum(axis=0) - np.square(u).sum(axis=0) - np.square(self.residuals(u)).sum(axis=0)
        return u, np.nan_to_num(log_weights + squares / 2 - masses.max(), nan=-np.inf, neginf=-np.inf)

    def towards(self, u: Array) -> Array:
        """For directions in which g falls, those in v."""
        for chart in self.charts[:1]:
            u = u + chart.directions @ ((1 / chart.scales - 1) * (chart.directions.T @ u))
        return np.vstack([u, np.zeros((self.dimension - len(u), u.shape[1]))])

    def surprise(self) -> float:
        """The probability of readings at least as far from what the model expects."""
        if not self.charts:
            return 1.0
        from scipy.special import chdtrc

        stated, best = self.course.measurements, self.charts[0]
        overall = chdtrc(sum(each.readings for each in stated), best.misfit + sum(each.scatter for each in stated))
        # Many readings that agree with each other would hide that they all disagree with the variables.
        moved = chdtrc(max(len(best.scales), 1), float(best.centre @ best.centre))
        return float(min(overall, moved))


def _linearised(residuals: Residuals, u: Array, step: float) -> tuple[Array, Array]:
    moves = step * np.eye(len(u))
    values = residuals(u[:, None] + np.hstack([np.zeros((len(u), 1)), moves, -moves]))
    ahead, behind = values[:, 1:].reshape(len(values), 2, -1).transpose(1, 0, 2)
    return np.nan_to_num(values[:, 0], nan=1e100), np.nan_to_num((ahead - behind) / (2 * step), posinf=0, neginf=0)
