"""The processor to compile for, and the C library beside it."""

import ctypes
import sys
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

from relcli.sampling.compiled import Lacking

MOST_LANES = 32
_REGISTERS_IN_A_VECTOR = 4  # the processor works on one while it waits for the others


class Processor(NamedTuple):
    triple: str
    cpu: str
    features: str  # as LLVM writes them: "+avx2,+fma"

    @property
    def lanes(self) -> int:
        """The doubles in a vector."""
        features = self.features.split(",")
        return _REGISTERS_IN_A_VECTOR * (8 if "+avx512f" in features else 4 if "+avx" in features else 2)

    def machine(self) -> Any:
        target = binding.Target.from_triple(self.triple)
        return target.create_target_machine(cpu=self.cpu, features=self.features, opt=1, jit=True)


@cache
def host() -> Processor:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    if sys.platform == "win32":  # LLVM calls this wherever a function needs more than a page of stack
        binding.add_symbol("__chkstk", _address("ntdll", "__chkstk"))
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # on some systems LLVM knows the processor only by its name
        features = ""
    return Processor(binding.get_process_triple(), binding.get_host_cpu_name(), features)


def c_symbol(function: str) -> str:
    """The name to call it by. LLVM ends the process if it cannot find a symbol, so it is left none to look for."""
    symbol = f"relcli_{function}"
    binding.add_symbol(symbol, _address("ucrtbase" if sys.platform == "win32" else None, function))
    return symbol


def _address(library: str | None, function: str) -> int | None:
    try:
        return ctypes.cast(ctypes.CDLL(library)[function], ctypes.c_void_p).value
    except (AttributeError, OSError):
        raise Lacking(f"the C library has no {function}") from None
