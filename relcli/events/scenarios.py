"""Failure in any of a model's scenarios. In each, every discrete variable has one value, and every mixture one part."""

import heapq
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import compress, count, islice
from typing import NamedTuple

import numpy as np

from relcli.distributions.base import Distribution, ParameterError
from relcli.distributions.mixture import Case
from relcli.events.event import Event, Locate, Samples, around
from relcli.formula.graph import INPUT, Graph, Tape
from relcli.joint.conditional import Conditional
from relcli.joint.independent import Independent
from relcli.joint.joint import Joint, joint_of
from relcli.model.model import Model
from relcli.model.system import Gate, combined
from relcli.numerics.arrays import Array, at
from relcli.space.space import Effort

_FEW, _DIP = 16, 0.05  # scenarios; a probability, as a share of the greatest on each side of it
_MOST_PARTS, _LEAST_SAMPLES = 64, 500  # that the diagnostics look at; in each of those
_MOST_NODES = 200_000  # of the tree, which many variables make wide

Choice = Distribution | float  # a mixture's part, or a value


class Scenario(NamedTuple):
    probability: float
    choices: Mapping[int, Choice]  # by the variable's row
    later: float  # the probability of all the scenarios after it


class Held(Distribution):
    """A variable at one value. It keeps its coordinate of u, which then has no effect."""

    std = 0.0

    def __init__(self, value: float) -> None:
        self.parameters = {"value": value}
        self.mean = self.lower = self.upper = value

    def from_u(self, u: Array) -> Array:
        return np.full_like(u, self.mean)

    def to_u(self, x: Array) -> Array:
        return np.zeros_like(x)

    def slope(self, u: Array) -> Array:
        return np.zeros_like(u)

    def from_logcdf(self, log_p: Array) -> Array:
        return self.from_u(log_p)


class Tree:
    """The variables that g depends on are taken one after another, so a probability may depend on earlier choices."""

    def __init__(self, model: Model) -> None:
        joint = self.joint = model.joint
        used = joint.with_those_given(model.variables_in(model.limit_state.tape))
        self.rows: list[int] = []
        self.stuck: list[int] = []  # discrete, but tied to a variable that is not
        self._conditional: dict[int, Conditional] = {}
        discrete: set[int] = set()
        for block in joint.blocks:
            for row in (row for row in block.rows.tolist() if row in used):
                if isinstance(block, Conditional):
                    if block.is_discrete and discrete.issuperset(block.given.tolist()):
                        self._conditional[row] = block
                        discrete.add(row)
                        self.rows.append(row)
                    elif block.is_discrete:
                        self.stuck.append(row)
                elif cases := joint.distributions[row].scenarios():
                    is_discrete = not any(isinstance(what, Distribution) for _, what in cases)
                    if isinstance(block, Independent):
                        discrete |= {row} if is_discrete else set()
                        self.rows.append(row)
                    elif is_discrete:
                        self.stuck.append(row)
        self._cases = {row: joint.distributions[row].scenarios() for row in self.rows if row not in self._conditional}

    @property
    def can_be_sampled_whole(self) -> bool:
        """The scenarios are many, and no value is so rare between likelier ones that samples would step over it."""
        sizes = [len(self._cases[row]) if row in self._cases else 2 for row in self.rows]
        return math.prod(sizes) > _FEW and not any(map(dips, self._cases.values()))

    def scenarios(self) -> Iterator[Scenario]:
        """The likeliest first. Raises ParameterError if a parameter is out of its range in one."""
        order = count(0, -1)  # among equals the latest goes first, and so soon reaches the end of a branch
        waiting: list[tuple[float, int, float, tuple[Choice, ...]]] = [(0.0, 0, 1.0, ())]
        while waiting and len(waiting) < _MOST_NODES:
            cost, _, probability, choices = heapq.heappop(waiting)
            chosen = dict(zip(self.rows, choices, strict=False))
            if len(choices) == len(self.rows):
                yield Scenario(probability, chosen, math.fsum(node[2] for node in waiting))
                continue
            cases = self._cases_of(self.rows[len(choices)], chosen)
            likeliest = max(p for p, _ in cases)
            for p, what in reversed(cases):
                if probability * p > 0:
                    node = cost - math.log(p / likeliest), next(order), probability * p, (*choices, what)
                    heapq.heappush(waiting, node)

    def likeliest(self, negligible: float) -> list[Scenario]:
        """A few of them, until the rest hold no more than this. None if there are no scenarios to choose among."""
        found: list[Scenario] = []
        with suppress(ParameterError):
            for scenario in islice(self.scenarios(), _MOST_PARTS if self.rows else 0):
                found.append(scenario)
                if scenario.later <= negligible:
                    break
        return found

    def coordinates(self, scenario: Scenario) -> dict[int, float]:
        """For each variable that it chooses, a value of that variable's coordinate in u which gives the choice."""
        found = {}
        for row, what in scenario.choices.items():
            median = what.quantile(0.5) if isinstance(what, Distribution) else what
            found[int(self.joint.axis_of[row])] = float(np.nan_to_num(at(self.joint.distributions[row].to_u, median)))
        return found

    def _cases_of(self, row: int, chosen: Mapping[int, Choice]) -> list[Case]:
        if row in self._cases:
            return self._cases[row]
        x, block = np.zeros(len(self.joint.names)), self._conditional[row]
        x[block.given] = np.array([chosen[each] for each in block.given.tolist()])
        try:
            here = block.at(x)
        except ParameterError as error:
            raise ParameterError(f"{self.joint.names[row]}: {error}") from None
        return here.scenarios() if isinstance(here, Distribution) else [(1.0, here)]


