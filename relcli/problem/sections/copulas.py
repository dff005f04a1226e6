"""Reads `copulas`, works out their numbers, and refuses those that a family does not allow."""

from collections.abc import Mapping, Sequence

from relcli.errors import listing, shorten, suggestion
from relcli.joint.copulas.base import Copula
from relcli.joint.copulas.block import FAMILIES, SIGNS, Joined
from relcli.joint.copulas.elliptical import LEAST_DF, GaussianCopula, Student
from relcli.joint.correlation import Pair, StatedCopula
from relcli.joint.variable import Variable
from relcli.notices import Code, Notice
from relcli.problem import keys
from relcli.problem.draft import CopulaDraft, Draft
from relcli.problem.scope import Scope
from relcli.problem.sections.correlations import members_of, variable_named
from relcli.problem.source import MAX_IN_A_COPULA, Faults, Refusal
from relcli.problem.yaml.reading import Entry, Reader
from relcli.problem.yaml.tree import Items, Node

_SHAPE = "{variables: [A, B], family: gumbel, tau: 0.5}"
_SPELLINGS = keys.spellings(keys.COPULA)
_FAMILIES = keys.spellings(keys.COPULA_FAMILIES)
_NEVER_NEGATIVE = {"clayton": 0.0, "gumbel": 1.0}  # with the theta of independence
_QUARTER_TURNS = (90, 270)
_WEAKEST = 1e-12  # a tau below this is independence
_LEAST_EIGENVALUE = 1e-9


def read_copulas(reader: Reader, draft: Draft, entry: Entry) -> None:
    for node in entry.node.items if isinstance(entry.node, Items) else [entry.node]:
        with reader.faults.collecting("copulas"):
            draft.copulas.append(_read_copula(reader, draft, node))


def _read_copula(reader: Reader, draft: Draft, node: Node) -> CopulaDraft:
    entries = reader.filled(node, _SHAPE, _SPELLINGS)
    for key in ("variables", "family"):
        if key not in entries:
            raise Refusal(f"{key} is missing. Write each copula as {_SHAPE}.", node.line)
    names, family = _members(draft, entries.pop("variables")), _family(reader, entries.pop("family"))
    if "tau" in entries and "theta" in entries:
        raise Refusal("tau and theta say the same thing. Keep one.", entries["theta"].line)
    if not entries.keys() & {"tau", "theta"}:
        raise Refusal("its strength is missing. Add Kendall's tau, as tau: 0.5, or the family's own theta.", node.line)
    if family == "student" and "df" not in entries:
        raise Refusal("student needs its degrees of freedom. Add them, as df: 4.", node.line)
    if family != "student" and "df" in entries:
        raise Refusal(f"{family} has no df. Take it out, or write family: student.", entries["df"].line)
    return CopulaDraft(names, family, {key: reader.value(entry) for key, entry in entries.items()}, node.line)


def _members(draft: Draft, entry: Entry) -> tuple[str, ...]:
    items = entry.node.items if isinstance(entry.node, Items) else []
    only = draft.variables.get(variable_named(draft, items[0])) if len(items) == 1 else None
    if len(items) < 2 and not (only and only.layout):  # one vector is enough
        raise Refusal("a copula joins two or more variables. Write them as variables: [A, B].", entry.line)
    if len(items) > MAX_IN_A_COPULA:
        fix = "Use correlations, or a shared variable in their parameters."
        raise Refusal(f"it has {len(items):,} variables, and the limit is {MAX_IN_A_COPULA}. {fix}", entry.line)
    names = tuple(variable_named(draft, item) for item in items)
    for index, name in enumerate(names):
        if name in names[:index]:
            raise Refusal(f"{name} stands twice in variables. Keep one.", entry.line)
        if any(name in other.names for other in draft.copulas):
            fix = "List all the variables in one copula, or make a parameter of one a formula of another."
            raise Refusal(f"{name} is in two copulas, and can be in only one. {fix}", entry.line)
    return names


def _family(reader: Reader, entry: Entry) -> str:
    word = reader.text(entry)
    folded = keys.fold(word).removesuffix("copula")
    if folded not in _FAMILIES:
        advice = suggestion(word, (key.name for key in keys.COPULA_FAMILIES), "The families are")
        raise Refusal(f"unknown family '{shorten(word)}'. {advice}", entry.line)
    return _FAMILIES[folded]


