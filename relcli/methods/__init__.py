"""The registry of methods. Each is a module with `run(model, options)`, imported only when it is used."""

from typing import NamedTuple


class Method(NamedTuple):
    title: str
    module: str
    options: tuple[str, ...]  # the fields of Options that it uses; any other is refused

    @property
    def samples(self) -> bool:
        return "seed" in self.options


# For external models and budgets. Whether these are of use depends on the problem, not on the method.
RESOURCES = ("allow_exec", "workers", "scheduler", "journal", "max_evaluations", "fd_step")
_SEARCH = ("start", "max_iter", "check")
_SAMPLING = ("n", "cov", "seed")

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
    return "--check/--no-check" if option == "check" else "--" + option.replace("_", "-")
