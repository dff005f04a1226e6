"""A random variable, as the tables show it."""

from collections.abc import Mapping
from typing import NamedTuple

from relcli.distributions.base import Distribution
from relcli.distributions.gaussian import Normal

_REPEATS = {"min_of": "min of {:g}", "max_of": "max of {:g}", "events": "max of {:g} events,"}


class Basis(NamedTuple):
    """The data that a variable is fitted to."""

    n: int
    dropped: int  # rows
    file: str | None
    by: str
    p_value: float | None  # of the goodness of fit
    uncertainty: bool


class Variable(NamedTuple):
    name: str
    family: str
    distribution: Distribution
    stated: Mapping[str, float]  # the numbers that it was built from
    unit: str = ""
    description: str = ""
    formulas: Mapping[str, str] = {}  # its random parameters, for which `stated` has typical values
    data: Basis | None = None
    parameter_of: str = ""  # it is the standard normal variable behind a parameter that this vector's elements share

    @property
    def is_uncertain(self) -> bool:
        """Whether it carries the uncertainty of a fit."""
        return self.data is not None and self.data.uncertainty

    @property
    def characteristic(self) -> float | None:
        """The probability below its characteristic value."""
        return self.stated.get("characteristic")

    @property
    def is_normal(self) -> bool:
        return isinstance(self.distribution, Normal)

    @property
    def repeats(self) -> dict[str, float]:
        """Those of min_of, max_of and events that have an effect."""
        return {key: n for key, n in self.stated.items() if key in _REPEATS and (n != 1 or key == "events")}

    @property
    def label(self) -> str:
        """The family, with any modifier."""
        words = [text.format(self.repeats[key]) for key, text in _REPEATS.items() if key in self.repeats]
        words += ["truncated"] if self.stated.keys() & {"low", "high"} else []
        words += ["shifted"] if self.stated.get("shift") else []
        words += ["fitted"] if self.data else []
        return " ".join([*words, self.family])
