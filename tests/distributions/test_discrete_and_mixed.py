"""Variables with atoms, gaps and several parts, against CDFs written afresh in mpmath."""

import math
import pickle
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import relcli
from relcli.errors import InputError
from relcli.numerics.arrays import at, quiet
from relcli.problem.problem import model_of, with_values
from relcli.reporting.shapes import profile_of
from tests.distributions.test_distributions import digits_at
from tests.support import distribution, normal, problem


def mixture(*parts, **modifiers):
    return {"distribution": "mixture", "parts": [{"weight": weight, **part} for weight, part in parts], **modifiers}


def constant(value):
    return {"distribution": "constant", "value": value}


def uniform(lower, upper):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def bernoulli(p):
    return {"distribution": "bernoulli", "p": p}


def share(x, lower, upper):
    return min(max((x - lower) / (upper - lower), 0), 1)


def absent(x):
    return (x >= 0) * mp.mpf(7) / 8 + mp.ncdf(x, 3, 2) / 8


def apart(x):
    return share(x, 0, 1) / mp.mpf(2) + mp.mpf(x >= 2) / 4 + share(x, 3, 5) / mp.mpf(4)


def climates(x):
    return mp.ncdf(x) * 7 / 8 + mp.ncdf(x, 12, 0.5) / 8


def storms(rate):
    return lambda x: mp.exp(-rate * mp.exp(-((x / 2) ** 2))) if x >= 0 else 0


def three(x):
    return mp.mpf(2 * (x >= 1) + (x >= 2) + (x >= 4)) / 4


ABSENT = (7 / 8, constant(0)), (1 / 8, normal(3, 2))
APART = (0.5, uniform(0, 1)), (0.25, constant(2)), (0.25, uniform(3, 5))
CLIMATES = (7 / 8, normal()), (1 / 8, normal(12, 0.5))
STORM = {"distribution": "weibull", "shape": 2, "scale": 2}
THREE = {"distribution": "discrete", "values": [4, 1, 2, 1], "probabilities": ["1/4"] * 4}
CASES = {
    "usually absent": (mixture(*ABSENT), absent),
    "largest of those": (mixture(*ABSENT, max_of=50), lambda x: absent(x) ** 50),
    "a share of their time": (mixture(*ABSENT, max_of=0.5), lambda x: absent(x) ** 0.5),
    "smallest of those": (mixture(*ABSENT, min_of=3), lambda x: 1 - (1 - absent(x)) ** 3),
    "cut at its atom": (
        mixture(*ABSENT, truncate=[0, None]),
        lambda x: max(absent(x) - mp.ncdf(-1.5) / 8, 0) / (1 - mp.ncdf(-1.5) / 8) * (x >= 0),
    ),
    "gaps": (mixture(*APART), apart),
    "events with gaps": (mixture(*APART, events=2), lambda x: mp.exp(2 * apart(x) - 2) * (x >= 0)),
    "two climates": (mixture(*CLIMATES), climates),
    "largest of two climates": (mixture(*CLIMATES, max_of=4), lambda x: climates(x) ** 4),
    "rare storms": (STORM | {"events": 0.05}, storms(mp.mpf(0.05))),
    "storms in ten years": (STORM | {"events": 0.25, "max_of": 10}, storms(2.5)),
    "events without a lower end": (
        normal(10, 1) | {"events": 2},
        lambda x: mp.exp(-2 * mp.ncdf(10 - x)) - mp.exp(-2) * (x < 0),
    ),
    "nested": (
        mixture((0.5, THREE), (0.25, STORM | {"events": 1}), (0.25, mixture(*ABSENT))),
        lambda x: three(x) / 2 + storms(1)(x) / 4 + absent(x) / 4,
    ),
    "listed": (THREE, three),
    "largest listed": (THREE | {"max_of": 3}, lambda x: three(x) ** 3),
    "smallest listed": (THREE | {"min_of": 3}, lambda x: 1 - (1 - three(x)) ** 3),
    "cut list": (THREE | {"truncate": [2, 4]}, lambda x: max(2 * three(x) - 1, 0)),
}
every_case = pytest.mark.parametrize("stated, cdf", CASES.values(), ids=CASES)


@every_case
def test_from_u_is_the_quantile_in_both_tails(stated, cdf):
    built = pickle.loads(pickle.dumps(distribution(**stated)))
    u = np.array([-20, -8, *np.linspace(-4, 4, 18), 8, 20, 36])
    with quiet():
        values = built.from_u(u)
    assert (np.diff(values) >= 0).all()
    for z, x in zip(u.tolist(), values.tolist(), strict=True):
        with digits_at(z):
            room, slack = 16 * math.ulp(x), 1e-9 * mp.ncdf(-abs(z))
            assert cdf(mp.mpf(x) - room) - slack <= mp.ncdf(z) <= cdf(mp.mpf(x) + room) + slack, z


