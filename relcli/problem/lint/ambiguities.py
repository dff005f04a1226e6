"""The warning for input that its source would read in another way. Each says how to write both readings."""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from relcli.distributions.modifiers import Truncated
from relcli.formula.derivatives import Expansion
from relcli.formula.elements import vector_of
from relcli.formula.graph import Tape
from relcli.formula.parser import Formula
from relcli.formula.tokens import FormulaError
from relcli.formula.vectors import elements_of
from relcli.model.model import Model
from relcli.notices import Code, Notice
from relcli.numerics.arrays import length, quiet
from relcli.problem.draft import Doubt, Draft, Value
from relcli.problem.overrides import Target
from relcli.problem.scope import Scope
from relcli.problem.source import MOST_DOUBTS

_MOST_SHOWN = 10
_MOST_ELEMENTS = 20  # of a vector, that are looked at
_REACH = 4  # in stds of an argument


def ambiguities(draft: Draft, model: Model, scope: Scope, overrides: Mapping[Target, float]) -> Iterator[Notice]:
    standing = [doubt for doubt in draft.doubts if not _is_replaced(draft, doubt, overrides)]
    conditional = islice((doubt for doubt in standing if doubt.applies), MOST_DOUBTS)
    doubts = [doubt for doubt in standing if not doubt.applies]
    doubts += _truncations(draft, model)
    doubts += (doubt for doubt in conditional if _applies(doubt, model, scope))
    for message in islice(dict.fromkeys(map(_located, sorted(doubts, key=lambda doubt: doubt.line))), _MOST_SHOWN):
        yield Notice(Code.AMBIGUOUS_INPUT, message)


def _located(doubt: Doubt) -> str:
    return f"{doubt.owner}{f', line {doubt.line}' if doubt.line else ''}: {doubt.message}"


def _is_replaced(draft: Draft, doubt: Doubt, overrides: Mapping[Target, float]) -> bool:
    """A change to a parameter that the file does not state is worked out from those that it does."""
    name, _, parameter = doubt.owner.partition(".")
    if Target(name, parameter) not in overrides:
        return False
    stated = draft.variables[name].values if name in draft.variables else {}
    return not parameter or all(target.parameter in stated for target in overrides if target.name == name)


def _applies(doubt: Doubt, model: Model, scope: Scope) -> bool:
    assert doubt.applies is not None
    with quiet():
        return doubt.applies(*(_span(argument, model, scope) for argument in doubt.arguments))


def _span(argument: Formula, model: Model, scope: Scope) -> tuple[float, float]:
    """Roughly the least and greatest value that it takes."""
    try:
        nodes = elements_of(scope.add(argument))
    except FormulaError:
        return -np.inf, np.inf
    spans = np.array([_span_of(scope.graph.tape(node), model) for node in nodes[:: len(nodes) // _MOST_ELEMENTS + 1]])
    return float(spans[:, 0].min()), float(spans[:, 1].max())


def _span_of(tape: Tape, model: Model) -> tuple[float, float]:
    if model.takes_outputs(tape):
        return -np.inf, np.inf
    at_means = Expansion(tape, model.joint.means)
    spread = _REACH * length(np.where(at_means.gradient == 0, 0.0, at_means.gradient * model.joint.stds))
    return at_means.value - spread, at_means.value + spread


def _truncations(draft: Draft, model: Model) -> Iterator[Doubt]:
    for name, variable in {vector_of(variable.name): variable for variable in model.variables}.items():
        if variable.parameter_of:
            continue
        values, whole = draft.variables[name].values, variable.distribution
        ends: dict[str, float] = {end: variable.stated[end] for end in ("low", "high") if end in values}
        shares = {end: value for end, value in ends.items() if _in_percent(values[end]) and 0 < value < 1}
        cut = whole.one_draw or whole
        if not shares or not isinstance(cut, Truncated):
            continue
        # Beside a mean in per cent they are values, unless they are a pair such as 5 % and 95 %.
        is_a_share = any(_in_percent(values[key]) for key in values.keys() & {"mean", "median", "fractile", "lower"})
        if is_a_share and not np.isclose(sum(shares.values()), 1):
            continue
        percentiles = {end: cut.parent.quantile(share) for end, share in shares.items()}
        message = (
            f"truncate cuts at the values {_pair(ends)}, not at percentiles. "
            f"Write truncate: {_pair(ends)} for those values, or truncate: {_pair(ends | percentiles)} for percentiles."
        )
        yield Doubt(name, values[next(iter(shares))].line, message)


def _in_percent(value: Value) -> bool:
    return value.written.text.rstrip().endswith("%")


def _pair(ends: Mapping[str, float]) -> str:
    return f"[{', '.join(f'{ends[end]:.6g}' if end in ends else 'null' for end in ('low', 'high'))}]"
