"""Formulas and names as other programs and papers write them."""

import math
import re

import pytest
from scipy import stats

import relcli
from relcli.errors import InputError, nearest
from relcli.problem.problem import model_of, with_values
from tests.formula.test_expression import value
from tests.support import PROBLEMS, distribution, normal, problem, read

VARIABLES = {"x": normal(2, 0.1), "y": normal(3, 0.1)}
START = "variables:\n  x: {distribution: normal, mean: 2, std: 0.1}\n  y: {distribution: normal, mean: 3, std: 0.1}\n"


def doubts(stated):
    return [warning.message for warning in model_of(stated).warnings if warning.code == "ambiguous-input"]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("np.sqrt(x**2) + math.pi - numpy.pi", 2),
        ("np.e**x", math.exp(2)),
        ("scipy.stats.norm.cdf(x - 2) + NORM.S.INV(0.5) + pnorm(0)", 1),
        ("sin(deg2rad(15*x)) + rad2deg(0)", 0.5),
        ("min([x, y]) + max(c(x, y)) + np.min([y, 7], axis=0)", 8),
        ("min([x + y]*2, 1)", 1),
        ("ifelse(x > y, 1, 7)", 7),
        ("=IF(AND(x=2, y>2, OR(x>5, y>1)), POWER(x, y), 0)", 8),
        ("=MIN(x;y)+MAX(1;5)", 7),
        ("return -x + y", 1),
        ("g <- y - x", 1),
        ("g := y - x", 1),
        ("g = @(x, y) y - x;", 1),
        ("x<-1", 0),
        ("x > 1 && y > 5 || y > 2", 1),
        ("g = y - x; % x is the load", 1),
        ("y - x % it's the margin: 5 $", 1),
        ("% Margin\ny ... % strength\n - x  # load", 1),
        ("y - 50 % * x", 2),
        ("x > 5 % and y > 1", 1),
        ("log(4*x, 2)", 3),
        ("x.^y.^2", 64),
        ("x.^2.^3.^0.5", 8),
        ("x.^(y.^2)", 512),
        ("x.^y^2", 512),
        ("-x.^2.^2*y", -48),
        ("2.**y**2", 512),
    ],
)
def test_what_has_one_meaning_is_read(text, expected):
    stated = model_of(problem("z - 0*x", VARIABLES, define={"z": text}))
    assert stated.limit_state.tape.evaluate(lambda i: stated.joint.means[i : i + 1], 1)[0] == pytest.approx(expected)


def test_own_names_still_win():
    stated = problem("return + Phi + sec - PI() - np.pi*0 - pi", "return Phi sec", constants={"pi": 1})
    assert relcli.run(stated, "fosm").beta == pytest.approx(-(math.pi + 1) / math.sqrt(3))
    assert value("mod(x, y) = x - y") == -1


