"""Several operations of the tape as one step, with the values between them kept in registers."""

import ctypes
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from llvmlite import binding, ir

from relcli.formula.graph import CONSTANT, Node
from relcli.formula.operations import COMPARISONS
from relcli.sampling.compiled import Lacking, elementary
from relcli.sampling.compiled.step import Frame, KernelStep, Reads, Writes, lane_by_lane
from relcli.sampling.compiled.vectors import INDEX, REAL, Memory, Register

Rule = Callable[..., Register]
T = TypeVar("T")


def in_scipy(name: str, *arguments: Register) -> Register:
    first, symbol = arguments[0], f"relcli_scipy_{name}"
    binding.add_symbol(symbol, _address(name, len(arguments)))
    module, kind = first.builder.module, ir.FunctionType(REAL, [*[REAL] * len(arguments), INDEX])
    function = module.globals.get(symbol) or ir.Function(module, kind, symbol)

    def call(lane: Register) -> Register:
        return first.new(first.builder.call(function, [*(each.lane(lane.ir).ir for each in arguments), INDEX(0)]))

    return lane_by_lane(first, call)


def _address(name: str, arity: int) -> int:
    """Cython exports each function in a capsule that is named by its C signature, with one argument of its own."""
    from scipy.special import cython_special

    signature = f"double ({'double, ' * arity}int __pyx_skip_dispatch)".encode()
    takes = (ctypes.py_object, ctypes.c_char_p)
    fits = ctypes.PYFUNCTYPE(ctypes.c_int, *takes)(("PyCapsule_IsValid", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, *takes)(("PyCapsule_GetPointer", ctypes.pythonapi))
    exported = getattr(cython_special, "__pyx_capi__", {})
    for variant in (name, f"__pyx_fuse_0{name}", f"__pyx_fuse_1{name}"):
        if fits(exported.get(variant), signature):
            return int(pointer(exported[variant], signature))
    raise Lacking(f"this SciPy has no {name} for compiled code")


def _comparison(sign: str, a: Register, b: Register) -> Register:
    return (a.is_nan() | b.is_nan()).choose(math.nan, a.compare(sign, b).choose(1, 0))


def _where(test: Register, a: Register, b: Register) -> Register:
    return test.equals(0).choose(b, test.is_nan().choose(math.nan, a))


def _not(a: Register) -> Register:
    return _where(a, a.like(0), a.like(1))


def _and(a: Register, b: Register) -> Register:
    return (a.equals(0) | b.equals(0)).choose(0, (a.is_nan() | b.is_nan()).choose(math.nan, 1))


def _round(a: Register) -> Register:
    whole = elementary.floor(abs(a))
    return (abs(a) - whole < 0.5).choose(whole, whole + 1).intrinsic("copysign", a)


# A few instructions each, so that neighbours on the tape are done in one loop.
QUICK: dict[str, Rule] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
    **{sign: partial(_comparison, sign) for sign in COMPARISONS},
    "and": _and,
    "or": lambda a, b: _not(_and(_not(a), _not(b))),
    "not": _not,
    "where": _where,
    "min": lambda a, b: ((a < b) | a.is_nan()).choose(a, b),
    "max": lambda a, b: ((a > b) | a.is_nan()).choose(a, b),
    "abs": abs,
    "sign": lambda a: (a > 0).choose(1, (a < 0).choose(-1, abs(a))),
    "floor": elementary.floor,
    "ceil": lambda a: -elementary.floor(-a),
    "round": _round,
    "sqrt": lambda a: a.intrinsic("sqrt"),
    "radians": lambda a: a * (math.pi / 180),
    "degrees": lambda a: a * (180 / math.pi),
}

_NAMED_AS_IN_C = ("asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "cbrt", "hypot")

# Each has a loop of its own, which is compiled once however often the tape uses it.
SLOW: dict[str, Rule] = {
    "^": elementary.power,
    "exp": elementary.exp,
    "expm1": elementary.expm1,
    "log": elementary.log,
    "log1p": elementary.log1p,
    "log10": lambda a: elementary.log(a) / math.log(10),
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tan": elementary.tan,
    **{name: partial(elementary.in_c, name) for name in _NAMED_AS_IN_C},
    **{name: partial(elementary.in_c, name) for name in ("log2", "erf", "erfc")},
    "Phi": lambda a: elementary.in_c("erfc", a * -math.sqrt(0.5)) * 0.5,
    "Phi_inv": partial(in_scipy, "ndtri"),
    "erfinv": partial(in_scipy, "erfinv"),
    "gammainc": partial(in_scipy, "gammainc"),
    "gamma": partial(elementary.in_c, "tgamma"),
}

RULES = QUICK | SLOW


@dataclass(frozen=True)
class FormulaShape:
    """Only a shape. Its values are numbered in the order of its numbers, its rows and its operations."""

    numbers: int
    rows: int
    operations: tuple[tuple[str, tuple[int, ...]], ...]
    stored: tuple[int, ...]

    def __call__(self, frame: Frame) -> None:
        self.write(frame, [frame.number() for _ in range(self.numbers)], RULES, frame.load, Memory.store)

    def write(
        self,
        frame: Frame,
        numbers: list[T],
        rules: Mapping[str, Callable[..., T]],
        load: Callable[[Memory], T],
        store: Callable[[Memory, T], None],
    ) -> None:
        sources, results = [frame.row() for _ in range(self.rows)], [frame.row() for _ in self.stored]
        with frame.each_vector() as place:
            values = numbers + [load(row + place) for row in sources]
            for operation, operands in self.operations:
                values.append(rules[operation](*(values[operand] for operand in operands)))
            for row, index in zip(results, self.stored, strict=True):
                store(row + place, values[index])


def formula_step(nodes: Sequence[Node], members: list[int], stored: list[int]) -> KernelStep:
    """`stored` are the members whose values another step needs."""
    operands = dict.fromkeys(operand for member in members for operand in nodes[member].arguments)
    numbers = [operand for operand in operands if nodes[operand].operation == CONSTANT]
    rows = [operand for operand in operands if operand not in numbers and operand not in members]
    place = {node: index for index, node in enumerate(numbers + rows + members)}.__getitem__
    operations = tuple((nodes[member].operation, tuple(map(place, nodes[member].arguments))) for member in members)
    return KernelStep(
        FormulaShape(len(numbers), len(rows), operations, tuple(map(place, stored))),
        (*(float(nodes[number].value) for number in numbers), *map(Reads, rows), *map(Writes, stored)),
    )


def constant_step(node: int, value: float) -> KernelStep:
    return KernelStep(FormulaShape(1, 0, (), (0,)), (float(value), Writes(node)))
