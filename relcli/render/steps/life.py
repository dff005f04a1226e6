"""The working over a life or given evidence: FORM's at the step that matters most, or the samples."""

from dataclasses import replace

from relcli.render.document import Cell, Document, Table, Text
from relcli.render.life_words import step_shown
from relcli.render.model_tables import View
from relcli.render.numbers import count, precision
from relcli.render.steps.form import check_line, search_parts
from relcli.render.steps.system import system_parts
from relcli.results.first_order import FormResult, SystemResult, check_of
from relcli.results.result import Result
from relcli.results.sampled import SampledResult


def life_parts(view: View, result: Result) -> Document:
    life = view.model.life
    assert life is not None
    if isinstance(result, SampledResult):
        row: list[Cell] = [count(result.samples), count(result.evaluations), precision(result.cov)]
        return [Table(f"Sampling (seed {result.seed})", ["samples", "evaluations of g", "cov"], [row])]
    if isinstance(result, FormResult) and result.iterations:
        own = search_parts(view, result)
    elif isinstance(result, SystemResult):
        own = system_parts(view, replace(result, check=None))
    else:
        return check_line(check_of(result), result.pf)
    why = " That step matters most, and the answer takes all the steps as a series system." if life.name else ""
    lead = Text([f"FORM's working is shown {step_shown(life, result)}, so its own β is not the answer.{why}"])
    return [lead, *own, *check_line(check_of(result), result.pf)]
