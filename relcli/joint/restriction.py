"""The joint distribution of a few of the variables, so that a g of those alone is searched in as few coordinates."""

from collections.abc import Hashable, Iterable

import numpy as np

from relcli.formula.graph import INPUT, Tape
from relcli.joint.joint import Joint, joint_of
from relcli.numerics.arrays import Array


class Restriction:
    """Its own coordinates v span a subspace of u, in which distances are the same.

    Only Nataf's model is known to hold for a part of its variables. Any other block is kept whole.
    """

    def __init__(self, whole: Joint, variables: Iterable[int]) -> None:
        self.whole, rows = whole, whole.with_those_given(list(variables) or [0])
        self.blocks = [block for block in whole.beyond_nataf if not rows.isdisjoint(block.rows.tolist())]
        self.rows = sorted(rows.union(*(block.rows.tolist() for block in self.blocks)))
        self.places = {row: place for place, row in enumerate(self.rows)}
        self.is_whole = len(self.rows) == len(whole.names)
        self.moves_others = not self.is_whole and not whole.standing_alone.issuperset(self.rows)
        self.joint = whole if self.is_whole else self._narrowed()

    def _narrowed(self) -> Joint:
        fields = [field for field in self.whole.fields if np.isin(self.rows, field.rows).any()]
        pairs = [
            pair._replace(first=place, second=self.places[pair.second])
            for row, place in self.places.items()
            for pair in self.whole.pairs_from.get(row, ())
            if pair.second in self.places
        ]
        others = [*(field.among(self.places) for field in fields), *(block.moved(self.places) for block in self.blocks)]
        return joint_of([self.whole.variables[row] for row in self.rows], pairs, others)

    @property
    def kind(self) -> Hashable:
        """Equal for restrictions that differ only in their variables' names."""
        return None if self.is_whole else (self.joint.distributions, self.joint.pairs, self._others)

    @property
    def _others(self) -> Hashable:
        moved = self.joint.beyond_nataf
        fields = tuple((each.rows.tobytes(), (each.factor.round(9) + 0.0).tobytes()) for each in self.joint.fields)
        return fields + tuple(
            (old, *new.rows.tolist(), *new.given.tolist()) for old, new in zip(self.blocks, moved, strict=True)
        )

    def tape_of(self, tape: Tape) -> Tape:
        """The same function, of its own variables."""
        places = self.places
        return Tape(tuple(n._replace(value=places[int(n.value)]) if n.operation == INPUT else n for n in tape.nodes))

    def spread(self, values: Array) -> Array:
        """A value for each of its variables, with 0 for the others."""
        spread = np.zeros(len(self.whole.names))
        spread[self.rows] = values
        return spread

    def lifted(self, v: Array) -> Array:
        """The u nearest the origin at which its variables are as they are at v."""
        if self.is_whole:
            return v
        u = np.zeros(self.whole.dimension)
        if not self.moves_others:
            u[self.whole.axis_of[self.rows]] = v
            return u
        d = self.joint.at_median.gradient_in_z(v)
        for old, new in zip(self.blocks, self.joint.beyond_nataf, strict=True):
            d[new.rows], u[old.axes] = 0.0, v[new.axes]
        return self.whole.at_median.gradient_in_u(self.spread(d)) + u

    def regressed(self, z: Array) -> Array:
        """The means of all the normal images, given those of its own variables."""
        if not self.moves_others:
            return self.spread(z)
        factor = self.joint.at_median.own_part(np.eye(self.joint.dimension))
        return self.whole.at_median.own_part(self.lifted(np.linalg.lstsq(factor, z)[0].astype(float)))
