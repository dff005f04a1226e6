import json
import math
from pathlib import Path

import numpy as np
import pytest

import relcli
from relcli.errors import InputError
from relcli.external import session
from relcli.external.command import Unusable, filled, last_numbers
from relcli.external.function_host import call
from relcli.model.external import Output
from relcli.problem.problem import model_of
from tests.external.models import PYTHON
from tests.support import codes, normal

R = {"R": normal(10, 2) | {"size": 3}}
BETA = (60 - 40) / (2 * math.sqrt(14))  # of R[1] + 2 R[2] + 3 R[3] - 40
WEIGHTED = {"constants": {"k": [1, 2, 3]}}


def load(model, limit_state, variables=R, **keys):
    Path("p.yaml").write_text(json.dumps({**keys, "variables": variables, "model": model, "limit_state": limit_state}))
    return relcli.load("p.yaml")


def function(source, outputs, limit_state, vectorized=False, **keys):
    Path("m.py").write_text(f"def f{source}")
    return load({"python": "m.py:f", "outputs": outputs, "vectorized": vectorized}, limit_state, **keys)


def command(template, limit_state="sum(w) - 40", words=(), **output):
    Path("in.txt.in").write_text(template)
    outputs = {"w": {"pattern": r"w (\S+)", **output}}
    model = {"command": [*PYTHON, *words], "templates": {"in.txt": "in.txt.in"}, "outputs": outputs}
    return load(model, limit_state, **WEIGHTED)


def run(stated, method="form", **options):
    return relcli.run(stated, method, allow_exec=True, **options)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("outputs", [["w", "top"], {"w": {"size": 3}, "top": None}])
def test_a_function_takes_and_returns_vectors(vectorized, outputs):
    source = f"(R, k):\n assert (R.ndim, k.ndim) == ({1 + vectorized}, 1)\n return R * k, 3 * R[..., 2]"
    stated = function(source, outputs, "w[1] + w[2] + top - 40", vectorized, **WEIGHTED)
    assert run(stated, "fosm").beta == pytest.approx(BETA)


def test_a_size_is_guessed_for_a_definition_above_the_variables():
    stated = function("(R): return R, R", ["w", "v"], "a + b", define={"a": "sum(w)", "b": "max(v)"})
    assert len(model_of(stated).external.solver.outputs) == 6


@pytest.mark.parametrize("turned", [False, True])
def test_a_square_table_is_not_misread(turned):
    job = {"keywords": {"R": 3}, "taken": {"R"}, "constants": [], "outputs": {"w": 3}, "vectorized": True}
    for count in range(1, 8):
        points = np.arange(3.0 * count).reshape(count, 3).tolist()
        assert call(lambda R: R.T if turned else R, job, points) == list(map(tuple, points))


def test_a_wrong_length_is_named():
    job = {"keywords": {"R": 3}, "taken": {"R"}, "constants": [], "outputs": {"w": 3}}
    for vectorized in (False, True):
        (reply,) = call(lambda R: R[..., 1:], job | {"vectorized": vectorized}, [[1.0, 2.0, 3.0]])
        assert "w should have 3 elements, and the function gave 2" in reply


def test_a_command_takes_and_gives_vectors_and_is_journalled():
    script = "print('w 0')\nfor i, r in enumerate(open('in.txt').read().split(), 1): print('w', i * float(r))"
    stated = command("{{ R }}", words=["-c", script], size=3)
    assert [run(stated, "fosm", journal="j.db").beta for _ in range(2)] == pytest.approx([BETA] * 2)


def test_templates_and_arguments_are_written_out():
    solver = model_of(command("{{ R[ 3 ]:.3f }};{{ k }}", words=["{{ k }}", "k={{ k }}"])).external.solver
    values = dict(zip(solver.inputs, [9.0, 1.0, 2.0, 3.0], strict=True))
    assert solver.inputs == ("R[3]", "k[1]", "k[2]", "k[3]")
    assert filled(solver.call.templates["in.txt"], values) == b"9.000;1 2 3"
    assert [filled(word, values) for word in solver.call.arguments[2:]] == [b"1", b"2", b"3", b"k=1 2 3"]


@pytest.mark.parametrize(("size", "guessed"), [(4, False), (2, True)])
def test_too_few_matches_fail_and_so_do_too_many_for_a_guess(size, guessed):
    with pytest.raises(Unusable, match=f"{size} elements, and its pattern finds 3 numbers"):
        last_numbers("1 2 3", Output(None, r"(\S+)", size, guessed), "w", "out")


@pytest.mark.parametrize(
    ("make", "says"),
    [
        (lambda: command("{{ R[0] }}"), r"from R\[1\] to R\[3\]"),
        (lambda: command("{{ R[i] }}"), "Write an element as"),
        (lambda: command("{{ R }}", size=0), "size must be a whole number"),
        (lambda: function("(R): pass", ["w", "v"], "sum(w * v)"), "w or v is used as a vector"),
        (lambda: function("(R): pass", {"w": {"pattern": "(.)"}}, "w"), "pattern goes with command only"),
    ],
)
def test_refusals(make, says):
    with pytest.raises(InputError, match=says):
        make()


@pytest.mark.parametrize("method", ["form", "fosm"])
def test_a_smooth_field_costs_an_evaluation_a_mode(method):
    z = np.linspace(0, 20, 201)
    field = {"at": "linspace(0, 20, 201)", "autocorrelation": {"model": "gaussian", "scale_of_fluctuation": 10}}
    variables = {"c": normal(30, 6) | field, "S": normal(18, 1)}
    stated = function("(c): return c.mean()", ["m"], "m - S", variables=variables)
    result, modes = run(stated, method), model_of(stated).joint.dimension - 1
    variance = 36 * np.exp(-np.pi * np.subtract.outer(z, z) ** 2 / 100).mean()
    assert result.beta == pytest.approx(12 / math.sqrt(variance + 1), abs=1e-4)
    assert result.evaluations <= 3 * (modes + 1) < 50
    assert codes(result) <= {"not-checked"}


def test_elements_without_effect_share_one_warning():
    result = run(function("(R): return R[0]", ["w"], "w - 4"))
    (message,) = (warning.message for warning in result.warnings if warning.code == "zero-derivative")
    assert "R[2] and R[3]" in message


def test_forgetting_old_points_evaluates_none_twice(monkeypatch):
    monkeypatch.setattr(session, "_MOST_REMEMBERED", 50)
    stated = function("(R): return R", ["w"], "min(w) - 6")
    assert run(stated, "mc", n=600).evaluations == run(stated, "mc", n=600, max_evaluations=600).samples == 600
