"""A problem with a known pf."""

from typing import NamedTuple


class Case(NamedTuple):
    name: str
    limit_state: str
    variables: list  # x1, x2, …
    pf: float

    @property
    def data(self):
        variables = {f"x{index}": variable for index, variable in enumerate(self.variables, 1)}
        return {"name": self.name, "variables": variables, "limit_state": self.limit_state}


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean, std):
    return {"distribution": "lognormal", "mean": mean, "std": std}


def uniform(lower, upper):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def standard(count):
    return [normal(0, 1)] * count


def terms(last, form="{}", first=1):
    return [form.format(f"x{index}") for index in range(first, last + 1)]


def total(last, form="{}", first=1):
    return f"({' + '.join(terms(last, form, first))})"
