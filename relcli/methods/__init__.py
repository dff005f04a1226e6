"""The registry of methods. Each is a module with `run(model, options)`, imported only when it is used."""

from typing import NamedTuple


class Method(NamedTuple):
    title: str
    module: str
    options: tuple[str, ...]  # the fields of Options that it uses; any other is refused

    @property
    def samples(self) -> bool:
        return "seed" in self.options


_SEARCH = ("start", "max_iter", "check")
_SAMPLING = ("n", "cov", "seed", "workers")

METHODS = {
    "form": Method("FORM", "form", _SEARCH),
    "fosm": Method("FOSM", "fosm", ()),
    "mc": Method("Monte Carlo", "mc", (*_SAMPLING, "sampler", "engine")),
    "sorm": Method("SORM", "sorm", _SEARCH),
    "is": Method("Importance sampling", "importance", (*_SAMPLING, "start", "max_iter")),
    "subset": Method("Subset simulation", "subset", _SAMPLING),
    "auto": Method("Auto", "auto", _SAMPLING),
}

CHOICES = {"sampler": ("random", "lhs", "sobol"), "engine": ("auto", "numpy", "compiled")}


def flag(option: str) -> str:
    """An option's name on the command line."""
    return "--no-check" if option == "check" else "--" + option.replace("_", "-")