@pytest.mark.parametrize(
    "text, words",
    [
        ("y % x", "mod(a, b)"),
        ("z<-5", "unknown name"),
        ("y % 2", "mod(a, b)"),
        ("y - 5% margin", "per cent"),
        ("y %% x", "mod(a, b)"),
        ("MIN(x;1,5)", "both , and ;"),
        ("LOG(x/2,5)", "decimal comma"),
        ("Log[10, x]", "takes 1 value"),
        ("np.max(x, 0)", "max(a, b)"),
        ("np.min([x, y], 0)", "min(a, b)"),
        ("PHI(x)", "density"),
        ("normcdf(x, 1, 2)", "Phi((x - mean)/std)"),
        ("CEILING(x, 5)", "step*ceil"),
        ("erfcx(x)", "exp(x^2)*erfc(x)"),
        ("coth(x)", "1/tanh"),
        ("INT(x)", "floor"),
        ("y - x2", "x^2"),
        ("2.2 X 105 - y", "2.2e5"),
        ("sqtr(x)", "Did you mean sqrt?"),
    ],
)
def test_what_has_not_is_explained(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        problem(text, VARIABLES)


def test_an_element_is_not_matched_to_a_number():
    with pytest.raises(InputError, match=r"x1 and x2\. .* Python from 0"):
        problem("x[0] - x[1]", "x1 x2")


@pytest.mark.parametrize("opening", ["", ">\n  "])
def test_a_comment_never_swallows_the_next_line(opening):
    with pytest.raises(InputError, match=r"p\.yaml:\d: .*next line"):
        read(f"{START}limit_state: {opening}y % strength\n  - x")
    kept = read(f"{START}limit_state: |\n  y % strength\n  - x")
    assert relcli.run(kept, "fosm").beta == pytest.approx(1 / math.sqrt(0.02))


# As pasted; the reading that is kept; the other reading; and what the warning says.
DOUBTFUL = [
    ("5.6 × 10−4*x", "5.6 × 10.0 - 4*x", "5.6e-4*x", "5.6e-4"),
    ("5.6*10-4 + x", "5.6*10.0 - 4 + x", "5.6e-4 + x", "10.0 - 4"),
    ("x + 5.6 · 10 − 4", "x + 5.6 · 10.0 - 4", "x + 5.6e-4", "5.6e-4"),
    ("x*10−3", "x*10.0 - 3", "x*1e-3", "1e-3"),
    ("2.2 × 105*x", "2.2 × 105.0*x", "2.2e5*x", "2.2e5"),
    ("2.1*1011*x", "2.1*1011.0*x", "2.1e11*x", "2.1e11"),
    ("x × 106", "x × 106.0", "x × 1e6", "1e6"),
    ("LOG(x)", "ln(x)", "log10(x)", "log10"),
    ("=log(x)", "=ln(x)", "=log10(x)", "log10"),
    ("11·log(x)", "11·ln(x)", "11·log10(x)", "log10"),
    ("ln(y) - log(x)", "ln(y) - ln(x)", "ln(y) - log10(x)", "log10"),
    ("ATAN2(x, y)", "atan2(x, y)", "arctan2(y, x)", "x first"),
    ("g := atan2(x, y)", "g := arctan2(x, y)", "g := arctan2(y, x)", "arctan2"),
    ("EXP(-x^2)", "EXP(-(x^2))", "EXP((-x)^2)", "(-x)^2"),
    ("=y + -(x - 4)^2", "=y + -((x - 4)^2)", "=y + (-(x - 4))^2", "(-x)^2"),
    ("=x^y^2", "=x^(y^2)", "=(x^y)^2", "(a^b)^c"),
    ("x.^-y.^2", "x.^-(y.^2)", "(x.^-y).^2", "(a^b)^c"),
    ("IF(1<x<1.5, 7, y)", "IF(1 < x and x < 1.5, 7, y)", "IF((1 < x) < 1.5, 7, y)", "range"),
    ("y + (NOT(x > 5)*7)", "y + (not ((x > 5)*7))", "y + (not x > 5)*7", "(not a)*b"),
    ("gammainc(x, y);", "special.gammainc(x, y);", "special.gammainc(y, x);", "special.gammainc"),
    ("gammainc(x, 4)", "special.gammainc(x, 4)", "special.gammainc(4, x)", "MATLAB"),
    ("mod(-x, 3)", "-x - 3*floor(-x/3)", "sign(-x)*mod(abs(-x), abs(3))", "sign of b"),
    ("acot(-x)", "atan2(1, -x)", "atan(1/-x)", "atan(1/x)"),
    ("x*round(2.5)", "x*ceil(2.5)", "x*floor(2.5)", "even"),
    ("Φ(x)", "Phi(x)", "where(x >= 0, 1, 0)", "Mathcad"),
    ("tand(x) = y", "y", "tand(x) - y", "heading"),
    ("x - 5 % margin", "x - 5; % margin", "x - 5%", "comment"),
]


@pytest.mark.parametrize("pasted, kept, other, words", DOUBTFUL)
def test_a_doubt_keeps_its_reading_and_both_rewritings_are_quiet(pasted, kept, other, words):
    (message,) = doubts(problem(pasted, VARIABLES))
    assert words in message
    assert value(pasted) == pytest.approx(value(kept))
    assert value(pasted) != pytest.approx(value(other))
    assert doubts(problem(kept, VARIABLES)) == doubts(problem(other, VARIABLES)) == []


@pytest.mark.parametrize(
    "text",
    [
        "exp(-x^2) + 2^y^2 + log(x) + atan2(y, x) + (1 < x < 3)",
        "10-4*x + y*10-2 + 2*10 - 4 + 0.9*105 + x*105",
        "1.5 × 100*x + 9.81 × 1025 + 2 × 10^-4 + 2 × 10⁵ + 10 − 4",
        "EXP(-x**2) + y - x^2 + -x^3 + -x² + LOG(x, 10) + np.log(y)",
        "mod(x, 1) + acot(x) + round(x) + round(3.5) + gammainc(2, x)",
        "y - x^2/8 % bending",
        "where(not(x > 1) and y > 1, x, y)",
    ],
)
def test_an_ordinary_formula_raises_none(text):
    assert doubts(problem(text, VARIABLES)) == []


def test_no_shipped_problem_raises_one():
    assert [doubts(relcli.load(path)) for path in PROBLEMS.rglob("*.yaml") if doubts(relcli.load(path))] == []


def test_one_formula_tells_where_the_others_came_from():
    (message,) = doubts(read(f"{START}define:\n  z: -x^2\nlimit_state: =y+z"))
    assert message.startswith("z, line 5: ")


@pytest.mark.parametrize(
    "mean, std, ends, warns",
    [
        (2, 0.5, ["5%", "95%"], True),
        (2, 0.5, ["5 %", None], True),
        ("30%", "5%", ["5%", "95%"], True),
        ("30%", "5%", ["10%", "45%"], False),
        (0.3, 0.05, ["0%", "100%"], False),
        (2, 0.5, [0.05, 0.95], False),
    ],
)
def test_truncation_in_per_cent(mean, std, ends, warns):
    assert bool(doubts(problem("3 - x", {"x": normal(mean, std) | {"truncate": ends}}))) == warns


def test_the_warning_gives_the_percentiles():
    (message,) = doubts(problem("3 - x", {"x": normal(2, 0.5) | {"truncate": ["5%", "95%"], "max_of": 5}}))
    assert "truncate: [{:.6g}, {:.6g}]".format(*stats.norm(2, 0.5).ppf([0.05, 0.95])) in message


def test_a_doubt_leaves_the_verdict_open_until_the_value_is_replaced(cli):
    text = START.replace("mean: 3", "mean: 3 × 10−1") + "limit_state: y - x"
    for command in (["run"], ["mc", "--n", 10000], ["run", "--set", "x.mean=1"]):
        outcome = cli(*command, "--require-beta", 1, "--json", stdin=text)
        assert (outcome.status, outcome.json["requirement"]["verdict"]) == (4, "open")
    assert "ambiguous-input" in cli("check", stdin=text).err
    assert cli("run", "--set", "y.mean=3", "--require-beta", 1, stdin=text).status == 0
    assert cli("run", "--set", "y.mean=3 × 10−1", stdin=text).status == 2


def test_a_changed_constant_can_raise_a_doubt():
    stated = problem("y - x*round(n/2)", VARIABLES, constants={"n": 4})
    assert (len(doubts(stated)), len(doubts(with_values(stated, {"n": 5})))) == (0, 1)


@pytest.mark.parametrize(
    "family, stated, reference",
    [
        ("lnorm", {"meanlog": 1, "sdlog": 0.3}, stats.lognorm(0.3, 0, math.e)),
        ("LogNormal", {"muLog": 1, "sigmaLog": 0.3, "gamma": 2}, stats.lognorm(0.3, 2, math.e)),
        ("Lognormal", {"lambda": 1, "zeta": 0.3}, stats.lognorm(0.3, 0, math.e)),
        ("ShiftedLognormal", {"median": 3, "sigma_log": 0.3, "shift": 2}, stats.lognorm(0.3, 2, 1)),
        ("normal", {"mean": 10, "deviation": 2}, stats.norm(10, 2)),
        ("normal", {"mean": 10, "variation": 0.2}, stats.norm(10, 2)),
        ("ShiftedExponential", {"mean": 10, "stdv": 2}, stats.expon(8, 2)),
        (
            "ShiftedRayleigh",
            {"mean": 1 + math.sqrt(math.pi / 2), "stdv": math.sqrt(2 - math.pi / 2)},
            stats.rayleigh(1),
        ),
        ("TypeIlargestValue", {"mode": 3, "scale": 2}, stats.gumbel_r(3, 2)),
        ("Type III smallest value", {"k": 2, "scale": 3, "epsilon": 1}, stats.weibull_min(2, 1, 3)),
        ("Gamma", {"k": 2, "lambda": 4}, stats.gamma(2, 0, 0.25)),
        ("Exponential", {"lambda": 4}, stats.expon(0, 0.25)),
        ("beta", {"shape1": 2, "shape2": 5}, stats.beta(2, 5)),
        ("Uniform", {"a": 2, "b": 5}, stats.uniform(2, 3)),
        ("GeneralizedPareto", {"u": 1, "scale": 2, "xi": 0.1}, stats.genpareto(0.1, 1, 2)),
    ],
)
def test_the_names_of_other_programs(family, stated, reference):
    built = distribution(distribution=family, **stated)
    assert [built.quantile(0.01), built.quantile(0.9)] == pytest.approx(reference.ppf([0.01, 0.9]))


@pytest.mark.parametrize(
    "family, key, words",
    [
        ("truncnorm", "mean", "truncate: [low, high]"),
        ("loguniform", "lower", "scipy.loguniform"),
        ("genextreme", "loc", "minus SciPy's c"),
        ("WeibullMax", "scale", "negative shape"),
        ("Laplace", "loc", "scipy.laplace"),
        ("loggamma", "loc", "scipy.loggamma"),
        ("unheard_of", "mean", "scipy.<name>"),
        ("weibull", "alpha", "several senses"),
        ("beta", "a", "several senses"),
        ("lognormal", "location", "mu_log"),
        ("lognormal", "lower", "shift"),
        ("normal", "Moments", "mean and std"),
    ],
)
def test_the_others_are_explained(family, key, words):
    with pytest.raises(InputError, match=re.escape(words)) as refusal:
        distribution(distribution=family, **{key: 1})
    assert "Did you mean" not in str(refusal.value)


@pytest.mark.parametrize("typed, meant", [("Laod", "Load"), ("nrmal", "normal"), ("gumbell", "gumbel"), ("FY", "f_y")])
def test_a_slip_is_matched(typed, meant):
    assert nearest(typed, ["other", meant]) == meant


@pytest.mark.parametrize(
    "typed, known",
    [("erfc", "erf"), ("cot", "cos"), ("lnorm", "norm"), ("L2", "L"), ("load3", "load2"), ("sigma_x", "sigma_y")],
)
def test_another_word_is_not(typed, known):
    assert nearest(typed, [known]) is None
