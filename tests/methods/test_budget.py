"""A budget only counts and stops."""

import json

import pytest

import relcli
from relcli.methods import METHODS
from tests.external.models import VARIABLES
from tests.methods.test_never_silently_wrong import CASES
from tests.support import codes, problem, shipped

ISLAND = CASES["island before a plane"]


def assert_just_enough(stated, method, **options):
    free = relcli.run(stated, method, **options)
    assert relcli.run(stated, method, **options, max_evaluations=free.evaluations) == free


def rough(method):
    if method in ("line", "directional", "surrogate"):
        return {"n": 24 if method == "surrogate" else 100}
    return {"cov": 0.1} if METHODS[method].samples and method != "mc" else {}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["island behind a jump", "portal-frame"])
def test_a_budget_that_is_just_enough_changes_nothing(method, name):
    stated = relcli.Problem.from_dict(CASES[name].data) if name in CASES else shipped(name)
    assert_just_enough(stated, method, **rough(method))


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("mc", "directional")])
def test_nor_does_it_for_a_model(method):
    model = {"python": lambda X1, X2: 7.5 * X1 * X2, "outputs": ["power"], "vectorized": True}
    assert_just_enough(problem("power - X3", VARIABLES, model=model), method, **rough(method))


@pytest.mark.parametrize("method", ["form", "sorm", "is", "subset", "auto"])
@pytest.mark.parametrize("budget", [20, 500, 5000, 20_000, 999_999])
def test_no_budget_lets_an_unsafe_design_pass(cli, method, budget):
    """The true β is 4.62, and that of the plane which hides the island is 6."""
    arguments = ["-m", method, "--require-beta", 5.5, "--max-evaluations", budget]
    assert cli("run", *arguments, stdin=json.dumps(ISLAND.data)).status in (3, 4)


def test_a_run_that_is_cut_short_says_so():
    assert {"budget-reached", "unsettled"} <= codes(relcli.run(shipped("hydropower"), "is", max_evaluations=400))


def test_a_sweep_is_the_same_under_a_budget(cli):
    arguments, text = ["sweep", "-", "--over", "x1.mean=0:0.1:4", "--json"], json.dumps(ISLAND.data)
    assert cli(*arguments, "--max-evaluations", 1e9, stdin=text) == cli(*arguments, stdin=text)
