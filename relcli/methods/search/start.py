"""Where a search begins."""

import math
from collections.abc import Mapping

from relcli.errors import InputError, shorten, suggestion
from relcli.methods.space import Local, Space
from relcli.model.arrays import at
from relcli.model.expression.tokens import normal_name


def starting_point(space: Space, given: Mapping[str, float]) -> Local:
    model = space.model
    x = model.means
    for written, value in given.items():
        if (name := normal_name(written)) not in model.names:
            advice = suggestion(name, model.names, "They are")
            raise InputError(f"cannot start at '{shorten(name)}': it is not one of the random variables. {advice}")
        index = model.names.index(name)
        distribution = model.distributions[index]
        if not math.isfinite(at(distribution.to_u, value)):
            raise InputError(
                f"cannot start at {name} = {value:.6g}: that is outside its range, or too far in a tail. "
                f"Choose a value nearer its median, {distribution.quantile(0.5):.6g}."
            )
        x[index] = value
    return space.local(space.u_of(x), x=x)