def build_copulas(
    draft: Draft,
    scope: Scope,
    variables: Sequence[Variable],
    pairs: Sequence[Pair],
    faults: Faults,
    warnings: list[Notice],
) -> list[Joined]:
    place, constants = {variable.name: row for row, variable in enumerate(variables)}, scope.constants()
    paired = {variables[row].name for pair in pairs for row in (pair.first, pair.second)}
    blocks, taken = [], set[str]()
    for stated in draft.copulas:
        title = f"copula of {listing(stated.names, most=6)}"
        with faults.collecting(title):
            stated = _of_elements(stated, scope, taken)
            statement = _statement(stated, {key: scope.number(value) for key, value in stated.values.items()})
            for name in stated.names:
                if name in paired:
                    fix = "List its partners in the copula, or state all of it by correlations."
                    raise Refusal(
                        f"{name} also has a correlation, and can have only one of the two. {fix}", stated.line
                    )
                if name in constants:
                    warnings.append(
                        Notice(Code.UNUSED_CORRELATION, f"{name} is a constant, so the {title} leaves it out.")
                    )
            if len(rows := [place[name] for name in stated.names if name in place]) > 1:
                blocks.append(_block(statement, rows, variables))
    return blocks


def _of_elements(stated: CopulaDraft, scope: Scope, taken: set[str]) -> CopulaDraft:
    """A vector stands for all its elements."""
    names = tuple(each for name in stated.names for each in members_of(name, scope, stated.line))
    if not 2 <= len(names) <= MAX_IN_A_COPULA:
        raise Refusal(f"a copula joins from 2 to {MAX_IN_A_COPULA} variables, and it has {len(names):,}.", stated.line)
    for name in names:
        if name in taken:
            raise Refusal(f"{name} stands twice in the copulas. Keep one.", stated.line)
        taken.add(name)
    return stated._replace(names=names)


def _block(statement: StatedCopula, rows: list[int], variables: Sequence[Variable]) -> Joined:
    (first, others), theta = SIGNS[statement.rotation], statement.theta
    if statement.family == "frank" and theta < 0:  # which is the same as one variable upside down
        others, theta = -others, -theta
    copula: Copula
    if statement.df is not None:
        copula = Student(theta, statement.df)
    else:
        copula = FAMILIES[statement.family](theta) if abs(statement.tau) > _WEAKEST else GaussianCopula(0.0)
    signs = [first] + [others] * (len(rows) - 1)
    statement = statement._replace(variables=tuple(variables[row].name for row in rows))
    return Joined(rows, [variables[row].distribution for row in rows], copula, signs, statement)


def _statement(stated: CopulaDraft, numbers: Mapping[str, float]) -> StatedCopula:
    rotation, df = _rotation(stated, numbers.get("rotation", 0)), numbers.get("df")
    if df is not None and df < LEAST_DF:
        raise Refusal(f"df must be at least {LEAST_DF}, and is {df:.6g}.", stated.values["df"].line)
    key = "tau" if "tau" in numbers else "theta"
    value, line, family = numbers[key], stated.values[key].line, FAMILIES[stated.family]
    is_turned = rotation in _QUARTER_TURNS
    if key == "tau" and is_turned and stated.family in _NEVER_NEGATIVE:
        value = abs(value)  # either sign can only mean the one thing
    if fault := _out_of_range(stated.family, key, value) or _too_negative(stated, key, value, is_turned):
        raise Refusal(fault, line)
    tau, theta = (value, family.theta_of(value)) if key == "tau" else (family.tau_of(value), value)
    return StatedCopula(stated.names, stated.family, 0.0 - tau if is_turned else tau, theta, df, rotation)


def _rotation(stated: CopulaDraft, angle: float) -> int:
    if angle not in SIGNS:
        raise Refusal(f"rotation must be 0, 90, 180 or 270, and is {angle:.6g}.", stated.values["rotation"].line)
    if angle in _QUARTER_TURNS and len(stated.names) > 2:
        fix = "With more, write rotation: 180 or leave it out."
        raise Refusal(f"a rotation of {angle:g} is for two variables. {fix}", stated.values["rotation"].line)
    return int(angle)


def _out_of_range(family: str, key: str, value: float) -> str | None:
    most = FAMILIES[family].strongest
    most = most if key == "tau" else FAMILIES[family].theta_of(most)
    least = -most if family not in _NEVER_NEGATIVE else 0.0 if key == "tau" else _NEVER_NEGATIVE[family]
    if least <= value <= most * (1 + _WEAKEST):
        return None
    if value < least and family in _NEVER_NEGATIVE:
        fix = "For variables that move against each other, give a positive tau with rotation: 90 or 270."
    else:
        fix = "If one variable is a function of another, write it under define."
    return f"{key} of {family} must be from {least:.7g} to {most:.7g}, and is {value:.7g}. {fix}"


def _too_negative(stated: CopulaDraft, key: str, value: float, is_turned: bool) -> str | None:
    if value >= 0:
        return None
    if is_turned:
        return f"a negative {key} and this rotation each reverse the dependence. Keep one of the two."
    size = len(stated.names)
    if stated.family == "frank":
        return f"a negative {key} of frank is for two variables. For more, use correlations." if size > 2 else None
    least = -(1 - _LEAST_EIGENVALUE) / (size - 1)
    least = GaussianCopula.tau_of(least) if key == "tau" else least
    if value > least:
        return None
    return f"{size} variables cannot all oppose each other so strongly. Give a {key} above {least:.4g}."
