"""Signs that a file does not mean what was intended, such as an unused name, an angle in degrees or too long a step."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice

import numpy as np

from relcli.distributions.modifiers import Truncated
from relcli.errors import listing
from relcli.formula.derivatives import Expansion
from relcli.formula.elements import vector_of
from relcli.formula.graph import CONSTANT, INPUT, Graph, Rank, Sort, Tape
from relcli.formula.operations import TESTS
from relcli.formula.parser import Formula
from relcli.joint.variable import Variable
from relcli.model.model import Expression, Life, Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import length
from relcli.problem.draft import Draft, Value
from relcli.problem.scope import Scope

_LONGEST_STEP = 0.5  # scales of fluctuation; at β = 4, such steps see half of a smooth process's crossings
# Both are matched against a name's words, in lower case and with spaces between.
_RATIO = (
    r"\b(fs|fos|fo s|sf|uc|dcr|util|utili[sz]ation|safety ?(factor|ratio)|factor ?(of ?)?safety|unity ?check"
    r"|reserve ?factor|(demand|capacity|stress|interaction) ratio)\b"
)
_FLAG = r"^(is|has) |^(is)?(fail|fails|failure|safe|unsafe|stable|pass|passes)$|\b(failed|collapsed|passed|ok|flag)$"
_CHANGE_SIGN = ("-", "negate", "log", "log10", "log2", "Phi_inv")
_MARGIN = r"\b(margin|minus|g|log|ln)\b"
_SUSPICIOUS_COV = 3.0
_LEAST_KEPT = math.log(1e-6)
_DEGREES = ("°", "deg", "deg.", "degree", "degrees", "º")
_RADIANS = ("rad", "radian", "radians")
_GIVE_RADIANS = ("radians", "asin", "acos", "atan", "atan2")
_NEVER_NEGATIVE = TESTS | {"abs", "sqrt", "exp", "hypot", "cosh", "erfc", "Phi", "gammainc"}
_STAYS_POSITIVE = "this g cannot be negative unless a variable changes sign"


def lost_dependence(draft: Draft, model: Model, scope: Scope, held: Collection[str]) -> Iterator[Notice]:
    """Those whose parameters use a held variable follow it. Its partners, and those that it uses, do not."""
    if not held:
        return
    random = dict.fromkeys(v.parameter_of or vector_of(v.name) for v in model.variables)  # a vector is taken as a whole
    partners = {name: variables_in(draft, stated.values.values()) for name, stated in draft.variables.items()}
    groups = [(pair.first, pair.second) for pair in draft.pairs if scope.number(pair.value)]
    groups += [(name, name) for name, stated in draft.variables.items() if stated.is_field]
    for group in [*groups, *(copula.names for copula in draft.copulas)]:
        for name in partners.keys() & map(vector_of, group):
            partners[name].update(map(vector_of, group))
    partners = {name: others.intersection(random) for name, others in partners.items()}
    used = {vector_of(model.names[index]) for index in model.variables_in(model.limit_state.tape)}
    for name in held:
        if _linked(own := partners[vector_of(name)], {other: partners[other] for other in random}) & used:
            others = listing((other for other in random if other in own), most=6)
            message = (
                f"{name} is held at a value, and its dependence with {others} is dropped, so this is not pf given "
                f"{name}. To keep it, write the parameters of {others} as formulas of {name} instead."
            )
            yield Notice(Code.LOST_DEPENDENCE, message)


def variables_in(draft: Draft, values: Iterable[Value], deep: bool = False) -> set[str]:
    """Directly or by way of definitions; if `deep`, by way of other variables' parameters too."""
    names: set[str] = set()
    waiting = list(values)
    while waiting:
        if isinstance(formula := waiting.pop().content, Formula):
            waiting += [draft.definitions[name] for name in formula.names.keys() - names if name in draft.definitions]
            given = [draft.variables[name] for name in formula.names.keys() - names if deep and name in draft.variables]
            waiting += [value for each in given for value in each.values.values()]
            names.update(formula.names)
    return names & draft.variables.keys()


def _linked(start: set[str], partners: Mapping[str, set[str]]) -> set[str]:
    """By any chain of dependence, in either direction."""
    found, size = set(start), 0
    while size < (size := len(found)):
        for name, others in partners.items():
            if name in found or others & found:
                found |= {name, *others}
    return found


