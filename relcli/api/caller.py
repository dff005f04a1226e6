"""What all the public functions share: their settings, and who is told of their progress."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from numbers import Real
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar

from relcli.analysis.resources import equipped
from relcli.errors import InputError
from relcli.methods.options import Options, Progress, checked_options
from relcli.methods.study import Study
from relcli.numerics import normal
from relcli.problem.problem import Problem, with_values
from relcli.results.result import Result

Function = TypeVar("Function", bound=Callable[..., Any])
MethodName = Literal["form", "fosm", "mc", "sorm", "is", "subset", "auto", "line", "directional", "surrogate"]


class Resources(TypedDict, total=False):
    n: float | None
    seed: int | Literal["random"] | None
    allow_exec: bool | None
    workers: int | None
    scheduler: str | None
    journal: str | os.PathLike[str] | None
    max_evaluations: float | None


class Settings(Resources, total=False):
    start: Mapping[str, float] | None
    max_iter: int | None
    check: bool | None
    cov: float | None
    sampler: Literal["random", "lhs", "sobol"] | None
    engine: Literal["auto", "numpy", "compiled"] | None
    batch: int | None
    fd_step: float | None


def spelling_out(settings: Any) -> Callable[[Function], Function]:
    """A notebook completes only the keywords that a signature names."""

    def decorate(function: Function) -> Function:
        signature, only = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        more = [
            inspect.Parameter(name, only, default=None, annotation=kind)
            for name, kind in settings.__annotations__.items()
        ]
        vars(function)["__signature__"] = signature.replace(
            parameters=[*list(signature.parameters.values())[:-1], *more]
        )
        return function

    return decorate


class Caller(NamedTuple):
    """The command line puts its own in place of this."""

    label: Callable[[str], str] = str  # writes a keyword as the caller knows it
    say: Callable[[str], None] = lambda text: None
    progress: Callable[[str], AbstractContextManager[Progress]] = lambda title: nullcontext(Options().progress)
    takes: Callable[[Result], bool] = lambda result: True  # each of a series as it comes; False ends the series
    command: str = ""


CALLER = ContextVar("caller", default=Caller())  # noqa: B039 (it cannot be changed)


def label(keyword: str) -> str:
    return CALLER.get().label(keyword)


def changed(problem: Problem, changes: Mapping[str, float] | None) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError("this takes a Problem. Make one with relcli.load(path) or relcli.Problem.from_dict(data).")
    if changes is not None and not (isinstance(changes, Mapping) and all(map(is_a_number, changes.values()))):
        raise InputError("set must map names to numbers.")
    return with_values(problem, changes or {})


def is_a_number(value: object) -> bool:
    return isinstance(value, Real)


def study_of(
    method: str,
    settings: Mapping[str, Any],
    sensitivity: bool = False,
    required: float | None = None,
    per_step: bool = False,
) -> Study:
    method = str(method).lower()
    if required is not None and not (is_a_number(required) and abs(required) < float("inf")):
        raise InputError(f"{label('require_beta')} must be a number, not {required!r}.")
    return Study(method, checked_options(method, settings, label), sensitivity, required, per_step)


@contextmanager
def running(problem: Problem, study: Study) -> Iterator[Study]:
    """The study with its progress bar, and its model or cluster opened."""
    caller = CALLER.get()
    with (
        caller.progress(problem.name) as progress,
        equipped(problem, study.using(progress=progress), caller.label, caller.say) as ready,
    ):
        yield ready


def target_from(beta: float | None, pf: float | None, reliability: float | None) -> float:
    given = [
        (name, value) for name, value in (("beta", beta), ("pf", pf), ("reliability", reliability)) if value is not None
    ]
    if len(given) != 1 or not is_a_number(given[0][1]):
        raise InputError(f"give exactly one target: {label('beta')}, {label('pf')} or {label('reliability')}.")
    name, value = given[0]
    if name != "beta" and not 0 < value < 1:
        raise InputError(f"{label(name)} must lie between 0 and 1, such as 0.95 or 95%, and is {value:g}.")
    target = float(value if name == "beta" else normal.beta_of(value) if name == "pf" else normal.quantile(value))
    if not abs(target) <= 37:
        raise InputError("the target's β must lie between -37 and 37: no smaller probability can be represented.")
    return target
