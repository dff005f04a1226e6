import csv
import io
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from relcli import fit
from relcli.fitting.fit import Sample
from relcli.fitting.goodness import empirical, histogram, mean_excess
from relcli.problem.problem import load, model_of

CORES = [38.2, 41.5, 35.9, 44.1, 39.8]
TEXT = "fc\n" + "\n".join(map(str, CORES))
NORMAL = ("--distribution", "normal")


def pasted(line, limit_state=None):
    Path("p.yaml").write_text(f"variables:\n{line}\nlimit_state: {limit_state or line.split(':')[0]}", "utf-8")
    return model_of(load("p.yaml"))


def sample(values, censored, counts=None):
    return Sample(*(np.array(each, float) for each in (values, counts or [1] * len(values), censored)))


def test_json_has_a_line_for_each_family_best_first(cli):
    status, _, _ = outcome = cli("fit", "-", "--json", *NORMAL, "--distribution", "Log-Normal", stdin=TEXT)
    first, second = outcome.records
    assert (status, first["distribution"], first["n"], second["distribution"]) == (0, "lognormal", 5, "normal")
    assert first["aic"] < second["aic"]
    assert second["parameters"] == pytest.approx({"mean": np.mean(CORES), "std": np.std(CORES)})


def test_a_list_bytes_and_a_path_are_alike(tmp_path):
    (tmp_path / "a.csv").write_text(TEXT)
    sources = tmp_path / "a.csv", TEXT.encode(), CORES, np.array([*CORES, math.nan])
    for source in sources:
        (result,) = fit(source, distribution="normal", fractile=0.05).results
        expected = np.mean(CORES) + stats.t.ppf(0.05, 4) * np.std(CORES, ddof=1) * math.sqrt(1.2)
        assert result.levels[0].predictive == pytest.approx(expected)
    with pytest.raises(ValueError, match="list of finite numbers"):
        fit(["a"])


def test_the_terminal_accounts_for_the_rows(cli):
    out = cli("fit", "-", *NORMAL, "--missing", -1, stdin=TEXT + "\n-1").out
    assert "5 rows used, 1 dropped." in out
    assert re.search("Dropped 1 row: .*line 7", out)
    assert max(map(len, out.splitlines()[:-2])) <= 80


