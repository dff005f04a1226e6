"""The settings of a run."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from relcli.errors import InputError, listing, suggestion
from relcli.methods import METHODS, RESOURCES

if TYPE_CHECKING:
    from relcli.sampling.cluster import Cluster

MAX_SAMPLES = 10**13
MAX_SEED = 2**53 - 1  # larger whole numbers lose digits in many JSON readers

# Told how much is done, of how much, and a short note on the estimate so far.
Progress = Callable[[float, float, str], None]


def _silent(done: float, total: float, note: str) -> None:
    pass


class Option(NamedTuple):
    """All that the command line and the checks know of one option."""

    kind: Literal["whole", "number", "choice", "switch", "path", "text", "point"]
    metavar: str | None
    help: str
    allowed: tuple[Any, ...] = ()  # the least and the most, or the choices
    rule: str = ""  # the words for a number's range


def _whole(least: int, most: int, words: str, metavar: str = "N") -> Option:
    return Option("whole", metavar, words, (least, most))


class Options(NamedTuple):
    """A method lists those that it uses, and `api.caller.Settings` gives their types to an editor."""

    start: Annotated[
        Mapping[str, float] | None,
        Option("point", "VARIABLE=VALUE", "FORM's first point. Repeatable.  [default: the means]"),
    ] = None
    max_iter: Annotated[int, _whole(1, 10_000, "The most FORM iterations.  [default: 100]")] = 100
    check: Annotated[
        bool | None,
        Option(
            "switch",
            None,
            "Whether sampling checks FORM or SORM.  [default: yes; for an external model, only with a verdict]",
        ),
    ] = None
    sampler: Annotated[
        str, Option("choice", None, "How mc places its samples.  [default: random]", ("random", "lhs", "sobol"))
    ] = "random"
    engine: Annotated[
        str,
        Option(
            "choice",
            None,
            "What runs mc. auto compiles a long run if llvmlite is installed.  [default: auto]",
            ("auto", "numpy", "compiled"),
        ),
    ] = "auto"
    n: Annotated[
        int | None,
        _whole(
            1,
            MAX_SAMPLES,
            "The number of samples, such as 1e6; for subset, in each level. With --cov or auto, the most.",
        ),
    ] = None
    cov: Annotated[
        float | None,
        Option(
            "number",
            "C",
            "Sample until the estimate's coefficient of variation is this, such as 0.02.",
            (1e-6, math.nextafter(1, 0)),
            "must be at least 1e-6 and below 1 (0.05 or 5% for five per cent)",
        ),
    ] = None
    seed: Annotated[int, _whole(0, MAX_SEED, "The seed of the samples.  [default: 0]", "N|random")] = 0
    batch: Annotated[
        int,
        _whole(
            1, 64, "How many points a surrogate evaluates in each round, side by side with --workers.  [default: 1]"
        ),
    ] = 1
    workers: Annotated[
        int | None,
        _whole(1, 1024, "How many cores to use. It never changes the result.  [default: all; 1 for an external model]"),
    ] = None
    allow_exec: Annotated[bool, Option("switch", None, "Let the problem's model run its program or Python file.")] = (
        False
    )
    journal: Annotated[
        str | None, Option("path", "PATH", "Keep a model's finished evaluations here, and go on from them.")
    ] = None
    max_evaluations: Annotated[
        int | None, _whole(1, MAX_SAMPLES, "Stop after this many evaluations, and report what there is.")
    ] = None
    fd_step: Annotated[
        float | None,
        Option(
            "number",
            "H",
            "The step for a model's derivatives, in standard deviations.  [default: 0.02]",
            (1e-8, 1),
            "is in standard deviations, from 1e-8 to 1",
        ),
    ] = None
    scheduler: Annotated[
        str | None, Option("text", "ADDRESS", "Run a model, or mc, on Dask: an address or a scheduler file.")
    ] = None
    # Set by relcli itself, never by the user:
    progress: Progress = _silent
    cluster: "Cluster | None" = None
    repeats: int = 1  # how many runs of this shape there will be, which can share one compiled kernel


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in Options.__annotations__.items() if hasattr(hint, "__metadata__")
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
    kind, _, _, allowed, rule = OPTIONS[name]
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if kind == "whole" and not (is_number and allowed[0] <= value <= allowed[1] and value == int(value)):
        also = ", or random" if name == "seed" else ""
        raise InputError(f"{label} must be a whole number from {allowed[0]} to {allowed[1]:,}{also}, not {value!r}.")
    if kind == "number" and not (is_number and allowed[0] <= value <= allowed[1]):
        raise InputError(f"{label} {rule}, not {value!r}.")
    if kind == "switch" and not isinstance(value, bool):
        raise InputError(f"{label} must be True or False.")
    if kind == "choice" and value not in allowed:
        raise InputError(f"{label} must be {listing(allowed, 'or')}, not {value!r}.")
    if kind in ("path", "text") and not (isinstance(value, str | PathLike) and str(value)):
        raise InputError(f"{label} cannot be {value!r}.")
    if kind == "point" and not (isinstance(value, Mapping) and all(isinstance(x, Real) for x in value.values())):
        raise InputError(f"{label} must map names of variables to numbers.")
    return int(value) if kind == "whole" else str(value) if kind in ("path", "text") else value
