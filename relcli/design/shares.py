"""Which variables the variance of a quantity comes from: Sobol' indices, of groups where variables are dependent."""

from collections.abc import Iterator, Sequence

import numpy as np

from relcli.estimators.estimate import PerformanceFunction
from relcli.formula.elements import by_vector, vector_of
from relcli.formula.operations import normal_quantile
from relcli.joint.joint import Joint
from relcli.numerics.arrays import Array
from relcli.results.propagation import Index
from relcli.results.result import Named
from relcli.sampling.designs import BITS, scrambled_sobol
from relcli.sampling.streams import Draws, Stream
from relcli.space.effort import NUMBERS_IN_A_BATCH, WORK
from relcli.space.space import Space

REPLICATES = 16
_MOST_POINTS = 2**17  # in all the replicates together


def shares_of(space: Space, seed: int, calls: int | None) -> Named[Index] | None:
    """None if the quantity is not always a number. `calls` are those that an external model may take."""
    joint, used = space.joint, set(space.limit_state.variables)
    groups = dict(_independent_groups(joint))
    axes = {
        name: [place for place, axis in enumerate(joint.axes) if axis.variable in rows]
        for name, rows in groups.items()
        if rows & used
    }
    points = min((calls or WORK / 2 / space.cost) / (len(axes) + 2), _MOST_POINTS)
    size = 1 << max(int(min(points / REPLICATES, NUMBERS_IN_A_BATCH / joint.dimension)).bit_length() - 1, 2)
    found = _sobol_indices(space, list(axes.values()), size, Draws(seed, Stream.INDICES))
    indices = dict(zip(axes, map(Index._make, found.tolist()), strict=True))
    unused = Index(0.0, 0.0, 0.0, 0.0)
    return Named((name, indices.get(name, unused)) for name in groups) if np.isfinite(found).all() else None


def _sobol_indices(function: PerformanceFunction, groups: Sequence[Sequence[int]], size: int, draws: Draws) -> Array:
    """For each group of coordinates: its first-order and total index, and their standard errors.

    The estimators are Saltelli's and Jansen's, on independently scrambled Sobol' sequences of this size.
    """
    sums, means = np.empty((REPLICATES, 2, len(groups))), np.empty((REPLICATES, 2))
    centre = None
    for replicate, seed in enumerate((draws.uniform(REPLICATES) * 2**52).astype(int).tolist()):
        points = scrambled_sobol(2 * function.dimension, size, seed)
        a, b = np.split(normal_quantile((points + 0.5) / 2.0**BITS), 2)
        at_a, at_b = function.values(a), function.values(b)
        centre = float(np.mean([at_a, at_b])) if centre is None else centre
        both = np.r_[at_a, at_b] - centre
        means[replicate] = both.mean(), np.square(both).mean()
        for place, axes in enumerate(groups):
            mixed = a.copy()
            mixed[axes] = b[axes]
            change = function.values(mixed) - at_a
            sums[replicate, :, place] = np.mean((at_b - centre) * change), np.mean(change**2) / 2
    variances = means[:, 1] - means[:, 0].mean() ** 2
    indices = sums.mean(axis=0) / variances.mean()
    errors = (sums - indices * variances[:, None, None]).std(axis=0, ddof=1) / variances.mean() / REPLICATES**0.5
    return np.vstack([indices, errors]).T


def _independent_groups(joint: Joint) -> Iterator[tuple[str, set[int]]]:
    """A vector is one, and so are variables that depend on each other."""
    from scipy.sparse import coo_array, csgraph

    ties = [[pair.first, pair.second] for pair in joint.pairs]
    ties += [[*block.rows.tolist(), *block.given.tolist()] for block in joint.beyond_nataf]
    ties += [[joint.row_of[name] for name in names] for names in by_vector(joint.names).values()]
    edges = np.array([(rows[0], row) for rows in ties for row in rows]).T
    graph = coo_array((np.ones(edges.shape[1]), edges.astype(np.int32)), (len(joint.names),) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1]
    for label in dict.fromkeys(labels.tolist()):
        rows = np.flatnonzero(labels == label).tolist()
        own = (joint.variables[row] for row in rows)
        yield "+".join(dict.fromkeys(each.parameter_of or vector_of(each.name) for each in own)), set(rows)
