"""What the results of all sampling methods share."""

from dataclasses import replace
from typing import Any, TypedDict, cast

from relcli.errors import listing
from relcli.joint.joint import Joint
from relcli.notices import Code, Notice
from relcli.numerics import normal
from relcli.numerics.arrays import Array
from relcli.results.first_order import check_of, with_check
from relcli.results.result import Named, NoAnswer, Result, record

INTERRUPTED = Notice(Code.INTERRUPTED, "Stopped by Ctrl-C. This is the estimate so far.")
CUT_SHORT = Notice(
    Code.UNSETTLED, "The run was stopped before it had finished looking for failure and checking its answer."
)
NOT_IN_PF = "They are not in pf; the interval's upper end counts them as failures."


@record
class SampledResult(Result):
    samples: int
    seed: int
    cov: float | None
    ci: tuple[float, float]
    undefined: int
    importance: Named[float] | None = None
    failure_point: Named[float] | None = None  # the mean of the failures
    sensitivity_error: Named[Any] | None = None

    _optional = (*Result._optional, "importance", "failure_point", "sensitivity_error")

    @property
    def _answering(self) -> "SampledResult":
        return self


class SampledFields(TypedDict):
    problem: str
    pf: float | None
    beta: float | None
    evaluations: int
    warnings: tuple[Notice, ...]
    no_answer: NoAnswer | None
    samples: int
    seed: int
    cov: float | None
    ci: tuple[float, float]
    undefined: int


def shared_by(result: SampledResult) -> SampledFields:
    return cast(SampledFields, {name: getattr(result, name) for name in SampledFields.__annotations__})


def answering(result: Result) -> Result:
    """The run that gave the answer, where one method has handed over to another."""
    return result._answering if isinstance(result, SampledResult) else result


def sampled_interval(result: Result) -> tuple[float, float] | None:
    """Of pf: its own, or that of its check."""
    if isinstance(result, SampledResult):
        return result.ci if result.converged else None
    return check.ci if (check := check_of(result)) else None


def reaching_up_by(probability: float, result: Result) -> Result:
    """With so much more at the upper end of that interval."""
    low, high = sampled_interval(result) or (0.0, 0.0)
    ci, check = (low, min(high + probability, 1.0)), check_of(result)
    return (
        replace(result, ci=ci)
        if isinstance(result, SampledResult)
        else with_check(result, check and check._replace(ci=ci))
    )


def beta_error(result: Result) -> float:
    """The standard error of β, which is 0 unless it is sampled."""
    if isinstance(result, SampledResult) and result.cov and result.pf and result.beta is not None:
        return result.cov * result.pf / normal.pdf(result.beta)
    return 0.0


def point_text(joint: Joint, x: Array) -> str:
    return listing((f"{name} = {value:.6g}" for name, value in zip(joint.names, x, strict=True)), most=8)


def undefined_notice(joint: Joint, undefined: int, samples: int, example: Array | None) -> Notice:
    where = "" if example is None else f", for example at {point_text(joint, example)}"
    return Notice(Code.UNDEFINED_SAMPLES, f"g is undefined in {undefined:,} of {samples:,} samples{where}. {NOT_IN_PF}")


def budget_notice(samples: int, reached: float | None, wanted: float, evaluations_left: float) -> Notice:
    state = "before pf could be estimated" if reached is None else f"at a cov of {reached:.3g}"
    if reached is not None and reached <= wanted:
        state += ", which rests on too few of them to be believed"
    message = f"The limit of {samples:,} samples was reached {state}; {wanted:g} was asked for."
    return Notice(
        Code.BUDGET_REACHED, f"{message} Raise {'--max-evaluations' if evaluations_left < samples else '--n'}."
    )
