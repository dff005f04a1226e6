"""Analyses each problem named, and shows one in full or several as a summary."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from relcli import api
from relcli.api.caller import Settings
from relcli.cli import status
from relcli.cli.console import error_text, report_error
from relcli.cli.inputs import Input, find_inputs, the_only
from relcli.cli.outlet import Outlet, outlet_for
from relcli.cli.results import answer, attempt, show, tell_doubts
from relcli.errors import InputError
from relcli.methods import flag
from relcli.methods.options import checked_options
from relcli.render.verdict import Rejected, records, summary
from relcli.results.result import Result


def run_batch(files: Sequence[str], **arguments: Any) -> int:
    if arguments["cases"] is not None or arguments["sheet"] is not None:
        return answer(api.run, the_only(files), **arguments)
    changes, *where = map(arguments.pop, ("changes", "output", "format_name", "as_json", "plot"))
    settings = {name: arguments[name] for name in Settings.__annotations__}
    # They are checked before any file is read, and a random seed is the same for all.
    seed, outlet = checked_options(arguments["method"], settings, flag).seed, outlet_for(*where)
    arguments |= {"set": changes, "seed": None if arguments["seed"] is None else seed}
    inputs = find_inputs(files, outlet.files, arguments["journal"])
    if len(inputs) > 1:
        if outlet.picture:
            raise InputError("--plot draws one problem. Name a single file.")
        if arguments["journal"] is not None:
            raise InputError("a journal belongs to one model. Run each problem with a journal of its own.")
        return outlet.close(_run_several(inputs, arguments, outlet))
    outcome, code = attempt(api.run, inputs[0].problem, arguments)
    return show(outcome, outlet, code)


def _run_several(inputs: Sequence[Input], arguments: Mapping[str, Any], outlet: Outlet) -> int:
    outcomes: list[Result | Rejected] = []
    worst, required = status.ANSWERED, arguments["require_beta"]
    for source in inputs:
        outcome: Result | Rejected
        try:
            found, code = attempt(api.run, source.problem, arguments)
            assert isinstance(found, Result)
            outcome = found
            tell_doubts(outcome, source.label)
        except KeyboardInterrupt:
            worst = status.INTERRUPTED
            break
        except Exception as error:
            report_error(error, source.label)
            outcome, code = Rejected(source.label, error_text(error)), status.status_of(error)
        outcomes.append(outcome)
        worst = max(worst, code)
        # A design check goes on though nobody reads its lines, because its exit status is the answer.
        unread = outlet.format == "json" and not outlet.show_json(outcome.to_dict()) and required is None
        if unread or code == status.INTERRUPTED:
            break
    if outcomes and outlet.format != "json":
        names = Counter(outcome.problem for outcome in outcomes)
        for index, (outcome, source) in enumerate(zip(outcomes, inputs, strict=False)):
            if isinstance(outcome, Result) and names[outcome.problem] > 1:
                outcomes[index] = replace(outcome, problem=f"{outcome.problem} ({source.label})")
        asked = arguments["method"], required, arguments["per_step"]
        outlet.show([records(outcomes) if outlet.format == "csv" else summary(outcomes, *asked)])
    return worst
