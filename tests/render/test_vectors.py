"""How vectors, fields, tables and equations are shown, and the two examples that have them."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import relcli
from relcli.formula.parser import parse
from relcli.render import web
from tests.support import PROBLEMS, normal, shipped

# β = 15 / √(9 + 16) = 3, and R has 9/25 of the importance.
SUM = {
    "variables": {"R": normal(10) | {"size": 9, "characteristic": 0.05}, "S": normal(75, 4)},
    "limit_state": "sum(R) - S",
}


def field(at, scale, **constants):
    stated = normal(10) | {"at": at, "autocorrelation": {"model": "gaussian", "scale_of_fluctuation": scale}}
    return json.dumps({"constants": constants, "variables": {"c": stated}, "limit_state": "mean(c) - 8"})


def test_a_vector_has_one_row(cli):
    out = cli("run", stdin=json.dumps(SUM)).out
    assert re.search(r"R\[1\.\.9\] +9\.400 +0\.200 +36\.0 %", out)
    assert re.search(r"R\[1\.\.9\] +resistance +8\.355 +9\.400 +0\.889", out)
    assert "R[2]" not in out


@pytest.mark.parametrize("command", ["check", "run --method fosm", "run --method is --cov 0.2"])
def test_only_csv_has_the_elements(cli, command):
    out = cli(*command.split(), stdin=json.dumps(SUM)).out
    assert "R[1..9]" in out
    assert "R[2]" not in out
    assert "R[2]" in cli(*command.split(), "--format", "csv", stdin=json.dumps(SUM)).out


def test_elements_that_differ_give_a_range(cli):
    stated = {"variables": {"R": normal([3, 5, 4])}, "limit_states": {"link": "R"}, "system": "series"}
    out = cli("run", stdin=json.dumps(stated)).out
    assert re.search(r"link\[1\.\.3\] +3\.000 to 5\.000", out)
    assert out.count("g = R") == 1


def test_a_field_tells_its_modes(cli):
    text = field("x", 10, x="linspace(0, 20, 41)")
    (stated,) = cli("check", "--json", stdin=text).json["fields"]
    x = np.linspace(0, 2, 41)
    sizes = np.linalg.eigvalsh(np.exp(-np.pi * np.subtract.outer(x, x) ** 2))
    assert stated["lost_variance"] == pytest.approx(sizes[: -stated["modes"]].sum() / 41, rel=1e-4)
    for command in ("check", "run"):
        assert f"{stated['modes']} of 41 modes are kept" in " ".join(cli(command, stdin=text).out.split())


@pytest.mark.parametrize(
    ("text", "title"),
    [
        (field("x", 10, x="linspace(0, 20, 21)"), "design point"),
        (field(["x", "z"], [9, 9], x=[0, 1, 0, 1], z=[0, 0, 1, 1]), "The field c at the design point"),
        (field(["x", "z"], [9, 9], x=[0, 1, 2, 3], z=[0, 2, 1, 3]), "The field c: sample 3"),
    ],
    ids=["line", "grid", "scattered"],
)
def test_a_field_is_drawn(cli, text, title):
    pytest.importorskip("matplotlib")
    assert cli("run", "--plot", "p.svg", stdin=text).status == 0
    picture = Path("p.svg").read_text(encoding="utf-8")
    assert "The field c" in picture
    assert title in picture


@pytest.mark.parametrize(
    ("formula", "read"),
    [
        ("sum(a*R)*b", "g=(∑(a·R))·b"),
        ("prod(R) - R[2]", "g=∏R−R[2]"),
        ("mean([a, b])", "g=mean([a,b])"),
        ("gamma(a, b) + quantile(Q, 0.98)", "g=γ(a,b)+FQ−1(0.98)"),
    ],
)
def test_mathematics(formula, read):
    assert re.sub("<.*?>", "", web.equation("g", parse(formula, ["R", "Q"], tables=["gamma"]))) == read


@pytest.mark.parametrize(("formula", "read"), [("h + a = b", "h+a=b"), ("h - b", "h−b=0")])
def test_an_equation_has_its_bracket(formula, read):
    text = re.sub("<.*?>", "", web.implicit("h", parse(formula, two_sides=True), ("0.1", "2*b")))
    assert text.startswith(read + ",")
    assert text.endswith("0.1≤h≤2·b")


def test_the_bundle_has_daniels_pf():
    # It fails if the k-th weakest is below 100/(21 - k) for every k. The recursion is over the first k where it is not.
    below = [-math.expm1(-((10 / (20 - k)) ** 5)) for k in range(20)]
    all_below = [1.0]
    for n in range(1, 21):
        all_below.append(1 - sum(math.comb(n, k) * all_below[k] * (1 - below[k]) ** (n - k) for k in range(n)))
    pf, samples = all_below[-1], 400_000
    found = relcli.run(shipped("bundle"), "mc", n=samples, seed=1).pf
    assert abs(found - pf) < 4 * math.sqrt(pf / samples)


def test_the_slip_circle_against_an_optimiser(cli):
    r = math.hypot(4, 15)
    b = (4 + math.sqrt(r**2 - 49)) / 12
    x = b * (np.arange(12) + 0.5)
    alpha, sigma = np.arcsin((x - 4) / r), math.sqrt(math.log(1.04))
    factor = np.linalg.cholesky(np.exp(-2 * r * np.abs(np.subtract.outer(alpha, alpha)) / 10))

    def surplus(u):  # of Bishop's equation at F = 1
        c = 13 / math.sqrt(1.04) * np.exp(sigma * factor @ u[:12])
        friction = math.tan(math.radians(22 + 2.2 * u[12]))
        weight = (19 + 0.95 * u[13]) * b * (np.minimum(8 * x / 14, 8) - 15 + r * np.cos(alpha))
        holding = (c * b + weight * (0.8 - 0.05 * u[14]) * friction) / (np.cos(alpha) + np.sin(alpha) * friction)
        return holding.sum() / (weight @ np.sin(alpha)) - 1

    nearest = optimize.minimize(lambda u: u @ u, np.zeros(15), constraints={"type": "eq", "fun": surplus})
    assert cli("run", PROBLEMS / "slip-circle.yaml", "--json").json["beta"] == pytest.approx(nearest.fun**0.5, abs=2e-3)
