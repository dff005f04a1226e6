import math

import numpy as np
import pytest
from scipy import special, stats

from relcli.fitting.dependence import FittedCopula, chance_of_corner, dependence, log_density
from relcli.fitting.fit import NoFit, Sample
from relcli.joint.copulas.archimedean import Clayton, Frank, GumbelCopula
from relcli.joint.copulas.elliptical import GaussianCopula, Student
from tests.support import codes

COPULAS = {
    "gaussian": GaussianCopula(0.7), "student": Student(0.7, 3), "clayton": Clayton(2),
    "gumbel": GumbelCopula(2), "frank": Frank(6),
}  # fmt: skip


def of(x, y):
    counts = np.ones(len(x))
    return dependence(*(Sample(np.array(v, float), counts, np.zeros(len(x)), name) for v, name in ((x, "a"), (y, "b"))))


def drawn(family, n):
    return COPULAS[family].z_of(np.random.default_rng(1).standard_normal((2, n)))


@pytest.mark.parametrize("family", COPULAS)
def test_a_density_is_the_slope_of_the_conditional_probability(family):
    copula, u, step = COPULAS[family], np.array([[0.02, 0.3, 0.9, 0.97], [0.05, 0.8, 0.4, 0.99]]), [[0], [1e-6]]
    above, below = (special.ndtr(copula.u_of(special.ndtri(v))[1]) for v in (u + step, u - step))
    density = log_density(family, u, getattr(copula, "df", None))(copula.theta)
    assert np.exp(density) == pytest.approx((above - below) / 2e-6, rel=1e-5)


@pytest.mark.parametrize(
    ("family", "rotation", "signs"),
    [
        ("student", 0, (1, 1)), ("frank", 0, (1, -1)), ("gumbel", 0, (1, 1)), ("gumbel", 270, (1, -1)),
        ("clayton", 90, (-1, 1)), ("clayton", 0, (1, 1)), ("gumbel", 180, (-1, -1)),
    ],
)  # fmt: skip
def test_the_copula_that_drew_the_pairs_wins(family, rotation, signs):
    x, y = drawn(family, 1000) * np.array(signs)[:, None]
    best, copula = of(np.exp(x), y).copulas[0], COPULAS[family]
    assert (best.family, best.rotation) == (family, rotation)
    standard_error = math.sqrt(4 / 9 / 1000)
    assert best.tau == pytest.approx(math.prod(signs) * copula.tau_of(copula.theta), abs=3 * standard_error)


def test_corners_against_closed_forms():
    clayton = FittedCopula("clayton", 0, 0.5, 2, None, 0, 0)
    low = (0.05**-2 + 0.1**-2 - 1) ** -0.5
    assert chance_of_corner(clayton, (-1, -1), 0.05, 0.1) == pytest.approx(low, rel=1e-5)
    assert chance_of_corner(clayton._replace(rotation=90), (1, -1), 0.05, 0.1) == pytest.approx(low, rel=1e-5)
    high = 1 - 2 * 0.95 + 0.95 ** math.sqrt(2)
    assert chance_of_corner(clayton._replace(family="gumbel"), (1, 1), 0.05, 0.05) == pytest.approx(high, rel=1e-4)


def test_joint_extremes_show_at_the_end_that_has_them():
    high, low = of(*drawn("clayton", 2000)).extremes
    assert (high.beyond_gaussian, low.beyond_gaussian, low.beyond_best) == (False, True, False)
    assert low.independent == pytest.approx(2000 * 0.05**2)


def test_ties():
    long = np.repeat([[1, 1, 2, 2, 3], [1, 2, 1, 3, 3]], [30, 10, 10, 20, 15], axis=1)
    found = of(*long)
    assert (found.pearson, found.spearman) == pytest.approx((stats.pearsonr(*long)[0], stats.spearmanr(*long)[0]))
    assert any("many equal values" in warning.message for warning in found.warnings)


def test_a_long_record_is_thinned_whatever_its_order(monkeypatch):
    monkeypatch.setattr("relcli.fitting.dependence._MOST_FITTED", 300)
    x, y = drawn("gumbel", 2000)
    found = of(x, y)
    assert (found.n, found.n_fitted) == (2000, 300)
    assert found.copulas == of(x[::-1], y[::-1]).copulas


def test_the_ends_of_the_range():
    found = of(range(8), range(0, -8, -1))
    assert (found.tau, found.copulas[0].tau) == pytest.approx((-1, -1), abs=0.01)
    assert "short-record" in codes(found)
    with pytest.raises(NoFit, match="every value of b is the same"):
        of(range(8), [1] * 8)
    with pytest.raises(NoFit, match="at least 5"):
        of([1, 2], [2, 1])
