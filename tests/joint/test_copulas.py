"""The copulas' maps, derivatives and samples, against their definitions in mpmath."""

import itertools
import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from relcli.model.limit_state import Budget, LimitState
from relcli.problem.problem import model_of
from relcli.sampling.blocks import SampleBlock
from relcli.sampling.designs import DesignSampler
from relcli.sampling.engines import sampler_for
from tests.support import normal, problem

FAMILIES = ["gaussian", "student", "clayton", "gumbel", "frank"]
FAR = stats.norm.isf(1e-15)
# Each generator, and its inverse
GENERATORS = {
    "clayton": (lambda t, θ: (1 + t) ** (-1 / θ), lambda p, θ: p**-θ - 1),
    "gumbel": (lambda t, θ: mp.exp(-(t ** (1 / θ))), lambda p, θ: (-mp.log(p)) ** θ),
    "frank": (
        lambda t, θ: -mp.log(1 + mp.exp(-t) * mp.expm1(-θ)) / θ,
        lambda p, θ: -mp.log(mp.expm1(-θ * p) / mp.expm1(-θ)),
    ),
}


def joined(family, size=2, marginal=None, **keys):
    names = [f"x{index}" for index in range(size)]
    copula = {"variables": names, "family": family, **({"df": 3.5} if family == "student" else {}), **keys}
    variables = dict.fromkeys(names, marginal or normal())
    return model_of(problem("2 - " + " - ".join(names), variables, copulas=[copula]))


def grid(values, size):
    return np.array(list(itertools.product(values, repeat=size)), dtype=float).T


def image_of(p):
    return stats.norm.ppf(float(p)) if p < 0.5 else stats.norm.isf(float(1 - p))


def archimedean_conditional(family, theta, z):
    generator, inverse = GENERATORS[family]
    t, order = [inverse(mp.ncdf(each), theta) for each in z], len(z) - 1

    def derivative(total):
        return mp.diff(lambda share: generator(total * (1 + share), theta), 0, order) / total**order

    return derivative(sum(t)) / derivative(sum(t[:-1]))


def t_cdf(t, df):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + t * t), regularized=True) / 2
    return tail if t < 0 else 1 - tail


def t_at(z, df):
    start = math.log(stats.t.isf(stats.norm.sf(abs(z)), float(df)))
    size = mp.findroot(lambda log_t: mp.log(t_cdf(-mp.exp(log_t), df) / mp.ncdf(-abs(z))), (start, start + 1e-6))
    return mp.sign(z) * mp.exp(size)


def student_conditional(df, theta, z):
    *given, last = (t_at(each, df) for each in z)
    size, given = len(given), mp.matrix(given)
    inverse, shared = (mp.ones(size) * theta + mp.eye(size) * (1 - theta)) ** -1, mp.ones(size, 1) * theta
    centre, distance, explained = (
        (a.T * inverse * b)[0] for a, b in [(shared, given), (given, given), (shared, shared)]
    )
    return t_cdf((last - centre) / mp.sqrt((df + distance) / (df + size) * (1 - explained)), df + size)


def assert_conditionals(joint, u, conditional):
    z = joint.x_of(u)
    exact = [image_of(conditional(point.tolist())) for point in z.T]
    assert u[-1] == pytest.approx(exact, abs=2e-9)
    assert joint.u_of(z)[-1] == pytest.approx(exact, abs=2e-9)


@pytest.mark.parametrize("tau, size", [(1e-7, 2), (1e-7, 4), (0.5, 4), (0.99, 2), (0.99, 4)])
@pytest.mark.parametrize("family", GENERATORS)
def test_archimedean_conditionals_in_both_tails(family, tau, size):
    joint = joined(family, size, tau=tau).joint
    u = grid([-FAR, 0.3, FAR], 2)
    u = np.vstack([u[:1], np.tile([[-2.0], [5.0]], 9)[: size - 2], u[1:]])
    with mp.workdps(300 if family == "frank" and tau > 0.9 else 80):
        assert_conditionals(joint, u, lambda z: archimedean_conditional(family, mp.mpf(joint.copulas[0].theta), z))


