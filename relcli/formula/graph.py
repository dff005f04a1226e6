"""Expressions as a graph that shares their common parts, and as tapes: flat lists of operations to evaluate."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from relcli.formula.operations import BRANCHES, ON_SCALARS, OPERATIONS, VARIADIC
from relcli.formula.parser import Formula, PostfixStep, parse
from relcli.formula.tokens import COMPOSITES
from relcli.numerics.arrays import Array, quiet

CONSTANT, INPUT, CALL = "constant", "input", "call"
_MOST_MULTIPLIED = 8  # whole powers up to this become products, which are several times faster
_parsed = cache(parse)
_SAMPLES_AT_ONCE = 128  # that are sorted together, which then stay in the processor's cache


class Routine:
    """An operation that carries data of its own, such as a matrix or a table. It works on whole arrays."""

    cost = 10  # roughly the nanoseconds that one value takes
    calls = 1  # and how many NumPy calls any number of values take
    on_scalars: Callable[..., Any] | None = None  # a quicker way for one point

    def __call__(self, *arguments: Array) -> Array:
        raise NotImplementedError

    def first(self, *point: float) -> Sequence[float]:
        """At the arguments and then the value, as an Operation's. Only a tape that is expanded needs these."""
        raise NotImplementedError

    def second(self, *point: float) -> Sequence[float]:
        """The upper triangle, by rows."""
        raise NotImplementedError

    def range(self, *ranges: Array) -> Array:
        """The least and the greatest, from those of its arguments. NaN where that is not known."""
        return np.full_like(ranges[0], np.nan)

    def why_undefined(self, *arguments: float) -> str:
        return "a value is undefined"


class Sort(Routine):
    """A row for each rank. If any argument is undefined, all are."""

    def __call__(self, *arguments: Array) -> Array:
        rows = np.array(np.broadcast_arrays(*map(np.atleast_1d, arguments)))
        for start in range(0, rows.shape[1], _SAMPLES_AT_ONCE):
            slab = rows[:, start : start + _SAMPLES_AT_ONCE]
            slab[:] = np.sort(np.ascontiguousarray(slab.T)).T
        rows[:, np.isnan(rows[-1])] = np.nan
        return rows

    def on_scalars(self, *arguments: float) -> Array:
        ordered = np.sort(arguments)
        return ordered if ordered[-1] == ordered[-1] else np.full(len(ordered), np.nan)

    def range(self, *ranges: Array) -> Array:
        return self(*(ends.ravel() for ends in ranges)).reshape(len(ranges), 2, -1)


