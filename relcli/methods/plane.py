"""A component of a system, linearised."""

from collections.abc import Sequence
from typing import NamedTuple

from relcli.numerics.arrays import Array
from relcli.results.result import Result


class Plane(NamedTuple):
    """Without a β it has no `alpha`."""

    result: Result
    alpha: Array | None = None  # a unit vector in u
    points: Sequence[Array] = ()  # in u, on the edge of its failure and worth sampling around
    by_moments: bool = False  # `alpha` is instead each derivative times its variable's std, over the std of g