def doubts_about_time(draft: Draft, model: Model, life: Life) -> Iterator[Notice]:
    used, step = model.names_in(model.limit_state.tape), min(life.numbers["step"], life.numbers["end"])
    for name, stated in ((name, stated) for name, stated in draft.variables.items() if name in used):
        renewal = life.renewals.get(name)
        if renewal and renewal.autocorrelation and step > _LONGEST_STEP * renewal.scale:
            message = (
                f"A step is {step / renewal.scale:.3g} times the scale of fluctuation of {name}, so failure between "
                f"the steps is missed. Take a step of at most {renewal.scale / 4:.3g}, or give the largest value of "
                f"{name} in one step, with renewed."
            )
            yield Notice(Code.COARSE_STEPS, message)
        if stated.is_yearly_maximum and not (renewal or stated.never_renewed) and len(life.times) > 1:
            message = (
                f"{name} is the largest value of one year, but it keeps one value for the whole life, so pf is too "
                "low. Add renewed with the length of a year, such as renewed: 1. If one value is meant, write "
                "renewed: never."
            )
            yield Notice(Code.NOT_RENEWED, message)
    if later := life.future_times:
        message = (
            f"An observation at {life.name} = {later[-1]:g} also counts for the steps before it, which have not been "
            f"survived yet. If it has been made and nothing had failed, add survived: {later[-1]:g} under time."
        )
        yield Notice(Code.FUTURE_OBSERVATION, message)


def factor_or_flag(formula: Formula, definitions: Mapping[str, Formula]) -> str | None:
    """Such a name, if g is just that quantity, or the least or greatest of several, with nothing subtracted."""
    waiting: list[tuple[str, Formula | None]] = [(formula.label, formula)]
    seen: set[str] = set()
    while waiting:
        name, stated = waiting.pop()
        if name and _tells(name) and not _subtracts(stated):
            return name
        if stated is not None and all(step.kind == "name" or step.text in ("min", "max") for step in stated.steps):
            waiting += [(inner, definitions.get(inner)) for inner in stated.names if inner not in seen]
            seen.update(stated.names)
    return None


def _tells(name: str) -> bool:
    words = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()
    return bool(re.search(f"{_RATIO}|{_FLAG}", words)) and not re.search(_MARGIN, words)


def _subtracts(formula: Formula | None) -> bool:
    """Whether a difference gives it its sign, as in R/S - 1 or (R - S)/S but not (c + (W - U)*tan(phi))/T."""
    signed: list[bool] = []
    for step in formula.steps if formula else ():
        parts = [signed.pop() for _ in range(step.takes)][::-1]
        inherited = parts[:1] if step.text == "/" else parts if step.text in ("min", "max", "where", "+") else []
        signed.append(step.kind == "apply" and (step.text in _CHANGE_SIGN or any(inherited)))
    return any(signed)


def suspicions(draft: Draft, model: Model, graph: Graph) -> Iterator[Notice]:
    if line := draft.source.doubtful_line:
        message = f"The file is not UTF-8 and was read as Windows-1252, so text such as line {line}'s may be garbled."
        yield Notice(Code.DOUBTFUL_ENCODING, f"{message} Save it as UTF-8.")
    yield from _unused(draft, model)
    yield from _odd_variables(model)
    yield from _angles_in_degrees(model, graph, draft.time.name if draft.time else "")
    yield from _angles_converted_twice(model)
    yield from _sign_of_g(model)
    yield from _coarse_formats(model)
    if "e" not in draft.declared and any(map(_uses_bare_e, draft.all_formulas())):
        yield Notice(
            Code.BUILT_IN_E, "e is not defined in this file, so it is Euler's number, 2.718. Define it if it is not."
        )


