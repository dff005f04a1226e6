"""Which variables the variance of a quantity comes from: Sobol' indices, of groups where variables are dependent."""

from collections.abc import Iterator

import numpy as np

from relcli.estimators.spread import REPLICATES, sobol_indices
from relcli.formula.elements import by_vector, vector_of
from relcli.joint.joint import Joint
from relcli.results.propagation import Index
from relcli.results.result import Named
from relcli.sampling.streams import Draws, Stream
from relcli.space.effort import NUMBERS_IN_A_BATCH, WORK
from relcli.space.space import Space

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
    found = sobol_indices(space, list(axes.values()), size, Draws(seed, Stream.INDICES))
    indices = dict(zip(axes, map(Index._make, found.tolist()), strict=True))
    unused = Index(0.0, 0.0, 0.0, 0.0)
    return Named((name, indices.get(name, unused)) for name in groups) if np.isfinite(found).all() else None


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
