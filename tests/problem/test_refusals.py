import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import relcli
from relcli.errors import InputError
from relcli.problem import source
from tests.support import PROBLEMS, normal, problem, read

R = "{distribution: normal, mean: 250, std: 25}"
PLAIN = f"variables:\n  R: {R}\n  S: {{distribution: normal, mean: 150, std: 20}}\nlimit_state: R - S\n"


def faults_of(text):
    with pytest.raises(InputError) as refusal:
        read(text)
    return refusal.value.faults


def assert_one_fault(text, line, words):
    (fault,) = faults_of(text)
    assert (fault.source, fault.line) == ("p.yaml", line)
    assert fault.excerpt == text.split("\n")[line - 1].rstrip()
    assert words in fault.message


@pytest.mark.parametrize(
    "stated, words",
    [
        ("normal, mean: 3400, cov: 0.05, std: 108.8", "std is 108.8, but cov × |mean| gives a std of 170"),
        ("normal, mean: 1,5, std: 2", "decimal comma. Write 1.5"),
        ("normal, mean: 1,500, std: 2", "Write 1.500 or 1500"),
        ("normal, mean: 1:10, std: 2", "1/10"),
        ("normal, mean: 0, cov: 0.1", "mean is 0"),
        ("normal, mean: 1", "std (or cov) is missing"),
        ("normal, mean: 1, std: -2", "negative"),
        ("normal, mean: 250, std: 10%", "cov: 10%"),
        ("normal, mean: 250 MPa, std: 1", "unit"),
        ("normal, mean: 1, std: 2, sd: 2", "twice"),
        ("normal, maen: 1, std: 2", "Did you mean mean?"),
        ("normal, mean:1, std: 2", "mean: 1"),
        ("normal, mean: max(1, 2), std: 2", "quotes"),
        ("normal, mean: 1, std: 2, description: wet, cold", "quotes"),
        ("normal, mean: 9^9^9^9, std: 2", "overflows"),
        ("normal, mean: 1/0, std: 2", "undefined"),
        ("normal, mean: .nan, std: 2", "finite"),
        ("normal, mean: 1, variance: 4", "square root"),
        ("normal, mean: 1, std: 1, min: 0", "truncate"),
        ("normal, mean: 1, std: 1, shift: 2", "no shift"),
        ("normal, mean: 1, std: 1, truncate: [3, 2]", "low end"),
        ("normal, mean: 1, std: 1, max_of: 0", "above 0"),
        ("normal, mean: 1, std: 1, characteristic: 5", "between 0 and 1"),
        ("normal, mean: 1e20, std: 1e-20", "floating point"),
        ("normal, mean: 1, fractile: {p: 0.05, value: 0}, std: 1", "one of them"),
        ("normal, fractile: {p: 5, value: 1}, std: 1", "between 0 and 1"),
        ("normal, fractile: 355, std: 1", "p: 0.05"),
        ("lognormal, mu: 1, std: 1", "mu_log"),
        ("lognormal, mean: -1, std: 1", "above 0"),
        ("lognormal, mean: 5, sigma_log: 1", "mix"),
        ("lognormal, mean: 5, std: 1, shift: 6", "includes the shift"),
        ("lognormal, mu_log: 1, sigma_log: 40", "overflow"),
        ("gumble, mean: 1, std: 1", "Did you mean gumbel?"),
        ("gev, mean: 1, std: 1", "shape is missing"),
        ("gev, mean: 1, std: 1, shape: 0.6", "infinite"),
        ("exponential, mean: 10, std: 2", "shift: 8"),
        ("uniform, lower: 2, upper: 1", "below"),
        ("uniform, lower: 0, upper: 1, truncate: [2, 3]", "leaves nothing"),
        ("triangular, lower: 0, mode: 3, upper: 1", "mode"),
        ("beta, mean: 0.5, std: 0.6", "below 0.5"),
        ("scipy.poison", "Did you mean poisson"),
        ("scipy.t", "df is missing"),
        ("scipy.t, args: {df: -1}", "does not accept"),
        ("scipy.t, args: {dof: 3}", "df"),
        ("constant, value: 1, std: 1", "only value"),
    ],
)
def test_a_bad_variable(stated, words):
    assert_one_fault(PLAIN.replace(R, f"{{distribution: {stated}}}"), 2, words)


