import mpmath as mp
import numpy as np
import pytest

from relcli.numerics import normal
from relcli.numerics.arrays import quiet
from relcli.numerics.roots import find_root


@pytest.mark.parametrize("size", [1, 30_000], ids=["standard library", "scipy"])
@pytest.mark.parametrize("u", [-200, -38, -37, -9, -0.3, 0, 2, 9, 37])
def test_log_cdf_and_its_inverse(size, u):
    with mp.workdps(340):
        expected = float(mp.log(mp.ncdf(u)))
    with quiet():
        assert normal.logcdf(np.full(size, float(u)))[0] == pytest.approx(expected, rel=1e-12, abs=0)
        assert normal.from_logcdf(np.full(size, expected))[0] == pytest.approx(u, abs=1e-10)


@pytest.mark.parametrize(
    "function, root",
    [
        (lambda x: x**3 - 2, 2 ** (1 / 3)),
        (lambda x: -1 if x < 0.3 else np.inf, 0.3),
        (lambda x: 1e-200 * (x - 1.1), 1.1),
    ],
)
def test_root_finder(function, root):
    assert find_root(function, 0, 5) == pytest.approx(root, rel=1e-14)