@pytest.mark.parametrize("df, tau, size", [(1, 0.5, 2), (3.5, -0.6, 2), (4, 0.99, 2), (60, 0, 2), (3.5, 0.4, 3)])
def test_student_conditionals_in_both_tails(df, tau, size):
    joint = joined("student", size, tau=tau, df=df).joint
    u = grid([-FAR, 0.3, FAR], 2)[[0, *[1] * (size - 1)]]
    with mp.workdps(40):
        assert_conditionals(joint, u, lambda z: student_conditional(mp.mpf(df), mp.sin(mp.pi / 2 * tau), z))


@pytest.mark.parametrize("tau", [0, 1e-11, 1e-4, 0.5, 0.99, 0.994])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_farthest_points_are_finite_and_in_order(family, tau):
    joint, values = joined(family, 3, tau=tau).joint, [-37, -12, 0, 12, 37]
    u = grid(values, 3)
    z = joint.x_of(u)
    assert np.isfinite(z).all()
    assert (np.diff(z[2].reshape(-1, len(values))) >= 0).all()
    within = np.linalg.norm(u, axis=0) <= 37
    assert joint.u_of(z[:, within]) == pytest.approx(u[:, within], abs=1e-5)
    for point in u.T[within][::5]:
        assert np.isfinite(joint.normals_at(point).mean).all()


def test_a_copula_may_list_all_the_variables_in_another_order():
    stated = {"variables": ["B", "A"], "family": "gaussian", "theta": 0.6}
    joint = model_of(problem("A - B", {"A": normal(10), "B": normal(20)}, copulas=[stated])).joint
    assert joint.x_of(np.array([0.0, 1.0])) == pytest.approx([10.6, 21])


@pytest.mark.parametrize("theta", [1e-3, 0.099, 0.101, 10, 400])
def test_franks_tau_is_debyes_integral(theta):
    with mp.workdps(30):
        tau = float(1 - 4 / mp.mpf(theta) * (1 - mp.quad(lambda t: t / mp.expm1(t), [0, 1e-3, theta]) / theta))
    assert joined("frank", theta=-theta).joint.copulas[0].tau == pytest.approx(-tau, rel=1e-10)
    assert joined("frank", tau=-tau).joint.copulas[0].theta == pytest.approx(-theta, rel=1e-9)


@pytest.mark.parametrize(
    "family, size, rotation", [*((f, 3, 0) for f in FAMILIES), ("gumbel", 2, 90), ("clayton", 3, 180)]
)
def test_the_derivatives_are_those_of_the_map(family, size, rotation):
    marginal = {"distribution": "gumbel", "mean": 5, "std": 1}
    joint = pickle.loads(pickle.dumps(joined(family, size, marginal, tau=0.6, rotation=rotation).joint))
    u, weights, steps = np.array([1.7, -1.1, 2.4])[:size], np.array([1, -2, 3])[:size], 1e-4 * np.eye(size)

    def jacobian(u):
        return (joint.x_of(u[:, None] + steps) - joint.x_of(u[:, None] - steps)) / 2e-4

    normals = joint.normals_at(u)
    assert normals.std[:, None] * normals.in_z(np.eye(size)) == pytest.approx(jacobian(u), abs=1e-6)
    hessian = np.array([weights @ (jacobian(u + step) - jacobian(u - step)) / 2e-4 for step in steps])
    assert normals.hessian_in_u(weights * normals.std, None) == pytest.approx(hessian, abs=1e-4)
    assert (normals.nudged(1e-6) - normals.x) / 1e-6 == pytest.approx(normals.std, rel=1e-4)


def samples_of(model, way, count):
    limit_state = LimitState(model.joint, model.limit_state.tape, Budget())
    if way == "map":
        return model.joint.x_of(np.random.default_rng(1).normal(size=(model.joint.dimension, count)))
    sampler = sampler_for(limit_state, 1, "numpy", 0)[0] if way == "mc" else DesignSampler(limit_state, 1, way, False)
    return sampler.points(SampleBlock(0, count))


def assert_share(hits, p):
    assert abs(hits.mean() - p) < 4 * math.sqrt(p * (1 - p) / hits.size)


