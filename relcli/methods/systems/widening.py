"""A component is analysed in its own variables, but its result names them all. The rest are worked out on demand."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from relcli.joint.joint import Joint
from relcli.joint.normals import EquivalentNormals
from relcli.joint.restriction import Restriction
from relcli.methods.sorm import SormResult
from relcli.model.limit_state import Point
from relcli.numerics.arrays import quiet
from relcli.results.first_order import FormResult, FosmResult, Iteration
from relcli.results.result import Deferred, Named, Result, by_variable
from relcli.search.iteration import Step
from relcli.search.record import iteration_of


class Widening:
    """`names` are those in the result, which may be that of another component of the same kind."""

    def __init__(self, restriction: Restriction, names: Sequence[str], is_brief: bool) -> None:
        self.restriction, self.is_brief = restriction, is_brief
        self.renamed = dict(zip(names, restriction.joint.names, strict=True))

    def result(self, own: Result) -> Result:
        if self.restriction.is_whole:
            return own
        if isinstance(own, FosmResult):
            importance = own.importance and self._with_zeros(own.importance)
            return replace(own, derivatives=self._with_zeros(own.derivatives), importance=importance)
        if isinstance(own, SormResult) and own.curvatures is not None:
            flat = (0.0,) * (self.restriction.whole.dimension - self.restriction.joint.dimension)
            own = replace(own, curvatures=tuple(sorted(own.curvatures + flat)))
        assert isinstance(own, FormResult)
        return replace(
            own,
            design_point=own.design_point and self._point(own.design_point),
            alpha=own.alpha and self._alpha(own.alpha),
            importance=own.importance and self._with_zeros(own.importance),
            iterations=tuple(map(self._iteration, own.iterations)),
            design_points=tuple(
                each._replace(point=self._point(each.point), alpha=self._alpha(each.alpha))
                for each in own.design_points
            ),
        )

    def _iteration(self, own: Iteration) -> Iteration:
        return own._replace(
            point=self._point(own.point),
            equivalent_normal=self._among(own.equivalent_normal, lambda: self._others(own.point).equivalent_normal),
            gradient=self._with_zeros(own.gradient),
            alpha=self._alpha(own.alpha),
            next_point=self._point(own.next_point),
        )

    def _point(self, own: Named[float]) -> Named[float]:
        return self._among(own, lambda: self._others(own).point)

    def _alpha(self, own: Named[float]) -> Named[float]:
        whole, regressed = self.restriction.whole, self.restriction.regressed
        return self._among(own, lambda: by_variable(whole, regressed(np.array(list(own.values())))))

    def _with_zeros(self, own: Named[float]) -> Named[float]:
        return self._among(own, lambda: dict.fromkeys(self.restriction.whole.names, 0.0))

    def _among(self, own: Named[Any], others: Callable[[], Mapping[str, Any]]) -> Named[Any]:
        return Deferred(others, {self.renamed[name]: value for name, value in own.items()}, self.is_brief)

    def _others(self, own: Named[float]) -> Iteration:
        """Every variable at its likeliest, given the component's own."""
        part, whole = self.restriction, self.restriction.whole
        if not part.moves_others:
            return _at_median(whole)
        with quiet():
            return _standing_at(whole, whole.normals_at(part.lifted(part.joint.u_of(np.array(list(own.values()))))))


@lru_cache(maxsize=1)
def _at_median(joint: Joint) -> Iteration:
    return _standing_at(joint, joint.at_median)


def _standing_at(joint: Joint, normals: EquivalentNormals) -> Iteration:
    point = Point.of(normals, 0.0, np.zeros(len(normals.x)))
    return iteration_of(joint, Step("", point, point, 0.0))
