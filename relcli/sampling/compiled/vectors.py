"""LLVM's values with Python's operators, so that vector code reads as arithmetic.

No instruction has a fast-math flag: NaN and infinity behave as in NumPy, and only `times_plus` may fuse.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir

REAL, WHOLE, INDEX, POINTER = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.PointerType()
SINGLE = ir.FloatType()
BYTES = 8  # in a REAL or a WHOLE

Operand: TypeAlias = "Register | float"


def _instruction(on_reals: str | None, on_wholes: str | None) -> Callable[["Register", Operand], "Register"]:
    def emit(left: "Register", right: Operand) -> "Register":
        name = on_reals if left.is_real else on_wholes
        return left.new(getattr(left.builder, str(name))(left.ir, left.like(right).ir))

    return emit


class Register:
    """A scalar or a vector: of reals, of unsigned whole numbers that wrap around, or of truths."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.ir = builder, value
        self.element = getattr(value.type, "element", value.type)

    __add__, __sub__, __mul__ = _instruction("fadd", "add"), _instruction("fsub", "sub"), _instruction("fmul", "mul")
    __and__, __or__, __xor__ = _instruction(None, "and_"), _instruction(None, "or_"), _instruction(None, "xor")
    __lshift__, __rshift__ = _instruction(None, "shl"), _instruction(None, "lshr")
    __truediv__ = _instruction("fdiv", None)

    def __neg__(self) -> "Register":
        return self.new(self.builder.fneg(self.ir))

    def __invert__(self) -> "Register":
        return self ^ 1

    def __abs__(self) -> "Register":
        return self.intrinsic("fabs")

    def __lt__(self, other: Operand) -> "Register":
        return self.compare("<", other)

    def __gt__(self, other: Operand) -> "Register":
        return self.compare(">", other)

    def compare(self, sign: str, other: Operand) -> "Register":
        """False if either is NaN."""
        emit = self.builder.fcmp_ordered if self.is_real else self.builder.icmp_unsigned
        return self.new(emit(sign, self.ir, self.like(other).ir))

    def equals(self, other: Operand) -> "Register":
        return self.compare("==", other)

    def is_nan(self) -> "Register":
        return self.new(self.builder.fcmp_unordered("uno", self.ir, self.ir))

    def choose(self, if_true: Operand, otherwise: Operand) -> "Register":
        kind = next((each.element for each in (if_true, otherwise) if isinstance(each, Register)), REAL)
        options = (
            each.ir if isinstance(each, Register) else self.constant(each, kind).ir for each in (if_true, otherwise)
        )
        return self.new(self.builder.select(self.ir, *options))

    def any(self) -> "Register":
        return self.new(self.builder.bitcast(self.ir, ir.IntType(self.lanes))) > 0

    def clipped(self, lower: Operand, upper: Operand) -> "Register":
        raised = (self < lower).choose(lower, self)
        return (raised > upper).choose(upper, raised)

    def times_plus(self, factor: Operand, term: Operand) -> "Register":
        """Rounded once, if the processor can."""
        return self.intrinsic("fmuladd", factor, term)

    def intrinsic(self, name: str, *others: Operand) -> "Register":
        """Only for those that every processor does without the C library."""
        operands = [self.ir, *(self.like(other).ir for other in others)]
        function = declared(
            self.builder.module, f"llvm.{name}.v{self.lanes}{self.element.intrinsic_name}", self.ir.type, len(operands)
        )
        return self.new(self.builder.call(function, operands))

    def bits(self) -> "Register":
        return self.new(self.builder.bitcast(self.ir, self._type_of(WHOLE if self.element == REAL else INDEX)))

    def as_real(self) -> "Register":
        """The inverse of `bits`."""
        return self.new(self.builder.bitcast(self.ir, self._type_of(REAL if self.element == WHOLE else SINGLE)))

    def as_single(self) -> "Register":
        """The nearest to a double, or to a whole number with a sign."""
        return self.new((self.builder.fptrunc if self.is_real else self.builder.sitofp)(self.ir, self._type_of(SINGLE)))

    def as_double(self) -> "Register":
        return self.new(self.builder.fpext(self.ir, self._type_of(REAL)))

    def cut_to(self, element: Any) -> "Register":
        return self.new(self.builder.trunc(self.ir, self._type_of(element)))

    @property
    def is_real(self) -> bool:
        return self.element in (REAL, SINGLE)

    @property
    def lanes(self) -> int:
        return getattr(self.ir.type, "count", 0)

    def lane(self, index: Any) -> "Register":
        return self.new(self.builder.extract_element(self.ir, index))

    def with_lane(self, index: Any, scalar: "Register") -> "Register":
        return self.new(self.builder.insert_element(self.ir, scalar.ir, index))

    def shuffled(self, other: "Register", lanes: Sequence[int]) -> "Register":
        """Lanes picked from this vector followed by the other."""
        picks = ir.VectorType(INDEX, len(lanes))(list(lanes) if any(lanes) else None)  # None is zeros, in brief
        return self.new(self.builder.shuffle_vector(self.ir, other.ir, picks))

    def repeated(self, lanes: int) -> "Register":
        single = self.new(ir.VectorType(self.element, 1)(None)).with_lane(INDEX(0), self)
        return single.shuffled(single, [0] * lanes)

    def constant(self, number: float, element: Any) -> "Register":
        scalar = self.new(element(number))
        return scalar.repeated(self.lanes) if self.lanes else scalar

    def like(self, other: Operand) -> "Register":
        return other if isinstance(other, Register) else self.constant(other, self.element)

    def new(self, value: Any) -> "Register":
        return Register(self.builder, value)

    def _type_of(self, element: Any) -> Any:
        return ir.VectorType(element, self.lanes) if self.lanes else element


class Memory:
    """Reals or whole numbers, from an address on."""

    def __init__(self, builder: Any, pointer: Any) -> None:
        self.builder, self.pointer = builder, pointer

    def __add__(self, count: Register | int) -> "Memory":
        index = count.ir if isinstance(count, Register) else WHOLE(count)
        return Memory(self.builder, self.builder.gep(self.pointer, [index], source_etype=REAL))

    def load(self, element: Any = REAL, lanes: int = 0) -> Register:
        kind = ir.VectorType(element, lanes) if lanes else element
        return Register(self.builder, self.builder.load(self.pointer, typ=kind, align=BYTES))

    def store(self, value: Register) -> None:
        self.builder.store(value.ir, self.pointer, align=BYTES)


def declared(module: Any, name: str, kind: Any, arity: int) -> Any:
    """A function from outside, whose arguments and result are of one type."""
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind] * arity), name)