@pytest.mark.parametrize("tau, way", [(1e-9, "mc"), (0.5, "mc"), (0.5, "lhs"), (0.5, "sobol"), (0.994, "mc")])
@pytest.mark.parametrize("family", GENERATORS)
def test_archimedean_samples_have_the_copulas_cdf(family, tau, way):
    model, (generator, inverse) = joined(family, 3, tau=tau), GENERATORS[family]
    z, theta = samples_of(model, way, 2**16), mp.mpf(model.joint.copulas[0].theta)
    for corner in [(-2, -2, -2), (0, 1, -0.5), (2.5, 2.5, 2.5), (5, 5, -1), (5, 2, 5)]:
        with mp.workdps(350 if family == "frank" else 50):
            p = float(generator(sum(inverse(mp.ncdf(each), theta) for each in corner), theta))
        assert_share((corner > z.T).all(axis=1), p)


@pytest.mark.parametrize("family, df", [("gaussian", 1e9), ("student", 1), ("student", 3.5)])
def test_elliptical_samples_have_the_right_radius(family, df):
    """The squared Mahalanobis distance of a t vector, over its size, has Fisher's distribution."""
    z = samples_of(joined(family, 3, theta=0.6, **({"df": df} if family == "student" else {})), "mc", 2**15)
    t = z if family == "gaussian" else stats.t.ppf(stats.norm.cdf(z), df)
    ratios = (t * np.linalg.solve(0.6 + 0.4 * np.eye(3), t)).sum(axis=0) / 3
    for p in (0.05, 0.5, 0.99):
        assert_share(ratios < stats.f.ppf(p, 3, df), p)


@pytest.mark.parametrize("way", ["map", "mc"])
@pytest.mark.parametrize("rotation, signs", [(0, (1, 1)), (90, (-1, 1)), (180, (-1, -1)), (270, (1, -1))])
def test_a_rotation_moves_the_corner_in_which_extremes_meet(rotation, signs, way):
    z = samples_of(joined("clayton", theta=2, rotation=rotation), way, 30_000)
    assert_share((z.T * signs < stats.norm.ppf(0.05)).all(axis=1), (2 * 0.05**-2 - 1) ** -0.5)


@pytest.mark.parametrize("theta", [-6, 1e-9, 6, 660])
def test_frank_with_two_variables(theta):
    generator, inverse = GENERATORS["frank"]
    z = samples_of(joined("frank", theta=theta), "mc", 30_000)
    for corner in [(-0.5, 1), (1, 1), (5, -1)]:
        with mp.workdps(350):
            p = float(generator(sum(inverse(mp.ncdf(each), mp.mpf(theta)) for each in corner), theta))
        assert_share((corner > z.T).all(axis=1), p)


@pytest.mark.parametrize(
    "family, rotation, marginal",
    [
        ("clayton", 90, {"distribution": "gumbel", "mean": 5, "std": 1}),
        ("student", 0, {"distribution": "weibull", "mean": 5, "std": 1}),
        ("frank", 270, {"distribution": "uniform", "lower": 0, "upper": 1}),
        ("gumbel", 180, {"distribution": "poisson", "mean": 3}),
    ],
)
def test_samples_are_the_marginals_of_the_normal_images(family, rotation, marginal):
    model = joined(family, 2, marginal, tau=0.5, rotation=rotation)
    z = samples_of(joined(family, tau=0.5, rotation=rotation), "mc", 2**13)
    expected = [model.joint.distributions[0].from_u(row) for row in z]
    np.testing.assert_allclose(samples_of(model, "mc", 2**13), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    "family, tau", [*itertools.product(FAMILIES, [0.5]), *itertools.product(GENERATORS, [1e-9, 0.994])]
)
def test_the_kernel_draws_what_numpy_does(family, tau):
    pytest.importorskip("llvmlite")
    model = joined(family, 3, tau=tau, rotation=180)
    limit_state, block = LimitState(model.joint, model.limit_state.tape, Budget()), SampleBlock(0, 2**14)
    plain, compiled = (sampler_for(limit_state, 3, engine, 0)[0] for engine in ("numpy", "compiled"))
    assert compiled.engine == "compiled"
    np.testing.assert_allclose(compiled.g(block), plain.g(block), rtol=0, atol=1e-7)
