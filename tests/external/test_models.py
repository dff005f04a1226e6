import collections
import math
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import relcli
from relcli.external.command import Unusable, filled, last_number
from relcli.methods import METHODS
from relcli.model.external import Slot
from tests.external.models import (
    BETA,
    PF,
    PRINT_POWER,
    PYTHON,
    SIGNALS,
    WINDOWS,
    calls,
    command_model,
    function_model,
    is_running,
    not_on_windows,
    wait_until,
    write_problem,
)
from tests.support import PROBLEMS, codes, normal, problem, shipped

LINKS = not_on_windows("making a link needs a privilege on Windows, and Wine makes none")
CALCULIX = pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("CI"), reason="CalculiX (ccx) is not installed"
)


def run(path, method="form", **options):
    return relcli.run(relcli.load(path), method, allow_exec=True, **options)


def test_nothing_runs_without_the_flag(cli):
    path = function_model("open('imported.txt', 'w')\ndef output(X1, X2): return X1 * X2")
    for command in (["run"], ["mc"], ["sweep", "--over", "X1.mean=1,2"], ["solve", "--for", "X1.mean", "--beta", "2"]):
        status, _, err = cli(command[0], path, *command[1:])
        assert status == 2
        assert all(words in err for words in ("--allow-exec", "output in plant.py"))
    assert cli("check", path, "--json").json["model"]["inputs"] == ["X1", "X2"]
    assert "has not been run" in cli("check", path).out
    assert not Path("imported.txt").exists()
    assert "solver.py" in cli("run", command_model()).err
    assert not calls()


def test_form_on_six_digits_is_frugal_and_says_what_it_skipped():
    result = run(command_model(), workers=2)
    assert result.beta == pytest.approx(BETA, abs=1e-4)
    assert result.evaluations == len(calls()) == len(set(calls())) <= 20
    assert ({step.step for step in result.iterations}, codes(result)) == ({"linear"}, {"not-checked"})
    assert result.iterations[0].beta == pytest.approx(1.15833, abs=1e-3)
    assert not list(Path("scratch").iterdir())


@pytest.mark.parametrize("method, beta", [("fosm", 1.15833), ("sorm", stats.norm.isf(PF))])
def test_fosm_and_sorm(method, beta):
    assert run(command_model(), method).beta == pytest.approx(beta, abs=2e-3)


@pytest.mark.parametrize("method", ["mc", "is", "subset", "auto"])
def test_sampling_methods(method):
    rough = {"is": {"cov": 0.1}, "auto": {"cov": 0.1}}.get(method, {"n": 300})
    result = run(function_model(), method, **rough)
    assert result.pf == pytest.approx(PF, rel=4 * result.cov)
    assert result == run(function_model(), method, **rough, workers=3)


@pytest.mark.parametrize("method", ["is", "subset", "auto"])
def test_a_rare_event_takes_thousands_of_evaluations(method):
    model = {"python": lambda A, B: 4.5 - abs(A + B) / 2**0.5, "outputs": ["y"], "vectorized": True}
    result = relcli.run(problem("y", "A B", model=model), method)
    assert result.pf == pytest.approx(2 * stats.norm.sf(4.5), rel=4 * result.cov)
    assert result.evaluations < 25_000


def test_the_check_runs_when_asked():
    keys = {"variables": {"A": normal(), "B": normal()}, "limit_state": "power"}
    result = run(function_model("def output(A, B): return min(4 - A, 9 + 3*B)", keys), check=True)
    assert [point.beta for point in result.design_points] == pytest.approx([3, 4], abs=1e-3)
    assert result.check.verdict == "agrees"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [2, 12, 60, 400])
