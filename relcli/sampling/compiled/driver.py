"""Compiles each step's code as a function, and one loop that calls them for every tile of a block."""

import ctypes
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import binding, ir

from relcli.numerics.arrays import Array
from relcli.sampling.compiled.flow import counting
from relcli.sampling.compiled.layout import Layout
from relcli.sampling.compiled.step import Code, Frame
from relcli.sampling.compiled.target import Processor
from relcli.sampling.compiled.vectors import BYTES, POINTER, WHOLE, Memory, Register

_CACHE_LINE = 64
_TRUTH = ir.IntType(1)
# Unlike PYFUNCTYPE, this lets go of the GIL for the call.
_ENTRY = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_uint64] * 4)


class Driver:
    def __init__(self, codes: Sequence[Code], target: Processor) -> None:
        # The engine owns the machine code. The vectors are explicit, so no optimising pass is needed.
        self._engine = binding.create_mcjit_compiler(module_of(codes, target), target.machine())
        self._engine.finalize_object()
        self._entry = _ENTRY(self._engine.get_function_address("run"))

    def run(self, layout: Layout, start: int, tiles: int, result: Array) -> None:
        """Each call has rows of its own, so threads can share a driver."""
        if tiles:
            space = np.empty(layout.rows * layout.tile + _CACHE_LINE // BYTES)
            rows = space.ctypes.data + -space.ctypes.data % _CACHE_LINE  # a vector across two lines loads slowly
            words, samples = layout.words, tiles * layout.tile
            self._entry(words.ctypes.data, rows, result.ctypes.data, layout.tile, start, samples, words.size)


driver_for = lru_cache(maxsize=16)(Driver)


def module_of(codes: Sequence[Code], target: Processor) -> Any:
    module = ir.Module()
    module.triple = target.triple
    _write_run(module, [_write_step(module, code, target.lanes) for code in codes])
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    return parsed


def _write_step(module: Any, code: Code, lanes: int) -> Any:
    builder, (arguments, rows, result), (tile, start, done) = _begin(module, module.get_unique_name("step"), wholes=3)
    builder.function.linkage = "internal"
    is_last = code(Frame(lanes, arguments, rows, result, tile, start, done))
    builder.ret(_TRUTH(0) if is_last is None else is_last.ir)
    return builder.function


def _write_run(module: Any, functions: list[Any]) -> None:
    builder, (words, rows, result), (tile, start, samples, word_count) = _begin(module, "run", wholes=4)
    with counting(samples, tile) as tiles, counting(word_count) as steps:
        step = words + steps.index
        arguments = [(step + 2).pointer, rows.pointer, result.pointer, tile.ir, start.ir, tiles.index.ir]
        is_last = _call_one(step.load(WHOLE), functions, arguments)
        steps.stride = is_last.choose(word_count, (step + 1).load(WHOLE))
    builder.ret(_TRUTH(0))


def _call_one(number: Register, functions: list[Any], arguments: list[Any]) -> Register:
    builder = number.builder
    after = builder.append_basic_block()
    switch, answers = builder.switch(number.ir, after), [(_TRUTH(0), builder.block)]
    for case, function in enumerate(functions):
        builder.position_at_end(builder.append_basic_block())
        switch.add_case(case, builder.block)
        answers.append((builder.call(function, arguments), builder.block))
        builder.branch(after)
    builder.position_at_end(after)
    answer = builder.phi(_TRUTH)
    for value, block in answers:
        answer.add_incoming(value, block)
    return number.new(answer)


def _begin(module: Any, name: str, wholes: int) -> tuple[Any, list[Memory], list[Register]]:
    """A function of three addresses and some whole numbers."""
    function = ir.Function(module, ir.FunctionType(_TRUTH, [POINTER] * 3 + [WHOLE] * wholes), name)
    function.attributes.add("nounwind")
    builder = ir.IRBuilder(function.append_basic_block())
    addresses, numbers = function.args[:3], function.args[3:]
    return builder, [Memory(builder, each) for each in addresses], [Register(builder, each) for each in numbers]
