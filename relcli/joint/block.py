"""What a part of the joint distribution must offer. Each kind of dependence is one subclass."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from relcli.joint.correlation import Pair, StatedCopula
from relcli.numerics.arrays import Array, Indices

if TYPE_CHECKING:
    from relcli.joint.program import Tracer


class Slopes(NamedTuple):
    """The derivatives of a block's variables: dx = std · (factor @ du) + by_given @ dx[given]."""

    std: Array  # of each variable's equivalent normal
    factor: Array | None = None  # its rows have length 1; None stands for the identity
    by_given: Array | None = None


class Block:
    """Gives some variables from some coordinates of u, and from the variables of earlier blocks.

    In every method, `u` holds the block's own coordinates and `x` all the variables. They are one point, or have a
    column for each point.
    """

    kind = "other"  # or nataf, field or conditional; a plain problem then need not import those classes
    pairs: tuple[Pair, ...] = ()  # the correlations that the file states among its variables
    copulas: tuple[StatedCopula, ...] = ()  # likewise
    coupled = 0  # how many coordinates it must hold at once, to combine them
    spare = 0  # how many random streams `trace` takes beyond those of its coordinates

    def __init__(self, rows: Sequence[int], axes: Sequence[int], given: Sequence[int] = ()) -> None:
        self.rows: Indices = np.array(rows, dtype=np.intp)  # the variables that it gives
        self.axes: Indices = np.array(axes, dtype=np.intp)  # the coordinates that it takes, which may be more or fewer
        self.given: Indices = np.array(given, dtype=np.intp)  # the earlier variables that it depends on

    def x_of(self, u: Array, x: Array) -> Array:
        raise NotImplementedError

    def u_of(self, x: Array) -> Array:
        raise NotImplementedError

    def slopes(self, u: Array, x: Array) -> Slopes:
        raise NotImplementedError

    def bend(self, u: Array, x: Array, weights: Array) -> Array | None:
        """The Hessian of its variables' weighted sum, by its coordinates and then the given. None if that is zero."""
        raise NotImplementedError

    def trace(self, tracer: Tracer) -> Callable[[int], int]:
        """A function that adds its k-th variable to the tracer's graph. One that g does not use is never drawn."""
        raise NotImplementedError

    @property
    def cost(self) -> int:
        """Roughly the nanoseconds that one sample takes, beyond what its marginals do."""
        return 0

    def moved(self, places: Mapping[int, int]) -> Self:
        """The same block in a joint distribution where each variable, and its coordinate, has another place."""
        block = copy(self)
        block.rows, block.given = (
            np.array([places[row] for row in rows.tolist()], dtype=np.intp) for rows in (self.rows, self.given)
        )
        block.axes = block.rows[: len(self.axes)]
        return block

    def add_moments(self, means: Array, covariance: Array) -> None:
        """Writes what the marginals and `pairs` do not say of its variables' first-order moments, for FOSM."""

    def is_decorrelated(self, index: int) -> bool:
        """Whether its k-th coordinate is only that part of a variable which earlier ones leave open."""
        return bool(self.given.size) or (self.coupled > 0 and index > 0)

    def nudged(self, u: Array, x: Array, step: float) -> Array:
        """Each variable moved by so many stds of its equivalent normal. A bounded one must stay in its range."""
        return x[self.rows] + step * self.slopes(u, x).std
