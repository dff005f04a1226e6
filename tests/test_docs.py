"""The manual's examples run and print what it shows, and its reference misses nothing."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

import relcli
from relcli.cli import cli as group
from relcli.distributions import FAMILIES
from relcli.formula.operations import FUNCTIONS
from relcli.methods import METHODS
from relcli.notices import Code
from relcli.problem import keys
from tests.support import PROBLEMS, ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXT = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (.*?)(?: +# exits with (\d+))?\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def quoted_in(*pages):
    """Every word that stands in backticks."""
    prose = BLOCK.sub("", "".join(TEXT[page] for page in pages))
    return {word for span in re.findall(r"`([^`]+)`", prose) for word in re.findall(r"[-\w]+", span)}


def run_in(folder, command, status=0):
    """`relcli` stands for this interpreter's, whether or not its script is installed."""
    environment = {
        **os.environ,
        "COLUMNS": "80",
        "PYTHONUTF8": "1",
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    if shell := isinstance(command, str):
        command = re.sub(r"(?:^|(?<=\| ))relcli ", f"{Path(sys.executable).name} -m relcli ", command)
    done = subprocess.run(
        command, shell=shell, cwd=folder, env=environment, capture_output=True, encoding="utf-8", input=""
    )
    assert done.returncode == status, (command, done.stderr)
    return done.stdout


@pytest.mark.parametrize("page", [name for name, text in TEXT.items() if "```console" in text or "```python" in text])
def test_the_examples(page, tmp_path):
    if "$ relcli report" in TEXT[page] and not importlib.util.find_spec("matplotlib"):
        pytest.skip("a report needs Matplotlib")
    shutil.copytree(PROBLEMS, tmp_path / "problems")
    for kind, file, body in BLOCK.findall(TEXT[page]):
        if file:
            (tmp_path / file).write_text(body, encoding="utf-8")
        elif kind == "python":
            assert run_in(tmp_path, [sys.executable, "-c", body])
        elif kind == "console":
            assert body.startswith("$ ")
            for command, status, shown in COMMAND.findall(body):
                printed = run_in(tmp_path, command, int(status or 0))
                pattern = "(?:.*\n)*".join(map(re.escape, re.split("(?m)^…\n", shown))).replace("…", ".*")
                assert re.fullmatch(pattern, printed), printed


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", TEXT[page])):
        text = (PAGES[page].parent / (target or page)).read_text(encoding="utf-8")
        headings = {
            re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in re.findall(r"(?m)^#+ (.*)", text)
        }
        assert not anchor or anchor in headings
    assert page == "README.md" or f"docs/{page}" in TEXT["README.md"]


def test_the_commands_and_options_are_those_that_exist():
    context = click.Context(group)
    commands = {name: group.get_command(context, name) for name in group.list_commands(context)}
    flags = {
        flag for command in commands.values() for each in command.params for flag in each.opts + each.secondary_opts
    }
    flags = {flag for flag in flags if flag.startswith("-")} | {"--help", "--version"}
    assert flags | set(commands) | set(METHODS) <= quoted_in("commands.md")
    assert {word for word in quoted_in(*PAGES) if word.startswith("--")} <= flags


def test_the_problem_file_is_covered():
    declared = keys.PROBLEM + keys.VARIABLE + keys.PARAMETERS + keys.TABULATED + keys.MODEL + keys.CORRELATION_TYPES
    names = {key.name for key in declared} | {family.name for family in FAMILIES} | set(FUNCTIONS)
    assert names <= quoted_in("problem-file.md", "external-models.md")


def test_the_warnings_are_those_that_exist():
    listed = {
        code
        for cell in re.findall(r"(?m)^\| (`.*?`) \|", TEXT["results.md"].partition("## Warnings")[2])
        for code in re.findall("`(.*?)`", cell)
    }
    assert listed == set(Code)
    for code in Code:
        mark = re.search(rf"(?m)^\|[^|]*`{code}`[^|]*\|(.*?)\|", TEXT["results.md"].partition("## Warnings")[2])[1]
        assert mark.strip() == ("○" if code.weight.until_sampled else "●" if code.weight.obstacle else "")
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "relcli").rglob("*.py"))
    assert all(f"Code.{code.name}" in source for code in Code)


def test_the_python_names_are_covered():
    assert set(relcli.__all__) <= quoted_in("python.md")


def test_the_json_keys_are_covered(cli):
    def keys_in(value):
        if isinstance(value, list):
            return {key for item in value for key in keys_in(item)}
        return {*value, *keys_in(list(value.values()))} if isinstance(value, dict) else set()

    beam, frame, plant = (PROBLEMS / f"{name}.yaml" for name in ("steel-beam", "portal-frame", "external/plant"))
    Path("cases.csv").write_text("name,L\nshort,7\n")
    commands = [["run", beam, "-m", method] for method in METHODS] + [
        ["run", frame, "absent.yaml"],
        ["run", beam, "--max-iter", 1],
        ["solve", beam, "--for", "W", "--beta", 3, "--sensitivity", "--require-beta", 2],
        ["sweep", beam, "--over", "W=900,1000"],
        ["check", frame, plant],
        ["run", beam, "--cases", "cases.csv", "-m", "mc", "--n", 1000, "--set", "W=600", "--sensitivity"],
        ["optimise", beam, "--minimise", "W", "--vary", "W=1000,1100", "--beta", 3],
        ["calibrate", beam, "--cases", "cases.csv", "--vary", "W=900,1000", "--beta", 3],
        ["propagate", beam, "--n", 1000, "--fractile", 0.5],
    ]
    records = [cli(*command, "--json").records for command in commands]
    assert all(records)
    printed = keys_in(records)
    users_names = set(re.findall(r"\w+", "".join(path.read_text(encoding="utf-8") for path in (beam, frame, plant))))
    assert printed - users_names - {key.name for key in keys.PARAMETERS} <= quoted_in("results.md")