@every_case
def test_moments_are_the_integrals_of_the_cdf(stated, cdf):
    built, start = distribution(**stated), -25

    above = cache(lambda x: float(1 - cdf(x)))

    @cache
    def moment(power):
        def integrand(x):
            return power * (x - start) ** (power - 1) * above(x)

        return integrate.quad(integrand, start, 30, points=[0, 1, 2, 3, 4, 5, 12], epsabs=1e-11, epsrel=1e-12)[0]

    assert built.mean == pytest.approx(start + moment(1), abs=1e-7)
    assert built.std == pytest.approx(math.sqrt(moment(2) - moment(1) ** 2), rel=1e-6)


@every_case
def test_the_scenarios_add_up_to_the_whole(stated, cdf):
    built = distribution(**stated)
    cases = built.scenarios() or [(1, built)]
    for x in (-1, 0, 0.5, 2, 3.5, 11.8):
        below = [p * (x >= case if isinstance(case, float) else math.exp(at(case.logcdf, x))) for p, case in cases]
        assert sum(below) == pytest.approx(float(cdf(x)), abs=1e-12)


@every_case
def test_the_slope_is_that_of_from_u(stated, cdf):
    built = distribution(**stated)
    for u in (-2.1, 0.3, 1.3, 3.3):
        rise = (at(built.from_u, u + 1e-6) - at(built.from_u, u - 1e-6)) / 2e-6
        assert at(built.slope, u) == pytest.approx(rise, rel=1e-5, abs=1e-8)


# The engines run one tape, so the kernel needs only a case of each kind of look-up.
IN_THE_KERNEL = ["usually absent", "largest of those", "gaps", "rare storms", "nested", "listed"]


@pytest.mark.parametrize("engine, names", [("numpy", CASES), ("compiled", IN_THE_KERNEL)])
def test_sampling_draws_them_all(engine, names):
    if engine == "compiled":
        pytest.importorskip("llvmlite")
    count, n = {"distribution": "poisson", "mean": 2}, 40_000
    counted = count, lambda x: stats.poisson.cdf(x, 2)
    for stated, cdf in [*map(CASES.get, names), counted]:
        x = 9.5 if stated.get("mean") == 10 else 2.5
        result, exact = relcli.run(problem(f"X - {x}", {"X": stated}), "mc", n=n, engine=engine), float(cdf(x))
        assert result.engine == engine, stated
        assert result.pf == pytest.approx(exact, abs=4 * math.sqrt(exact * (1 - exact) / n)), stated


@pytest.mark.parametrize("sampler", ["lhs", "sobol"])
def test_stratified_designs_draw_a_mixture(sampler):
    result = relcli.run(problem("2.5 - X", {"X": mixture(*ABSENT)}), "mc", n=16384, sampler=sampler)
    assert result.pf == pytest.approx(float(1 - absent(2.5)), abs=0.002)


def test_a_rare_value_keeps_its_digits():
    rare, edge = distribution(**bernoulli(1e-12)), stats.norm.isf(1e-12)
    assert rare.from_u(np.array([edge - 1e-9, edge + 1e-9])).tolist() == [0, 1]
    assert at(rare.to_u, 1) == pytest.approx(stats.norm.isf(0.5e-12), abs=1e-12)
    assert distribution(**bernoulli(1e-12), max_of=50).mean == pytest.approx(5e-11, rel=1e-9, abs=0)


def test_an_atom_maps_to_the_middle_of_its_step():
    assert at(distribution(**mixture(*APART)).to_u, 2) == pytest.approx(stats.norm.ppf(0.625))


def test_a_fractile_on_the_edge_of_a_step_is_the_lower_value():
    listed = distribution(distribution="discrete", values=[1, 2, 3], probabilities=[0.9, 0.05, 0.05])
    assert [listed.quantile(p) for p in (0.9, 0.95, 0.9501)] == [1, 2, 3]


@pytest.mark.parametrize(
    "stated, reference",
    [
        ({"distribution": "poisson", "mean": 0.01}, stats.poisson(0.01)),
        ({"distribution": "poisson", "mean": 1000}, stats.poisson(1000)),
        ({"distribution": "binomial", "n": 5000, "p": 0.3}, stats.binom(5000, 0.3)),
        ({"distribution": "scipy.nbinom", "args": {"n": 3, "p": 0.2, "loc": 1}}, stats.nbinom(3, 0.2, 1)),
    ],
)
def test_counts_reach_far_into_both_tails(stated, reference):
    built = distribution(**stated)
    assert (built.mean, built.std) == pytest.approx((reference.mean(), reference.std()), rel=1e-12)
    low, high = at(built.from_u, -25), at(built.from_u, 30)
    assert reference.cdf(low - 1) < stats.norm.cdf(-25) <= reference.cdf(low)
    assert reference.sf(high) <= stats.norm.sf(30) < reference.sf(high - 1)


def test_a_huge_count():
    built = distribution(distribution="poisson", mean=1e7)
    assert (built.mean, built.std**2) == pytest.approx((1e7, 1e7), rel=1e-11)


