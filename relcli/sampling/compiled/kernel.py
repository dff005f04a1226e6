"""Compiles a model's program, and runs blocks of samples through it."""

import math
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from relcli.model.arrays import Array, quiet
from relcli.model.model import Model
from relcli.sampling.blocks import Block
from relcli.sampling.compiled import elementary
from relcli.sampling.compiled.program import write_program
from relcli.sampling.compiled.statements import TILE, Lacking
from relcli.sampling.sampler import Sampler
from relcli.sampling.tally import Tally

_SIGNATURE = "void(int64[::1], float64[::1], float64[::1], int64, int64, boolean, float64[::1])"
_NO_OUTPUT = np.empty(0)


@lru_cache(maxsize=16)
def compile_source(source: str) -> Any:
    if numba.config.DISABLE_JIT:
        raise Lacking("NUMBA_DISABLE_JIT is set")
    names = {**vars(elementary), "nan": math.nan}
    exec(source, names)
    return numba.njit(_SIGNATURE, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(names["kernel"])


class CompiledSampler(Sampler):
    engine = "compiled"

    def __init__(self, model: Model, seed: int) -> None:
        super().__init__(model, seed)
        self.program = write_program(model)
        self.kernel = compile_source(self.program.source)
        self.row_keys = np.array([self.keys[index] for index in self.program.variables], dtype=np.uint64).view(np.int64)
        # Sums of squares about a value near the mean keep their digits.
        centre = Tally.of(super().g(Block(0, 256))).mean
        self.program.parameters[0] = centre if math.isfinite(centre) else 0.0

    def g(self, block: Block) -> Array:
        tiles = math.ceil(block.size / TILE)
        out = np.empty(tiles * TILE)
        self._run(block.start, tiles, out)
        return out.reshape(tiles, 2, -1).transpose(0, 2, 1).ravel()[: block.size]

    def tally(self, block: Block) -> Tally:
        tiles, rest = divmod(block.size, TILE)
        with quiet():
            failures, undefined, total, squares = self._run(block.start, tiles, _NO_OUTPUT).sum(axis=1).tolist()
        gap = total / max(tiles * TILE - undefined, 1)
        spread = math.sqrt(max(squares - gap * total, 0.0))
        whole = Tally(tiles * TILE, int(failures), int(undefined), float(self.program.parameters[0]) + gap, spread)
        return whole.joined(Tally.of(self.g(Block(block.start + tiles * TILE, rest)))) if rest else whole

    def _run(self, start: int, tiles: int, out: Array) -> Array:
        """The four rows of sums."""
        size = self.program.rows * TILE
        space = np.zeros(size + 8)
        first = -space.ctypes.data // 8 % 8  # a vector that straddles two cache lines loads at half speed
        rows = space[first : first + size]
        self.kernel(self.row_keys, self.program.parameters, rows, start, tiles, out.size > 0, out)
        return rows.reshape(-1, TILE)[-4:]
