"""Time and evidence in words: what the problem states, and what an answer is the β of."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from relcli.errors import listing
from relcli.formula.parser import Formula
from relcli.render.numbers import figure, fixed, given, probability
from relcli.results.result import Result

if TYPE_CHECKING:
    from relcli.model.model import Condition, Life, Measurement, Renewal
    from relcli.results.result import Solved, TimelineRow

_COUNTED = ("year", "season", "month", "week", "day", "hour", "minute", "second", "cycle", "step")


class Period(NamedTuple):
    """What a result's lines need to know beyond the result."""

    life: Life | None = None
    per_step: bool = False
    definitions: Mapping[str, Formula] = {}


def duration(life: Life, length: float) -> str:
    plural = "s" if _one(life) in _COUNTED and length != 1 else ""
    return f"{given(float(length)).text} {_one(life)}{plural}".strip()


def _one(life: Life) -> str:
    """The unit in the singular, as a file may say year or years."""
    return life.unit.removesuffix("s") if life.unit.removesuffix("s") in _COUNTED else life.unit


def moment(life: Life, time: float) -> str:
    return f"{life.name} = {duration(life, time)}"


def survived_to(life: Life) -> float:
    """The end of the last whole step that has been survived."""
    return float(life.times[life.survived - 1]) if life.survived else 0.0


def worst_step(result: Result) -> TimelineRow | None:
    """The last of those that are equally bad."""
    rows = (row for row in reversed(result.timeline or ()) if row.pf_step)
    return max(rows, key=lambda row: row.pf_step or 0.0, default=None)


def time_lines(life: Life, names: list[str]) -> list[str]:
    """`names` are those of the variables, with a vector's only once."""
    if not life.name:
        return []
    steps = f"{len(life.times):,} step{'s' * (len(life.times) > 1)} of {duration(life, life.numbers['step'])}"
    lines = [f"Time: {steps}, up to {moment(life, life.times[-1])}."]
    groups: dict[Renewal | None, list[str]] = {}
    for name in names:
        groups.setdefault(life.renewals.get(name), []).append(name)
    return lines + [f"{_change(life, renewal)}: {listing(group, most=10)}." for renewal, group in groups.items()]


def _change(life: Life, renewal: Renewal | None) -> str:
    if renewal is None:
        return "The same for life"
    if not renewal.steps:
        return f"A process, {renewal.autocorrelation} with a scale of fluctuation of {duration(life, renewal.scale)}"
    length = renewal.steps * life.numbers["step"]
    return f"New and independent every {(_one(life) or 'step') if length == 1 else duration(life, length)}"


def evidence_lines(life: Life) -> list[str]:
    lines = [f"Observed: no failure up to {moment(life, survived_to(life))}."] if life.survived else []
    lines += dict.fromkeys(f"Observed: {each.text} held{when(life, each)}." for each in life.conditions)
    for each in life.measurements:
        mean = f" (the mean of {each.readings:,} readings)" if each.readings > 1 else ""
        found = f"{each.value:.6g}{mean}{when(life, each)}"
        lines.append(f"Measured: {each.text} as {found}, with an error of std {each.std:.4g}.")
    return lines


def when(life: Life, observation: Measurement | Condition) -> str:
    return "" if observation.at is None else f" at {moment(life, observation.at)}"


def step_shown(life: Life, result: Result) -> str:
    """What FORM's design point is of."""
    at = [] if result.shown_at is None else [f"at {moment(life, result.shown_at)}"]
    return ", ".join(at + ["before the evidence"] * life.has_evidence)


def scope_phrases(life: Life, result: Result) -> list[str]:
    """What the answer is for."""
    given_what = ", given the evidence" if life.has_evidence else ""
    before = [f"β before it = {fixed(result.prior.beta).text}"] if result.prior and result.prior.beta else []
    if not life.name:
        return ["That is given the evidence.", *before] if given_what else []
    span = f"{life.name} = {given(survived_to(life)).text} to {duration(life, life.times[-1])}"
    return [f"That is for the {'remaining' if life.survived else 'whole'} life, {span}{given_what}."]


def worst_step_phrases(life: Life, row: TimelineRow) -> list[str]:
    numbers = [f"β = {fixed(row.beta_step).text}", f"pf = {probability(row.pf_step).text}"]
    return ["Worst step:", moment(life, row.t), *numbers]


def judged_over(scope: Period) -> str:
    if not (scope.life and scope.life.name):
        return ""
    return " in every step" if scope.per_step else f" over the {'remaining' if scope.life.survived else 'whole'} life"


def solution_lines(scope: Period, solved: Solved, result: Result) -> list[list[str]]:
    """What a solution means, as the phrases of each line."""
    life, target = scope.life, f"{solved.target_beta:.4g}"
    if life is None or solved.value is None:
        return []
    if solved.name != "time.end":
        tests = [each for each in result.observations or () if _uses(scope.definitions, each.holds, solved.name)]
        return [
            ["Chance of failing the test:", f"{figure(100 * each.pf, 2).text} % (that {each.holds} does not hold)"]
            for each in tests[:3]
        ]
    start = survived_to(life)
    last = max(float(life.times[-2]) if len(life.times) > 1 else 0.0, start) if scope.per_step else solved.value
    left = f"{duration(life, last - start)}, from {life.name} = {given(start).text} to {given(last).text}"
    first = [[f"First step with β below {target}:", moment(life, solved.value)]] * scope.per_step
    meaning = f"β ≥ {target} {'in every step' if scope.per_step else 'over all of it'}"
    return [*first, ["Remaining life:", f"{left}, with {meaning}" if last > start else "none"]]


def _uses(definitions: Mapping[str, Formula], formula: str, name: str) -> bool:
    words, waiting = set[str](), [formula]
    while waiting:
        new = set(re.findall(r"\w+", waiting.pop())) - words
        words |= new
        waiting += [definitions[word].text for word in new if word in definitions]
    return name in words