def test_every_method_keeps_to_the_budget(method, budget):
    source = "def output(X1, X2):\n    print(X1, X2, file=open('calls.txt', 'a'))\n    return 7.5 * X1 * X2"
    result = run(function_model(source), method, max_evaluations=budget)
    assert result.evaluations == len(calls()) <= budget
    assert result.converged or "budget-reached" in codes(result)
    assert result.converged or budget < 400
    formula = relcli.run(shipped("hydropower"), method, max_evaluations=budget)
    assert formula.evaluations <= budget
    assert formula.converged or "budget-reached" in codes(formula)


def test_design_questions(cli):
    path = function_model()
    record = cli(
        "solve", path, "--allow-exec", "--for", "X3.mean", "--beta", BETA, "--set", "X3.mean=400", "--json"
    ).json
    assert record["solved"]["value"] == pytest.approx(600, abs=0.2)
    found, exact = run(path, sensitivity=True), relcli.run(shipped("hydropower"), sensitivity=True)
    assert dict(found.sensitivity["X1"]) == pytest.approx(dict(exact.sensitivity["X1"]), rel=0.01)
    records = cli("sweep", path, "--allow-exec", "--over", "X3.mean=500:600:3", "-m", "mc", "--json").records
    assert [record["evaluations"] for record in records] == [1000, 0, 0]


def test_correlation_definitions_constants_and_a_system():
    keys = {
        "variables": {"X₁": normal(), "B": normal(), "C": normal()},
        "constants": {"k": 2},
        "define": {"twice": "k * B"},
        "correlations": [["X₁", "C", 0.5]],
        "limit_state": None,
        "limit_states": {"a": "3 - first - C", "b": "7 - second"},
        "system": "series",
    }
    source = (
        "import helper\ndef output(X₁, twice, k, other=5): return {'first': X₁ * k / 2, 'second': helper.same(twice)}"
    )
    Path("helper.py").write_text("def same(x): return x")
    result = run(function_model(source.replace("X₁", "X1"), keys, outputs=["first", "second"]))
    assert result.pf == pytest.approx(1 - stats.norm.cdf(math.sqrt(3)) * stats.norm.cdf(3.5), rel=1e-4)


def test_a_vectorized_function_loses_only_the_points_that_fail():
    source = "def output(X1, X2):\n    assert X1.ndim == 1 and X1.min() > 7\n    return 7.5 * X1 * X2"
    result = run(function_model(source, vectorized=True), "mc", n=20_000)
    assert 0 < result.undefined < 20  # 6.5 are expected
    assert result.pf == pytest.approx(PF, rel=4 * result.cov)


def test_what_a_model_prints_never_reaches_our_output(capfd):
    source = (
        "import os\nprint('a')\ndef output(X1, X2):\n    os.write(1, b'b'); os.system('echo c'); return 7.5 * X1 * X2"
    )
    assert run(function_model(source)).converged
    assert run(command_model(f"print('d'); print('e', file=sys.stderr)\n{PRINT_POWER}")).converged
    assert capfd.readouterr() == ("", "")


def test_an_input_that_changes_nothing_is_a_warning():
    result = run(function_model("def output(X1, X2): return 39 * X1"))
    assert "X2 changed no output" in dict(result.warnings)["zero-derivative"]
    coarse = function_model("def output(X1, X2): return round(7.5 * X1 * X2, -1)")
    assert "zero-derivative" in codes(run(coarse, "fosm", fd_step=0.001))
    assert run(coarse, "fosm", fd_step=1).beta == pytest.approx(1.158, abs=0.05)


@pytest.mark.parametrize(
    "how, words",
    [
        ("sys.exit(7)", "status 7"),
        ("sys.exit()", "did not write out.txt"),
        ("X1 = float('nan')", "not a finite"),
        pytest.param("os.kill(os.getpid(), 11)", "signal 11", marks=SIGNALS),
    ],
)
def test_a_failed_evaluation_is_never_safe(how, words):
    result = run(command_model(f"if X1 < 18: {how}\n{PRINT_POWER}"), "mc", n=30)
    assert result.undefined == sum(float(line.split()[0]) < 18 for line in calls()) > 3
    assert result.ci[1] > (result.failures + result.undefined) / 30
    message = dict(result.warnings)["failed-evaluations"]
    kept = list(Path("scratch").resolve().iterdir())
    assert words in message
    assert len(kept) == 3
    assert all(str(folder) in message and (folder / "in.txt").exists() for folder in kept)


