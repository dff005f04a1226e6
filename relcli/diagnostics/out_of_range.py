"""Names the random parameter that makes samples undefined by leaving its range."""

from dataclasses import replace

import numpy as np

from relcli.distributions.base import ParameterError
from relcli.joint.joint import Joint
from relcli.notices import Code, Notice
from relcli.numerics.arrays import quiet
from relcli.results.result import Result
from relcli.sampling.streams import Draws, Stream

_PROBES = 1000
_SCALES = (1.0, 2.0, 4.0)  # of the probes, in standard deviations


def out_of_range(joint: Joint, scales: tuple[float, ...] = _SCALES) -> Notice | None:
    for scale in scales if joint.conditionals else ():
        with quiet():
            x = joint.x_of(scale * Draws(0, Stream.PROBES).normal(joint.dimension, _PROBES))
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


def with_parameter_named(joint: Joint, result: Result) -> Result:
    is_troubled = Code.UNDEFINED_SAMPLES in dict(result.warnings) or not result.converged
    notice = out_of_range(joint) if is_troubled else None
    return result if notice is None else replace(result, warnings=(*result.warnings, notice))
