"""The best design among the stock sizes, by descents from several starts within the ranges."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from relcli.analysis.trials import Abandoned
from relcli.design.betas import SAFEST, UNSAFEST, Betas, Subject, Values, Varied
from relcli.errors import SolverBroken
from relcli.methods import METHODS
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.numerics.arrays import Array, length, quiet
from relcli.numerics.roots import find_root
from relcli.problem.problem import model_of, value_of
from relcli.results.result import OUT_OF_EVALUATIONS, Design
from relcli.sampling.streams import Draws, Stream

_STEP, _SAME, _NEAR = 1e-7, 1e-6, 0.02  # as shares of a range
_LEAST_ALLOWED, _MOST_ALLOWED = 1e-5, 5e-3  # by which β may miss a target
_REACHES = (0.002, 0.02, 0.1, 0.3, 1.0)
_ASTRAY = 2.0  # in β; a step that falls so far short is taken back
_FIRST_STEP = 0.25
_ITERATIONS, _NOISY_ITERATIONS = 60, 12
_MOST_STARTS = 8
_MANY_SUBJECTS = 20

STOPS = (Abandoned, BudgetSpent, SolverBroken)


class Goal(NamedTuple):
    objective: Callable[[Values, Array], float]
    rests_on_beta: bool
    target: float | None


class Found(NamedTuple):
    method: str
    values: Values
    objective: float
    betas: Array
    shortfall: float  # of the least β; infinite where there is no answer

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.objective


class _Arrived(Exception):
    """There is no need to go on."""


def allowance(betas: Betas, values: Values) -> Array:
    """A range can be moved onto the very line, but a stock size must be shown to lie above it."""
    if not betas.varied.ranges:
        return _LEAST_ALLOWED - 2 * betas.errors(values)
    return np.clip(betas.errors(values) / 2, max(betas.noise, _LEAST_ALLOWED), _MOST_ALLOWED)


def found_at(betas: Betas, aim: Goal, values: Values) -> Found:
    at, method = betas.at(values), betas.study.method
    if (at <= UNSAFEST).any() or not math.isfinite(objective := aim.objective(values, at)):
        return Found(method, values, math.inf, at, math.inf)
    if aim.target is None or (at + allowance(betas, values) >= aim.target).all():
        return Found(method, values, objective, at, 0.0)
    return Found(method, values, objective, at, float((aim.target - at + 2 * betas.errors(values)).max()))


class Descent:
    """It adds its steps to `path`, and gives up on coming near one of the ends that are `known`."""

    def __init__(self, betas: Betas, aim: Goal, start: Values, path: list[Found], known: Sequence[Found] = ()) -> None:
        self.betas, self.varied, self.aim, self.start, self.path = betas, betas.varied, aim, start, path
        self.known, self.first = [end for end in known if end.shortfall < math.inf], len(path)
        self.is_rough = betas.noise > _LEAST_ALLOWED
        self.precision = betas.noise / 20 if self.is_rough else 1e-11
        path.append(found_at(betas, aim, start))
        self._found = {self.varied.shares(start).tobytes(): path[-1]}

    @property
    def best(self) -> Found:
        return min(self.path[self.first :], key=lambda each: each.rank)

    @property
    def _is_level(self) -> bool:
        """β has no slope to follow: between its steps, or where nothing fails."""
        return not self.betas.slopes(self.best.values)[self.best.betas.argmin()].any()

    @property
    def _is_on_a_step(self) -> bool:
        """At whose edge a line search would only creep."""
        if self.aim.rests_on_beta or not self._is_level:
            return False
        nearby = (self.varied.moved(self.best.values, name, s) for name in self.varied.ranges for s in (_SAME, -_SAME))
        return any(found_at(self.betas, self.aim, values).shortfall for values in nearby if values)

    def run(self, only_to_the_target: bool = False) -> Found:
        """The path ends at what this gives."""
        if self.best.shortfall < math.inf and self.varied.ranges:
            with quiet(), suppress(_Arrived):
                if self._is_level:
                    self._off_the_level()
                    self._onto_the_line()
                if self.best.shortfall:
                    self._to_the_target()
                if not (self.best.shortfall or only_to_the_target or self._is_on_a_step):
                    self._to_the_cheapest()
                self._onto_the_line()
        best, last = self.best, self.path[-1]
        # An earlier point that is cheaper only by what the target allows is no better.
        if last.shortfall or self.is_rough or self.varied.distance(best.values, last.values) > 1e-3:
            del self.path[[each is best for each in self.path].index(True) + 1 :]
        return self.path[-1]

    def _at(self, shares: Array) -> Found:
        if (key := shares.tobytes()) not in self._found:
            found = found_at(self.betas, self.aim, self.varied.values(shares, self.start))
            self._found[key] = self._found[self.varied.shares(found.values).tobytes()] = found
        return self._found[key]

    def _record(self, shares: Array) -> Found:
        found, last = self._at(shares), self.path[-1]
        if self.varied.distance(found.values, last.values) < _SAME and found.shortfall <= last.shortfall:
            self.path.pop()
        self.path.append(found)
        for end in self.known:
            if self.varied.distance(found.values, end.values) < _NEAR and end.rank <= self.best.rank:
                self.path.append(end)
                raise _Arrived
        return found

    def _margins(self, shares: Array) -> Array:
        """Far from the target they grow slowly, as the shares of a wide range do."""
        return np.arcsinh(self._at(shares).betas - (self.aim.target or 0.0))

    def _margin_slopes(self, shares: Array) -> Array:
        return self.betas.slopes(self._at(shares).values) / np.cosh(self._margins(shares))[:, None]

    def _gradient(self, shares: Array) -> Array:
        here, gradient = self._at(shares), []
        slopes = self.betas.slopes(here.values) if self.aim.rests_on_beta else np.zeros((len(here.betas), len(shares)))
        for place, name in enumerate(self.varied.ranges):
            step = _STEP if shares[place] < 0.5 else -_STEP
            moved = self.varied.moved(here.values, name, step) or here.values
            gradient.append((self.aim.objective(moved, here.betas + step * slopes[:, place]) - here.objective) / step)
        return np.nan_to_num(gradient, posinf=0, neginf=0)

    def _minimise(
        self, objective: Callable[[Array], float], gradient: Callable[[Array], Array], start: Array, **more: Any
    ) -> Array:
        options = {"ftol": self.precision, "maxiter": _NOISY_ITERATIONS if self.is_rough else _ITERATIONS}
        end = optimize.minimize(objective, start, method="SLSQP", jac=gradient, options=options, **more)  # type: ignore[call-overload]
        return np.asarray(end.x)

    def _off_the_level(self) -> None:
        """Each range is tried further and further away."""
        shares = self.varied.shares(self.best.values)
        for reach, side, axis in product(_REACHES, (1, -1), np.eye(len(shares))):
            moved = np.clip(shares + reach * side * axis, 0, 1)
            if self.best.shortfall and self._at(moved).shortfall < self.best.shortfall:
                self._record(moved)

    def _to_the_target(self) -> None:
        """Or as near as can be. A last unknown, which every margin must reach, is raised to 0."""
        shares = self.varied.shares(self.best.values)
        downwards = np.append(np.zeros_like(shares), -1.0)

        def gradient(x: Array) -> Array:  # which is asked for only where a step has been accepted
            if not self._record(x[:-1]).shortfall:
                raise StopIteration
            return downwards

        constraint = {
            "type": "ineq",
            "fun": lambda x: self._margins(x[:-1]) - x[-1],
            "jac": lambda x: np.insert(self._margin_slopes(x[:-1]), len(shares), -1.0, axis=1),
        }
        start, bounds = np.append(shares, self._margins(shares).min()), [*[(0, 1)] * len(shares), (None, 0)]
        with suppress(StopIteration):
            gradient(self._minimise(lambda x: -x[-1], gradient, start, bounds=bounds, constraints=constraint))

    def _to_the_cheapest(self) -> None:
        """The objective's scale is that at the start, so it starts again where that has fallen far."""
        weight = 0.1 if not self.is_rough else self.precision / float(allowance(self.betas, self.start).max())
        constraint = {
            "type": "ineq",
            "fun": lambda shares: weight * self._margins(shares),
            "jac": lambda shares: weight * self._margin_slopes(shares),
        }
        zero, scale = 0.0, math.inf

        def objective(shares: Array) -> float:
            found = self._at(shares)
            return 1e3 if found.shortfall > _ASTRAY else min((found.objective - zero) / scale, 1e3)

        def gradient(shares: Array) -> Array:
            self._record(shares)
            return self._gradient(shares) / scale

        for _ in range(3):
            zero, shares = self.best.objective, self.varied.shares(self.best.values)
            steepness = length(self._gradient(shares)) / _FIRST_STEP
            if not steepness or (size := max(steepness, abs(zero))) > scale / 10:
                return
            scale = size if self.aim.rests_on_beta else steepness
            constraints = () if self.aim.target is None else constraint
            end = self._minimise(objective, gradient, shares, bounds=[(0, 1)] * len(shares), constraints=constraints)
            if 0 < self._record(end).shortfall < math.inf and self.path[-1].objective < self.best.objective:
                self.path += [Descent(self.betas, self.aim, self.path[-1].values, []).run(only_to_the_target=True)]

    def _onto_the_line(self) -> None:
        """Where β has steps, or is level because nothing fails, its slopes leave a design safer than it need be."""
        best, target = self.best, self.aim.target
        if target is None or best.shortfall or self.aim.rests_on_beta:
            return
        shares, tried = self.varied.shares(best.values), [best]
        way = -self._gradient(shares)
        way[np.where(way < 0, shares < _SAME, shares > 1 - _SAME)] = 0

        def miss(reach: float) -> float:
            tried.append(found := self._at(np.clip(shares + reach * way / length(way), 0, 1)) if reach else best)
            spare = float((found.betas - target - allowance(self.betas, found.values)).min())
            return -found.shortfall or max(spare, 0.0)

        if way.any() and miss(0.0):
            reach = next((reach for reach in _REACHES if miss(reach) <= 0), None)
            if reach:
                find_root(miss, 0.0, reach, _SAME / 10)
            self._record(self.varied.shares(min(tried, key=lambda each: each.rank).values))


