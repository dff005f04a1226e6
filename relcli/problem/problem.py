"""A problem: a file that has been read, with any changes to its numbers, and the formulas that a command asks of it."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from relcli.distributions.base import Distribution, Family, ParameterError
from relcli.errors import Fault, InputError, listing, shorten, suggestion
from relcli.formula.elements import vector_of
from relcli.formula.graph import Tape
from relcli.formula.operations import BUILT_IN_CONSTANTS
from relcli.formula.parser import parse
from relcli.formula.tokens import FormulaError
from relcli.formula.vectors import Term
from relcli.model.model import Model
from relcli.problem.build import build_model, build_scope
from relcli.problem.draft import Draft
from relcli.problem.overrides import TIME_TARGETS, Target, current_value, find_target, restate
from relcli.problem.read import read_problem
from relcli.problem.scope import Scope
from relcli.problem.sections.distribution import distribution_of, parent_of
from relcli.problem.source import MAX_BYTES, Faults, Source, decode
from relcli.problem.yaml.tree import Node, from_python, parse_yaml

if TYPE_CHECKING:
    from relcli.fitting.fitted import Fitted


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A validated reliability problem. Make one with `relcli.load` or `Problem.from_dict`."""

    _draft: Draft
    _model: Model
    _again: "Callable[[], Problem]"  # makes it anew, without the overrides
    _overrides: Mapping[Target, float] = field(default_factory=dict)

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "Problem":
        """A problem from a mapping with the keys of a problem file. Raises ValueError if it is not valid."""
        return _from_python(from_python(data, Source("")))

    @property
    def name(self) -> str:
        return self._model.name

    def __repr__(self) -> str:
        return f"<Problem {self.name!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _made_again, (self._again, changes_of(self))


def _made_again(again: Callable[[], Problem], changes: Mapping[str, float]) -> Problem:
    return with_values(again(), changes)


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Raises ValueError, naming the file and line, if it cannot be read or is not valid."""
    label = os.fspath(path)
    try:
        with Path(path).open("rb") as file:
            data = read_capped(file)
    except FileNotFoundError:
        raise InputError(Fault(f"there is no such file.{_with_its_ending(Path(path))}", label)) from None
    except OSError as error:
        raise InputError(Fault(f"cannot be read: {error.strerror}.", label)) from None
    return from_bytes(data, label, Path(path).stem, Path(path).parent)


def _with_its_ending(path: Path) -> str:
    """Windows hides endings, and Notepad adds one of its own."""
    names = (f"{path}{ending}" for ending in (".yaml", ".yml", ".json", ".txt", ".yaml.txt"))
    return next((f" Did you mean {name}?" for name in names if os.path.isfile(name)), "")  # noqa: PTH113 (never raises)


def read_capped(file: BinaryIO) -> bytes:
    """Enough to tell whether the file is too large."""
    return file.read(MAX_BYTES + 1)


def from_bytes(data: bytes, label: str, default_name: str, folder: Path | None = None) -> Problem:
    source = decode(data, label)
    source.data, source.folder = data, folder or source.folder
    again = partial(from_bytes, data, label, default_name, source.folder.absolute())
    return _from_tree(parse_yaml(source), source, default_name, again)


def _from_python(root: Node) -> Problem:
    return _from_tree(root, Source(""), "problem", partial(_from_python, root))


def _from_tree(root: Node, source: Source, default_name: str, again: Callable[[], Problem]) -> Problem:
    faults = Faults(source)
    draft = read_problem(root, faults, default_name)
    return Problem(draft, build_model(draft, {}, faults), again)


# The rest of the package reaches inside a Problem through these, which keeps its public surface small.


def model_of(problem: Problem) -> Model:
    return problem._model


def source_of(problem: Problem) -> Source:
    return problem._draft.source


def scope_of(problem: Problem, time: float | None = None) -> Scope:
    """What each name means: at one time, or else with time as the last variable."""
    return build_scope(problem._draft, problem._overrides, time)


def title_block_of(problem: Problem) -> Mapping[str, str]:
    return problem._draft.title_block


def fits_of(problem: Problem) -> "dict[str, Fitted]":
    return {name: stated.fitted for name, stated in problem._draft.variables.items() if stated.fitted}


def model_without_uncertainty(problem: Problem) -> Model:
    """The same design, so a number that is made from a quantile stays as it is."""
    draft = problem._draft
    return build_model(replace(draft, trusts_fits=True), problem._overrides, Faults(draft.source))


def changes_of(problem: Problem) -> dict[str, float]:
    return {str(target): value for target, value in problem._overrides.items()}


def with_values(problem: Problem, values: Mapping[str, float]) -> Problem:
    """The problem with constants or parameters (VARIABLE.parameter) changed, and any variable that is named held."""
    if not values:
        return problem
    draft = problem._draft
    latest = {find_target(draft, name): float(value) for name, value in values.items()}
    # Changes apply in order, so one that is given again moves to the end.
    overrides = {target: value for target, value in problem._overrides.items() if target not in latest} | latest
    for target, value in overrides.items():
        if not math.isfinite(value):
            raise InputError(f"{target} must be a finite number, not {value}.")
        if target.parameter and overrides.keys() & {Target(target.name), Target(vector_of(target.name))}:
            raise InputError(f"{target.name} is held at a value, so {target} has no effect. Keep one of the two.")
    try:
        return Problem(draft, build_model(draft, overrides, Faults(draft.source)), problem._again, overrides)
    except InputError as error:
        changed = ", ".join(f"{target} = {value:.6g}" for target, value in islice(overrides.items(), 20))
        raise InputError(*(f._replace(message=f"with {changed}: {f.message}") for f in error.faults)) from None


def target_of(problem: Problem, written: str) -> str:
    """The standard spelling of a constant, a variable or VARIABLE.parameter. Raises InputError if there is none."""
    return str(find_target(problem._draft, written))


def value_of(problem: Problem, name: str) -> float:
    owner, parameter = find_target(problem._draft, name)
    if (life := problem._model.life) and life.name and Target(owner, parameter) in TIME_TARGETS:
        return life.numbers[parameter]
    model = problem._model.as_shown()
    known = [*model.names, *model.constants]
    if owner not in known:  # a whole vector goes by its first element
        if f"{owner}[1]" not in known:
            raise InputError(f"there is no {owner}. A vector's elements are counted from 1 to its size.")
        owner += "[1]"
    if owner in model.constants:  # perhaps a variable with no spread
        return 0.0 if parameter in ("std", "cov") else model.constants[owner]
    if not parameter:
        return model.variables[model.names.index(owner)].distribution.quantile(0.5)
    value = current_value(*_stated(problem, owner), parameter)
    if not math.isfinite(value):
        raise InputError(f"{name} is not finite in this file, so there is no value to start from.")
    return value


def parent_moments(problem: Problem, variable: str) -> tuple[float, float]:
    """The mean and std that VARIABLE.mean and VARIABLE.std stand for: those before any truncation or maximum."""
    parent = parent_of(*_stated(problem, variable))
    return parent.mean, parent.std


def distribution_with(problem: Problem, variable: str, values: Mapping[str, float]) -> Distribution:
    """One variable's distribution after changes to its own parameters, without rebuilding the model."""
    family, stated = _stated(problem, variable)
    try:
        built = distribution_of(family, restate(family, stated, {n.partition(".")[2]: v for n, v in values.items()}))
    except ParameterError as error:
        raise InputError(str(error)) from None
    assert isinstance(built, Distribution)
    return built