@pytest.mark.parametrize(
    "how, method",
    [
        ("raise ValueError", "mc"),
        ("raise ValueError", "is"),
        ("os._exit(3)", "mc"),
        ("return float('nan')", "is"),
        ("return {}", "mc"),
        ("time.sleep(99)", "mc"),
    ],
)
def test_a_python_function_that_fails(how, method):
    source = f"import os, time\ndef output(X1, X2):\n    if X1 > 32: {how}\n    return 7.5 * X1 * X2"
    result = run(function_model(source, timeout=0.3 if "sleep" in how else 60), method, n=250, workers=2, seed=1)
    assert result.undefined > 0
    assert "failed-evaluations" in codes(result)


def test_form_shortens_a_step_that_fails():
    keys = {"variables": {"A": normal()}, "limit_state": "power"}
    result = run(function_model("import math\ndef output(A): return math.sqrt(4 - A) - 1", keys))
    assert result.beta == pytest.approx(3, abs=1e-3)
    assert "shortened" in {step.step for step in result.iterations}


@pytest.mark.parametrize("method, most", [("form", 1), ("fosm", 1), ("mc", 8), ("subset", 8), ("auto", 9)])
def test_a_model_that_never_works_stops_at_once(cli, method, most):
    outcome = cli("run", command_model("sys.exit('no licence')"), "--allow-exec", "-m", method, "--json")
    assert (outcome.status, outcome.json["pf"]) == (3, None)
    assert "| no licence" in outcome.err
    assert len(calls()) <= most


def test_a_function_that_cannot_be_imported(cli):
    status, _, err = cli("run", function_model("import absent_module\ndef output(X1): return 1"), "--allow-exec")
    assert status == 3
    assert "plant.py:1: No module named 'absent_module'" in err


@pytest.mark.skipif(not WINDOWS and not Path("/proc").exists(), reason="it looks processes up in /proc")
def test_a_timeout_ends_the_whole_process_group():
    script = """import subprocess
child = subprocess.Popen([sys.executable, '-S', '-c', 'import time; time.sleep(999)'])
with open(HOME + 'child', 'w') as file: file.write(str(child.pid))
child.wait()"""
    seconds = 5 if WINDOWS else 1
    assert f"timed out after {seconds} s" in run(command_model(script, timeout=seconds)).reason
    wait_until(lambda: not is_running(int(Path("child").read_text())))


def test_no_shell_reads_the_arguments():
    outputs = {"power": {"pattern": r"^(\S+) ; \$HOME$"}}
    command = [*PYTHON, "-c", "import sys; print(*sys.argv[1:])", "{{ X1 }}", ";", "$HOME"]
    result = run(command_model(command=command, outputs=outputs, templates=None), "fosm")
    assert result.g_mean == 22 - 600


def test_a_script_beside_the_problem_runs_from_any_folder(monkeypatch):
    name, text = ("run.bat", '@"{}" solver.py\n') if WINDOWS else ("run.sh", "#!/bin/sh\nexec '{}' solver.py\n")
    command_model(
        f"open('data/table.txt')\n{PRINT_POWER}", command=[f"./{name}"], files=["solver.py", "data/table.txt"]
    )
    Path("data").mkdir()
    Path("data/table.txt").touch()
    Path(name).write_text(text.format(PYTHON[0]))
    Path(name).chmod(0o755)
    monkeypatch.chdir("scratch")
    assert run("../p.yaml", "fosm").converged


