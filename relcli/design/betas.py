"""β of several limit states, and its slopes, as functions of the numbers that are varied."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from relcli.analysis.trials import Rise, trial
from relcli.errors import InputError, Unsuited
from relcli.methods import METHODS
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.numerics.arrays import Array, quiet
from relcli.problem.problem import Problem, changes_of, model_of, target_of, value_of, with_values
from relcli.results.result import Result, signed_beta
from relcli.results.sampled import beta_error

_MOST_COMBINATIONS = 20_000
_AT_AN_END, _EXACTLY = 1e-6, 1e-10  # as shares of a range

Values = Mapping[str, float]
SAFEST, UNSAFEST = 1e15, -1e15  # these stand for no failure, and for certain failure or no answer
# Steps, as shares of a range.
_AT_A_POINT, _OF_A_RUN, _OF_A_MODEL, _OF_SAMPLES = 1e-7, 1e-4, 1e-3, 0.02
_RISE, _TOO_FAR = 0.1, 0.5  # in β, for a step that must stand clear of noise


class Span(NamedTuple):
    """Its shares are even below `size` and logarithmic above it, so that a range may be far too wide."""

    low: float
    high: float
    size: float

    def value(self, share: float) -> float:
        if min(share, 1 - share) < _EXACTLY:
            return self.low if share < 0.5 else self.high
        return self.size * math.sinh(self._place(self.low) * (1 - share) + self._place(self.high) * share)

    def share(self, value: float) -> float:
        low, high = self._place(self.low), self._place(self.high)
        return min(max((self._place(value) - low) / (high - low), 0.0), 1.0)

    def _place(self, value: float) -> float:
        return math.asinh(value / self.size)


def _span(low: float, high: float, own: float) -> Span:
    return Span(low, high, min(abs(own) or 1.0, max(-low, high)))


class Varied(NamedTuple):
    ranges: Mapping[str, Span]
    lists: Mapping[str, Sequence[float]]
    order: Sequence[str]

    def values(self, shares: Array, chosen: Values) -> dict[str, float]:
        found = {name: span.value(s) for (name, span), s in zip(self.ranges.items(), shares.tolist(), strict=True)}
        return {name: found[name] if name in found else chosen[name] for name in self.order}

    def shares(self, values: Values) -> Array:
        return np.array([span.share(values[name]) for name, span in self.ranges.items()])

    def moved(self, values: Values, name: str, step: float) -> dict[str, float] | None:
        """By a share of its range. None if that would leave it."""
        share = self.ranges[name].share(values[name]) + step
        return {**values, name: self.ranges[name].value(share)} if 0 <= share <= 1 else None

    def distance(self, first: Values, second: Values) -> float:
        return float(np.abs(self.shares(first) - self.shares(second)).max(initial=0))

    def at_ends(self, values: Values) -> tuple[str, ...]:
        shares = zip(self.ranges, self.shares(values), strict=True)
        return tuple(name for name, share in shares if min(share, 1 - share) < _AT_AN_END)


def varied_in(problem: Problem, vary: Mapping[str, object]) -> Varied:
    """A tuple is a range, and a list or a set holds stock sizes."""
    ranges, lists, order = {}, {}, list[str]()
    for written, stated in vary.items():
        if (name := target_of(problem, written)) in (*order, *changes_of(problem)):
            raise InputError(f"{name} is varied, and also set or varied again. Keep one.")
        order.append(name)
        try:
            numbers = [float(number) for number in stated]  # type: ignore[attr-defined]
        except (TypeError, ValueError):
            numbers = []
        if not numbers or not all(map(math.isfinite, numbers)) or (isinstance(stated, list) and len(numbers) == 2):
            raise InputError(
                f"vary {name} over a range, as the tuple (1, 2), or over stock sizes, as the set {{1, 2}}."
            )
        if not (isinstance(stated, tuple) and len(numbers) == 2):
            lists[name] = sorted(set(numbers))
        elif numbers[0] < numbers[1]:
            ranges[name] = numbers[0], numbers[1]
        else:
            raise InputError(f"the range of {name}, {numbers[0]:g} to {numbers[1]:g}, is empty. Put its low end first.")
    if not order:
        raise InputError("name something to vary.")
    if math.prod(map(len, lists.values())) > _MOST_COMBINATIONS:
        raise InputError(f"the lists have more than {_MOST_COMBINATIONS:,} combinations. Make some of them ranges.")
    spans = {name: _span(*ends, value_of(problem, name)) for name, ends in ranges.items()}
    return Varied(spans, lists, order)


class Subject(NamedTuple):
    problem: Problem
    component: str = ""

    def model(self, values: Values) -> Model:
        model = model_of(with_values(self.problem, values))
        return model.component(self.component) if self.component else model


class Betas:
    """Every trial has the same seed."""

    def __init__(self, subjects: Sequence[Subject], varied: Varied, study: Study) -> None:
        self.subjects, self.varied, self.progress = subjects, varied, study.options.progress
        self.study, self.evaluations = study, 0
        model = model_of(subjects[0].problem)
        self.is_noisy = METHODS[study.method].samples or model.life is not None
        is_a_system = model.system is not None and not subjects[0].component
        is_rough = is_a_system or study.method == "sorm"
        # The least change in β that means anything.
        self.noise = 2e-3 if self.is_noisy else 1e-3 if model.external else 1e-4 if is_rough else 1e-7
        self.noise = 8e-3 if study.method == "surrogate" else self.noise  # it learns between trials
        self.refusal: InputError | None = None
        self._runs: dict[tuple[tuple[str, float], ...], list[Result | None]] = {}
        self._slopes: dict[tuple[tuple[str, float], ...], Array] = {}
        self._steps: dict[tuple[int, str], float] = {}

    def _run(self, subject: Subject, values: Values) -> Result | None:
        try:
            result = trial(subject.model(values), self.study)
        except Unsuited:
            raise
        except InputError as refusal:
            self.refusal = self.refusal or refusal
            return None
        self.evaluations += result.evaluations
        return result

    def runs(self, values: Values) -> list[Result | None]:
        """None where the values are not valid."""
        if (key := tuple(values.items())) not in self._runs:
            note = "{} = {:.6g}".format(*key[0]) if len(key) == 1 else f"trial {len(self._runs) + 1}"
            self.progress(len(self._runs), len(self._runs) + 8, note)
            self._runs[key] = [self._run(subject, values) for subject in self.subjects]
        return self._runs[key]

    @property
    def has_a_valid_trial(self) -> bool:
        return any(all(runs) for runs in self._runs.values())

    def at(self, values: Values) -> Array:
        betas = np.array([signed_beta(run) if run else math.nan for run in self.runs(values)])
        return np.asarray(np.fmin(np.fmax(betas, UNSAFEST), SAFEST))

    def errors(self, values: Values) -> Array:
        return np.array([beta_error(run) if run else 0.0 for run in self.runs(values)])

    def slopes(self, values: Values) -> Array:
        """A row for each subject, and a column for each range. They are by a whole range, and 0 where not known."""
        if (key := tuple(values.items())) in self._slopes:
            return self._slopes[key]
        rows = np.zeros((len(self.subjects), len(self.varied.ranges)))
        for row, (subject, run) in enumerate(zip(self.subjects, self.runs(values), strict=True)):
            if run is not None and run.beta is not None:
                with quiet():
                    rise = Rise(subject.model(values), run, self.study._replace(nearby=[]))
                    rows[row] = [self._slope(row, values, name, rise) for name in self.varied.ranges]
        return self._slopes.setdefault(key, np.nan_to_num(rows, posinf=0, neginf=0))

    def _slope(self, row: int, values: Values, name: str, rise: Rise) -> float:
        def change_by(step: float) -> float:
            with suppress(InputError):
                if moved := self.varied.moved(values, name, step):
                    return rise.to(self.subjects[row].model(moved))
            return math.nan

        usual = _OF_A_MODEL if rise.model.external else _AT_A_POINT if rise.point else _OF_A_RUN
        step = self._steps.get((row, name), usual := _OF_SAMPLES if self.is_noisy else usual)
        for _ in range(3):
            changes = ((side, change) for side in (step, -step) if math.isfinite(change := change_by(side)))
            sides = list(islice(changes, 1 if usual <= _OF_A_RUN else 2))
            if sides and max(abs(change) for _, change in sides) < _TOO_FAR * max(abs(rise.beta) / 10, 1):
                break
            step /= 8
        slope = sum(change / side for side, change in sides) / (len(sides) or 1)
        if self.is_noisy and slope:
            self._steps[row, name] = min(_RISE / abs(slope), 5 * _OF_SAMPLES)
        return slope