@pytest.mark.parametrize(
    "stated, value",
    [
        (bernoulli(0), 0),
        (bernoulli(1), 1),
        (THREE | {"truncate": [3, 5]}, 4),
        (mixture((1, constant(7)), (0, STORM)), 7),
    ],
)
def test_one_possible_value_is_a_constant(stated, value):
    assert model_of(problem("X + Y", {"X": stated, "Y": normal()})).constants == {"X": value}


@pytest.mark.parametrize(
    "stated, says",
    [
        (bernoulli(5), "from 0 to 1"),
        ({"distribution": "binomial", "n": 2.5, "p": 0.5}, "whole"),
        ({"distribution": "poisson", "mean": 1e12}, "A normal with mean 1e\\+12 and std 1e\\+06"),
        ({"distribution": "poisson", "mean": 4, "std": 0}, "has no std"),
        ({"distribution": "scipy.binom", "args": {"n": 3, "p": 2}}, "does not accept"),
        ({"distribution": "scipy.zipf", "args": {"a": 1.5}}, "values that matter"),
        (THREE | {"probabilities": [0.3, 0.3, 0.3, 0.099]}, "add up to 0.999"),
        (THREE | {"probabilities": [1]}, "values has 4 entries and probabilities has 1"),
        (THREE | {"truncate": [2.1, 3]}, "leaves nothing"),
        (mixture((0.5, STORM), (0.6, STORM)), "weights add up to 1.1"),
        (mixture((1.5, STORM), (-0.5, STORM)), "from 0 to 1"),
        (mixture((1, normal(0, -1))), r"parts\[1\]: std cannot be negative"),
        (mixture((1, {"distribution": "normal", "mean": 1})), r"parts\[1\]: std \(or cov\) is missing"),
        ({"distribution": "mixture", "parts": [STORM]}, "needs one weight"),
        ({"distribution": "mixture"}, "parts is missing"),
        (STORM | {"events": 0}, "events must be above 0"),
        (STORM | {"max_of": 2, "min_of": 2}, "Keep one"),
    ],
)
def test_refusals(stated, says):
    with pytest.raises(InputError, match=says):
        distribution(**stated)


def test_a_part_can_be_changed():
    changed = with_values(problem("X", {"X": mixture(*ABSENT)}), {"X.parts[2].mean": 16})
    assert model_of(changed).joint.means[0] == pytest.approx(2)


def normal_correlation(first, second, rho):
    return model_of(problem("A + B", {"A": first, "B": second}, correlations=[["A", "B", rho]])).joint.pairs[0].normal


def test_pearson_correlations_with_steps():
    biserial = stats.norm.pdf(stats.norm.isf(0.01)) / math.sqrt(0.01 * 0.99)
    assert normal_correlation(bernoulli(0.01), normal(), 0.2) == pytest.approx(0.2 / biserial, rel=1e-7)
    assert normal_correlation(bernoulli(0.5), bernoulli(0.5), 0.6) == pytest.approx(math.sin(0.3 * math.pi), rel=1e-7)
    with pytest.raises(InputError, match="correlation_type: normal"):
        normal_correlation(bernoulli(0.5), bernoulli(0.5), 0.95)


def test_sensitivities_to_a_probability_and_to_a_part():
    variables = {"R": normal(5, 1), "open": bernoulli(0.01), "S": mixture((0.5, constant(0)), (0.5, constant(1)))}

    def beta(p=0.01, load=1):
        cases = [(a * 0.5, 5 - 2 * x - s) for a, x in ((1 - p, 0), (p, 1)) for s in (0, load)]
        return stats.norm.isf(sum(weight * stats.norm.sf(margin) for weight, margin in cases))

    found = relcli.run(problem("R - 2*open - S", variables), "form", sensitivity=True).sensitivity
    assert found["open"]["p"] == pytest.approx((beta(p=0.010001) - beta(p=0.009999)) / 2e-6, rel=1e-3)
    assert found["S"]["parts[2].value"] == pytest.approx((beta(load=1.0001) - beta(load=0.9999)) / 2e-4, rel=1e-3)
    assert found["S"]["std"] is None


@pytest.mark.parametrize(
    "stated", [{"distribution": "student_t", "df": 5}, {"distribution": "pert", "lower": 0, "mode": 1, "upper": 4}]
)
def test_the_mean_moves_a_family_that_is_not_stated_by_it(stated):
    shifted = problem("3 - X - c", {"X": stated}, constants={"c": 0})
    found = relcli.run(shifted, "form", sensitivity=True).sensitivity
    assert found["X"]["mean"] == pytest.approx(found["c"], rel=1e-5)


def test_a_figure_shows_the_atom_and_a_rare_part():
    profile = profile_of(distribution(**mixture((0.9999, constant(0)), (0.0001, normal(50, 1)))))
    assert profile.atoms == [(0, pytest.approx(0.9999))]
    assert profile.x[profile.density.argmax()] == pytest.approx(50, abs=0.2)


def test_a_part_cannot_have_a_unit_of_its_own():
    parts = [{"weight": 1, "distribution": "normal", "mean": 5000, "std": 1, "unit": "N"}]
    with pytest.raises(ValueError, match="one unit"):
        distribution(distribution="mixture", parts=parts, unit="kN")
