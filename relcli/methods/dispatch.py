"""Runs a method by its name, and adds what does not depend on the method."""

from dataclasses import replace
from importlib import import_module

from relcli.methods.measures import measures_of
from relcli.methods.options import Options
from relcli.methods.result import Interrupted, Result
from relcli.model.arrays import quiet
from relcli.model.model import Model


def analyse(model: Model, method: str, options: Options) -> Result:
    try:
        with quiet():
            return _completed(model, import_module(f"relcli.methods.{method}").run(model, options))
    except Interrupted as interruption:
        raise Interrupted(_completed(model, interruption.result)) from None


def _completed(model: Model, result: Result) -> Result:
    measures = None if model.margin is None else measures_of(model, model.margin)
    return replace(result, warnings=model.warnings + result.warnings, measures=measures)