@pytest.mark.parametrize("name", ["fc", "Höhe: #1 {a}", "no", "sin", 'a "b" \\ $c', "x " * 50 + "y"])
def test_both_lines_load_when_pasted(cli, name):
    with Path("my ü, [1].csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("id", name), *enumerate(CORES)])
    fitted, stated = cli("fit", "my ü, [1].csv", "--column", name, *NORMAL).out.splitlines()[-2:]
    assert pasted(fitted).joint.distributions[0].std == pytest.approx(np.std(CORES), rel=1e-5)
    assert pasted(stated).joint.distributions[-1].quantile(0.5) == pytest.approx(np.mean(CORES))


def test_piped_values_are_pasted_as_a_list_unless_that_would_lose_a_limit(cli):
    assert f"data: {CORES}" in cli("fit", "-", *NORMAL, stdin=TEXT).out
    assert "data: {file: data.csv}" in cli("fit", "-", *NORMAL, stdin=TEXT + "\n>45").out


def test_a_large_offset_keeps_its_digits(cli):
    text = "z\n" + "\n".join(f"{1e7 + x / 100:.4f}" for x in CORES)
    fitted = cli("fit", "-", *NORMAL, stdin=text).out.splitlines()[-2]
    assert pasted(fitted).joint.distributions[0].mean - 1e7 == pytest.approx(np.mean(CORES) / 100, abs=1e-5)


def test_two_columns(cli):
    x, noise = np.random.default_rng(2).standard_normal((2, 80)).round(4)
    text = "a,b\n" + "\n".join(f"{a},{b - a:.4f}" for a, b in zip(x, noise, strict=True))
    both = ("fit", "-", "--column", "a", "--column", 2)
    record = cli(*both, "--json", stdin=text).json
    assert record["pearson"] == pytest.approx(stats.pearsonr(x, noise - x)[0])
    line = cli(*both, stdin=text).out.splitlines()[-1].strip()
    variables = "\n".join(f"  {name}: {{distribution: normal, mean: 0, std: 1}}" for name in "ab")
    z = pasted(f"{variables}\n{line}", "a + b").joint
    assert list(z.names) == ["a", "b"]
    assert f"family: {record['copulas'][0]['family']}, tau: -0." in line


@pytest.mark.parametrize(
    ("arguments", "status", "says"),
    [
        (["absent.csv"], 2, "no such file"),
        (["."], 2, "folder"),
        (["a.csv", "--distribution", "lognormel"], 2, "lognormal"),
        (["a.csv", "--distribution", "poisson"], 2, "cannot be fitted"),
        (["a.csv", "--fractile", 5], 2, "between 0 and 1"),
        (["a.csv", "--return-period", 1], 2, "above 1"),
        (["a.csv", "--column", 1, "--column", "fc"], 2, "two purposes"),
        (["a.csv", "--column", 1, "--column", 2, *NORMAL], 2, "takes no --distribution"),
        (["a.csv", "-o", "./a.csv"], 2, "holds the data"),
        (["a.csv", "--distribution", "lognormal"], 3, "no answer: lognormal"),
        (["a.csv", "--distribution", "lognormal", *NORMAL], 3, "no answer: lognormal"),
    ],
)
def test_refusals(cli, arguments, status, says):
    Path("a.csv").write_text(text := TEXT + "\n-3.5")
    outcome = cli("fit", *arguments)
    assert outcome.status == status
    assert says in outcome.err
    assert Path("a.csv").read_text() == text


def test_other_formats(cli):
    rows = list(csv.reader(io.StringIO(cli("fit", "-", *NORMAL, "--format", "csv", stdin=TEXT).out)))
    assert float(next(row for row in rows if row[1] == "mean")[2]) == pytest.approx(np.mean(CORES))
    assert cli("fit", "-", *NORMAL, "-o", "a.md", stdin=TEXT.replace("fc", "<b>")).status == 0
    assert "<b>" not in Path("a.md").read_text("utf-8")


def test_the_figures_of_a_threshold(cli):
    pytest.importorskip("matplotlib")
    values = np.random.default_rng(3).exponential(1, 300)
    text = "$x$\n" + "\n".join(f"{x:.4f}" for x in values)
    assert cli("fit", "-", "--threshold", 1, "--plot", "a.svg", stdin=text).status == 0
    drawn = Path("a.svg").read_text("utf-8")
    assert all(words in drawn for words in ("Density", "Q–Q plot", "Mean excess", "95 % interval, gpd", "$x$"))


def test_plotting_positions_allow_for_run_outs_and_counts():
    points = empirical(sample([1, 2, 3, 4], [0, 1, 0, 1], [2, 1, 1, 1]))
    assert points.mass == pytest.approx([2 / 5, 3 / 5 / 2])
    assert points.p == pytest.approx([0.2, 0.55])
    heights, edges = histogram(points)
    assert heights @ np.diff(edges) == pytest.approx(0.7)
    assert empirical(sample([1, 2, 3, 4], [-1, -1, 0, 0])).p == pytest.approx([5 / 8, 7 / 8])


def test_a_long_record_is_drawn_with_its_ends():
    points = empirical(sample(range(10**5), np.zeros(10**5))).thinned()
    assert len(points.values) <= 1200
    assert points.values[[0, 1, -2, -1]].tolist() == [0, 1, 99998, 99999]


def test_the_mean_excess():
    values = np.arange(40.0) ** 2
    for threshold, mean, error in zip(*mean_excess(values, 100), strict=True):
        excess = values[values > threshold] - threshold
        assert (mean, error) == pytest.approx((excess.mean(), stats.sem(excess)))


def test_a_family_that_starts_at_the_threshold_has_standard_errors():
    excesses = [0.4, 1.1, 2.3, 0.7, 3.9, 1.6, 0.2, 2.8]
    (result,) = fit([10 + x for x in excesses], threshold=10, distribution=["exponential"]).results
    assert result.standard_errors["scale"] == pytest.approx(sum(excesses) / 8**1.5, rel=1e-3)
