"""Starts a search: from the user's point, or from one that the survey has found."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress

from relcli.errors import InputError, shorten, suggestion
from relcli.formula.elements import by_vector
from relcli.formula.ordering import SORT
from relcli.formula.tokens import normal_name
from relcli.model.budget import BudgetSpent
from relcli.model.limit_state import Point
from relcli.numerics.arrays import Array, at
from relcli.results.result import Status
from relcli.search.iteration import Safeguards, Search, iterate
from relcli.search.safeguards import ExactSafeguards
from relcli.space.space import Space


def first_search(space: Space, given: Mapping[str, float] | None, max_iter: int) -> Search:
    """From the means, but for the variables given."""
    start, safeguards = _starting_point(space, given or {}), _safeguards(space, lecture=True, probe=True)
    kinks = sum(node.operation in ("min", "max") for node in space.tape.nodes)
    is_sorted = any(node.routine is SORT for node in space.tape.nodes)
    if not (space.limit_state.exact and max_iter and (is_sorted or kinks)):
        return iterate(space, start, max_iter, safeguards)
    if is_sorted and not given and (corner := _at_a_corner(space, start)):  # the iteration cannot see ties in a sort
        return corner
    found = iterate(space, start, max_iter, safeguards)
    is_stuck = found.no_answer is not None and found.no_answer.status in (Status.NO_ANSWER, Status.NEVER_FAILS)
    return (is_stuck and _at_a_corner(space, start)) or found


def _at_a_corner(space: Space, start: Point) -> Search | None:
    from relcli.search.corners import corner_search

    with suppress(BudgetSpent):
        return corner_search(space, start)
    return None


def search_from(
    space: Space, start: Point, max_iter: int, probe: bool = False, is_known: Callable[[Array], bool] | None = None
) -> Search:
    """Without the lecture's step, which could leap to another region. It ends early where `is_known` holds."""
    return iterate(space, start, max_iter, _safeguards(space, lecture=False, probe=probe), is_known)


def _safeguards(space: Space, lecture: bool, probe: bool) -> Safeguards:
    if space.limit_state.exact:
        return ExactSafeguards(space, lecture, probe)
    from relcli.search.linearised import LinearisedSteps

    return LinearisedSteps(space)


def _starting_point(space: Space, given: Mapping[str, float]) -> Point:
    joint = space.joint
    x = joint.attainable_means
    vectors = by_vector(joint.names)
    given = {each: value for name, value in given.items() for each in vectors.get(normal_name(name), [name])}
    for written, value in given.items():
        if (name := normal_name(written)) not in joint.names:
            advice = suggestion(name, vectors, "They are")
            raise InputError(f"cannot start at '{shorten(name)}': it is not one of the random variables. {advice}")
        index = joint.names.index(name)
        distribution = joint.distributions[index]
        if distribution.lower == distribution.upper:  # the scenario has its value
            continue
        if not math.isfinite(at(distribution.to_u, value)):
            raise InputError(
                f"cannot start at {name} = {value:.6g}: that is outside its range, or too far in a tail. "
                f"Choose a value nearer its median, {distribution.quantile(0.5):.6g}."
            )
        x[index] = value
    return space.point_at_x(x)
