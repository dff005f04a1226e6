"""Chooses between NumPy and the compiled kernel."""

from importlib.util import find_spec

from relcli.errors import InputError, shorten
from relcli.model.model import Model, Notice
from relcli.sampling.blocks import keep_freed_memory
from relcli.sampling.sampler import Sampler

_SECONDS_TO_COMPILE = 1.6
_SECONDS_AN_OPERATION = 0.004
_SECONDS_A_UNIT_OF_COST = 0.6e-9  # what compiling saves
_MARGIN = 2  # Numba also takes 130 MB, so it must pay clearly


def sampler_for(model: Model, seed: int, engine: str, samples: float) -> tuple[Sampler, list[Notice]]:
    """`samples` is the number that the kernel would serve, over all the runs that will share it."""
    plain = Sampler(model, seed)
    compiling = _SECONDS_TO_COMPILE + _SECONDS_AN_OPERATION * len(model.limit_state.tape.nodes)
    if engine == "numpy" or (engine == "auto" and samples * plain.cost * _SECONDS_A_UNIT_OF_COST < _MARGIN * compiling):
        return plain, []
    if not _numba_is_installed():
        if engine == "auto":
            return plain, []
        raise InputError("the compiled engine needs Numba. Install it with: pip install numba")
    try:
        from relcli.sampling.compiled.kernel import CompiledSampler

        return CompiledSampler(model, seed), []
    except Exception as error:  # whatever went wrong in compiling, NumPy gives the same answer
        return plain, [fallback_notice(shorten(str(error), 120) or type(error).__name__)]


def sampler_on_worker(model: Model, seed: int, engine: str) -> Sampler:
    """A worker without Numba uses NumPy, which gives the same counts."""
    keep_freed_memory()
    return sampler_for(model, seed, engine if _numba_is_installed() else "numpy", 0)[0]


def fallback_notice(why: str) -> Notice:
    return Notice("engine-fallback", f"NumPy ran in place of the compiled kernel: {why}. Only the speed differs.")


def _numba_is_installed() -> bool:
    try:
        return find_spec("numba") is not None
    except (ImportError, ValueError):
        return False
