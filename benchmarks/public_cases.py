"""The 26 public benchmark problems: the RP set of TNO's black-box reliability challenge, as listed by otbenchmark.

Each pf is the published one, or a closed form or quadrature where a comment says so.
"""

from benchmarks.case import Case, lognormal, normal, standard, total, uniform

RP38 = "15.59e4 - x1*x2^3/(2*x3^3) * (x4^2 - 4*x5*x6*x7^2 + x4*(x6 + 4*x5 + 2*x6*x7)) / (x4*x5*(x4 + x6 + 2*x6*x7))"
RP55 = "min(0.2 + 0.6*(x1 - x2)^4 - abs(x1 - x2)/sqrt(2), 5/sqrt(2) - 2.2 - abs(x1 - x2))"
RP60 = "min(x1 - x5, max(min(x2, x3, x4) - x5/2, max(min(x2, x3) - x5, x4 - x5)))"
RP91 = (
    "min(0.847 + 0.96*x2 + 0.986*x3 - 0.216*x4 + 0.077*x2^2 + 0.11*x3^2 + 7/378*x4^2 - x3*x2 - 0.106*x2*x4"
    " - 0.11*x3*x4, 84000*x1/sqrt(x3^2 + x4^2 - x3*x4 + 3*x5^2) - 1, 84000*x1/abs(x4) - 1)"
)
RP110 = "min(where(x1 <= 3.5, 0.85 - 0.1*x1, 4 - x1), where(x2 <= 2, 2.3 - x2, 0.5 - 0.1*x2))"
FOUR_BRANCH = "min(3 + 0.1*(x1 - x2)^2 - abs(x1 + x2)/sqrt(2), 7/sqrt(2) - abs(x1 - x2))"
SHAFT = [
    uniform(70, 80),
    normal(39, 0.1),
    {"distribution": "gumbel", "mean": 1500, "std": 350},
    normal(400, 0.1),
    normal(250000, 35000),
]

PUBLIC = [
    Case(
        "RP8",
        "x1 + 2*x2 + 2*x3 + x4 - 5*x5 - 5*x6",
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
        7.898e-4,
    ),
    Case("RP14", "x1 - 32/(pi*x2^3) * sqrt(x3^2*x4^2/16 + x5^2)", SHAFT, 7.7285e-4),
    Case("RP22", "2.5 - (x1 + x2)/sqrt(2) + 0.1*(x1 - x2)^2", standard(2), 4.207e-3),
    Case("RP24", "2.5 - 0.2357*(x1 - x2) + 0.00463*(x1 + x2 - 20)^4", [normal(10, 3)] * 2, 2.86e-3),
    Case("RP25", "max(x1^2 - 8*x2 + 16, x2 - 16*x1 + 32)", standard(2), 4.148e-5),  # quadrature
    Case("RP28", "x1*x2 - 146.14", [normal(78064, 11710), normal(0.0104, 0.00156)], 1.4533e-7),  # quadrature
    Case("RP31", "2 - x2 + 256*x1^4", standard(2), 3.227e-3),  # quadrature
    Case("RP33", "min(3*sqrt(3) - x1 - x2 - x3, 3 - x3)", standard(3), 2.576e-3),
    Case("RP35", "min(2 - x2 + exp(-0.1*x1^2) + (0.2*x1)^4, 4.5 - x1*x2)", standard(2), 3.479e-3),
    Case("RP38", RP38, [normal(mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)], 8.1e-3),
    Case("RP53", "sin(2.5*x1) + 2 - (x1^2 + 4)*(x2 - 1)/20", [normal(1.5, 1), normal(2.5, 1)], 3.132e-2),
    Case("RP54", f"{total(20)} - 8.951", [{"distribution": "exponential", "mean": 1}] * 20, 9.906e-4),  # closed form
    Case("RP55", RP55, [uniform(-1, 1)] * 2, 0.56001),
    Case(
        "RP57", "min(max(-x1^2 + x2^3 + 3, 2 - x1 - 8*x2), (x1 + 3)^2 + (x2 + 3)^2 - 4)", standard(2), 2.8238e-2
    ),  # quadrature
    Case(
        "RP60",
        RP60,
        [*(lognormal(mean, mean / 10) for mean in (2200, 2100, 2300, 2000)), lognormal(1200, 480)],
        4.56e-2,
    ),
    Case("RP63", f"0.1*{total(100, '{}^2', first=2)} - 4.5 - x1", standard(100), 3.769e-4),  # quadrature
    Case("RP75", "3 - x1*x2", standard(2), 9.819e-3),
    Case(
        "RP77", "where(x3 <= 5, x1 - x2 - x3, x3 - x2)", [normal(10, 0.5), normal(0, 1), normal(4, 1)], 2.691e-7
    ),  # quadrature
    Case("RP89", "min(8 - x1^2 - x2, 6 - x1/5 - x2)", standard(2), 5.471e-3),  # quadrature
    Case(
        "RP91",
        RP91,
        [normal(0.07433, 0.005), normal(0.1, 0.01), normal(13, 60), normal(4751, 48), normal(-684, 11)],
        6.97e-4,
    ),
    Case("RP107", f"5*sqrt(10) - {total(10)}", standard(10), 2.8665e-7),  # closed form
    Case("RP110", RP110, standard(2), 3.196e-5),  # closed form
    Case("RP111", "12.5 - abs(x1*x2)", standard(2), 8.035e-7),  # quadrature
    Case("four-branch", FOUR_BRANCH, standard(2), 2.223e-3),
    Case("R-S", "x1 - x2", [normal(4, 1), normal(2, 1)], 7.865e-2),
    Case("axial beam", "x1 - x2/(100*pi)", [lognormal(300, 30), normal(75000, 5000)], 2.92e-2),
]
