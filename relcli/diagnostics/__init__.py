"""All that can be wrong with a finding, in the order in which every run passes through the diagnostics.

A diagnostic reads the event and the region that the method found. It knows no kind of event from another.
"""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from relcli.events.event import Event, Finding
from relcli.events.kinds import has_scenarios
from relcli.methods.study import Study
from relcli.model.limit_state import BudgetSpent
from relcli.model.model import Model
from relcli.notices import Code
from relcli.results.first_order import check_of
from relcli.results.sampled import CUT_SHORT, INTERRUPTED, SampledResult


class Diagnostic(NamedTuple):
    name: str  # of its module and its function, which takes the event, the finding and the study
    may_apply: Callable[[Event, Finding], object]  # a quick test, which spares most runs the import
    evaluates: bool = False  # on the run's own budget. The others evaluate only formulas, and for nothing.


def _has_an_operation(model: Model, *operations: str) -> bool:
    tapes = [model.limit_state.tape, *(model.external.input_tapes if model.external else ())]
    return any(node.operation in operations for tape in tapes for node in tape.nodes)


def _may_be_undefined(event: Event, finding: Finding) -> object:
    is_unseen = event.model.external and _has_an_operation(event.model, "sqrt", "log", "log10", "^", "asin", "acos")
    return is_unseen or event.space.undefined or finding.region.saw_undefined


DIAGNOSTICS = (
    Diagnostic("check.with_its_check", lambda event, finding: finding.result.method != "mc", evaluates=True),
    Diagnostic("undefined.undefined_g", _may_be_undefined, evaluates=True),
    Diagnostic("check.approximation_judged", lambda event, finding: check_of(finding.result)),
    Diagnostic(
        "undefined.undefined_observations", lambda event, finding: event.model.life and event.model.life.observations
    ),
    Diagnostic("never_negative.impossible_failure", lambda event, finding: finding.result.pf is None),
    Diagnostic("undefined.parameters_out_of_range", lambda event, finding: event.model.joint.conditionals),
    Diagnostic(
        "tables.beyond_a_tabulated_variable",
        lambda event, finding: any(each.family in ("tabulated", "mixture") for each in event.model.variables),
    ),
    Diagnostic("tables.beyond_a_table", lambda event, finding: event.model.tables or event.model.brackets),
    Diagnostic("rare_values.stepped_over", lambda event, finding: event.model.life and has_scenarios(event.model)),
    Diagnostic("never_negative.not_a_margin", lambda event, finding: True),
    Diagnostic("poles.hidden_poles", lambda event, finding: _has_an_operation(event.model, "/", "^", "tan")),
)


def diagnosed(event: Event, finding: Finding, study: Study) -> Finding:
    """Ctrl-C stops those that evaluate g. A sampled result then stands, with a warning that it is not checked."""
    for name, may_apply, evaluates in DIAGNOSTICS:
        is_stopped = event.space.was_cut_short or Code.INTERRUPTED in dict(finding.result.warnings)
        if may_apply(event, finding) and not (evaluates and is_stopped):
            try:
                module, function = name.split(".")
                finding = getattr(import_module(f"relcli.diagnostics.{module}"), function)(event, finding, study)
            except BudgetSpent:  # the budget keeps a count of this, from which the run is marked as cut short
                pass
            except KeyboardInterrupt:
                if not (evaluates and isinstance(finding.result, SampledResult)):
                    raise KeyboardInterrupt from None
                finding = finding.warned(INTERRUPTED, CUT_SHORT)
    return finding