class Rank(Routine):
    """From 0, for the least."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __call__(self, *arguments: Array) -> Array:
        row: Array = arguments[0][self.index]
        return row

    range = on_scalars = __call__


class Node(NamedTuple):
    operation: str
    arguments: tuple[int, ...]  # earlier nodes
    value: float  # a constant's value, or an input's index
    routine: Routine | None = None  # of a call


class Tape:
    """The last node is the result."""

    def __init__(self, nodes: tuple[Node, ...]) -> None:
        self.nodes = nodes
        self.inputs = frozenset(int(node.value) for node in nodes if node.operation == INPUT)
        self._needs_arrays = any(node.routine and not node.routine.on_scalars for node in nodes)
        last_use = {argument: index for index, node in enumerate(nodes) for argument in node.arguments}
        # For each node, the earlier ones that nothing needs after it.
        self.spent: list[list[int]] = [[] for _ in nodes]
        for argument, index in last_use.items():
            if nodes[argument].operation != CONSTANT:
                self.spent[index].append(argument)

    @cached_property
    def cost(self) -> int:
        """Roughly the nanoseconds that one sample takes."""
        return sum(max(node.routine.cost, 2 * len(node.arguments)) if node.routine else 1 for node in self.nodes)

    @cached_property
    def calls(self) -> int:
        return sum(node.routine.calls if node.routine else 1 for node in self.nodes)

    @cached_property
    def width(self) -> int:
        """The most arrays that an evaluation holds at once."""
        held = most = 1
        for node, spent in zip(self.nodes, self.spent, strict=True):
            held += node.operation != CONSTANT
            most = max(most, held)
            held -= len(spent)
        return most

    def evaluate(self, column: Callable[[int], Array], size: int) -> Array:
        """`column(i)` gives the values of input i. It is asked once and late, and its answer is not changed."""
        if size == 1 and not self._needs_arrays:
            return np.array([self._at_one_point(column)])
        values: list[Any] = [None] * len(self.nodes)
        with quiet():
            for index, (operation, arguments, value, routine) in enumerate(self.nodes):
                if operation == CONSTANT:
                    values[index] = value
                elif operation == INPUT:
                    values[index] = column(int(value))
                else:
                    rule = routine or OPERATIONS[operation].value
                    operands = [values[argument] for argument in arguments]
                    spare = None
                    for argument in self.spent[index]:
                        if self.nodes[argument].operation != INPUT:
                            spare = values[argument]
                        values[argument] = None
                    values[index] = rule(*operands, out=spare) if isinstance(rule, np.ufunc) else rule(*operands)
        result: Array = values[-1] if self.inputs else np.full(size, values[-1])
        return result

    def _at_one_point(self, column: Callable[[int], Array]) -> float:
        values: list[Any] = []
        with quiet():
            for operation, arguments, value, routine in self.nodes:
                if arguments:
                    rule = routine.on_scalars if routine and routine.on_scalars else ON_SCALARS[operation]
                    values.append(rule(*map(values.__getitem__, arguments)))
                else:
                    values.append(np.float64(value) if operation == CONSTANT else column(int(value))[0])
        return float(values[-1])


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.angles: list[int] = []  # the arguments of sin, cos and tan
        self.by_need = False  # a tape takes one element through all its steps before the next, and so holds few at once
        self._known: dict[Node, int] = {}
        self._trouble: dict[int, str] = {}  # why a constant has no value

    def constant(self, value: float) -> int:
        # Equal constants are not merged, so that the graph keeps its shape when one of them is swept.
        self.nodes.append(Node(CONSTANT, (), value))
        return len(self.nodes) - 1

    def input(self, index: int) -> int:
        return self._shared(Node(INPUT, (), index))

    def call(self, routine: Routine, *arguments: int) -> int:
        return self._shared(Node(CALL, arguments, 0, routine))

    def value_of(self, node: int) -> float | None:
        return self.nodes[node].value if self.nodes[node].operation == CONSTANT else None

    def add(self, formula: Formula, resolve: Callable[[str], int]) -> int:
        """A formula of numbers alone."""
        stack: list[int] = []
        for step in formula.steps:
            arguments = stack[len(stack) - step.takes :]
            del stack[len(stack) - step.takes :]
            stack.append(resolve(step.text) if step.kind == "name" else self.step(step, arguments))
        return stack[0]

    def step(self, step: PostfixStep, arguments: list[int]) -> int:
        if step.kind == "number":
            return self.constant(step.number)
        if step.kind == "chain":
            tests = [self.apply(sign, *arguments[i : i + 2]) for i, sign in enumerate(step.text.split())]
            return self.fold("and", tests)
        if written_out := COMPOSITES.get((step.text, step.takes)):
            return self.add(_parsed(written_out), dict(zip("ab", arguments, strict=False)).__getitem__)
        if step.text in VARIADIC:
            return self.fold(step.text, arguments)
        return self.apply("-" if step.text == "=" else step.text, *arguments)

    def replay(self, tape: Tape, held: Mapping[int, float] | None = None) -> list[int]:
        """Add a tape, with some of its nodes held at a value. Gives the node that each of its own became."""
        places: list[int] = []
        for index, node in enumerate(tape.nodes):
            if held and index in held:
                places.append(self.constant(held[index]))
            else:
                places.append(self.again(node, *(places[argument] for argument in node.arguments)))
        return places

    def again(self, node: Node, *arguments: int) -> int:
        """What a node of some tape does, to these arguments."""
        if node.routine is not None:
            return self.use(node.routine, *arguments)
        return self.apply(node.operation, *arguments) if arguments else self._shared(node)

    def use(self, routine: Routine, *arguments: int) -> int:
        """As `call`, but of constants it is a constant."""
        node = self.call(routine, *arguments)
        leaves = self.nodes[arguments[0]].arguments if isinstance(routine, Rank) else arguments
        if isinstance(routine, Sort) or any(self.value_of(leaf) is None for leaf in leaves):
            if inherited := self._first_trouble(arguments):
                self._trouble[node] = inherited
            return node
        node = self.constant(value := float(self.tape(node).evaluate(np.zeros, 1)[0]))
        if not math.isfinite(value):
            values = (self.nodes[leaf].value for leaf in leaves)
            self._trouble[node] = self._first_trouble(leaves) or routine.why_undefined(*values)
        return node

    def renumber(self, inputs: Mapping[int, int]) -> None:
        """Gives some inputs other indices."""
        old = {Node(INPUT, (), index): Node(INPUT, (), new) for index, new in inputs.items() if index != new}
        places = {new: self._known.pop(node) for node, new in old.items() if node in self._known}
        self._known |= places
        for node, place in places.items():
            self.nodes[place] = node

    def splice(self, tape: Tape, input_node: Callable[[int], int]) -> int:
        """Add a tape just as it is, with other nodes for its inputs."""
        places: list[int] = []
        for node in tape.nodes:
            if node.operation == INPUT:
                places.append(input_node(int(node.value)))
            else:
                self.nodes.append(node._replace(arguments=tuple(places[argument] for argument in node.arguments)))
                places.append(len(self.nodes) - 1)
        return places[-1]

    def include(self, tapes: Iterable[Tape]) -> list[int]:
        return [self.replay(tape)[-1] for tape in tapes]

    def fold(self, operation: str, arguments: list[int]) -> int:
        return reduce(lambda left, right: self.apply(operation, left, right), arguments)

    def apply(self, operation: str, *arguments: int) -> int:
        values = [self.value_of(argument) for argument in arguments]
        self.angles += arguments if operation in ("sin", "cos", "tan") else ()
        if operation == "where" and values[0] is not None and not math.isnan(values[0]):
            return arguments[BRANCHES["where"][values[0] == 0][0]]
        if None not in values:
            return self._worked_out(operation, arguments)
        if operation == "^" and (power := values[1]) is not None:
            if power == 0.5:
                return self.apply("sqrt", arguments[0])
            if power.is_integer() and 1 <= power <= _MOST_MULTIPLIED:
                return self._multiplied(arguments[0], int(power))
        node = self._shared(Node(operation, arguments, 0))
        if inherited := self._first_trouble(arguments):
            self._trouble[node] = inherited
        return node

    def trouble(self, root: int) -> str | None:
        """What went wrong in a constant part of this expression, if anything did."""
        return self._trouble.get(root)

    def _first_trouble(self, nodes: tuple[int, ...]) -> str | None:
        return next(filter(None, map(self._trouble.get, nodes)), None)

    def tape(self, root: int) -> Tape:
        order = self._depth_first(root) if self.by_need else self.needed_by(root)
        place = {node: index for index, node in enumerate(order)}
        nodes = (self.nodes[node] for node in order)
        return Tape(tuple(node._replace(arguments=tuple(place[a] for a in node.arguments)) for node in nodes))

    def needed_by(self, root: int, first: int = 0) -> list[int]:
        """In order, and none before the first."""
        needed, waiting = {root}, [root]
        while waiting:
            fresh = {argument for argument in self.nodes[waiting.pop()].arguments if argument >= first} - needed
            needed |= fresh
            waiting.extend(fresh)
        return sorted(needed)

    def _depth_first(self, root: int) -> list[int]:
        done: dict[int, None] = {}
        waiting = [root]
        while waiting:
            if fresh := [argument for argument in self.nodes[waiting[-1]].arguments if argument not in done]:
                waiting += reversed(fresh)
            else:
                done[waiting.pop()] = None
        return list(done)

    def _shared(self, node: Node) -> int:
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
        return self._known[node]

    def _multiplied(self, base: int, power: int) -> int:
        if power == 1:
            return base
        half = self._multiplied(base, power // 2)
        square = self.apply("*", half, half)
        return self.apply("*", square, base) if power % 2 else square

    def _worked_out(self, operation: str, arguments: tuple[int, ...]) -> int:
        values = [self.nodes[argument].value for argument in arguments]
        with quiet():
            value = float(OPERATIONS[operation].value(*map(np.float64, values)))
        inherited = self._first_trouble(arguments)
        if math.isfinite(value) and (not inherited or operation in ("and", "or")):
            return self.constant(value)
        shown = [f"{value:.6g}" for value in values]
        sum_text = f"{operation}({', '.join(shown)})" if operation[0].isalpha() else f" {operation} ".join(shown)
        overflowed = math.isinf(value) and 0 not in values
        node = self.constant(math.nan)
        self._trouble[node] = inherited or f"{sum_text} {'overflows floating point' if overflowed else 'is undefined'}"
        return node
