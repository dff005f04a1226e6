"""Units: expected values are worked out by hand from the definitions of the units."""

import math
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relcli
from relcli.errors import InputError
from relcli.problem.problem import model_of, with_values
from relcli.problem.source import Refusal
from relcli.problem.units import rewriting as units
from relcli.problem.units.spelling import SYMBOLS
from tests.support import PROBLEMS, problem, read

pytest.importorskip("pint")

POUND = 0.45359237 * 9.80665
TAN = math.tan(math.radians(30))
NAMES = {
    "F": "2 kN", "P": "500 N", "A": "100 mm²", "f": "50 MPa", "L": "3 m", "w": "20 mm", "phi": "30 °", "r": "0.5 rad",
    "p": "5 %", "T": "20 °C", "Tf": "212 °F", "Tk": "300 K", "dT": "18 Δ°F", "m": "2 t", "n": "2 -", "nu": "2 Hz",
    "om": "3 rad/s",
}  # fmt: skip


def variables(text):
    stated = {name: each.split() for name, each in NAMES.items() if name in text}
    return {
        name: {"distribution": "normal", "mean": float(mean), "std": 0.01, "unit": unit}
        for name, (mean, unit) in stated.items()
    }


def built(g, **keys):
    return problem(g, variables(g + str(keys)) | keys.pop("more", {}), **{"units": "convert"} | keys)


def at_means(made):
    model = model_of(made)
    return model.limit_state.tape.evaluate(lambda index: model.joint.means[index : index + 1], 1)[0]


def is_mixed(made):
    return "mixed-units" in {warning.code for warning in model_of(made).warnings}


@pytest.mark.parametrize(
    ("text", "size"),
    {
        "N/mm²": 1e6, "kNm": 1e3, "Nmm": 1e-3, "Nm": 1, "kNm2": 1e3, "kNcm2": 0.1, "kN/m3": 1e3, "cm3": 1e-6,
        "mm4": 1e-12, "[kN]": 1e3, "-": 1, "ksi": 1000 * POUND / 0.0254**2, "psf": POUND / 0.3048**2, "t": 1000,
        "pcf": POUND / 0.3048**3, "kip-ft": 304.8 * POUND, "kgf/cm2": 98066.5, "mm/a": 1e-3 / 31557600, "min": 60,
        "º": math.pi / 180, "%": 0.01, "kN m⁻²": 1e3, "W/(mm·K)": 1e3, "MPa√mm": 1e6 * 1e-3**0.5, "mPa·s": 1e-3,
        "s/mm^(1/3)": 10, "1/°F": 1.8, "µm": 1e-6, "kN/mm/mm": 1e9, "g/cm3": 1e3, "kNm/m": 1e3,
    }.items(),
)  # fmt: skip
def test_a_unit_has_its_size(text, size):
    assert units.unit_named(text).size == pytest.approx(size, rel=1e-12)


def test_pint_knows_every_symbol():
    assert all(units.unit_named(f"{symbol}·m").size > 0 for symbol in SYMBOLS)


@pytest.mark.parametrize(
    "text", "ton kt lb nm mN g mPa Mpa KN kn C kN/m.s W/m2K W/mK Mm3 m^99 9**9**9 (m 1000m".split()
)
def test_a_doubtful_unit_is_refused(text):
    with pytest.raises(Refusal, match="unit"):
        units.unit_named(text)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("mkN()/^*-.019 °²√", max_size=12))
def test_any_text_is_a_unit_or_is_refused(text):
    try:
        assert 0 < units.unit_named(text).size < math.inf
    except Refusal as refusal:
        assert "unit" in str(refusal)


@pytest.mark.parametrize(
    ("formula", "unit", "value"),
    [
        ("A*f - F - P", "kN", 2.5),
        ("L/250 - w", "mm", -8),
        ("L/1000 - w", "mm", -17),
        ("sqrt(A) + w", "cm", 3),
        ("A^(3/2)/w^2", "mm", 2.5),
        ("max(F, P, 0) + hypot(F, 3*P)", "N", 4500),
        ("where(w < L < 200*w, F, P)", "N", 2000),
        ("sum(cumsum([L, w])) + sort([L, w])[1] + linspace(w, L, 3)[2]", "m", 7.55),
        ("mod(L, 7*w)", "mm", 60),
        ("exp(w/L) + (w/L)^n", "-", math.exp(1 / 150) + 150**-2),
        ("tan(phi) + tand(phi) + tan(radians(phi))", "-", 3 * TAN),
        ("tan(45 + phi/2) + tan(pi/4 + phi/2) + tand(45 + phi/2)", "-", 3 * math.sqrt(3)),
        ("sind(r) + sin(phi + r)", "-", math.sin(0.5) + math.sin(math.pi / 6 + 0.5)),
        ("atan(tan(phi)/n)", "°", math.degrees(math.atan(TAN / 2))),
        ("atan2(w, L)", "rad", math.atan(1 / 150)),
        ("L*phi", "m", math.pi / 2),
        ("F*(1 - p)", "kN", 1.9),
        ("p - 2%", "%", 3),
        ("w/L", "%", 2 / 3),
        ("T", "K", 293.15),
        ("Tf", "°C", 100),
        ("Tk", "°F", 80.33),
        ("T + dT", "°C", 30),
        ("quantile(F, 0.5) + P", "N", 2500),
    ],
)
def test_a_formula_is_converted(formula, unit, value):
    assert at_means(built("y", define={"y": {"formula": formula, "unit": unit}})) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(
    ("formula", "words"),
    {
        "f - (F + P)": "f is in MPa, and F + P is in kN",
        "L - 4.5": "{value: 4.5, unit: m}",
        "F - m": "a mass",
        "A*f/1000 - F": "by hand",
        "P/1000 - F": "by hand",
        "F*10^3 - P": "by hand",
        "tan(phi*pi/180)": "twice",
        "F*(1 - phi/45)": "plain number",
        "tan(45 + r)": "radians(",
        "tan(phi + n)": "each angle",
        "L^n": "exponent",
        "ln(L)": "can have no unit",
        "floor(L)": "step*floor",
        "p - 3": "with %",
        "T - Tf": "Δ°C",
        "T - Tk": "Δ°C",
        "T^4": "Δ°C",
        "exp(Tk/T)": "Δ°C",
        "om - nu": "2*pi",
        "((L^9)^9)^9": "too high",
        "L - nothing": "unknown name",
    }.items(),
)
def test_a_mismatch_is_refused(formula, words):
    with pytest.raises(InputError) as error:
        built(formula)
    assert words in str(error.value)


