"""The textbook problems. Expected values are closed forms, quadrature, or constrained minimisation with SciPy."""

import math

import pytest

import relcli
from tests.support import shipped

# FORM's β, FOSM's β and the exact pf, where they are known.
EXAMPLES = {
    "phytoplankton": (1.72052, 1.72052, 0.04267),
    "hydropower": (1.23467, 1.15833, 0.11995),
    "breakwater": (1.35178, 1.37133, 0.09418),
    "timber-lognormal": (1.62874, 1.44958, 0.051684),
    "timber-normal": (1.44958, 1.44958, 0.073588),
    "pumping-station": (2.52982, 2.52982, 0.005706),
    "irrigation": (1.28037, 1.28037, 0.100208),
    "thermal-exponential": (0.76173, 6 / math.hypot(8, 0.4), 1 - math.exp(-2 / 8 + 0.4**2 / 128)),
    "thermal-gamma": (1.31756, 6 / math.sqrt(32.16), 1 - 1.49 * math.exp(-0.495)),
    "safe-stopping": (2.881955, None, 0.002621),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_method(name):
    form, fosm, pf = EXAMPLES[name]
    result = relcli.run(shipped(name))
    assert (result.beta, result.warnings) == (pytest.approx(form, abs=1e-5), ())
    assert {step.step for step in result.iterations} == {"lecture"}
    if fosm:
        assert relcli.run(shipped(name), "fosm").beta == pytest.approx(fosm, abs=1e-5)
    assert relcli.run(shipped(name), "mc").pf == pytest.approx(pf, abs=4 * math.sqrt(pf * (1 - pf) / 1e6))


def test_hydropower_matches_the_lecture_column_by_column():
    columns = [
        ((22.00, 5.200, 600.0), (171.6, 128.7, -60), 49610, (0.770, 0.578, -0.269), 1.237),
        ((17.81, 4.642, 620.0), (153.2, 104.2, -60), 37922, (0.787, 0.535, -0.308), 1.235),
        ((17.73, 4.685, 622.8), (154.6, 103.7, -60), 38254, (0.790, 0.530, -0.307), 1.235),
        ((17.71, 4.689, 622.7), (154.8, 103.6, -60), 38276, (0.791, 0.529, -0.307), 1.235),
    ]
    result = relcli.run(shipped("hydropower"))
    for step, (point, gradient, norm2, alpha, beta) in zip(result.iterations[:4], columns, strict=True):
        assert tuple(step.point.values()) == pytest.approx(point, rel=3e-4)
        assert tuple(step.gradient.values()) == pytest.approx(gradient, abs=0.05)
        assert step.gradient_norm2 == pytest.approx(norm2, abs=0.5)
        assert (*step.alpha.values(), step.beta, step.g) == pytest.approx((*alpha, beta, 0), abs=5e-4)
    assert result.design_point["X3"] == pytest.approx(622.72, abs=0.02)


def test_hydropower_moments():
    result = relcli.run(shipped("hydropower"), "mc")
    std = math.sqrt(49610.25 + (7.5 * 4.4 * 0.78) ** 2)
    assert (result.g_mean, result.g_std) == pytest.approx((258, std), abs=4 * std / 1000)
    assert result.beta_moments == pytest.approx(258 / std, abs=0.006)


def test_breakwater_equivalent_normal():
    result = relcli.run(shipped("breakwater"))
    wave = result.iterations[0].equivalent_normal["X4"]
    assert (wave.cdf, wave.z, wave.mean, wave.std) == pytest.approx((0.5704, 0.1773, 5.0023, 0.8892), abs=1e-4)
    assert [step.beta for step in result.iterations[:2]] == pytest.approx([1.4445, 1.3587], abs=2e-4)
    assert (result.design_point["X4"], result.alpha["X4"]) == pytest.approx((6.0558, -0.765), abs=1e-3)
    assert relcli.run(shipped("breakwater"), set={"X2.mean": 9150.87}).beta == pytest.approx(3.8, abs=2e-4)


def test_thermal_pollution_from_the_lectures_start():
    first = relcli.run(shipped("thermal-exponential"), start={"X": 1}).iterations[0]
    river = first.equivalent_normal["X"]
    assert (river.cdf, river.pdf, river.phi) == pytest.approx((0.1175, 0.1103, 0.197), abs=5e-4)
    assert (river.mean, river.std, first.beta) == pytest.approx((3.12, 1.79, 0.61), abs=6e-3)
    first = relcli.run(shipped("thermal-gamma"), start={"X": 1}).iterations[0]
    assert (first.equivalent_normal["X"].mean, first.beta) == pytest.approx((3.44, 1.09), abs=6e-3)


def test_measures():
    timber = relcli.run(shipped("timber-normal")).measures
    assert timber == pytest.approx((1.62917, None, 15.1, 10.4168, 1.44958, 1.62874, 0.0710), abs=1e-4)
    pumps = relcli.run(shipped("pumping-station"), "fosm").measures
    assert (pumps.central_safety_factor, pumps.nominal_safety_factor) == pytest.approx((3, 1.8))
    assert relcli.run(shipped("irrigation"), "mc", n=10).measures.margin_std == pytest.approx(math.sqrt(61))


@pytest.mark.parametrize("changes, beta", [({"rho": 0}, 1.56174), ({"a": 1.20032}, 1.65)])
def test_irrigation(changes, beta):
    assert relcli.run(shipped("irrigation"), set=changes).beta == pytest.approx(beta, abs=1e-4)
