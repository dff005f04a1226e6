"""What the results of all sampling methods share."""

from dataclasses import dataclass

from relcli.errors import listing
from relcli.methods.result import Result
from relcli.model.arrays import Array
from relcli.model.model import Model, Notice

INTERRUPTED = Notice("interrupted", "Stopped by Ctrl-C. This is the estimate so far.")
NOT_IN_PF = "They are not in pf; the interval's upper end counts them as failures."


@dataclass(frozen=True, kw_only=True)
class SampledResult(Result):
    samples: int
    seed: int
    cov: float | None
    ci: tuple[float, float]
    undefined: int


def point_text(model: Model, x: Array) -> str:
    return listing((f"{name} = {value:.6g}" for name, value in zip(model.names, x, strict=True)), most=8)


def undefined_notice(model: Model, undefined: int, samples: int, example: Array | None) -> Notice:
    where = "" if example is None else f", for example at {point_text(model, example)}"
    return Notice(
        "undefined-samples",
        f"g is undefined in {undefined:,} of {samples:,} samples{where}. {NOT_IN_PF}",
    )


def budget_notice(samples: int, reached: float | None, wanted: float, evaluations_left: float) -> Notice:
    state = "before pf could be estimated" if reached is None else f"at a cov of {reached:.3g}"
    state += ", which rests on too few of them to be believed" * (reached is not None and reached <= wanted)
    message = f"The limit of {samples:,} samples was reached {state}; {wanted:g} was asked for."
    return Notice("budget-reached", f"{message} Raise {'--max-evaluations' if evaluations_left < samples else '--n'}.")
