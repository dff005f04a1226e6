import csv
import math

import numpy as np
import pytest
from scipy import stats

import relcli
from benchmarks.spread import INDICES, QUANTILES
from relcli.design import propagate as propagator
from tests.support import codes, normal, problem

FILE = """
variables: {R: {distribution: normal, mean: 10, std: 3, unit: kN}, S: {distribution: normal, mean: 2, std: 4, unit: kN}}
constants: {k: 1}
limit_state: k*R - S
"""


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr("relcli.design.propagate._MOST_POINTS", 2**14)
    monkeypatch.setattr(propagator, "WORK", 5e8)


def quickly(stated, of=None, **options):
    return relcli.propagate(stated, of, **{"n": 20_000, "fractile": 0.5} | options)


def assert_moments(result, mean, std):
    assert abs(result.mean - mean) < 4 * result.mean_error and abs(result.std - std) < 4 * result.std_error
    assert result.mean_error == pytest.approx(std / math.sqrt(result.samples - result.undefined), rel=0.1)


def test_the_intervals_hold_the_quantiles():
    inside = []
    for data, exact in QUANTILES.values():
        rows = relcli.propagate(relcli.Problem.from_dict(data), n=20_000).quantiles
        assert [row.p for row in rows][::5] == [1e-6, 0.5, 1 - 1e-6]
        inside += [row.ci[0] <= exact.ppf(row.p) <= row.ci[1] for row in rows]
        assert all(exact.ppf(row.p / 3) <= row.value <= exact.isf((1 - row.p) / 3) for row in rows)
    assert np.mean(inside) > 0.95 - 3 * math.sqrt(0.05 * 0.95 / len(inside))


def test_far_quantiles_of_a_count_are_whole():
    rows = quickly(relcli.Problem.from_dict(QUANTILES["discrete"][0]), fractile=[1e-6, 1 - 1e-6]).quantiles
    assert [row.value for row in rows] == stats.poisson(4).ppf([1e-6, 1 - 1e-6]).tolist()


def test_a_far_quantile_near_zero_keeps_its_digits():
    (row,) = quickly(problem("exp(10*x)", "x"), fractile=1e-9).quantiles
    assert math.log(row.value) == pytest.approx(10 * stats.norm.ppf(1e-9), abs=1)


@pytest.mark.parametrize("name", INDICES)
def test_sobol_indices_are_the_closed_forms(name):
    data, exact = INDICES[name]
    found = np.array(list(quickly(relcli.Problem.from_dict(data)).sobol.values()))
    assert (abs(found[:, :2].ravel() - exact) <= 4 * found[:, 2:].ravel()).all() and found[:, 2:].max() < 0.015


def test_vectors_fields_and_dependent_variables_have_one_index():
    field = {"at": [0, 1], "autocorrelation": {"model": "exponential", "scale_of_fluctuation": 2}}
    variables = {"f": normal() | field, "v": normal() | {"size": 3}, "x": normal(), "y": normal("x"), "idle": normal()}
    result = quickly(problem("sum(f) + sum(v) + y", variables))
    parts = {"f": 2 + 2 / math.e, "v": 3, "x+y": 2, "idle": 0}
    exact = {name: part / sum(parts.values()) for name, part in parts.items()}
    assert {name: index.total for name, index in result.sobol.items()} == pytest.approx(exact, abs=0.01)


def test_a_fitted_variable_has_its_predictive_variance():
    data = [38.2, 41.5, 35.9, 44.1, 39.8, 40, 41, 38, 37.7, 42.3]
    variance = stats.tvar(data) * 1.1 * 9 / 7
    result = quickly(problem("R - S", {"R": {"distribution": "normal", "data": data}, "S": normal(0, 2)}))
    assert_moments(result, np.mean(data), math.sqrt(variance + 4))
    assert result.sobol["R"].first == pytest.approx(variance / (variance + 4), abs=0.02)


def test_without_a_variance_there_are_no_indices():
    result = quickly(problem("x/y", "x y"))
    assert "heavy-tail" in codes(result) and result.sobol is None and result.why_no_sobol


def test_a_lognormal_tail_is_not_taken_for_a_heavy_one():
    product = relcli.Problem.from_dict(INDICES["product"][0])
    assert not any(codes(quickly(product, n=10_000, seed=seed)) - {"never-negative"} for seed in range(10))


