"""What a Monte Carlo run keeps of its samples."""

import math
from typing import NamedTuple

import numpy as np

from relcli.numerics.arrays import Array, quiet


class Tally(NamedTuple):
    samples: int = 0
    failures: int = 0
    undefined: int = 0
    mean: float = 0.0  # of g where it is defined
    spread: float = 0.0  # the root of the sum of squares about the mean

    @classmethod
    def of(cls, g: Array) -> "Tally":
        with quiet():
            mean = float(g.mean())
            defined = g[~np.isnan(g)] if math.isnan(mean) else g
            if not defined.size:
                return cls(g.size, 0, g.size)
            if defined is not g:
                mean = float(defined.mean())
            squares = defined - mean
            squares *= squares
            spread = math.sqrt(squares.sum())
        return cls(g.size, int(np.count_nonzero(g < 0)), g.size - defined.size, mean, spread)

    @property
    def defined(self) -> int:
        return self.samples - self.undefined

    @property
    def std(self) -> float:
        return self.spread / math.sqrt(self.defined - 1) if self.defined > 1 else math.nan

    def joined(self, other: "Tally") -> "Tally":
        share = other.defined / max(self.defined + other.defined, 1)
        gap = other.mean - self.mean
        return Tally(
            self.samples + other.samples,
            self.failures + other.failures,
            self.undefined + other.undefined,
            self.mean + gap * share,
            math.hypot(self.spread, other.spread, gap * math.sqrt(self.defined * share)),
        )
