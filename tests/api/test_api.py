import dataclasses
import inspect
import json
import math
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import relcli
from relcli.cli import cli as group
from tests.support import ROOT, normal, problem, shipped


def test_the_public_names():
    assert relcli.__all__ == "Problem calibrate fit load optimise propagate report run solve sweep".split()
    assert all(callable(getattr(relcli, name)) for name in relcli.__all__)


def test_a_result_is_frozen_all_the_way_down_and_can_be_pickled():
    result = relcli.run(shipped("hydropower"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.beta = 4
    with pytest.raises(TypeError):
        result.alpha["X1"] = 0
    assert pickle.loads(pickle.dumps(result)) == result


def test_numpy_numbers_are_numbers():
    assert relcli.run(problem("X", {"X": normal(np.float32(1.5), np.int64(3))})).beta == pytest.approx(0.5)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"method": "formm"}, "mean form"),
        ({"n": 10}, "not used by form"),
        ({"maxiter": 3}, "max_iter"),
        ({"start": 3}, "map"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        relcli.run(shipped("hydropower"), **options)


def test_a_missing_file():
    with pytest.raises(ValueError, match="no such file"):
        relcli.load("absent.yaml")


BEAM = {
    "name": "Beam <b>$x$</b>",
    "constants": {"size": 2.0},
    "variables": {"R": normal(5, 0.6), "S": normal(6, 1.6)},
    "limit_state": "size*R - S",
}


def beam(**keys):
    return relcli.Problem.from_dict(BEAM | keys)


def beta_of_beam(size):
    return (5 * size - 6) / math.hypot(0.6 * size, 1.6)


def test_each_function_gives_what_its_command_prints(cli):
    pytest.importorskip("matplotlib")
    Path("p.json").write_text(json.dumps(BEAM))
    Path("c.csv").write_text("name,S.mean\na,5\nb,7\n")
    Path("d.csv").write_text("x\n3.1\n2.7\n3.6\n2.9\n3.3\n4.1\n")
    vary, stated = {"size": (1, 4)}, beam()
    pairs = {
        "run p.json --require-beta 1": relcli.run(stated, require_beta=1),
        "run p.json --cases c.csv": relcli.run(stated, cases="c.csv"),
        "solve p.json --for size --beta 3": relcli.solve(stated, "size", beta=3),
        "sweep p.json --over size=2,3": relcli.sweep(stated, {"size": np.array([2, 3])}),
        "optimise p.json --minimise size --vary size=1:4 --beta 3": relcli.optimise(stated, "size", vary, beta=3),
        "calibrate p.json --cases c.csv --vary size=1:4 --beta 3": relcli.calibrate(stated, "c.csv", vary, beta=3),
        "propagate p.json --of R --n 2000 --fractile 0.5": relcli.propagate(stated, "R", n=2000, fractile=0.5),
        "fit d.csv --distribution normal": relcli.fit("d.csv", distribution="normal"),
    }
    for command, outcome in pairs.items():
        found = outcome.to_dict()
        assert cli(*command.split(), "--json").records == (found if isinstance(found, list) else [found])
        cli(*command.split(), "-o", "out.txt")
        assert Path("out.txt").read_text(encoding="utf-8") == f"{outcome}\n"
        assert len(repr(outcome)) < 100 and "\n" not in repr(outcome)
        assert "<table>" in outcome._repr_html_() and "<b>" not in outcome._repr_html_()
        assert outcome.rows() and outcome.figure().axes


def test_the_answers_of_the_functions():
    assert beta_of_beam(relcli.solve(beam(), "size", pf=0.00134990).solved.value) == pytest.approx(3, abs=1e-5)
    assert [each.beta for each in relcli.sweep(beam(), {"size": range(2, 5)})] == pytest.approx(
        list(map(beta_of_beam, (2, 3, 4)))
    )
    assert relcli.optimise(beam(), "size", {"size": {2, 2.5, 3}}, beta=2.9).optimum.values == {"size": 2.5}
    rows = relcli.run(beam(), cases=[{"name": "thin", "size": 1.5}, {"name": "gap", "size": math.nan}]).rows()
    assert [(row["case"], row["converged"]) for row in rows] == [("thin", True), ("gap", False)]
    assert rows[0]["beta"] == pytest.approx(beta_of_beam(1.5))
    assert relcli.fit([1, 2, 3, 6], distribution="normal")[0].parameters == pytest.approx({"mean": 3, "std": 3.5**0.5})


def test_the_rows_of_a_table_are_found_by_its_title():
    result = relcli.run(beam())
    assert {row["name"]: row["α"] for row in result.rows("Design point")} == pytest.approx({"R": 0.6, "S": -0.8})
    with pytest.raises(ValueError, match="FORM iterations"):
        result.rows("Steps")


def test_a_report_with_its_title_block(tmp_path):
    pytest.importorskip("matplotlib")
    made = relcli.report(beam(project="Quay <7>", revision=2.1), tmp_path / "r.html", require_beta=3)
    assert made.result.requirement.verdict == "not met" and "NOT MET" in str(made)
    assert (tmp_path / "r.html").read_text(encoding="utf-8") == made.html
    assert all(words in made.html for words in ("<td>Quay &lt;7&gt;</td>", "<td>2.1</td>", "<th>checker</th>"))
    with pytest.raises(ValueError, match="html"):
        relcli.report(beam(), tmp_path / "p.yaml")


def test_every_option_of_a_command_is_a_typed_keyword():
    for name in set(relcli.__all__) - {"Problem", "load"}:
        keywords = inspect.signature(getattr(relcli, name)).parameters
        options = {each.name for each in group.get_command(None, name).params}
        assert options - {"file", "files", "changes", "plot", "output", "format_name", "as_json"} <= keywords.keys()
        assert all(each.annotation is not each.empty for each in keywords.values())


@pytest.mark.parametrize("options", [{}, {"workers": 2}])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_callable_is_a_model_and_needs_no_permission(vectorized, options):
    scale = 1.0
    model = {"python": lambda R, size, unused=0: scale * size * R, "outputs": ["strength"], "vectorized": vectorized}
    stated = beam(model=model, limit_state="strength - S")
    assert relcli.run(stated, **options).beta == pytest.approx(2, abs=1e-4)
    assert relcli.run(stated, "surrogate", **options).beta == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize(
    "model, options, words",
    [
        ({"python": lambda Rr: Rr}, {}, "takes 'Rr'"),
        ({"python": math.sqrt}, {}, "keywords"),
        ({"python": lambda R: R, "timeout": 3}, {}, "timeout"),
        ({"python": lambda R: R}, {"journal": "runs.db"}, "in a file"),
    ],
)
def test_what_a_callable_cannot_do(model, options, words):
    with pytest.raises(ValueError, match=words):
        relcli.run(beam(model={**model, "outputs": ["y"]}, limit_state="y - S"), **options)


def test_a_callable_that_raises_is_reported_with_its_line():
    result = relcli.run(beam(model={"python": lambda R: R / 0, "outputs": ["y"]}, limit_state="y - S"))
    assert not result.converged and "ZeroDivisionError at test_api.py" in result.reason


def test_in_a_real_notebook(tmp_path):
    manager = pytest.importorskip("jupyter_client.manager")
    kernel = manager.KernelManager(connection_file=str(tmp_path / "kernel.json"))
    kernel.kernel_spec.argv[0] = sys.executable
    kernel.start_kernel(cwd=str(ROOT))
    client = kernel.client()

    def shown(cell):
        messages = []
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=120)
        assert reply["content"]["status"] == "ok", reply["content"]
        return next(each["content"]["data"] for each in messages if each["msg_type"] == "execute_result")

    try:
        client.start_channels()
        client.wait_for_ready(120)
        data = BEAM | {"limit_state": "y - S"}
        model = "{'python': strength, 'outputs': ['y']}"
        cell = (
            f"def strength(R, size): return size*R\nproblem = relcli.Problem.from_dict({data} | {{'model': {model}}})"
        )
        result = shown(f"import relcli, pandas\n{cell}\nresult = relcli.run(problem)\nresult")
        assert "β = 2.000" in result["text/html"] and "&lt;b&gt;$x$" in result["text/html"]
        assert result["text/plain"].count("\n") == 0
        assert "image/png" in shown("result.figure()")
        table = shown("pandas.DataFrame(relcli.sweep(problem, {'size': [2, 3]}).rows()).beta.round(2).tolist()")
        assert table["text/plain"] == str([2.0, round(beta_of_beam(3), 2)])
        offered = client.complete("relcli.run(problem, max_ev", reply=True, timeout=120)["content"]["matches"]
        assert "max_evaluations=" in offered
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)


def test_a_report_of_cases_leads_with_them_and_gives_no_advice_on_options():
    pytest.importorskip("matplotlib")
    stated = beam(variables={"R": normal(5, 0.6), "S": normal(3, 0.8) | {"size": 2}}, limit_state="size*R - sum(S)")
    made = relcli.report(stated, cases=[{"name": "thin", "size": 1.2}], require_beta=2)
    assert "1 not met" in made.html and "MET (" not in made.html
    assert not re.search(r"\s--[a-z]", made.html)
