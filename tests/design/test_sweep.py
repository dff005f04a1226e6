import csv
import io
import json
import math

import pytest

from tests.support import PROBLEMS, normal

IRRIGATION = PROBLEMS / "irrigation.yaml"


def irrigation(a, rho):
    return (20 * a - 10) / math.sqrt(16 * a * a + 25 - 40 * a * rho)


def test_a_grid(cli):
    records = cli("sweep", IRRIGATION, "--over", "a=1,2", "--over", "rho=-0.6:0.6:5", "--json").records
    points = [{"a": a, "rho": rho} for a in (1, 2) for rho in (-0.6, -0.3, 0, 0.3, 0.6)]
    assert [record["set"] for record in records] == points
    assert [record["beta"] for record in records] == pytest.approx([irrigation(**point) for point in points])


def test_the_table_and_its_chart(cli):
    status, out, _ = cli("sweep", IRRIGATION, "--over", "rho=-0.5,0.5", "--over", "a=0.5:3:30")
    assert status == 0
    assert all(words in out for words in ("safety factor", "β against a", "o rho = 0.5", f"{irrigation(3, 0.5):.3f}"))
    assert max(map(len, out.splitlines())) <= 80


def test_csv_is_one_table(cli):
    rows = list(
        csv.DictReader(io.StringIO(cli("sweep", IRRIGATION, "--over", "Y.mean=10:20:3", "--format", "csv").out))
    )
    assert [float(row["Y.mean"]) for row in rows] == [10, 15, 20]
    assert float(rows[0]["beta"]) == pytest.approx(irrigation(1, -0.5))


def test_a_point_that_fails_is_marked_and_the_sweep_goes_on(cli):
    outcome = cli("sweep", IRRIGATION, "--over", "rho=-1:1:5", "--json")
    assert outcome.status == 3
    assert [record["converged"] for record in outcome.records] == [False, True, True, True, False]
    assert outcome.err.count("\n") == 1
    assert "no answer" in cli("sweep", IRRIGATION, "--over", "rho=-1:1:5").out


@pytest.mark.parametrize("wrong", ["4 - A + k*B^2", "where(k > 0 and B > 3, -1, 4 - A)", "(4 - A) * (1 - k*(B/3.5)^8)"])
def test_one_wrong_point_between_the_full_checks_is_marked(cli, wrong):
    problem = {
        "variables": {"A": normal(), "B": normal()},
        "constants": {"t": 0, "k": "2 * (t == 5)"},
        "limit_state": wrong,
    }
    records = cli("sweep", "-", "--over", "t=0:12:13", "--json", stdin=json.dumps(problem)).records
    marked = [record["set"]["t"] for record in records if record["check"]["verdict"] != "agrees"]
    assert marked == [5]


def test_sampling_uses_common_random_numbers(cli):
    records = cli("sweep", IRRIGATION, "--over", "Y.mean=10:10.01:6", "-m", "mc", "--n", "1e4", "--json").records
    failures = [record["failures"] for record in records]
    assert failures == sorted(failures)


@pytest.mark.parametrize(
    "over, words",
    [
        ("b=1,2", "no such"),
        ("a=1:2", "FIRST:LAST:COUNT"),
        ("a=1:2:0", "COUNT"),
        ("a=1:2:0.1", "not the step"),
        ("a=1:1:5", "empty"),
        ("a=", "NAME"),
        ("a=1:2:1e9", "COUNT"),
        ("a=1,,2", "not a number"),
        ("rho=2:3:4", "-1 to 1"),
        ("a=1,2 --over a=3", "twice"),
    ],
)
def test_bad_usage(cli, over, words):
    outcome = cli("sweep", IRRIGATION, "--over", *over.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