@pytest.mark.parametrize(
    "old, new, line, words",
    [
        ("limit", f"  S: {R}\nlimit", 4, "first on line 3"),
        ("  S:", "\tS:", 3, "tab"),
        ("  S:", "S:", 3, "indent it"),
        (R, "{mean: 1, std: 1}", 2, "distribution is missing"),
        (R, "normal(250, 25)", 2, "{distribution: normal"),
        (R, R[:-1], 2, "not closed"),
        (R, "\n    distribution: normal\n    mean: 2,5\n    std: 1", 4, "decimal comma"),
        (R, "!!python/object:os.system x", 2, "tags"),
        ("R - S", "R > S", 4, "write R - S"),
        ("R - S", "R - S < 0", 4, "failure, R - S"),
        ("R - S", "R = S", 4, "R - (S)"),
        ("R - S", "M\ndefine: {M: R >= S}", 4, "inequality"),
        ("R - S", "R - s", 4, "Did you mean S?"),
        ("R - S", "7.5R - S", 4, "7.5*R"),
        ("R - S", "|\n  R\n  - S\n  - Q\n  + 1", 7, "'Q'"),
        ("R - S", "R\n  - 2S", 5, "2*S"),
        ("R - S", "3", 4, "no random variable"),
        ("R - S", "R - exp(1000)", 4, "overflows"),
        ("R - S", "R - 1/exp(1000)", 4, "overflows"),
        ("R - S", 'R - open("x")', 4, "no meaning"),
        ("limit_state: R - S", "", 1, "g is missing"),
        ("limit_state: R - S", "capacity: R", 4, "needs demand"),
        ("limit_state", "limit_stat", 4, "limit_state"),
    ],
)
def test_a_bad_line(old, new, line, words):
    text = PLAIN.replace(old, new)
    fault = faults_of(text)[0]
    assert (fault.line, fault.excerpt) == (line, text.split("\n")[line - 1])
    assert words in fault.message


@pytest.mark.parametrize(
    "more, line, words",
    [
        ("corelations: []", 5, "Did you mean correlations?"),
        ("Limit State: S", 5, "first on line 4"),
        ("format: 2", 5, "newer"),
        ("capacity: R\ndemand: S", 6, "stated twice"),
        ("sigma_bounds: {capacity: 1, demand: 1}", 5, "goes with capacity"),
        ("constants: {R: 1}", 5, "first on line 2"),
        ("constants: {2a: 1}", 5, "starts with a letter"),
        ("---\nname: b", 6, "second problem"),
        ("define: {a: b + R, b: a - 1}", 5, "a needs b needs a"),
        ("constants: {a: a}", 5, "circle"),
        ("name: a: b", 5, "colon"),
        ("correlations:\n- [R, S, 0.5]\n- [S, R, 0.5]", 7, "first on line 6"),
        ("correlations: [[R, S, 0,5]]", 5, "decimal comma"),
        ("correlations: [[R, S, 1]]", 5, "define"),
        ("correlations: [[R, S, -1.2]]", 5, "-1 to 1"),
        ("correlations: [[R, R, 0.5]]", 5, "itself"),
        ("correlations: [[R, s, 0.5]]", 5, "Did you mean S?"),
        ("correlation_type: kendall", 5, "spearman"),
        ("correlations: {order: [R, S], matrix: [[1, 0.3], [0.2, 1]]}", 5, "not symmetric"),
        ("correlations: {order: [R, S], matrix: [[4, 0.3], [0.3, 1]]}", 5, "diagonal"),
        ("correlations: {order: [R, S], matrix: [[1, 0,3], [0,3, 1]]}", 5, "decimal comma"),
    ],
)
def test_a_bad_addition(more, line, words):
    assert_one_fault(PLAIN + more, line, words)


def test_a_variable_named_like_a_function_is_never_called():
    with pytest.raises(InputError, match=r"gamma\*"):
        problem("5 - gamma(H - 2)", "gamma H")


