"""Compiles each step's code as a function, and one loop that calls them for every tile of a block."""

import ctypes
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import binding, ir

from relcli.numerics.arrays import Array
from relcli.sampling.compiled.step import Argument, Code, Frame, KernelStep, Reads, Writes, counting
from relcli.sampling.compiled.target import MOST_LANES, Processor
from relcli.sampling.compiled.vectors import BYTES, POINTER, WHOLE, Memory, Register

_CACHE = 32 * 1024  # the first-level cache of most processors
_TILES = (512, 256, 128, 2 * MOST_LANES)  # half a row must hold a whole vector
_CACHE_LINE = 64
_TRUTH = ir.IntType(1)
# Unlike PYFUNCTYPE, this lets go of the GIL for the call.
_ENTRY = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_uint64] * 4)


class Layout:
    """Gives each value a row of the tile, and writes the steps as the 64-bit words that the driver reads.

    A step's words are the number of its code, the count of its words, and its arguments.
    """

    def __init__(self, steps: Sequence[KernelStep], codes: Sequence[Code], *later: Sequence[KernelStep]) -> None:
        """Each of the `later` passes starts afresh from the draws."""
        self.rows = 0
        self._row_of: dict[int, int] = {}
        self._free: list[int] = []
        self._arrays: dict[int, tuple[Array, Array]] = {}  # held, because the words have only their addresses
        numbers = {code: number for number, code in enumerate(codes)}
        words: list[int] = []
        for each in (steps, *later):
            last_read = {node: index for index, step in enumerate(each) for node in step.reads}
            for index, step in enumerate(each):
                words += [numbers[step.code], 2 + len(step.arguments), *map(self._word, step.arguments)]
                self._free += [self._row_of.pop(node) for node in dict.fromkeys(step.reads) if last_read[node] == index]
        self.words = np.array(words, dtype=np.uint64)
        self.tile = next((tile for tile in _TILES if self.rows * tile * BYTES <= _CACHE), _TILES[-1])

    def _word(self, argument: Argument) -> int:
        match argument:
            case Reads(node):
                return self._row_of[node]
            case Writes(node):
                return self._row_of[node] if node in self._row_of else self._new_row(node)
            case int():
                return argument
            case float():
                return int.from_bytes(struct.pack("<d", argument), "little")
        # An array is passed by its address, with each column's numbers side by side.
        if id(argument) not in self._arrays:
            self._arrays[id(argument)] = argument, np.asfortranarray(argument, dtype=float)
        return self._arrays[id(argument)][1].ctypes.data

    def _new_row(self, node: int) -> int:
        if not self._free:
            self._free.append(self.rows)
            self.rows += 1
        self._row_of[node] = self._free.pop()
        return self._row_of[node]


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
