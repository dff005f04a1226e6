import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

from relcli.distributions.table import TOLERANCE, quick_from_u, table_of
from relcli.numerics.arrays import quiet
from tests.support import distribution

U = np.linspace(-9.5, 9.5, 20_011)


@pytest.mark.parametrize(
    "stated, reference",
    [
        ({"distribution": "gamma", "shape": 2, "scale": 3}, stats.gamma(2, 0, 3)),
        ({"distribution": "gamma", "shape": 0.2, "scale": 1e-19}, stats.gamma(0.2, 0, 1e-19)),
        ({"distribution": "gamma", "shape": 5000, "scale": 1}, stats.gamma(5000)),
        ({"distribution": "beta", "shape_a": 0.93, "shape_b": 3.2}, stats.beta(0.93, 3.2)),
        ({"distribution": "gumbel", "loc": 1, "scale": 2}, stats.gumbel_r(1, 2)),
        ({"distribution": "frechet", "shape": 1.5, "scale": 2}, stats.invweibull(1.5, 0, 2)),
    ],
)
def test_the_error_bound_holds_in_both_tails(stated, reference):
    built = distribution(**stated)
    assert table_of(built) is not None
    exact = np.where(U < 0, reference.ppf(stats.norm.cdf(U)), reference.isf(stats.norm.sf(U)))
    with quiet():
        allowed = 1.5 * TOLERANCE * stats.norm.pdf(U) / reference.pdf(exact) + 32 * np.spacing(np.abs(exact))
        assert (np.abs(quick_from_u(built, U) - exact) <= allowed).all()


def test_a_distribution_that_no_table_fits_is_computed_exactly():
    built = distribution(distribution="scipy.dweibull", args={"c": 3})  # its quantile is vertical at the median
    assert table_of(built) is None
    assert quick_from_u(built, U[9000:19000]) == pytest.approx(stats.dweibull(3).isf(stats.norm.sf(U[9000:19000])))


@pytest.mark.parametrize(
    "name, args, density",
    [
        ("skewnorm", {"a": 4}, lambda x: 2 * mpmath.npdf(x) * mpmath.ncdf(4 * x)),
        ("rice", {"b": 2}, lambda x: x * mpmath.exp(-(x * x + 4) / 2) * mpmath.besseli(0, 2 * x)),
    ],
)
def test_tails_that_scipy_loses_are_integrated_from_the_density(name, args, density):
    """SciPy's own inverse is wrong or missing beyond six standard deviations."""
    built = distribution(distribution=f"scipy.{name}", args=args)
    assert table_of(built) is not None
    built = pickle.loads(pickle.dumps(built))  # as a cluster's worker gets it
    for u in (-12, -7, -1, 2, 8, 12):
        x = float(built.from_u(np.array([float(u)]))[0])
        far = max(x - 3, built.lower) if u < 0 else x + 12
        with mpmath.workdps(45):
            tail = abs(mpmath.quad(density, np.linspace(x, far, 4).tolist()))
        assert float(tail) == pytest.approx(stats.norm.sf(abs(u)), rel=1e-9, abs=0)
        assert built.to_u(np.array([x])) == pytest.approx(u, abs=1e-9)