def test_all_faults_are_reported_together_and_once():
    text = (
        PLAIN.replace("normal, mean: 250", "nrmal, mean: 250")
        .replace("std: 20", "std: -1")
        .replace("R - S", "R - S - T")
    )
    assert [fault.line for fault in faults_of(text + "colour: red\nconstants: {a: 1/0}")] == [2, 3, 4, 5, 6]


def test_the_range_that_the_marginals_allow():
    variables = {name: {"distribution": "lognormal", "mu_log": 0, "sigma_log": 1} for name in "AB"}
    with pytest.raises(InputError, match=r"-0\.3679 to 1"):  # -1/e
        problem("A - B", variables, correlations=[["A", "B", -0.5]])


def test_contradicting_correlations_name_only_the_culprits():
    pairs = [["A", "B", 0.9], ["B", "C", 0.9], ["A", "C", -0.9], ["D", "E", 0.5], ["C", "D", 0.1]]
    with pytest.raises(InputError, match=r"of A, B and C contradict.*not positive definite"):
        problem("9 - A - B - C - D - E", "A B C D E", correlations=pairs)


def test_a_matrix_that_fails_only_in_normal_space():
    variables = {name: {"distribution": "lognormal", "mu_log": 0, "sigma_log": 1} for name in "ABC"}
    with pytest.raises(InputError, match=r"consistent as given.*in normal space"):
        problem("9 - A - B - C", variables, correlations=[[a, b, -0.3] for a, b in ("AB", "BC", "AC")])


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
MERGE_BOMB = "a0: &a0 {x: 1}\n" + "".join(f"a{i + 1}: &a{i + 1} {{<<: [*a{i}, *a{i}]}}\n" for i in range(60))
TOO_MUCH = {
    "5 MB": "#" * (source.MAX_BYTES + 1),
    "aliases are expanded": ALIAS_BOMB,
    "values": MERGE_BOMB,
    "nested more than 100": "a: " + "[" * 100_000,
    "100 deep": "a0: &a0 {x: 1}\n" + "".join(f"a{i + 1}: &a{i + 1} {{<<: *a{i}}}\n" for i in range(200)),
    "limit is 2,100": "variables:\n" + "".join(f"  x{i}: {R}\n" for i in range(2101)) + "limit_state: x0",
    "500,000 characters": PLAIN.replace("R - S", "R" + " + S" * 130_000),
}


@pytest.mark.parametrize("words", TOO_MUCH)
def test_limits(words):
    assert words in faults_of(TOO_MUCH[words])[0].message


def test_definitions_are_shared_and_not_expanded():
    doubling = {"d0": "X", **{f"d{i + 1}": f"(d{i} + d{i}) / 2" for i in range(3000)}}
    assert relcli.run(problem("3 - d3000", "X", define=doubling), "fosm").beta == pytest.approx(3)


def test_a_mapping_that_holds_itself():
    data = {"variables": {"X": normal()}}
    data["define"] = data
    with pytest.raises(ValueError, match="nested"):
        relcli.Problem.from_dict(data)


def assert_problem_or_located_error(data):
    try:
        outcome = read(data)
    except InputError as error:
        assert all(fault.source == "p.yaml" and fault.message for fault in error.faults)
        assert error.faults[0].line >= 1
    else:
        assert isinstance(outcome, relcli.Problem)


@given(st.binary(max_size=200) | st.text(max_size=200).map(str.encode))
@example(b"")
def test_any_bytes(data):
    assert_problem_or_located_error(data)


SPLICES = st.sampled_from([*"{}[],:&*!|>'\"%#-\n\t 0", "null", "1e308", "1e-320", "<<", "? ", "X1", "mean", "\\u0000"])


@given(
    st.sampled_from(sorted(PROBLEMS.glob("*.yaml"))),
    st.lists(st.tuples(st.integers(0, 800), st.integers(0, 6), SPLICES), max_size=3),
)
def test_damaged_problems(path, damage):
    text = path.read_text(encoding="utf-8")
    for start, length, splice in damage:
        text = text[:start] + splice + text[start + length :]
    assert_problem_or_located_error(text)