class ScenarioEvent(Event):
    @cached_property
    def tree(self) -> Tree:
        return Tree(self.model)

    def within(self, scenario: Scenario, effort: Effort) -> Event | bool:
        """An ordinary event on the same budget or, where nothing is left to chance, whether it fails."""
        model = model_in(self.model, scenario)
        return model if isinstance(model, bool) else Event(model, self.space.budget, self.runner, effort)

    def parts(self) -> Iterator[Joint]:
        yield self.model.joint
        yield from (joint_in(self.model.joint, each.choices) for each in self.tree.likeliest(0.0))

    def near(self, locate: Locate, count: int, negligible: float) -> Iterator[Samples]:
        scenarios = self.tree.likeliest(negligible)
        if not scenarios or scenarios[-1].later > negligible:
            yield from super().near(locate, count, negligible)
        if scenarios:
            size = max(count // len(scenarios), _LEAST_SAMPLES)
            parts = [around(joint_in(self.model.joint, each.choices), locate, size) for each in scenarios]
            weights = [each.probability * own for each, (_, own) in zip(scenarios, parts, strict=True)]
            yield Samples.of(np.hstack([x for x, _ in parts]), np.concatenate(weights))


def dips(cases: list[Case]) -> list[Case]:
    """Those that are rare between likelier ones. No shift of the samples leads to them."""
    ordered = sorted(cases, key=lambda case: case[1].quantile(0.5) if isinstance(case[1], Distribution) else case[1])
    p = np.array([probability for probability, _ in ordered])
    return list(
        compress(ordered, p < _DIP * np.minimum(np.maximum.accumulate(p), np.maximum.accumulate(p[::-1])[::-1]))
    )


def joint_in(joint: Joint, choices: Mapping[int, Choice]) -> Joint:
    """It has the same variables, in the same order."""
    variables = list(joint.variables)
    for row, what in choices.items():
        variables[row] = variables[row]._replace(distribution=what if isinstance(what, Distribution) else Held(what))
    others = [block for block in joint.beyond_nataf if block.rows[0] not in choices]
    return joint_of(variables, joint.pairs, [*joint.fields, *others])


def model_in(model: Model, scenario: Scenario) -> Model | bool:
    """Or, where nothing is left to chance, whether it fails."""
    held = {row: float(what) for row, what in scenario.choices.items() if not isinstance(what, Distribution)}
    whole, system, external = holding(model.limit_state.tape, held), model.system, model.external
    if system is not None:
        parts = {name: part._replace(tape=holding(part.tape, held)) for name, part in system.components.items()}
        tapes = [part.tape for part in parts.values()]
        logic = _open_part(system.logic, [_fails(tape) for tape in tapes])
        if isinstance(logic, bool):
            return logic
        whole, system = combined(logic, tapes), system._replace(components=parts, logic=logic)
    if (fails := _fails(whole)) is not None:
        return fails
    if external is not None:
        external = external._replace(input_tapes=tuple(holding(tape, held) for tape in external.input_tapes))
    limit_state = model.limit_state._replace(tape=whole)
    joint = joint_in(model.joint, scenario.choices)
    return model._replace(joint=joint, limit_state=limit_state, system=system, external=external, margin=None)


def holding(tape: Tape, held: Mapping[int, float]) -> Tape:
    graph = Graph()
    inputs = ((index, int(node.value)) for index, node in enumerate(tape.nodes) if node.operation == INPUT)
    return graph.tape(graph.replay(tape, {index: held[row] for index, row in inputs if row in held})[-1])


def _fails(tape: Tape) -> bool | None:
    """None unless that is certain."""
    return None if tape.inputs or math.isnan(tape.nodes[-1].value) else tape.nodes[-1].value < 0


def _open_part(gate: Gate, fails: list[bool | None]) -> Gate | bool:
    """The logic that is left, or whether the gate fails if that is settled."""
    least, left = gate.least, list[Gate | int]()
    for part in gate.parts:
        state = fails[part] if isinstance(part, int) else _open_part(part, fails)
        if isinstance(state, bool):
            least -= state
        else:
            left.append(part if state is None else state)
    return Gate(least, tuple(left)) if 0 < least <= len(left) else least <= 0
