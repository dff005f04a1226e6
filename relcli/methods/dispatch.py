"""Runs a method by its name, and adds what does not depend on the method."""

from dataclasses import replace
from importlib import import_module

from relcli.methods import METHODS
from relcli.methods.measures import measures_of
from relcli.methods.options import Options
from relcli.methods.result import Interrupted, Result
from relcli.model.arrays import quiet
from relcli.model.model import Model


def analyse(model: Model, method: str, options: Options) -> Result:
    try:
        with quiet():
            return _completed(model, _run(model, method, options))
    except Interrupted as interruption:
        raise Interrupted(_completed(model, interruption.result)) from None


def _run(model: Model, method: str, options: Options) -> Result:
    if model.system is not None and not METHODS[method].samples:
        from relcli.methods.systems.first_order import run_system

        return run_system(model, model.system, method, options)
    result: Result = import_module(f"relcli.methods.{METHODS[method].module}").run(model, options)
    return result


def _completed(model: Model, result: Result) -> Result:
    measures = None if model.margin is None else measures_of(model, model.margin)
    return replace(result, warnings=model.warnings + result.warnings, measures=measures)
