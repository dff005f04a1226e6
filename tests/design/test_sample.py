import csv
import json
import subprocess
import tracemalloc

import numpy as np
import pytest

from relcli.cli import windows
from tests.support import COMMAND, normal


@pytest.fixture
def sample(cli, tmp_path):
    def run(*flags, command="sample", **keys):
        usual = {"variables": {"R": normal(3), "S": normal()}, "define": {"twice": "2*S"}, "limit_state": "R - twice"}
        (tmp_path / "p.yaml").write_text(json.dumps(usual | keys))
        return cli(command, "p.yaml", *flags)

    return run


def columns(outcome):
    names, *rows = csv.reader(outcome.out.splitlines())
    assert len(set(names)) == len(names)
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


def test_each_row_holds_together(sample):
    found = columns(sample())
    assert list(found) == ["R", "S", "twice", "g"] and len(found["g"]) == 1000
    assert (found["g"] == found["R"] - 2 * found["S"]).all() and abs(found["R"].mean() - 3) < 4 / 1000**0.5


@pytest.mark.parametrize("keys", [{}, {"observations": [{"holds": "R > 3"}]}])
def test_a_longer_run_extends_a_shorter_one(sample, keys):
    longest = sample("--n", 33_001, **keys).out
    assert all(longest.startswith(sample("--n", count, **keys).out) for count in (1, 7, 1000))


@pytest.mark.parametrize("count", [999, 33_001])
def test_the_failures_are_those_of_mc(sample, count):
    flags = "--n", count, "--seed", 5
    counted = sample(*flags, "--method", "mc", "--json", command="run").json["failures"]
    assert np.count_nonzero(columns(sample(*flags))["g"] < 0) == counted


@pytest.mark.parametrize(
    "keys, names",
    [
        ({"define": {"g": "2*S"}, "limit_state": "R - g"}, "R S g limit_state"),
        ({"constants": {"g": 9.81}, "limit_state": "R*g - twice"}, "R S twice limit_state"),
        ({"variables": {"R": normal() | {"size": 2}, "S": normal()}, "limit_state": "sum(R)"}, "R[1] R[2] S twice g"),
        ({"define": {"info": "2*S", "nano": "R"}, "limit_state": "nano - info"}, "R S info nano g"),
    ],
)
def test_columns_keep_their_names_and_do_not_clash(sample, keys, names):
    assert list(columns(sample("--n", 3, **keys))) == names.split()
    assert list(sample("--n", 1, "--json", **keys).json) == names.split()


def test_what_is_no_number_is_empty_or_null(sample):
    rows = sample("--n", 50, "--json", limit_state="sqrt(twice)").records
    assert all((row["g"] is None) == (row["S"] < 0) for row in rows)
    lines = sample("--n", 50, limit_state="sqrt(twice)").out.splitlines()[1:]
    assert [line.endswith(",") for line in lines] == [row["S"] < 0 for row in rows]


def test_a_file_has_excels_signs(sample, tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "list_and_decimal_signs", lambda: (";", ","))
    assert sample("--n", 5, "-o", "s.csv").status == 0
    written = (tmp_path / "s.csv").read_bytes().decode("utf-8-sig")
    assert written == sample("--n", 5).out.replace(",", ";").replace(".", ",").replace("\n", "\r\n")


def test_memory_does_not_grow_with_the_rows(sample, monkeypatch):
    monkeypatch.setattr("relcli.design.propagate._LARGEST_BLOCK", 256)
    peaks = []
    for count in (10, 1000, 10_000):  # the first only imports
        tracemalloc.start()
        sample("--n", count, "-o", f"{count}.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 150_000  # the numbers alone would take twice that


def test_it_stops_quietly_when_its_reader_goes(sample, tmp_path):
    sample("--n", 1)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "sample", str(tmp_path / "p.yaml"), "--n", "1e10"], **pipes) as process:
        assert process.stdout.readline().strip() == b"R,S,twice,g"
        process.stdout.close()
        assert process.stderr.read() == b"" and process.wait() == 0


def test_a_limit_on_the_evaluations_gives_the_rows_that_it_allows(sample):
    outcome = sample("--max-evaluations", 10)
    assert outcome.status == 3 and len(columns(outcome)["g"]) == 10 and "after 10 rows" in outcome.err


def test_a_table_is_for_few_rows(sample):
    assert "twice" in sample("--n", 3, "--format", "markdown").out
    assert sample("--n", 10**5, "--format", "markdown").status == 2
