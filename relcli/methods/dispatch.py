"""Runs a method by its name, and adds what does not depend on the method."""

from contextlib import suppress
from dataclasses import replace
from importlib import import_module

from relcli.methods import METHODS
from relcli.methods.measures import measures_of
from relcli.methods.options import Options
from relcli.methods.result import BUDGET_SPENT, Interrupted, Result
from relcli.model.arrays import quiet
from relcli.model.external import BudgetSpent, SolverBroken
from relcli.model.model import Model, Notice


def analyse(model: Model, method: str, options: Options) -> Result:
    meter = options.meter
    model = model if meter is None else replace(model, meter=meter)
    used = 0 if meter is None else meter.used
    try:
        with quiet():
            return _completed(model, _run(model, method, options), used)
    except Interrupted as interruption:
        raise Interrupted(_completed(model, interruption.result, used, may_evaluate=False)) from None
    except (BudgetSpent, SolverBroken) as stop:
        reason = f"{BUDGET_SPENT}." if isinstance(stop, BudgetSpent) else str(stop)
        return _completed(model, Result(problem=model.name, method=method, evaluations=0, reason=reason), used, False)


def _run(model: Model, method: str, options: Options) -> Result:
    if model.system is not None and not METHODS[method].samples:
        from relcli.methods.systems.first_order import run_system

        return run_system(model, model.system, method, options)
    result: Result = import_module(f"relcli.methods.{METHODS[method].module}").run(model, options)
    return result


def _completed(model: Model, result: Result, used_before: int, may_evaluate: bool = True) -> Result:
    if model.margin is not None and (may_evaluate or model.external is None):
        with suppress(BudgetSpent):
            result = replace(result, measures=measures_of(model, model.margin))
    warnings = model.warnings + result.warnings
    if result.reason and result.reason.startswith(BUDGET_SPENT):
        warnings = (
            *(w for w in warnings if w.code != "budget-reached"),
            Notice("budget-reached", "The evaluations ran out."),
        )
    if model.external is not None and model.meter is not None:
        reason = result.reason and (model.meter.why_nothing_works() or result.reason)
        result = replace(result, evaluations=model.meter.used - used_before, reason=reason)
        if trouble := model.meter.trouble():
            warnings += (Notice("failed-evaluations", trouble),)
    return replace(result, warnings=warnings)