def test_parameters_are_in_the_unit_of_their_variable_and_follow_an_override():
    constants = {"base": {"value": 2, "unit": "kN"}, "twice": "2*base"}
    more = {"X": {"distribution": "exponential", "rate": "1/twice", "shift": "base", "unit": "N"}}
    made = built("X", constants=constants, more=more)
    assert at_means(made) == pytest.approx(6000)
    assert at_means(with_values(made, {"base": 3})) == pytest.approx(9000)


def test_per_cent_does_not_count_twice():
    with pytest.raises(InputError, match="counts twice"):
        built("X", more={"X": {"distribution": "normal", "mean": "5%", "cov": "10%", "unit": "%"}})


def test_an_empirical_formula_takes_its_names_in_the_stated_units():
    define = {"E": {"formula": "22*(f/10000)^0.3", "holds_in": {"f": "kPa"}, "unit": "GPa"}}
    assert at_means(built("E/f", define=define)) == pytest.approx(22000 * 5**0.3 / 50)
    with pytest.raises(InputError, match="leaves it out"):
        built("E", define={"E": define["E"] | {"formula": "f*L"}})


def test_an_equation_is_solved_in_the_unit_of_its_unknown():
    define = {"d": {"solves": "area*f = F", "between": [0.01, 5], "unit": "cm"}, "area": "d^2"}
    assert at_means(built("d", define=define)) == pytest.approx(math.sqrt(0.4))


def test_a_table_converts_its_argument():
    tables = {"k": {"x": [0, 4000], "y": [0, 8000], "units": {"x": "mm", "y": "N"}}}
    assert at_means(built("F - k(L)", tables=tables)) == pytest.approx(-4)


def test_a_scale_of_fluctuation_is_converted_to_the_unit_of_the_points():
    constants = {"x": {"value": [0, 1, 2], "unit": "m"}, "theta": {"value": 500, "unit": "cm"}}
    model = {"model": "exponential", "scale_of_fluctuation": "theta"}
    more = {"X": {"distribution": "normal", "mean": 3, "std": 1, "at": "x", "autocorrelation": model}}
    beta = relcli.run(built("X[1] + X[2]", constants=constants, more=more), "form").beta
    assert beta == pytest.approx(6 / math.sqrt(2 + 2 * math.exp(-0.4)), rel=1e-3)


def test_capacity_and_demand_share_a_unit_of_the_file():
    made = relcli.Problem.from_dict(
        {"units": "convert", "variables": variables("AfF"), "capacity": "A*f", "demand": "F"}
    )
    assert at_means(made) == pytest.approx(3)
    assert model_of(made).units["capacity"] == model_of(made).units["demand"] == "kN"


def test_a_missing_pint_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pint", None)
    monkeypatch.setattr("relcli.problem.units.convert.registry", units.registry.__wrapped__)
    with pytest.raises(InputError, match="pip install pint"):
        read("units: convert\nvariables: {R: {distribution: normal, mean: 1, std: 1}}\nlimit_state: R")


@pytest.mark.parametrize("formula", ["F - P", "A*f - F", "f - F", "L/8 - w", "max(F, P)"])
def test_labels_that_disagree_get_a_warning(formula):
    assert is_mixed(built(formula, units="labels"))


@pytest.mark.parametrize(
    "formula", ["F - P/1000", "A*f - P", "f - P/A", "A*f/1000 - F", "L - w*c", "f*L - F", "T - Tk"]
)
def test_labels_that_may_agree_get_none(formula):
    assert not is_mixed(built(formula, units="labels", constants={"c": 0.001}))


def test_no_shipped_problem_has_mixed_labels():
    assert not [path.name for path in PROBLEMS.glob("*.yaml") if is_mixed(relcli.load(path))]
