"""What a user sees of time and evidence."""

import csv
import io
import re

import pytest
import yaml

from relcli.numerics.normal import beta_of, cdf
from tests.support import normal

# With nothing lasting the steps are independent, and the β of a step is 4.05 - t / 10.
AGEING = {
    "time": {"end": 8, "unit": "year", "survived": 2},
    "variables": {"Q": {**normal(), "renewed": 1}},
    "limit_state": "4.05 - t / 10 - Q",
}
TESTED = {
    "variables": {"R": normal(5, 1), "S": normal(1, 1)},
    "constants": {"proof": 4},
    "define": {"load": "proof"},
    "observations": [{"holds": "R > load"}],
    "limit_state": "R - S",
}
AUTO = ("--method", "auto", "--cov", 0.04)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    for name, problem in (("ageing", AGEING), ("tested", TESTED)):
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(problem))
    return tmp_path


def number_after(label, text):
    return float(re.search(re.escape(label) + r"\s*([-\d.e]+)", text)[1])


def test_check_states_the_time_and_the_evidence(cli, files):
    out = cli("check", "ageing.yaml").out
    for line in ("8 steps of 1 year", "independent every year: Q", "no failure up to t = 2 years", "at any step"):
        assert line in out
    ageing, tested = cli("check", "ageing.yaml", "tested.yaml", "--json").records
    assert (ageing["time"]["steps"], ageing["time"]["changing"]["Q"]["renewed"]) == (8, 1)
    assert (tested["time"], tested["observations"]) == (None, [{"holds": "R > load", "at": None}])


@pytest.mark.parametrize("method", [AUTO, ()], ids=["auto", "form"])
def test_the_verdict_says_what_it_is_for(cli, files, method):
    asked = ("run", "ageing.yaml", *method, "--require-beta", 3.1)
    out = cli(*asked).out
    assert re.search(r"over the remaining life:\s+NOT MET", out)
    assert "remaining life, t = 2 to 8 years" in out
    assert number_after("Worst step:   t = 8 years   β =", out) == pytest.approx(3.25, abs=0.03)
    assert max(map(len, out.splitlines())) <= 80
    assert re.search(r"in every step:\s+MET", cli(*asked, "--per-step").out)


def test_a_long_timeline_is_short_but_keeps_its_worst_step_and_csv_has_all(cli, files):
    peaked = {**AGEING, "time": {"end": 40}, "limit_state": "3 + abs(t - 17) / 10 - Q"}
    (files / "peaked.yaml").write_text(yaml.safe_dump(peaked))
    asked = ("run", "peaked.yaml", *AUTO)
    table = cli(*asked).out.partition("Timeline")[2].partition("\n\n")[0].splitlines()[3:]
    assert [int(row.split()[0]) for row in table] == [1, 5, 10, 15, 17, 20, 25, 30, 35, 40]
    assert table[4].endswith("worst")
    rows = list(csv.reader(io.StringIO(cli(*asked, "--format", "csv").out)))
    assert dict(zip(*rows[:2], strict=True))["worst_step.t"] == "17.0"
    assert len(rows) - [row[0] for row in rows].index("Timeline") == 42


def test_the_remaining_life_counts_from_what_was_survived(cli, files):
    asked = ("solve", "ageing.yaml", "--for", "time.end", *AUTO)
    out = cli(*asked, "--beta", 3.5, "--per-step").out
    assert "First step with β below 3.5:   t = 6 years" in out
    assert "3 years, from t = 2 to 5" in out
    between_4_and_5 = beta_of(cdf(-3.75) + cdf(-3.65) + cdf(-3.55) / 2)
    assert "2 years, from t = 2 to 4" in cli(*asked, "--beta", between_4_and_5).out
    assert "Remaining life:   none" in cli(*asked, "--beta", 3.9, "--per-step").out


def test_a_proof_load_comes_with_the_chance_of_breaking(cli, files):
    out = cli("solve", "tested.yaml", "--for", "proof", "--beta", 3.4, *AUTO).out
    chance = 100 * cdf(number_after("Solved:   proof =", out) - 5)
    assert number_after("Chance of failing the test:", out) == pytest.approx(chance, rel=0.2)
    assert number_after("β before it =", out) == pytest.approx(4 / 2**0.5, abs=0.06)


def test_a_quantity_is_shown_at_the_files_own_name_for_time(cli):
    aged = {**AGEING, "time": {"end": 8, "name": "age"}, "limit_state": "4.05 - age / 10 - Q"}
    assert "Quantiles of g at age = 8" in cli("propagate", "-", "--n", 1000, stdin=yaml.safe_dump(aged)).out


def test_batches_and_sweeps_show_the_worst_step_and_the_prior(cli, files):
    assert re.search("β before +worst step β", cli("run", "ageing.yaml", "tested.yaml", "--no-check").out)
    out = cli("sweep", "ageing.yaml", "--over", "time.end=4,8", "--per-step", "--no-check").out
    assert number_after("worst step β against time.end", out) == pytest.approx(3.65, abs=0.03)


@pytest.mark.parametrize("form", ["markdown", "latex"])
def test_other_formats_have_the_tables(cli, files, form):
    out = cli("run", "ageing.yaml", "--no-check", "--format", form).out
    assert "Timeline" in out
    assert "Before and after the evidence" in out


def test_the_report_judges_by_steps_and_marks_what_is_of_one_step(cli, files):
    pytest.importorskip("matplotlib")
    out = cli("report", "ageing.yaml", "-o", "r.html", "--require-beta", 3.1, "--per-step").out
    assert re.search(r"(?s)^Auto:.*in every step:\s+MET", out)
    page = (files / "r.html").read_text(encoding="utf-8")
    titles = re.findall(r'alt="([^"]*)"', page)
    assert "β over the life" in titles
    assert any("at t = 8 years" in title for title in titles)
    assert "FOSM" not in page
    assert "Histogram" not in page
