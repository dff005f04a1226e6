"""The special functions that the C library lacks, called in SciPy's compiled code."""

import ctypes

from llvmlite import binding, ir

from relcli.sampling.compiled import Lacking
from relcli.sampling.compiled.flow import lane_by_lane
from relcli.sampling.compiled.vectors import INDEX, REAL, Register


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