def _stated(problem: Problem, variable: str) -> tuple[Family, Mapping[str, float]]:
    model = problem._model.as_shown()
    return problem._draft.variables[vector_of(variable)].family, model.variables[model.joint.row_of[variable]].stated


def tape_of(scope: Scope, text: str, label: str, extra: Mapping[str, float] = {}, unknowns: Sequence[str] = ()) -> Tape:
    """`extra` are further names with their values, such as R.mean. The `unknowns` are the inputs -1, -2 and so on."""
    draft, graph = scope.draft, scope.graph
    terms: dict[str, Term] = {name: graph.input(-place) for place, name in enumerate(unknowns, 1)}
    for place, (name, value) in enumerate(extra.items()):
        if "." in name:
            text = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.])", stand_in := f"varied_{place}_", text)
            terms[stand_in] = graph.constant(value)
    try:
        if dotted := re.search(r"(?<![\w.])[^\W\d]\w*\.[^\W\d]\w*", text):
            raise FormulaError(f"{dotted[0]} can stand here only if it is varied, and spelt the same.")
        formula = parse(text, {*draft.declared, *terms}, tables=draft.tables)
        for name in formula.names:
            if name in terms and name in draft.declared:
                raise FormulaError(f"{name} is a name in the file too. Give that another name.")
            if not (name in terms or name in draft.declared or name in BUILT_IN_CONSTANTS):
                advice = suggestion(name, [*draft.declared, *unknowns], "The names are")
                raise FormulaError(f"unknown name '{shorten(name)}'. {advice}")
        if draft.converts_units and len(units := {unit_of(scope, name) for name in formula.names} - {""}) > 1:
            raise FormulaError(f"nothing here converts {listing(sorted(units))}. Give this formula a name in the file.")
        scope.terms |= terms
        term = scope.add(formula)
    except FormulaError as error:
        raise InputError(f"{label}: {error}") from None
    if isinstance(term, tuple):
        raise InputError(f"{label}: this is a vector of {len(term):,}. Take one element by [1], or its max or sum.")
    return graph.tape(term)


def unit_of(scope: Scope, name: str) -> str:
    draft = scope.draft
    stated = draft.variables.get(name) or draft.constants.get(name) or draft.definitions.get(name)
    return (stated.unit if stated else "") or draft.units.get(name, "")
