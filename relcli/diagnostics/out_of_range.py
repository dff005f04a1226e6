"""Names the random parameter that makes samples undefined by leaving its range."""

import numpy as np

from relcli.diagnostics.formulas import formulas_of, scattered
from relcli.distributions.base import ParameterError
from relcli.events.event import Event
from relcli.events.kinds import event_of
from relcli.events.region import Finding
from relcli.joint.joint import Joint
from relcli.methods.study import Study
from relcli.notices import Code, Notice
from relcli.numerics.arrays import Array, quiet
from relcli.sampling.streams import Draws, Stream

_PROBES = 1000
_SCALES = (1.0, 2.0, 4.0)  # of the probes, in standard deviations


def out_of_range(joint: Joint, x: Array | None = None) -> Notice | None:
    """At the first of these points where one is; or else among some plain samples."""
    if x is None:
        with quiet():
            x = joint.x_of(Draws(0, Stream.PROBES).normal(joint.dimension, _PROBES))
    for block in joint.conditionals:
        for column in np.flatnonzero(np.isnan(x[block.row]))[:1]:
            try:
                block.at(x[:, column])
                why = "it has no spread."
            except ParameterError as error:
                why = str(error)
            name, at = joint.names[block.row], (f"{joint.names[row]} = {x[row, column]:.4g}" for row in block.given)
            message = f"{name} is undefined in some samples, such as at {', '.join(at)}: {why}"
            return Notice(Code.PARAMETER_OUT_OF_RANGE, f"{message} Keep its parameters in range, as with max(…).")
    return None


def parameters_out_of_range(event: Event, finding: Finding, study: Study) -> Finding:
    result, region = finding
    if result.converged and Code.UNDEFINED_SAMPLES not in dict(result.warnings):
        return finding
    free = formulas_of(event) or event_of(event.model._replace(life=None))
    notice = out_of_range(event.model.joint, scattered(free, region, _SCALES, _PROBES))
    return finding.also_warned(*filter(None, [notice]))
