"""Changes to a file's numbers, each named as a constant, a variable to hold, or VARIABLE.parameter."""

from collections.abc import Mapping
from typing import NamedTuple

from relcli.distributions.base import Family
from relcli.distributions.stating import choose_set
from relcli.errors import InputError, listing, shorten, suggestion
from relcli.formula.elements import vector_of
from relcli.formula.tokens import normal_name
from relcli.problem import keys
from relcli.problem.draft import Draft, VariableDraft
from relcli.problem.sections.distribution import MODIFIERS, REPEATS, parent_of

_SPELLINGS = keys.spellings(keys.VARIABLE + keys.PARAMETERS)


class Target(NamedTuple):
    name: str
    parameter: str = ""  # empty for a constant, and for a variable that is held at a value

    def __str__(self) -> str:
        return f"{self.name}.{self.parameter}" if self.parameter else self.name


END = Target("time", "end")
TIME_TARGETS = (END, Target("time", "step"), Target("time", "survived"))


def find_target(draft: Draft, written: str) -> Target:
    element, _, parameter = normal_name(written.strip()).partition(".")
    name = vector_of(element)
    parameter = _SPELLINGS.get(keys.fold(parameter), parameter)

    def refuse(message: str) -> InputError:
        return InputError(draft.source.fault(f"cannot change '{shorten(written)}': {message}"))

    if draft.time and Target(name, parameter) in TIME_TARGETS:
        return Target(name, parameter)
    if draft.time and (name == draft.time.name or (name == "time" and name not in draft.declared)):
        raise refuse(f"it takes every step of the life. Change {listing(map(str, TIME_TARGETS), 'or')}.")
    if name in draft.constants:
        if parameter not in ("", "value", "mean"):
            raise refuse(f"{name} is a constant, so write {name} alone.")
        return Target(element)
    if name in draft.tables:
        raise refuse(f"{name} is a table. Write the number in it as a constant, and change that.")
    if name in draft.definitions:
        raise refuse(f"{name} is a formula under define. Change a constant in it, or move it under constants.")
    if name not in draft.variables:
        advice = suggestion(name, [*draft.constants, *draft.variables], "The names are")
        if draft.pairs or draft.copulas:
            advice += " To change a correlation, write it in the file as a constant."
        raise refuse(f"there is no such constant or variable. {advice}")
    if "." not in written:
        return Target(element)
    choices = _changeable(draft.variables[name])
    parameter = keys.LETTERS.get(draft.variables[name].family.name, {}).get(keys.fold(parameter), parameter)
    if parameter in (*keys.LAYOUT, "scale_of_fluctuation"):
        raise refuse(f"write its {parameter} in the file as a constant, and change that.")
    if draft.variables[name].is_uncertain and parameter not in REPEATS:
        fix = "Multiply it by a constant and change that, or write uncertainty: false."
        raise refuse(f"{name}'s parameters come from its data. {fix}")
    if parameter not in choices:
        raise refuse(f"name one of {name}'s parameters: {listing((f'{name}.{choice}' for choice in choices), 'or')}.")
    return Target(element, parameter)


def _changeable(variable: VariableDraft) -> list[str]:
    names = sorted(variable.family.parameter_names, key=lambda name: "[" in name)  # a list is long
    extras = {"cov": "std" in names, "shift": variable.family.starts_at_zero, "fractile": "fractile" in variable.values}
    repeats = [name for name in ("min_of", "events") if name in variable.values]
    return [*names, *(name for name, applies in extras.items() if applies), "max_of", *repeats]


def restate(family: Family, stated: Mapping[str, float], changes: Mapping[str, float]) -> dict[str, float]:
    """The stated numbers with some changed. What the file gave stays fixed wherever that can go with the change."""
    numbers = dict(stated)
    for parameter, value in changes.items():
        if "std" not in family.parameter_names and "fractile" not in numbers:
            numbers.pop("std", None)  # it only repeated what the mean implies
            numbers.pop("cov", None)
        if "std" in numbers:
            numbers.pop("cov", None)
        twin = {"std": "cov", "cov": "std", "mean": "fractile"}.get(parameter)
        if twin in numbers:
            del numbers[twin]
        elif parameter not in (*numbers, "shift", "max_of", *_optional(family, numbers)):
            numbers = _in_terms_of(parameter, family, numbers)
        numbers[parameter] = value
    return numbers


def current_value(family: Family, stated: Mapping[str, float], parameter: str) -> float:
    if parameter in stated:
        return stated[parameter]
    return {"shift": 0.0, "max_of": 1.0, "loc": 0.0, "scale": 1.0, **_all_parameters(family, stated)}[parameter]


def _optional(family: Family, numbers: Mapping[str, float]) -> tuple[str, ...]:
    return choose_set(family, numbers.keys() - {*MODIFIERS, "shift"}).optional


def _all_parameters(family: Family, numbers: Mapping[str, float]) -> dict[str, float]:
    if numbers.get("std", numbers.get("cov")) == 0:
        return {"mean": numbers.get("mean", numbers.get("fractile", 0.0)), "std": 0.0, "cov": 0.0}
    parent = parent_of(family, numbers)
    known = {"mean": parent.mean, "std": parent.std, "median": parent.quantile(0.5), **parent.parameters}
    known["cov"] = parent.std / abs(parent.mean) if parent.mean else float("inf")
    return known | ({"rate": 1 / known["scale"]} if "scale" in known else {})


def _in_terms_of(parameter: str, family: Family, numbers: Mapping[str, float]) -> dict[str, float]:
    """The same distribution, stated by a parameter set that has this parameter."""
    wanted = "std" if parameter == "cov" else parameter
    way = next(way for way in family.sets if wanted in way.required)
    known = _all_parameters(family, numbers)
    kept = {key: value for key, value in numbers.items() if key in (*MODIFIERS, "shift")}
    return kept | {name: known[name] for name in way.required + way.optional if name != wanted and name in known}
