"""The registry of methods. Each is a module with `run(model, options)`, imported only when it is used."""

from typing import NamedTuple


class Method(NamedTuple):
    title: str
    options: tuple[str, ...]  # the fields of Options that it uses; any other is refused


METHODS = {
    "form": Method("FORM", ("start", "max_iter")),
    "fosm": Method("FOSM", ()),
    "mc": Method("Monte Carlo", ("n", "cov", "seed", "workers")),
}