@LINKS
def test_an_output_cannot_be_a_link_out_of_the_folder():
    Path("old.txt").write_text("power = 1")
    assert "outside" in run(command_model("os.symlink(HOME + 'old.txt', 'out.txt')")).reason


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"command": "sh solver.sh"}, "argument list"),
        ({"command": ["no-such-solver"]}, "cannot be started"),
        ({"templates": {"../in.txt": "in.template"}}, "inside the evaluation's folder"),
        ({"templates": {"in.txt": "absent"}}, "no file 'absent'"),
        ({"outputs": {"power": {"file": "/tmp/out.txt", "pattern": "(.*)"}}}, "inside the evaluation's folder"),
        ({"outputs": {"power": {"pattern": "power"}}}, "needs one"),
        ({"outputs": {"power": {"pattern": "(power"}}}, "not a regular expression"),
        ({"outputs": {"X1": {"pattern": "(.*)"}}}, "given twice"),
        ({"template": "{{ x1 }}"}, "Did you mean X1"),
        ({"template": "{{ X1:%s }}"}, "format"),
        ({"template": "no names"}, "no random variable"),
        ({"python": "a.py:f"}, "either command or python"),
        ({"timeout": -1}, "seconds"),
        ({"timeuot": 1}, "Did you mean timeout"),
    ],
)
def test_a_bad_command_model(cli, changes, words):
    status, _, err = cli("run", command_model(**changes), "--allow-exec")
    assert status == 2
    assert words in err


@pytest.mark.parametrize(
    "source, words",
    [
        ("def outptu(X1): pass", "Did you mean outptu"),
        ("def output(X1, x2): pass", "Did you mean X2"),
        ("def output(", "not valid Python"),
    ],
)
def test_a_bad_function_is_found_without_running_it(cli, source, words):
    status, _, err = cli("check", function_model(source))
    assert status == 2
    assert words in err


@pytest.mark.parametrize("option", ["--journal j.db", "--fd-step 0.1", "--workers 2", "--scheduler 127.0.0.1:1"])
def test_a_models_options_are_refused_for_a_formula(cli, option):
    assert "not used by form" in cli("run", PROBLEMS / "hydropower.yaml", *option.split()).err


@pytest.mark.parametrize(
    "spec, text",
    [("", "1250.5"), ("10.3e", " 1.250e+03"), (".4D", "1.2505D+03"), ("<8.1f", "1250.5  "), ("6d", "  1250")],
)
def test_number_formats(spec, text):
    assert filled((b"[", Slot("E", spec), b"]"), {"E": 1250.5}) == f"[{text}]".encode()


def test_a_number_too_wide_for_its_field_fails():
    with pytest.raises(Unusable, match="does not fit"):
        filled((Slot("E", "6.2f"),), {"E": -1250.5})


@pytest.mark.parametrize(
    "text, value", [("1.0D+03", 1000), ("-.5d-1", -0.05), ("1.5-100", 1.5e-100), ("7", 7), ("1.E2", 100)]
)
def test_fortran_numbers_and_the_last_match(text, value):
    assert last_number(f"u = 9\nu = {text}\n", r"u = (\S+)", "u", "out") == value


def test_the_shipped_python_model():
    assert run(PROBLEMS / "external/plant.yaml").beta == pytest.approx(BETA, abs=1e-4)


def beta_of_the_cantilever():
    variances = [math.log1p(cov**2) for cov in (0.2, 0.05, 0.03)]
    at_means = 4 * 5000 * 2000**3 / (210_000 * 50 * 100**3)
    median = at_means * math.exp((-variances[0] + variances[1] + 3 * variances[2]) / 2)
    return math.log(30 / median) / math.sqrt(variances[0] + variances[1] + 9 * variances[2])


@CALCULIX
def test_the_calculix_cantilever_agrees_with_beam_theory():
    result = run(PROBLEMS / "external/cantilever.yaml")
    assert result.beta == pytest.approx(beta_of_the_cantilever(), abs=0.01)  # shear adds 0.15 % to the deflection
    assert not re.search("failed|zero", " ".join(codes(result)))


