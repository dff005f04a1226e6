"""Faults that only Windows had. Where they can be imitated, the tests run everywhere."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import relcli
from relcli.errors import InputError
from relcli.external import processes, windows
from tests.external.models import BETA, PRINT_POWER, PYTHON, WINDOWS, command_model, function_model

TEXTS = ["job=a", "a b", "", "x&echo>made", "a|b", "<c>", "(^)", "!OS!", "σ;é,", "-n", "22.5"]


def run(path, method="form"):
    return relcli.run(relcli.load(path), method, allow_exec=True)


def on_the_path(monkeypatch, name, text=""):
    folder = Path("my (own) tools").absolute()
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(text)
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return str(folder / name)


@pytest.mark.parametrize("kind", ["function", "command"])
def test_a_model_may_print_any_letter(monkeypatch, kind):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")

    def model(then):
        if kind == "command":
            return command_model(f"print('σ'); {then}\n{PRINT_POWER}")
        return function_model(f"import sys\ndef output(X1, X2):\n    print('σ'); {then}\n    return 7.5 * X1 * X2")

    assert run(model("pass"), "fosm").converged
    assert run(model("sys.exit(1)"), "fosm").reason.endswith("It printed:\nσ")


@pytest.mark.parametrize("failure", [None, FileNotFoundError(), subprocess.TimeoutExpired("taskkill", 5)])
def test_a_timeout_ends_a_solver_though_taskkill_fails(monkeypatch, failure):
    tried = []

    def taskkill(arguments, **options):
        tried.append(arguments[0])
        if failure:
            raise failure
        return subprocess.CompletedProcess(arguments, 1)

    monkeypatch.delattr(os, "killpg", raising=False)
    monkeypatch.setattr(processes, "put_in_job", lambda pid: None)
    monkeypatch.setattr(subprocess, "run", taskkill)
    assert "timed out" in run(command_model("time.sleep(90); open(HOME + 'outlived', 'w')", timeout=0.2)).reason
    assert (set(tried), Path("outlived").exists()) == ({"taskkill"}, False)


@pytest.mark.parametrize("name", ["solve.bat", "solve.cmd"])
def test_a_batch_file_is_found_on_the_path_unless_a_program_has_its_name(monkeypatch, name):
    path = on_the_path(monkeypatch, name)
    assert [windows.batch_file(each) for each in ("solve", name, path[:-4], "other")] == [path, path, path, None]
    on_the_path(monkeypatch, "solve.exe")
    assert (windows.batch_file("solve"), windows.batch_file(name)) == (None, path)


def test_the_line_for_cmd_quotes_all_but_plain_words():
    line = windows.command_line([r"C:\a b\s.bat", "-1.5e+3", "x&y", "", "d e\\"])
    assert line.endswith(r'''/d /v:off /s /c ""C:\a b\s.bat" -1.5e+3 "x&y" "" "d e\\""''')


@pytest.mark.parametrize("text", ['a"&b', "a\nb", "%PATH%", "50%"])
def test_what_cmd_cannot_keep_as_text_is_refused(text):
    with pytest.raises(InputError, match="or a line break"):
        windows.command_line(["s.bat", text])


@pytest.mark.skipif(not WINDOWS, reason="batch files need cmd.exe")
def test_a_batch_file_gets_its_arguments_as_text(monkeypatch):
    on_the_path(monkeypatch, "solve.bat", f'@"{sys.executable}" {PYTHON[1]} solver.py %*\n')
    script = f"import json; json.dump(sys.argv[1:], open(HOME + 'arguments', 'w'))\n{PRINT_POWER}"
    result = run(command_model(script, command=["solve", *TEXTS, "d e\\"], files=["solver.py"]))
    assert result.beta == pytest.approx(BETA, abs=1e-4)
    assert json.loads(Path("arguments").read_text()) == [*TEXTS, "d e\\"]
    assert "status 7" in run(command_model("sys.exit(7)", command=["solve"], files=["solver.py"])).reason
