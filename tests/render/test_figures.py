import json
import math
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import relcli
from relcli.problem.problem import model_of
from relcli.reporting.shapes import margin_shapes, section_of
from tests.support import PROBLEMS, normal, problem, shipped

pytest.importorskip("matplotlib", reason="figures need Matplotlib, from the extra named plot")


def words_in(path):
    return [element.text for element in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize("name, start", [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_extension_chooses_the_format(cli, name, start):
    assert cli("run", PROBLEMS / "breakwater.yaml", "-m", "fosm", "--plot", name, "--json").json["converged"]
    assert Path(name).read_bytes().startswith(start)
    assert [path.name for path in Path().iterdir()] == [name]


@pytest.mark.parametrize(
    "arguments, expected",
    [
        (
            "run timber-normal",
            ["tangent", "iteration", "α and importance", "Safety factor: CDF", "capacity − demand (N/mm²)"],
        ),
        ("run hydropower -m fosm", ["Importance"]),
        ("run portal-frame", ["combined", "β of the components"]),
        ("mc breakwater --n 1e4", ["Histogram of g", "pf against the number of samples"]),
        ("mc safe-stopping --n 10", ["upper bound, with no failure seen"]),
        ("run safe-stopping -m subset", ["Levels of subset simulation"]),
        ("run safe-stopping -m is", ["sampling centre"]),
        ("solve breakwater --for X2.mean --beta 3.8", ["X2.mean (kN/m)", "target, β = 3.8", "solution, 9150.9"]),
        ("sweep irrigation --over a=1:2:4 --over rho=0,0.5 --require-beta 0.1", ["rho = 0.5", "target, β = 0.1"]),
    ],
)
def test_each_result_gets_the_figures_that_suit_it(cli, arguments, expected):
    command, name, *options = arguments.split()
    assert cli(command, PROBLEMS / f"{name}.yaml", *options, "--plot", "a.svg").status == 0
    assert set(expected) <= set(words_in("a.svg"))


@pytest.mark.parametrize(
    "arguments, g",
    [
        ("run", "3 - A"),
        ("run", "1 + A^2"),
        ("mc --n 1", "sqrt(-9 - A^2)"),
        ("run -m subset", "A - 99"),
        ("solve --for A.mean --beta 3", "1 + A^2"),
        ("sweep --over A.mean=1,2", "1 + A^2"),
    ],
)
def test_one_variable_and_no_answer_can_be_drawn(cli, arguments, g):
    text = json.dumps({"name": r"$\frac{a$ <b>", "variables": {"A": normal()}, "limit_state": g})
    assert cli(*arguments.split(), "-", "--plot", "a.svg", stdin=text).status in (0, 3)
    assert r"$\frac{a$ <b>" in words_in("a.svg")


def test_the_section_passes_through_the_design_point_along_what_matters_most():
    stated = problem("5 - 0.2*A - 3*B - C", "A B C")
    section = section_of(model_of(stated), relcli.run(stated))
    assert section.axes == (1, 2)
    assert section.g == pytest.approx(5 - 0.2 * (0.2 * 5 / 10.04) - 3 * section.grids[0] - section.grids[1])


def test_the_safety_factor_of_two_lognormals_is_lognormal():
    model = model_of(shipped("timber-lognormal"))
    factor = margin_shapes(model, model.margin).factor
    exact = stats.lognorm(math.sqrt(math.log(1.0625 * 1.0225)), 0, 39.1 / 24 * math.sqrt(1.0225 / 1.0625))
    assert np.abs(factor.cdf - exact.cdf(factor.x)).max() < 2 / math.sqrt(400_000)
    assert factor.density == pytest.approx(exact.pdf(factor.x), abs=0.02)


@pytest.mark.parametrize(
    "target, words",
    [
        ("absent/a.png", "folder does not exist"),
        ("a.jpg", r"\.png, \.svg or \.pdf"),
        ("folder.png", "not a plain file"),
    ],
)
def test_an_unwritable_path_is_found_before_computing(cli, target, words):
    Path("folder.png").mkdir()
    status, out, err = cli("mc", PROBLEMS / "breakwater.yaml", "--n", "1e13", "--plot", target)
    assert (status, out) == (2, "")
    assert re.search(words, err)


def test_a_failed_write_leaves_the_old_file(cli, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    Path("a.png").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    assert "No space left" in cli("run", PROBLEMS / "breakwater.yaml", "-m", "fosm", "--plot", "a.png").err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.png", "old")]


def test_without_matplotlib_the_message_names_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for arguments in (["run", "--plot", "a.png"], ["report", "-o", "a.html"]):
        assert "pip install matplotlib" in cli(*arguments, PROBLEMS / "breakwater.yaml").err