@pytest.mark.parametrize("method", ["fosm", "form"])
def test_the_step_grows_until_it_shows_in_six_digits(method):
    source = "def output(X1, X2): return float('%.6g' % (1613.25 + 0.159*X1 - 0.9*X2))"
    keys = {"variables": {"X1": normal(22, 4.4), "X2": normal(5.2, 0.78)}, "limit_state": "power - 1609"}
    result = run(function_model(source, keys), method)
    assert result.beta == pytest.approx(
        (1613.25 + 0.159 * 22 - 0.9 * 5.2 - 1609) / math.hypot(0.159 * 4.4, 0.9 * 0.78), rel=0.02
    )


def test_noise_is_a_warning():
    source = "import random\ndef output(X1, X2): return 7.5 * X1 * X2 + random.Random(X1 + 9 * X2).gauss(0, 5)"
    assert "rough-derivative" in codes(run(function_model(source), "fosm"))
    assert not codes(run(function_model(), "fosm"))


def test_a_coarse_format_is_a_warning_and_passes_nothing(cli):
    outcome = cli(
        "mc", command_model(template="{{ X1:.4f }} {{ X2:.0f }}"), "--allow-exec", "--n", 10, "--require-beta", -1
    )
    assert outcome.status == 4
    assert re.search("changes X2 .*coarse-format", outcome.err)
    assert "changes X1" not in outcome.err


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_complex_output_fails(vectorized):
    source = "import numpy as np\ndef output(X1): return 900 + np.sqrt(X1 - 22 + 0j)"
    assert run(function_model(source, vectorized=vectorized), "mc", n=400).undefined == pytest.approx(200, abs=4 * 10)


@pytest.mark.parametrize("text", ["u = -1.5", "u = 1.5E-03"])
def test_a_pattern_that_takes_part_of_a_number_fails(text):
    with pytest.raises(Unusable, match="only part"):
        last_number(text, r"u = .*?([0-9.]+)", "u", "out")


def test_a_check_with_many_failed_evaluations_passes_nothing(cli):
    path = function_model("def output(X1, X2):\n    assert X2 < 5.5\n    return 7.5 * X1 * X2")
    assert cli("run", path, "--allow-exec", "--check", "--require-beta", 1).status == 4


def test_a_model_that_crashes_where_it_would_fail_is_not_called_safe():
    keys = {"variables": {"A": normal()}, "limit_state": "power"}
    result = run(function_model("def output(A):\n    assert A < 3\n    return 3 - A", keys), "is")
    assert "undefined" in result.reason
    assert result.evaluations < 3000


Pair = collections.namedtuple("Pair", "ratio g")


def returning(returned, outputs, vectorized):
    def output(R, S):
        return eval(returned, {"np": np, "Pair": Pair, "g": R - S, "ratio": R / S})

    model = {"python": output, "outputs": outputs.split(), "vectorized": vectorized}
    return relcli.run(problem("g", {"R": normal(250, 25), "S": normal(150, 20)}, model=model))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "returned, outputs",
    [
        ("[g]", "g"),
        ("np.array([g])", "g"),
        ("np.reshape(g, (-1, 1))", "g"),
        ("{'g': [g]}", "g"),
        ("Pair(ratio, g)", "g"),
        ("Pair(ratio, g)", "g ratio"),
        ("g, ratio", "g ratio"),
        ("[ratio, np.reshape(g, (-1, 1))]", "ratio g"),
        ("np.array([ratio, g])", "ratio g"),
        ("np.column_stack([ratio, g])", "ratio g"),
    ],
)
def test_what_a_function_may_return(returned, outputs, vectorized):
    """A gradient takes two points here, so that a table of two outputs is square."""
    result = returning(returned, outputs, vectorized)
    assert result.beta == pytest.approx(100 / math.hypot(25, 20), abs=1e-4)
    assert codes(result) == {"not-checked"}


