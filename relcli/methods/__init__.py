"""The methods, and what each can do. Each is a module with `run(event, study)`, imported only when it is used."""

from typing import NamedTuple


class Method(NamedTuple):
    title: str
    module: str
    options: tuple[str, ...]  # the fields of Options that it uses; any other is refused
    is_a_distance: bool = False  # β is that of its design point, which then gives the sensitivities too
    by_scenarios: bool = False  # it takes the values of discrete variables, and the parts of mixtures, one by one
    counts: bool = False  # its samples are fixed beforehand, so a cluster can share them and `solve` repeat them
    over_a_life: bool = False  # it takes time and observations
    follows: str = ""  # what it follows towards failure, if that can lead it past a region; its answer is then checked

    @property
    def samples(self) -> bool:
        return "seed" in self.options

    @property
    def is_checked(self) -> bool:
        return "check" in self.options


# For external models and budgets. Whether these are of use depends on the problem, not on the method.
RESOURCES = ("allow_exec", "workers", "scheduler", "journal", "max_evaluations", "fd_step")
_SEARCH = ("start", "max_iter", "check")
_SAMPLING = ("n", "cov", "seed")

METHODS = {
    "form": Method("FORM", "form", _SEARCH, is_a_distance=True, by_scenarios=True, over_a_life=True),
    "fosm": Method("FOSM", "fosm", ()),
    "mc": Method("Monte Carlo", "mc", (*_SAMPLING, "sampler", "engine"), counts=True, over_a_life=True),
    "sorm": Method("SORM", "sorm", _SEARCH, by_scenarios=True),
    "is": Method(
        "Importance sampling", "importance", (*_SAMPLING, "start", "max_iter"), by_scenarios=True, over_a_life=True
    ),
    "subset": Method("Subset simulation", "subset", _SAMPLING, by_scenarios=True, over_a_life=True, follows="levels"),
    "auto": Method("Auto", "auto", _SAMPLING, by_scenarios=True, over_a_life=True),
    "line": Method("Line sampling", "lines", (*_SAMPLING, "start", "max_iter"), by_scenarios=True, follows="lines"),
    "directional": Method("Directional sampling", "lines", _SAMPLING, by_scenarios=True, follows="lines"),
    "surrogate": Method("Surrogate", "surrogate", (*_SAMPLING, "batch"), by_scenarios=True, over_a_life=True),
}


def flag(option: str) -> str:
    """An option's name on the command line."""
    return "--check/--no-check" if option == "check" else "--" + option.replace("_", "-")