def _unused(draft: Draft, model: Model) -> Iterator[Notice]:
    used = model.names_in(model.limit_state.tape) | model.quantiled
    named = {name for formula in draft.all_formulas() for name in (*formula.names, *formula.tables)}
    used |= variables_in(draft, [value for each in draft.observations for value in each.values.values()], deep=True)
    random = set(map(vector_of, model.names))
    named |= set(draft.solver.inputs if draft.solver else ())
    for name in draft.declared:
        if name in draft.listed_as_variables and name not in (used if name in random else named):
            yield Notice(Code.UNUSED_VARIABLE, f"{name} is not used in the limit state.")
        elif name in draft.constants and name not in named:
            yield Notice(Code.UNUSED_CONSTANT, f"The constant {name} is not used in any formula.")
        elif name in draft.tables and name not in named:
            yield Notice(Code.UNUSED_CONSTANT, f"The table {name} is not used in any formula.")
    if model.system is not None:
        in_use = modes_of(model)
        idle = dict.fromkeys(
            vector_of(name) for name in model.system.components if name.removeprefix("not ") not in in_use
        )
        yield from (Notice(Code.UNUSED_LIMIT_STATE, f"{name} is not used in the system.") for name in idle)


def _odd_variables(model: Model) -> Iterator[Notice]:
    for name, variable in {vector_of(each.name): each for each in model.variables}.items():
        whole, stated = variable.distribution, variable.stated
        if (cov := stated.get("cov", 0)) >= _SUSPICIOUS_COV and "std" not in stated:
            yield Notice(
                Code.LARGE_COV, f"{name} has a cov of {cov:g}, which is {100 * cov:g} %. For {cov:g} %, write {cov:g}%."
            )
        single = whole.one_draw or whole
        if isinstance(single, Truncated) and single.log_mass < _LEAST_KEPT:
            message = f"truncate keeps less than a millionth of {name}'s distribution."
            yield Notice(Code.FAR_TRUNCATION, f"{message} Its ends are values of {name}, not numbers of stds.")


def _angles_in_degrees(model: Model, graph: Graph, time: str) -> Iterator[Notice]:
    in_degrees = [index for index, variable in enumerate(model.variables) if _unit_of(variable) in _DEGREES]
    for tape in map(graph.tape, islice(graph.angles, 20)):
        if model.takes_outputs(tape) or min(tape.inputs, default=0) < 0:  # an equation's unknown is below 0
            continue
        angle = Expansion(tape, model.joint.means)
        unconverted = dict.fromkeys(vector_of(model.names[row]) for row in in_degrees if abs(angle.gradient[row]) > 0.1)
        # The phase of a season or a tide goes round many times in a life.
        turns = model.names[-1] == time and abs(angle.gradient[-1]) * model.joint.means[-1] > math.pi
        if unconverted or (abs(angle.value) > 2 * math.pi + 1e-9 and not turns):
            what = (
                f"{listing(unconverted)} is in degrees"
                if unconverted
                else f"an angle is {angle.value:.4g} at the means"
            )
            yield Notice(
                Code.ANGLE_IN_DEGREES,
                f"sin, cos and tan take radians, and {what}. For degrees, write sind, cosd and tand.",
            )
            return


def _angles_converted_twice(model: Model) -> Iterator[Notice]:
    nodes = model.limit_state.tape.nodes
    in_radians = {index for index, variable in enumerate(model.variables) if _unit_of(variable) in _RADIANS}
    for angle in (nodes[node.arguments[0]] for node in nodes if node.operation == "radians"):
        if angle.operation in _GIVE_RADIANS or (angle.operation == INPUT and angle.value in in_radians):
            message = "sind, cosd, tand and radians take degrees, and an angle is in radians already."
            yield Notice(Code.ANGLE_IN_DEGREES, f"{message} Write sin, cos or tan of it.")
            return


def _unit_of(variable: Variable) -> str:
    return variable.unit.lower().strip("[] ")


def modes_of(model: Model) -> dict[str, Expression]:
    """The components that the system uses, or else g itself, without a name."""
    if model.system is None:
        return {"": model.limit_state}
    members = model.system.logic.members()
    components = model.system.components
    names = (name.removeprefix("not ") for index, name in enumerate(components) if index in members)
    return {name: components[name] for name in names}


def never_negative(component: str, sign: str) -> Notice:
    message = (
        f"Failure is g < 0, and {sign}. For a safety factor write FS - 1, for a utilisation 1 - UC, "
        "and for a test where(safe, 1, -1) or where(failed, -1, 1)."
    )
    return Notice(Code.NEVER_NEGATIVE, f"{component}: {message}" if component else message)


