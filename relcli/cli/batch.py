"""Analyses each problem named, and shows one in full or several as a summary."""

from collections.abc import Mapping, Sequence
from typing import Any

from relcli.cli import status
from relcli.cli.console import error_text, report_error, say, warn
from relcli.cli.formats import show, show_json
from relcli.cli.inputs import Input, find_inputs
from relcli.cli.parameters import chosen_format
from relcli.cli.progress import progress_bar
from relcli.methods import flag
from relcli.methods.dispatch import analyse
from relcli.methods.options import Options, checked_options
from relcli.methods.result import Interrupted, Result
from relcli.problem.problem import Problem, changes_of, model_of, with_values
from relcli.render.document import Document
from relcli.render.result_document import result_document
from relcli.render.verdict import Rejected, records, summary


def run_batch(
    files: Sequence[str],
    method: str,
    changes: Mapping[str, float] | None,
    format_name: str | None,
    as_json: bool,
    **settings: Any,
) -> int:
    format_name = chosen_format(format_name, as_json)
    options = checked_options(method, settings, flag)
    inputs = find_inputs(files)
    if len(inputs) > 1:
        return _run_several(inputs, method, changes or {}, options, format_name)
    problem = with_values(inputs[0].load(), changes or {})
    result, code = attempt(problem, method, options)
    show_result(problem, result, format_name)
    return code


def attempt(problem: Problem, method: str, options: Options) -> tuple[Result, int]:
    try:
        with progress_bar(problem.name) as progress:
            result = analyse(model_of(problem), method, options._replace(progress=progress))
    except Interrupted as interruption:
        return interruption.result, status.INTERRUPTED
    return result, status.ANSWERED if result.converged else status.NO_ANSWER


def show_result(problem: Problem, result: Result, format_name: str) -> None:
    if format_name == "json":
        show_json(result.to_dict())
    else:
        whole = format_name == "csv"
        document: Document = [records([result])] if whole else []
        document += result_document(model_of(problem), result, changes_of(problem), whole)
        show(document, format_name, result.warnings)
    tell_doubts(result)


def tell_doubts(result: Result, about: str = "") -> None:
    for warning in result.warnings:
        warn(warning.message, warning.code, about)
    if result.reason:
        say(f"{about}: {result.reason}" if about else result.reason, "no answer", "bad")


def _run_several(
    inputs: Sequence[Input], method: str, changes: Mapping[str, float], options: Options, format_name: str
) -> int:
    outcomes: list[Result | Rejected] = []
    worst = status.ANSWERED
    for source in inputs:
        outcome: Result | Rejected
        try:
            outcome, code = attempt(with_values(source.load(), changes), method, options)
            tell_doubts(outcome, source.label)
        except KeyboardInterrupt:
            worst = status.INTERRUPTED
            break
        except Exception as error:
            report_error(error, source.label)
            outcome, code = Rejected(source.label, error_text(error)), status.status_of(error)
        outcomes.append(outcome)
        worst = max(worst, code)
        if (format_name == "json" and not show_json(outcome.to_dict())) or code == status.INTERRUPTED:
            break
    if outcomes and format_name != "json":
        show([records(outcomes) if format_name == "csv" else summary(outcomes, method)], format_name)
    return worst
