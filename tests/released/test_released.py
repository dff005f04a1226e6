"""All that a release offered is still there. The records, problems and journals in this folder are frozen."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.released import record

FOLDER = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(FOLDER.glob("*.json"))}
LINES = dict.fromkeys(line for release in RELEASES.values() for line in release["runs"])


@pytest.fixture
def run(cli, monkeypatch):
    monkeypatch.chdir(FOLDER)
    return lambda *arguments: cli(*arguments)[:2]


def test_flags_examples_and_columns(run):
    now = record.of_commands(run)
    for then in RELEASES.values():
        assert set(then["flags"]) <= set(now["flags"])
        assert set(then["examples"]) <= set(now["examples"])
        assert now["csv"][: len(then["csv"])] == then["csv"]


@pytest.mark.parametrize("line", LINES)
def test_statuses_keys_and_seeded_numbers(run, line):
    now = record.of_run(run, line)
    # A key that was null may now hold anything.
    paths = {*now["keys"], *(key.partition(":")[0] for key in now["keys"])}
    for then in (release["runs"][line] for release in RELEASES.values() if line in release["runs"]):
        assert now["status"] == then["status"]
        assert set(then["keys"]) <= paths
        for before, after in zip(then["numbers"], now["numbers"], strict=True):
            assert after == (before if isinstance(before, int) else pytest.approx(before, rel=1e-4))


def test_python_names(monkeypatch):
    monkeypatch.chdir(FOLDER)
    now = record.of_python()
    for then in (release for release in RELEASES.values() if "parameters" in release):
        for name, parameters in then["parameters"].items():
            in_order = [each for each in parameters if not each.endswith(" by name")]
            assert now["parameters"][name][: len(in_order)] == in_order
            assert set(parameters) <= set(now["parameters"][name])
        for kind, attributes in then["attributes"].items():
            assert set(attributes) <= set(now["attributes"][kind])


def test_a_journal_with_vectors_and_a_surrogate_still_opens(cli):
    """The model fails now, so the answer can come only from the journal."""
    with closing(sqlite3.connect("runs.db")) as database:
        database.executescript((FOLDER / "journals/vector.sql").read_text())
    options = "--allow-exec -m fosm --fd-step 0.5 --journal runs.db --json"
    assert cli("run", FOLDER / "journals/vector.yaml", *options.split()).json["beta"] == pytest.approx(0.75 / 0.5)