@pytest.mark.parametrize(
    "returned, outputs, vectorized, words",
    [
        ("g, ratio", "g", False, "gave 2 for one"),
        ("g, ratio", "g", True, "must return 1 values"),
        ("[]", "g", False, "gave 0 for one"),
        ("g, ratio, 1", "g ratio", False, "must return g, ratio, in that order"),
        ("[g]", "g ratio", True, "must return g, ratio, in that order"),
        ("{g, ratio}", "g ratio", False, "not set"),
        ("Pair(ratio, g)", "g other", False, "without the output 'other'"),
        ("[g + 1j]", "g", False, "not a finite, real number"),
    ],
)
def test_what_a_function_may_not_return(returned, outputs, vectorized, words):
    assert words in returning(returned, outputs, vectorized).reason


@given(st.floats(allow_nan=False, allow_infinity=False))
@example(-1.2345678901234567e-100)
@example(-1.7976931348623157e308)
def test_a_number_without_a_format_fits_twenty_characters(value):
    text = Slot("a", "").written(value)
    assert len(text) <= 20
    assert float(text) == (value if len(repr(value)) <= 20 else pytest.approx(value, rel=1e-12, abs=0))


@CALCULIX
def test_calculix_reads_a_small_number_that_has_no_format():
    """A free bar, 2 m long, grows by α ΔT L."""
    beam = (PROBLEMS / "external/beam.inp.in").read_text().partition("*MATERIAL")[0]
    Path("bar.in").write_text(
        f"{beam}*MATERIAL, NAME=STEEL\n*ELASTIC\n210000., 0.\n*EXPANSION\n{{{{ alpha }}}}\n"
        "*BEAM SECTION, ELSET=BEAM, MATERIAL=STEEL, SECTION=RECT\n50., 100.\n0., 0., 1.\n*BOUNDARY\n1, 1, 3\n21, 2, 3\n"
        "1, 4, 4\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 0.\n*STEP\n*STATIC\n*TEMPERATURE\nALL, 50.\n"
        "*NODE PRINT, NSET=TIP\nU\n*END STEP\n"
    )
    outputs = {"growth": {"file": "bar.dat", "pattern": r"^ +21 +(\S+)"}}
    path = write_problem(
        {"command": ["ccx", "-i", "bar"], "templates": {"bar.inp": "bar.in"}, "outputs": outputs},
        variables={"alpha": normal(1.2e-5, 1.2e-6)},
        limit_state="1e-3 - abs(growth / (alpha * 50 * 2000) - 1)",
    )
    result = run(path, "mc", n=16)
    assert (result.samples, result.failures, result.undefined) == (16, 0, 0)


@pytest.mark.parametrize("way", ["absolute", "above", pytest.param("link", marks=LINKS)])
@pytest.mark.parametrize(
    "name, content, words",
    [
        ("t.in", "\n{{ hunter2 }}", "unknown name in its line 2"),
        ("t.in", "{{ X1:hunter2 }}", "format in its line 1"),
        ("m.py", "def hunter2(): '\\hunter2'", "no function 'f'"),
        ("m.py", "def f(X1, hunter2): pass", "parameter 2"),
        ("m.py", "\ndef f(hunter2=1): f(hunter2=1, 0hunter2, §)", "not valid Python in its line 2"),
    ],
)
def test_no_message_quotes_a_file_outside_the_problems_folder(cli, recwarn, way, name, content, words):
    Path(name).write_text(content, encoding="utf-8")
    Path("theirs").mkdir()
    if way == "link":
        Path("theirs", name).symlink_to(Path(name).absolute())
    path = {"absolute": str(Path(name).absolute()), "above": f"../{name}", "link": name}[way]
    command = {"command": ["solver"], "templates": {"in": path}, "outputs": {"power": {"pattern": "(.*)"}}}
    file = write_problem(command if name == "t.in" else {"python": f"{path}:f", "outputs": ["power"]}, "theirs")
    status, out, err = cli("check", file)
    assert (status, recwarn.list) == (2, [])
    assert words in " ".join(err.split())
    assert not re.search("hunter2|§|literal", out + err)