def test_undefined_values_are_left_out_of_far_quantiles_too():
    result = quickly(problem("x + 0*sqrt(y - 1)", "x y"), fractile=1e-5)
    assert "undefined-samples" in codes(result) and result.sobol is None
    assert_moments(result, 0, 1)
    assert result.quantiles[0].value == pytest.approx(stats.norm.ppf(1e-5), abs=0.15)


def test_at_a_time():
    life = problem("a*t - Q", {"a": normal(1, 0.1), "Q": normal() | {"renewed": 1}}, time={"end": 10})
    assert_moments(quickly(life, at=5), 5, math.hypot(0.5, 1))
    assert quickly(life).at == 10
    with pytest.raises(ValueError, match="between 0 and the end, 10"):
        quickly(life, at=11)


@pytest.mark.parametrize("std", [1, 0.01])
def test_given_a_measurement_it_is_the_conjugate_posterior(std):
    measured = problem("5 - x - y", "x y", observations=[{"measured": "x + y", "values": [3], "std": std}])
    result = quickly(measured, "x", n=50_000, fractile=())
    assert_moments(result, 3 / (2 + std**2), math.sqrt(1 - 1 / (2 + std**2)))
    assert result.sobol is None and result.quantiles[0].p == pytest.approx(1 - result.quantiles[-1].p)


def test_rare_evidence_has_fewer_samples_and_the_rarest_is_refused(monkeypatch):
    monkeypatch.setattr(propagator, "WORK", 1e8)
    monkeypatch.setattr("relcli.methods.life.posterior.WORK", 1e8)
    result, exact = relcli.propagate(problem("x", "x", observations=[{"holds": "x > 3"}])), stats.truncnorm(3, np.inf)
    assert 1000 <= result.samples < 10_000
    assert_moments(result, exact.mean(), exact.std())
    with pytest.raises(ValueError, match="too rare"):
        relcli.propagate(problem("x", "x", observations=[{"holds": "x > 5"}]))


def test_a_model_is_called_only_for_its_outputs():
    calls = []
    external = problem("z - y", "x y", model={"python": lambda x: calls.append(x) or 2 * x, "outputs": ["z"]})
    assert quickly(external, "x + y", fractile=1e-6).sobol and not calls
    result = relcli.propagate(external)
    assert_moments(result, 0, math.sqrt(5))
    assert result.evaluations == len(calls) <= 2000
    assert abs(result.sobol["x"].total - 0.8) < 4 * result.sobol["x"].total_error


def test_a_limit_on_the_evaluations_gives_what_it_allows():
    result = quickly(problem("x", "x"), max_evaluations=5000)
    assert result.samples == result.evaluations == 5000 and "budget-reached" in codes(result)
    assert_moments(result, 0, 1)


def test_ctrl_c_gives_what_there_is(cli, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(propagator, "shares_of", interrupt)
    (tmp_path / "p.yaml").write_text(FILE)
    outcome = cli("propagate", "p.yaml", "--n", 5000, "--fractile", 0.5, "--json")
    assert outcome.status == 130 and outcome.json["mean"] == pytest.approx(8, abs=0.3)


@pytest.mark.parametrize("name", ["table", "csv", "markdown", "latex"])
def test_every_format(cli, tmp_path, name):
    (tmp_path / "p.yaml").write_text(FILE)
    outcome = cli("propagate", "p.yaml", "--n", 5000, "--fractile", "5%", "--format", name)
    assert outcome.status == 0
    if name == "csv":
        assert float(next(csv.DictReader(outcome.out.splitlines()))["std"]) == pytest.approx(5, abs=0.2)
    else:
        assert "0.64" in outcome.out and "0.36" in outcome.out


def test_the_figure(cli, tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "p.yaml").write_text(FILE)
    assert cli("propagate", "p.yaml", "--n", 5000, "--fractile", 0.05, "--plot", "p.svg").status == 0
    assert "share of the variance" in (tmp_path / "p.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "flags, words",
    [("--of Rr", "R, S and k"), ("--of k", "no random variable"), ("--at 1", "with time"), ("--fractile 5", "0 and 1")],
)
def test_bad_input(cli, tmp_path, flags, words):
    (tmp_path / "p.yaml").write_text(FILE)
    outcome = cli("propagate", "p.yaml", *flags.split())
    assert outcome.status == 2 and words in " ".join(outcome.err.split())
