"""Warnings that g does not mean what was intended, which only a run can show."""

import numpy as np

from relcli.diagnostics.never_negative import with_never_negative_warning
from relcli.diagnostics.out_of_range import with_parameter_named
from relcli.diagnostics.poles import with_pole_warning
from relcli.methods.study import Study
from relcli.model.model import Model
from relcli.results.result import Result

_MOST_POINTS = 20_000


def with_hindsight(model: Model, result: Result, study: Study) -> Result:
    """It costs no evaluation of an external model, and nothing from the budget."""
    seen, result = None, with_parameter_named(model.joint, result)
    if study.runner is not None:
        points = np.hstack(study.runner.seen) if study.runner.seen else np.empty((0, 0))
        points = points[:, np.isfinite(points).all(axis=0)]
        seen = np.unique(points[:, :: points.shape[1] // _MOST_POINTS + 1], axis=1)
    if any(variable.family in ("tabulated", "mixture") for variable in model.variables):
        from relcli.diagnostics.tabulated import with_beyond_table_warning

        result = with_beyond_table_warning(model, result, seen)
    if model.tables or model.brackets:
        from relcli.diagnostics.tables import with_table_and_root_warnings

        result = with_table_and_root_warnings(model, result, seen)
    return with_pole_warning(model, with_never_negative_warning(model, result, seen), seen)
