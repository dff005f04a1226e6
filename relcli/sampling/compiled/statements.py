"""A tape as loops over one tile of samples, in Python source.

The source is built from fixed templates and whole numbers alone. Nothing that a user wrote, not even a name or a
constant, is in it.
"""

from collections.abc import Callable, Iterator

from relcli.model.expression.operations import COMPARISONS
from relcli.model.expression.tape import CONSTANT, INPUT, Tape

TILE = 256
SLOW = frozenset({"log", "log10", "exp", "expm1", "^"})
_LONGEST_LOOP = 60  # operations; a longer one spills its registers and is slow to compile

_EITHER_UNDEFINED = "({0} != {0}) | ({1} != {1})"
_INLINE = {
    **{sign: f"{{0}} {sign} {{1}}" for sign in "+-*/"},
    **{sign: f"nan if {_EITHER_UNDEFINED} else (1.0 if {{0}} {sign} {{1}} else 0.0)" for sign in COMPARISONS},
    "negate": "-{0}",
    "^": "power({0}, {1})",
    "and": f"0.0 if ({{0}} == 0.0) | ({{1}} == 0.0) else (nan if {_EITHER_UNDEFINED} else 1.0)",
    "or": f"1.0 if (abs({{0}}) > 0.0) | (abs({{1}}) > 0.0) else (nan if {_EITHER_UNDEFINED} else 0.0)",
    "not": "nan if {0} != {0} else (1.0 if {0} == 0.0 else 0.0)",
    "where": "{2} if {0} == 0.0 else (nan if {0} != {0} else {1})",
    "min": "{0} if ({0} <= {1}) | ({0} != {0}) else {1}",
    "max": "{0} if ({0} >= {1}) | ({0} != {0}) else {1}",
    "abs": "abs({0})",
    "sign": "1.0 if {0} > 0.0 else (-1.0 if {0} < 0.0 else {0})",
    "floor": "np.floor({0})",
    "ceil": "np.ceil({0})",
    "sqrt": "math.sqrt({0})",
    "exp": "exp({0})",
    "expm1": "expm1({0})",
    "log": "log({0})",
    "log10": "log({0}) / math.log(10.0)",
    "radians": "{0} * (math.pi / 180)",
    "degrees": "{0} * (180 / math.pi)",
}
# These are inlined too, and the C library then redoes the rare angle that is too large for that.
_ANGLES = {
    "sin": "shifted_sine({0}, 0.0)",
    "cos": "shifted_sine({0}, 0.5)",
    "tan": "shifted_sine({0}, 0.0) / shifted_sine({0}, 0.5)",
}
# These call the C library, in a loop of their own so that the others still vectorise.
_CALLED = {
    **{
        name: f"math.{name}({{0}})"
        for name in ("asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf")
    },
    **{name: f"math.{name}({{0}}, {{1}})" for name in ("atan2", "hypot")},
    "cbrt": "np.cbrt({0})",
}


class Lacking(Exception):
    """The model has something that the kernel does not."""


def expression(operation: str, operands: list[str]) -> str:
    for templates in (_INLINE, _ANGLES, _CALLED):
        if operation in templates:
            return templates[operation].format(*operands)
    raise Lacking(f"it has no {operation} function")


def cell(row: int) -> str:
    """All rows share one array at fixed offsets, so that the compiler can see that they do not overlap."""
    return f"w[{row * TILE} + i]"


def loop(body: list[str], count: int = TILE) -> list[str]:
    return [f"for i in range({count}):", *indented(body)]


def indented(lines: list[str]) -> list[str]:
    return ["    " + line for line in lines]


class TapeWriter:
    """`parameter` gives the place of a number among the kernel's arguments."""

    def __init__(self, tape: Tape, input_rows: list[int], free_row: int, parameter: Callable[[float], int]) -> None:
        self.tape, self.parameter = tape, parameter
        self.row = {i: input_rows[int(node.value)] for i, node in enumerate(tape.nodes) if node.operation == INPUT}
        self.rows_used = free_row
        self._spare: list[int] = []
        self._last_use = {argument: index for index, node in enumerate(tape.nodes) for argument in node.arguments}

    @property
    def result_row(self) -> int:
        return self.row[len(self.tape.nodes) - 1]

    def lines(self) -> Iterator[str]:
        for run in self._runs():
            yield from self._write(run)

    def _runs(self) -> Iterator[list[int]]:
        run: list[int] = []
        for index, node in enumerate(self.tape.nodes):
            alone = node.operation in _ANGLES or node.operation in _CALLED
            if run and (alone or len(run) == _LONGEST_LOOP or self.tape.nodes[run[-1]].operation in SLOW):
                yield run
                run = []
            if alone:
                yield [index]
            elif node.arguments:
                run.append(index)
        if run:
            yield run

    def _write(self, run: list[int]) -> Iterator[str]:
        nodes, body = self.tape.nodes, []
        outside = sorted({argument for index in run for argument in nodes[index].arguments} - set(run))
        for argument in outside:
            if nodes[argument].operation == CONSTANT:
                yield f"v{argument}_{run[0]} = p[{self.parameter(nodes[argument].value)}]"
            else:
                body.append(f"v{argument}_{run[0]} = {cell(self.row[argument])}")
        loads = body.copy()
        for index in run:
            operands = [f"v{argument}_{run[0]}" for argument in nodes[index].arguments]
            body.append(f"v{index}_{run[0]} = {expression(nodes[index].operation, operands)}")
            if self._last_use.get(index, len(nodes)) > run[-1]:
                self.row[index] = self._spare.pop() if self._spare else self._new_row()
                body.append(f"{cell(self.row[index])} = v{index}_{run[0]}")
        yield from loop(body)
        if (name := nodes[run[0]].operation) in _ANGLES:
            redo = f"    {cell(self.row[run[0]])} = math.{name}({operands[0]})"
            yield from loop([*loads, f"if abs({operands[0]}) > LARGEST_ANGLE:", redo])
        self._spare += [self.row[a] for a in outside if nodes[a].arguments and self._last_use[a] <= run[-1]]

    def _new_row(self) -> int:
        self.rows_used += 1
        return self.rows_used - 1
