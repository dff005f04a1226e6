import math

import pytest

import relcli
from tests.support import normal, problem


@pytest.mark.parametrize("rho", [0, -0.1])
@pytest.mark.parametrize("mean", [4.2, 5])
def test_a_design_point_on_a_knot(mean, rho):
    """Both are 2 there, where the load's normal image is 2 and its slope falls to a third."""
    load = {"distribution": "tabulated", "values": [0, 2, 3], "beta": [0, -2, -5]}
    pairs = {"correlations": [["R", "S", rho]], "correlation_type": "normal"}
    result, z = relcli.run(problem("R - S", {"R": normal(mean, 1), "S": load}, **pairs)), 2 - mean
    assert result.design_point["S"] == pytest.approx(2, abs=1e-4)
    assert result.beta == pytest.approx(math.sqrt((4 - 4 * rho * z + z * z) / (1 - rho**2)), abs=1e-5)
