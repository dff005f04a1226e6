"""Linearises each component of a system in the variables that it uses, and those that are alike only once."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relcli.formula.elements import vector_of
from relcli.formula.tape import Tape
from relcli.formula.tokens import normal_name
from relcli.joint.restriction import Restriction
from relcli.methods.options import Options
from relcli.methods.plane import Plane
from relcli.methods.systems.widening import Widening
from relcli.model.limit_state import LimitState
from relcli.model.model import System
from relcli.results.result import signed_beta
from relcli.search.start import first_search
from relcli.space.effort import LIGHT
from relcli.space.space import Space

_SURVEYED_IN_FULL = 12  # kinds of component, the likeliest; the rest get the light survey
_MOST_LISTED = 400_000  # components times variables; beyond it, naming all in each would take gigabytes of JSON

PlaneOf = Callable[[Space, Options], Plane]


class Component(NamedTuple):
    plane: Plane  # in all the variables
    space: Space  # in its own; one object for all that are alike


class _Part(NamedTuple):
    restriction: Restriction
    space: Space
    options: Options

    @property
    def kind(self) -> Hashable:
        start = self.options.start or {}
        return self.space.tape.nodes, self.restriction.kind, tuple(map(start.get, self.space.joint.names))


def components_of(space: Space, system: System, plane_of: PlaneOf, options: Options) -> list[Component]:
    if options.start and space.limit_state.exact:
        first_search(space, options.start, 0)  # which refuses a bad start, whichever component it is for
    parts = [_part(space, name, part.tape, options) for name, part in system.components.items()]
    firsts: dict[Hashable, int] = {}
    models = [firsts.setdefault(part.kind, index) for index, part in enumerate(parts)]
    planes = _planes({index: parts[index] for index in firsts.values()}, plane_of)
    is_brief = len(parts) * len(space.joint.names) > _MOST_LISTED
    return [
        Component(_in_all_variables(planes[model], parts[model], part, is_brief), parts[model].space)
        for part, model in zip(parts, models, strict=True)
    ]


def _part(space: Space, name: str, tape: Tape, options: Options) -> _Part:
    exact = space.limit_state.exact  # an external model's evaluations serve all the components, so it is kept whole
    restriction = Restriction(space.joint, tape.inputs if exact else range(len(space.joint.names)))
    if restriction.is_whole:
        return _Part(restriction, space.part(tape, name), options)
    joint = restriction.joint
    given = {normal_name(written): value for written, value in (options.start or {}).items()}
    start = {name: given[key] for name in joint.names for key in (vector_of(name), name) if key in given}
    own = Space(name, LimitState(joint, restriction.tape_of(tape), space.budget), space.effort)
    return _Part(restriction, own, options._replace(start=start))


def _planes(parts: dict[int, _Part], plane_of: PlaneOf) -> dict[int, Plane]:
    planes: dict[int, Plane] = {}
    thorough = list(parts)
    usual = parts[0].space.effort
    if len(parts) > _SURVEYED_IN_FULL and not (usual.expensive or usual.light):
        planes = {index: plane_of(part.space.with_effort(LIGHT), part.options) for index, part in parts.items()}
        betas = {index: np.nan_to_num(signed_beta(plane.result), nan=-np.inf) for index, plane in planes.items()}
        thorough = sorted(parts, key=betas.__getitem__)[:_SURVEYED_IN_FULL]
    # A new space for each, so that it counts only its own evaluations.
    return planes | {index: plane_of(parts[index].space.with_effort(usual), parts[index].options) for index in thorough}


def _in_all_variables(plane: Plane, model: _Part, part: _Part, is_brief: bool) -> Plane:
    restriction = part.restriction
    result = Widening(restriction, model.space.joint.names, is_brief).result(plane.result)
    lift = restriction.spread if plane.by_moments else restriction.lifted
    return plane._replace(
        result=result if part is model else replace(result, problem=part.space.name, evaluations=0),
        alpha=None if plane.alpha is None else lift(plane.alpha),
        points=[restriction.lifted(point) for point in plane.points],
    )