def why_stopped(stop: BaseException) -> str:
    if isinstance(stop, KeyboardInterrupt):
        return "Stopped by Ctrl-C. These are the steps so far."
    return OUT_OF_EVALUATIONS.reason if isinstance(stop, BudgetSpent) else str(stop)


class Choice:
    """FORM leads the way from several starts, and the method that was asked for goes on from the best."""

    def __init__(self, subjects: Sequence[Subject], varied: Varied, study: Study) -> None:
        self.varied, problem = varied, subjects[0].problem
        model, method = model_of(problem), METHODS[study.method]
        self.betas = Betas(subjects, varied, study)
        self.stages = [self.betas]
        is_expensive = model.external is not None or model.life is not None
        if varied.ranges and not model.life and (not is_expensive or (method.samples and study.method != "surrogate")):
            is_quick = study.method in ("form", "fosm")
            lead = (
                study if is_quick else study._replace(method="form", options=Options(progress=study.options.progress))
            )
            self.stages.insert(0, Betas(subjects, varied, lead._replace(light=True)))
        count = len(varied.ranges)
        more = min(2 * count + 1, _MOST_STARTS - 2)
        spread = (np.argsort(Draws(0, Stream.PROBES).uniform(count, more), axis=1).T + 0.5) / more
        own = varied.shares({name: value_of(problem, name) for name in varied.ranges})
        self.starts: list[Array] = [own, np.full(count, 0.5), *spread] if count else [own]
        self.needs_all_starts = not is_expensive and len(subjects) <= _MANY_SUBJECTS
        self.path: list[Found] = []  # to the best design or, until there is one, of the search that is under way
        self.ends: list[Found] = []  # of the starts

    @property
    def evaluations(self) -> int:
        """Of the whole command."""
        assert self.betas.study.budget is not None
        return self.betas.study.budget.used

    @property
    def steps(self) -> tuple[Design, ...]:
        least = (float(each.betas.min()) for each in self.path)
        return tuple(
            Design(each.method, each.values, each.objective, beta if abs(beta) < SAFEST else None)
            for each, beta in zip(self.path, least, strict=True)
        )

    def best(self, aim: Goal) -> Found:
        """Stock sizes are tried from the cheapest up, until none that is left could do better."""
        lists = self.varied.lists
        choices = [dict(zip(lists, sizes, strict=True)) for sizes in product(*lists.values())]
        bounds = [self._least_objective(aim, chosen) for chosen in choices]
        best, self.path = None, []
        for bound, chosen in sorted(zip(bounds, choices, strict=True), key=lambda pair: pair[0]):
            if best and not best.shortfall and bound >= best.objective:
                break
            found, ends = self._within_ranges(aim, chosen, [] if lists else self.path)
            self.path += [found] * bool(lists)
            if best is None or found.rank < best.rank:
                best, self.ends = found, ends
        assert best is not None
        if self.betas.refusal and not self.betas.has_a_valid_trial:
            raise self.betas.refusal
        return best

    def _least_objective(self, aim: Goal, chosen: Values) -> float:
        def objective(shares: Array) -> float:
            return aim.objective(self.varied.values(shares, chosen), np.zeros(1))

        if aim.rests_on_beta or not chosen:
            return -math.inf
        if not (count := len(self.varied.ranges)):
            return objective(np.empty(0))
        with quiet():
            ends = [optimize.minimize(objective, start, bounds=[(0, 1)] * count) for start in self.starts[1:3]]
        return min(end.fun if end.success and math.isfinite(end.fun) else -math.inf for end in ends)

    def _within_ranges(self, aim: Goal, chosen: Values, path: list[Found]) -> tuple[Found, list[Found]]:
        ends = list[Found]()
        for betas in self.stages:
            if ends and (led := path[-1]).shortfall < math.inf:
                if np.allclose(betas.at(led.values), led.betas, 0, 1e-6) and not betas.is_noisy:
                    return led, ends
                if (last := Descent(betas, aim, led.values, path).run()).shortfall < math.inf:
                    return last, ends
            ends = self._from_the_starts(betas, aim, chosen, path)
        return path[-1], ends

    def _from_the_starts(self, betas: Betas, aim: Goal, chosen: Values, path: list[Found]) -> list[Found]:
        """Where several lead to the best end, `path` becomes that of the first: from the file's own values."""
        ends = list[Found]()
        path.clear()
        for start in self.starts:
            own = [] if ends else path
            ends.append(end := Descent(betas, aim, self.varied.values(start, chosen), own, ends).run())
            if (end.shortfall, end.objective + 1e-9 * abs(end.objective)) < path[-1].rank:
                path[:] = own
            is_enough = not end.shortfall or (len(ends) > 1 and path[-1].shortfall < math.inf)
            if is_enough and (betas.is_noisy or not self.needs_all_starts):
                break
        return ends
