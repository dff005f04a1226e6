"""Whatever a formula, a system or a model holds, the reader gives a problem or an error that says where."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from relcli.errors import InputError
from relcli.formula.tokens import ARITIES
from relcli.problem.problem import from_bytes, model_of
from relcli.render.web import equation
from relcli.reporting.description import describe
from tests.support import normal

FILES = {
    "m.py": "def f(x, y=1, *, k):\n    return x\ng = lambda **all: 1\nclass C: pass\n",
    "broken.py": "def f(:\n",
    "in.txt": "{{ x }} {{ y:.3e }} {{ k }}",
    "odd.txt": "{{ x:q }} {{ }} {{ out }} {{ x:999999999d }} {{",
}
ODD = st.sampled_from([None, "", [], {}, [[]], {"a": None}, True, 0, -1, 1e308, "1e999", "\0", "%", "..", "é" * 300])


def soup(*words):
    return st.lists(st.sampled_from([*words, " ", "(", ")", ","]), max_size=9).map("".join)


def filled(parts, *forms):
    return st.builds(str.format, st.sampled_from(forms), parts, parts, st.sampled_from(sorted(ARITIES)))


ATOMS = ["x", "y", "k", "out", "0", "2", "2.", "10", "105", "0.5", "1e300", "5%", "np.pi", "PI()", "e"]
WELL_FORMED = st.recursive(
    st.sampled_from(ATOMS),
    lambda parts: filled(
        parts, "{}+{}", "{}-{}", "{}−{}", "{}×{}", "{}/{}", "{}^{}", "{}.^{}", "-{}", "({})²", "{}<{}", "NOT({})*{}",
        "{2}({0})", "{2}({0}, {1})", "np.{2}({0})", "{2}({0};{1})", "{2}([{0}, {1}])", "IF({0}={1}, {0}, {1})",
    ),
    max_leaves=6,
)  # fmt: skip
FORMULAS = filled(
    WELL_FORMED, "x - {}", "={}+y", "g(x) = {}; % note", "return {}", "{2}(x) = {0}", "{} % a\n-{}"
) | soup(*ATOMS, *"+-*^=;%#[]\n×²", "min", "c", "np.", "<-", ":=", "@", "...", "not", "return", "&&", "axis=0")
LOGIC = st.recursive(
    st.sampled_from(["a", "b", "c", "1", "2", "series", "x", "pi()"]),
    lambda parts: filled(
        parts, "{} and {}", "({} or {})", "at_least({}, {})", "at_least(2, {}, {}, a)", "OR({}; {})", "{2}({0})"
    ),
    max_leaves=6,
) | soup("a", "b", " and ", " or ", "at_least", "2", "not ", "%", "=", "1e99", "parallel")


def mapping(**parts):
    return st.fixed_dictionaries({}, optional={key: part | ODD for key, part in parts.items()})


NAMES = st.sampled_from(["out", "x", "k", "2a", "a.b"])
PATHS = st.sampled_from([*FILES, "absent", ".", "*.py", "a/b", "m.py/x"])
OUTPUTS = mapping(file=PATHS, pattern=st.sampled_from([r"(\S+)", "(", "a", "(a)(b)", "(a{99999999999})", "(?P<n>"]))
MODELS = st.builds(
    dict.__or__,
    st.sampled_from(
        [
            {},
            {"python": "m.py:f", "outputs": ["out"]},
            {"command": ["solver", "{{ x }}"], "outputs": {"out": {"pattern": r"(\S+)"}}},
        ]
    ),
    st.lists(
        st.tuples(st.just("python"), st.builds("{}:{}".format, PATHS, st.sampled_from(["f", "g", "C", "", "f:g"])))
        | st.tuples(st.just("command"), st.lists(soup("solver", "{{", "}}", "x", ":", ".3f", "%d") | ODD, max_size=3))
        | st.tuples(st.just("outputs"), st.lists(NAMES | ODD, max_size=2) | st.dictionaries(NAMES, OUTPUTS | ODD))
        | st.tuples(st.just("templates"), st.dictionaries(PATHS, PATHS | ODD, max_size=2))
        | st.tuples(st.just("files"), st.lists(PATHS | ODD, max_size=2))
        | st.tuples(
            st.sampled_from(["python", "command", "outputs", "templates", "files", "timeout", "vectorized"]), ODD
        ),
        max_size=2,
    ).map(dict),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz")
    for name, text in FILES.items():
        (path / name).write_text(text)
    return path


def assert_problem_or_located_error(folder, **keys):
    stated = {"variables": {"x": normal(2, 0.1), "y": normal(3, 1)}, "constants": {"k": 2.5}, **keys}
    try:
        model = model_of(from_bytes(json.dumps(stated, indent=1).encode(), "p.yaml", "p", folder))
    except InputError as error:
        assert all(fault.source and fault.message for fault in error.faults)
        assert error.faults[0].line >= 1
        return
    json.dumps(describe(model).to_dict(), allow_nan=False)
    for part in model.system.components.values() if model.system else [model.limit_state]:
        assert equation("g", part.formula).count("<math") >= 1


patient = settings(max_examples=100, suppress_health_check=[HealthCheck.too_slow])


@patient
@given(g=FORMULAS, mean=st.just(1) | FORMULAS)
def test_formulas(folder, g, mean):
    assert_problem_or_located_error(folder, limit_state=g, define={"out": "x*y"}, constants={"k": mean})


@patient
@given(system=LOGIC | ODD, third=st.just("x*y") | FORMULAS | ODD)
def test_systems(folder, system, third):
    assert_problem_or_located_error(folder, limit_states={"a": "y - x", "b": "3 - x", "c": third}, system=system)


@patient
@given(model=MODELS | ODD, g=st.just("out - y") | FORMULAS)
def test_models(folder, model, g):
    assert_problem_or_located_error(folder, model=model, limit_state=g)