def _sign_of_g(model: Model) -> Iterator[Notice]:
    means, whole = model.joint.means, model.limit_state.tape
    positive = set(np.flatnonzero(means > 0).tolist())
    notices = []
    for component, (formula, tape) in modes_of(model).items():
        if name := factor_or_flag(formula, model.definitions):
            notices.append(never_negative(component, f"g is {name}, which is the name of a ratio or a flag"))
        elif component and not _has_a_reserve(tape) and _cannot_fail(tape, positive, len(means)):
            notices.append(never_negative(component, _STAYS_POSITIVE))
    yield from notices or ([never_negative("", _STAYS_POSITIVE)] if _cannot_fail(whole, positive, len(means)) else [])
    if model.external is None and whole.evaluate(lambda index: means[index : index + 1], 1)[0] < 0:
        yield Notice(Code.FAILS_AT_MEANS, "g is negative at the means. Failure is g < 0: check its sign and the units.")


def _has_a_reserve(tape: Tape) -> bool:
    """A component such as 1 + x² is a remote mode, and no ratio."""
    last = tape.nodes[-1]
    return last.operation == "+" and any(tape.nodes[part].operation == CONSTANT for part in last.arguments)


def _cannot_fail(tape: Tape, positive: set[int], variables: int) -> bool:
    """A model's output may have either sign, unless g divides by it."""
    divisors = (tape.nodes[node.arguments[1]] for node in tape.nodes if node.operation == "/")
    outputs = {int(node.value) for node in divisors if node.operation == INPUT and node.value >= variables}
    return len(tape.nodes) > 1 and _stays_positive(tape, (positive & tape.inputs) | outputs)


def _stays_positive(tape: Tape, positive: set[int]) -> bool:
    """Whether g is 0 or more for as long as these inputs stay positive."""
    known: list[bool] = []
    for operation, arguments, value, routine in tape.nodes:
        parts = [known[argument] for argument in arguments]
        if operation in (CONSTANT, INPUT):
            known.append(value >= 0 if operation == CONSTANT else int(value) in positive)
        elif isinstance(routine, Sort | Rank):
            known.append(all(parts))
        elif operation in _NEVER_NEGATIVE or (operation == "*" and arguments[0] == arguments[1]):
            known.append(True)
        else:
            rule = {"max": any(parts), "where": all(parts[1:]), "^": parts[0]}
            known.append(rule.get(operation, operation in ("+", "*", "/", "min") and all(parts)))
    return known[-1]


def _coarse_formats(model: Model) -> Iterator[Notice]:
    if model.external is None:
        return
    from relcli.model.external import Command

    if not isinstance(command := model.external.solver.call, Command):
        return
    tapes = dict(zip(model.external.solver.inputs, model.external.input_tapes, strict=True))
    told = set()
    for slot in sorted(slot for slot in command.slots if slot.format):
        value = Expansion(tapes[slot.name], model.joint.means)
        spread = length(np.where(value.gradient == 0, 0.0, value.gradient * np.nan_to_num(model.joint.stds)))
        if not math.isfinite(value.value + spread):
            continue
        # What is written must follow a change of a hundredth of the std, or hold four digits of a constant.
        nearby = value.value + spread * np.linspace(0.1, 0.9, 7)
        error = max(abs(float(slot.written(x).replace("D", "E")) - x) for x in nearby.tolist())
        if error > (spread / 200 or 1e-4 * abs(value.value)) and (vector_of(slot.name), slot.format) not in told:
            told.add((vector_of(slot.name), slot.format))
            message = f"Its format changes {slot.name} by up to {error:.2g}, which is too coarse for it."
            yield Notice(Code.COARSE_FORMAT, f"{message} Give it more digits.")


def _uses_bare_e(formula: Formula) -> bool:
    """e^x is surely Euler's number. Anywhere else it may be a void ratio or an eccentricity that was left out."""
    is_e: list[bool] = []
    for step in formula.steps:
        operands = [is_e.pop() for _ in range(step.takes)][::-1]
        if any(operands[step.text == "^" :]) and step.text != "log":
            return True
        is_e.append(step.kind == "name" and step.text == "e")
    return False
