"""The settings of a run."""

from collections.abc import Callable, Mapping
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

from relcli.errors import InputError, listing, suggestion
from relcli.methods import CHOICES, METHODS, RESOURCES

if TYPE_CHECKING:
    from relcli.sampling.cluster import Cluster

MAX_SAMPLES = 10**13
MAX_SEED = 2**53 - 1  # larger whole numbers lose digits in many JSON readers

# Told how much is done, of how much, and a short note on the estimate so far.
Progress = Callable[[float, float, str], None]


def _silent(done: float, total: float, note: str) -> None:
    pass


class Options(NamedTuple):
    start: Mapping[str, float] | None = None
    max_iter: int = 100
    n: int | None = None
    cov: float | None = None
    seed: int = 0
    workers: int | None = None
    check: bool | None = None  # unless told, only a formula is checked
    batch: int = 1
    sampler: str = "random"
    engine: str = "auto"
    allow_exec: bool = False
    scheduler: str | None = None
    journal: str | None = None
    max_evaluations: int | None = None
    fd_step: float | None = None
    # Set by relcli itself, never by the user:
    progress: Progress = _silent
    cluster: "Cluster | None" = None
    repeats: int = 1  # how many runs of this shape there will be, which can share one compiled kernel


_WHOLE_NUMBERS = {
    "max_iter": (1, 10_000),
    "n": (1, MAX_SAMPLES),
    "seed": (0, MAX_SEED),
    "workers": (1, 1024),
    "batch": (1, 64),
    "max_evaluations": (1, MAX_SAMPLES),
}


def checked_options(method: str, given: Mapping[str, Any], label: Callable[[str], str] = str) -> Options:
    """Options that are None count as not given. `label` writes an option's name as the caller knows it."""
    if method not in METHODS:
        raise InputError(f"unknown method '{method}'. {suggestion(str(method), METHODS, 'The methods are')}")
    values = {name: value for name, value in given.items() if value is not None}
    for name, value in values.items():
        users = [key for key, entry in METHODS.items() if name in entry.options + RESOURCES]
        if not users:
            known = dict.fromkeys(option for entry in METHODS.values() for option in entry.options + RESOURCES)
            raise InputError(f"unknown option '{name}'. {suggestion(name, known, 'The options are')}")
        if method not in users:
            fix = f"Leave it out, or choose {label('method')} {listing(users, 'or')}."
            raise InputError(f"{label(name)} is not used by {method}. {fix}")
        values[name] = _checked(name, value, label(name))
    return Options(**values)


def _checked(name: str, value: Any, label: str) -> Any:
    if name == "seed" and value == "random":
        import secrets

        return secrets.randbelow(2**32)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if name in _WHOLE_NUMBERS:
        least, most = _WHOLE_NUMBERS[name]
        if not (is_number and least <= value <= most and value == int(value)):
            also = ", or random" if name == "seed" else ""
            raise InputError(f"{label} must be a whole number from {least} to {most:,}{also}, not {value!r}.")
        return int(value)
    if name == "cov" and not (is_number and 1e-6 <= value < 1):
        raise InputError(f"{label} must be at least 1e-6 and below 1 (0.05 or 5% for five per cent), not {value!r}.")
    if name in ("check", "allow_exec") and not isinstance(value, bool):
        raise InputError(f"{label} must be True or False.")
    if name in CHOICES and value not in CHOICES[name]:
        raise InputError(f"{label} must be {listing(CHOICES[name], 'or')}, not {value!r}.")
    if name == "fd_step" and not (is_number and 1e-8 <= value <= 1):
        raise InputError(f"{label} is in standard deviations, from 1e-8 to 1, not {value!r}.")
    if name in ("journal", "scheduler"):
        if not (isinstance(value, str | PathLike) and str(value)):
            raise InputError(f"{label} cannot be {value!r}.")
        return str(value)
    if name == "start" and not (isinstance(value, Mapping) and all(isinstance(x, Real) for x in value.values())):
        raise InputError(f"{label} must map names of variables to numbers.")
    return value
