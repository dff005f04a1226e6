"""One result in full: the problem, the method's working, and last the verdict."""

from collections.abc import Mapping

from relcli.model.model import Model
from relcli.render.design_tables import additions, trials_table
from relcli.render.document import Document, Text
from relcli.render.life_words import Period
from relcli.render.model_tables import View, introduction
from relcli.render.steps import method_parts
from relcli.render.verdict import verdicts
from relcli.results.first_order import importance_of
from relcli.results.result import Result


def result_document(
    model: Model, result: Result, changes: Mapping[str, float], whole: bool = False, per_step: bool = False
) -> Document:
    view = View(model, whole, importance_of(result))
    scope = Period(model.life, per_step, model.definitions)
    trials = [trials_table(result.solved, scope)] if result.solved and (result.solved.trials or not model.life) else []
    body = [*working(view, result), *additions(view, result)]
    if model.life:
        from relcli.render.life_tables import life_parts

        body += life_parts(view, result)
    lines = verdicts(result, scope)
    if result.optimum:
        from relcli.render.decisions import optimum_parts, optimum_verdict

        body += optimum_parts(result.optimum, whole)
        lines += optimum_verdict(result.optimum, lines[0].tone)
    return [*introduction(view, changes), *trials, *body, *lines]


def working(view: View, result: Result) -> Document:
    if type(result) is Result:  # no method ran
        return []
    document = method_parts(view, result)
    if view.model.external is not None:
        times = "once" if result.evaluations == 1 else f"{result.evaluations:,} times"
        document.append(Text([f"The model was evaluated {times}."]))
    return document
