"""Gives each value a row of the tile, and writes the steps as the 64-bit words that the driver reads."""

import struct
from collections.abc import Sequence

import numpy as np

from relcli.numerics.arrays import Array
from relcli.sampling.compiled.step import Argument, Code, KernelStep, Reads, Writes
from relcli.sampling.compiled.target import MOST_LANES
from relcli.sampling.compiled.vectors import BYTES

_CACHE = 32 * 1024  # the first-level cache of most processors
_TILES = (512, 256, 128, 2 * MOST_LANES)  # half a row must hold a whole vector


class Layout:
    """A step's words are the number of its code, the count of its words, and its arguments."""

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
