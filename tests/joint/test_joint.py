"""Every method runs on any block, including kinds that no problem file can state."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.case import lognormal
from benchmarks.hard_cases import mean_of
from relcli.analysis.run import analyse
from relcli.joint.block import Block, Slopes
from relcli.joint.draws import traced
from relcli.joint.independent import Independent
from relcli.joint.joint import Joint
from relcli.joint.program import Stack, StackRow
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.problem.problem import model_of
from tests.support import normal, problem


class AroundSquare(Block):
    """B is normal, with std 2 about A + A²/10."""

    def x_of(self, u, x):
        return x[:1] + 0.1 * x[:1] * x[:1] + 2 * u

    def u_of(self, x):
        return (x[1:] - self.x_of(0, x)) / 2

    def slopes(self, u, x):
        return Slopes(np.array([2.0]), by_given=np.array([[1 + 0.2 * x[0]]]))

    def bend(self, u, x, weights):
        return np.diag([0, 0.2 * weights[0]])

    def trace(self, tracer):
        given, draw = tracer.variable(0), tracer.draw("normal", 1)
        return lambda index: traced(tracer.graph, lambda a, u: a + 0.1 * a * a + 2 * u, given, draw)


class ThreeFromTwo(Block):
    """Three standard normals in a plane."""

    FACTOR = np.array([[1, 0], [0.6, 0.8], [0, 1]])

    def x_of(self, u, x):
        return self.FACTOR @ u

    def u_of(self, x):
        return np.linalg.pinv(self.FACTOR) @ x

    def slopes(self, u, x):
        return Slopes(np.ones(3), self.FACTOR)

    def bend(self, u, x, weights):
        return None

    def trace(self, tracer):
        stack = tracer.graph.call(Stack(self.FACTOR), tracer.draw("normal", 0), tracer.draw("normal", 1))
        return lambda index: tracer.graph.call(StackRow(index), stack)


def conditional():
    model = model_of(problem("12 - B + 0*A", {"A": normal(0, 3), "B": normal()}))
    blocks = [Independent([0], [0], model.joint.distributions[:1]), AroundSquare([1], [1], given=[0])]
    return model._replace(joint=Joint(model.variables, blocks))


def in_a_plane():
    model = model_of(problem("7 - A - B - C", "A B C"))
    return model._replace(joint=Joint(model.variables, [ThreeFromTwo([0, 1, 2], [0, 1])]))


def run(model, method):
    return analyse(model, Study(method, Options()))


CONDITIONAL_PF = mean_of(lambda u: stats.norm.sf((12 - 3 * u - 0.9 * u * u) / 2))
PLANE_BETA = 7 / math.hypot(1.6, 1.8)


@pytest.mark.parametrize("method", ["mc", "is", "subset", "auto"])
@pytest.mark.parametrize("build, pf", [(conditional, CONDITIONAL_PF), (in_a_plane, stats.norm.sf(PLANE_BETA))])
def test_sampling(method, build, pf):
    result = run(build(), method)
    assert result.pf == pytest.approx(pf, rel=4 * result.cov)


def test_form_and_sorm_on_a_variable_that_depends_on_another():
    u = np.linspace(0, 4, 400_001)
    distances = np.hypot(u, (12 - 3 * u - 0.9 * u * u) / 2)
    slope = (3 + 1.8 * u[distances.argmin()]) / 2
    result = run(conditional(), "sorm")
    assert stats.norm.isf(result.pf_form) == pytest.approx(distances.min(), abs=1e-7)
    assert result.curvatures == pytest.approx([-0.9 / (1 + slope**2) ** 1.5], rel=1e-4)
    assert dict(result.importance) == pytest.approx({"A": 1 - 1 / (1 + slope**2), "B": 1 / (1 + slope**2)}, abs=1e-5)
    assert {step.step for step in result.iterations} == {"lecture"}


def test_form_with_fewer_coordinates_than_variables():
    result = run(in_a_plane(), "form")
    assert (result.beta, result.check.verdict) == (pytest.approx(PLANE_BETA), "agrees")
    assert sum(result.design_point.values()) == pytest.approx(7)


def test_the_map_and_its_derivatives_agree():
    variables = {"A": lognormal(10, 3), "B": normal(1, 2), "C": {"distribution": "gumbel", "mean": 5, "std": 1}}
    joint = model_of(problem("A + B + C", variables, correlations=[["A", "C", 0.6]])).joint
    u, step = np.array([0.7, -1.1, 1.9]), 1e-4 * np.eye(3)
    normals = joint.normals_at(u)
    assert joint.u_of(normals.x) == pytest.approx(u)
    ahead, behind = joint.x_of(u[:, None] + step), joint.x_of(u[:, None] - step)
    assert normals.std[:, None] * normals.in_z(np.eye(3)) == pytest.approx((ahead - behind) / 2e-4, rel=1e-6)
    bends = (ahead + behind - 2 * normals.x[:, None]).sum(axis=0) / 1e-8
    assert normals.hessian_in_u(normals.std, None).diagonal() == pytest.approx(bends, abs=1e-5)


@pytest.mark.parametrize(
    "family", ["lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "exponential", "rayleigh"]
)
def test_many_of_one_family_give_what_each_does_alone(family):
    spread = {} if family in ("exponential", "rayleigh") else {"std": 0.5}
    variables = {f"x{i}": {"distribution": family, "mean": 2 + i, **spread} for i in range(12)}
    joint, u = model_of(problem(" + ".join(variables), variables)).joint, np.linspace(-6, 6, 12)
    alone = np.array([[each.from_u(u[[i]])[0], each.slope(u[[i]])[0]] for i, each in enumerate(joint.distributions)])
    normals = joint.normals_at(u)
    assert pytest.approx(alone, rel=1e-12) == np.array([normals.x, normals.std]).T
    assert joint.u_of(joint.x_of(np.array([u, -u]).T)) == pytest.approx(np.array([u, -u]).T, abs=1e-6)
