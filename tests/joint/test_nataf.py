import math

import numpy as np
import pytest
from scipy import stats

import relcli
from relcli.joint import nataf
from relcli.problem.problem import model_of
from tests.support import distribution, problem

MARGINALS = {
    "normal": ({"mean": 3, "std": 2}, stats.norm(3, 2)),
    "lognormal": ({"mu_log": 0, "sigma_log": 0.8}, stats.lognorm(0.8)),
    "uniform": ({"lower": 0, "upper": 2}, stats.uniform(0, 2)),
    "gumbel": ({"loc": 1, "scale": 2}, stats.gumbel_r(1, 2)),
    "gamma": ({"shape": 0.7, "scale": 2}, stats.gamma(0.7, 0, 2)),
    "frechet": ({"shape": 5, "scale": 1}, stats.invweibull(5)),
}


def by_double_integral(a, b, normal_rho):
    u, weights = np.polynomial.hermite_e.hermegauss(70)
    weights = weights / weights.sum()

    def standardised(reference, z):
        x = np.where(z < 0, reference.ppf(stats.norm.cdf(z)), reference.isf(stats.norm.sf(z)))
        return (x - reference.mean()) / reference.std()

    second = standardised(b, normal_rho * u[:, None] + math.sqrt(1 - normal_rho**2) * u)
    return (weights * standardised(a, u)) @ second @ weights


@pytest.mark.parametrize("first", MARGINALS)
@pytest.mark.parametrize("second", MARGINALS)
@pytest.mark.parametrize("rho", [-0.4, 0.75])
def test_normal_space_correlation_gives_back_the_stated_one(first, second, rho):
    a, b = (distribution(distribution=name, **MARGINALS[name][0]) for name in (first, second))
    normal_rho = nataf.normal_correlation(a, b, rho)
    assert by_double_integral(MARGINALS[first][1], MARGINALS[second][1], normal_rho) == pytest.approx(rho, abs=1e-8)
    assert nataf.pearson(a, b, normal_rho) == pytest.approx(rho, abs=1e-12)


def test_range_of_two_exponentials():
    exponential = distribution(distribution="exponential", mean=1)
    assert nataf.attainable(exponential, exponential) == pytest.approx((1 - math.pi**2 / 6, 1))


@pytest.mark.parametrize(
    "kind, normal_rho",
    [
        ("pearson", math.log1p(0.7 * math.expm1(0.64)) / 0.64),
        ("spearman", 2 * math.sin(0.7 * math.pi / 6)),
        ("normal", 0.7),
    ],
)
def test_correlated_lognormals_have_a_closed_form(kind, normal_rho):
    variables = {name: {"distribution": "lognormal", "mu_log": 0, "sigma_log": 0.8} for name in "AB"}
    stated = problem("6*A - B", variables, correlations=[["A", "B", 0.7]], correlation_type=kind)
    assert relcli.run(stated).beta == pytest.approx(math.log(6) / (0.8 * math.sqrt(2 - 2 * normal_rho)))
    model = model_of(stated)
    assert model.joint.pearson(model.joint.pairs[0]) == pytest.approx(math.expm1(0.64 * normal_rho) / math.expm1(0.64))
