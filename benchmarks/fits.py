"""How often the 95 % intervals of fitted levels hold the truth, and how often the test rejects the true family.

python -m benchmarks.fits [RECORDS]
"""

import sys
from typing import NamedTuple

import numpy as np

from relcli.fitting.estimate import distribution_of, estimate
from relcli.fitting.fit import Fit, NoFit, Sample
from relcli.fitting.goodness import goodness
from relcli.fitting.intervals import band, rate_of


class Trial(NamedTuple):
    family: str
    parameters: dict[str, float]
    n: int
    p: float  # of the level
    by: str = "mle"
    step: float = 0.0  # that the values are rounded to
    stop: float = np.inf  # where tests run out
    years: float | None = None  # in which n peaks are expected

    def record(self, generator: np.random.Generator) -> Sample:
        x = self.truth().from_u(generator.normal(size=generator.poisson(self.n) if self.years else self.n))
        x = np.round(x / self.step) * self.step if self.step else x
        peaks = {"threshold": self.parameters["loc"], "years": self.years} if self.years else {}
        return Sample(np.minimum(x, self.stop), np.ones(len(x)), 1.0 * (x > self.stop), **peaks)

    def truth(self):
        return distribution_of(Fit(self.family, self.by, self.parameters, (), 0.0))

    def run(self, records: int, replicas: int = 199) -> tuple[np.ndarray, np.ndarray]:
        """For each record that has a fit: -1, 0 or 1 as the truth is below, in or above the interval; the p-value."""
        generator, sides, p_values = np.random.default_rng(17), [], []
        level = self.truth().quantile(1 + np.log(self.p) * self.years / self.n if self.years else self.p)
        for _ in range(records):
            sample = self.record(generator)
            try:
                found = estimate(sample, self.family, self.by)
            except NoFit:
                continue
            _, (low,), (high,) = band(found, rate_of(sample), np.array([self.p]))
            sides.append(int(level > high) - int(level < low))
            if replicas and (test := goodness(found, replicas)) and test.p_value:
                p_values.append(test.p_value)
        return np.array(sides), np.array(p_values)


GEV = {"loc": 100.0, "scale": 20.0, "shape": 0.1}
TRIALS = {
    "normal": Trial("normal", {"mean": 40, "std": 4}, 30, 0.05),
    "normal, few": Trial("normal", {"mean": 40, "std": 4}, 5, 0.05),
    "normal, rounded to std/2": Trial("normal", {"mean": 40, "std": 4}, 100, 0.05, step=2),
    "lognormal, a third run out": Trial("lognormal", {"mu_log": 5, "sigma_log": 0.3}, 60, 0.05, stop=169),
    "weibull": Trial("weibull", {"shape": 8, "scale": 50}, 30, 0.05),
    "weibull, few": Trial("weibull", {"shape": 8, "scale": 50}, 6, 0.05),
    "gumbel, few": Trial("gumbel", {"loc": 100, "scale": 20}, 10, 0.99),
    "gumbel": Trial("gumbel", {"loc": 100, "scale": 20}, 40, 0.99),
    "gumbel by moments": Trial("gumbel", {"loc": 100, "scale": 20}, 15, 0.99, "moments"),
    "gev": Trial("gev", GEV, 60, 0.99),
    "gev by lmoments": Trial("gev", GEV, 20, 0.99, "lmoments"),
    "gpd, 30 years": Trial("gpd", {"loc": 30, "scale": 7, "shape": 0.15}, 100, 0.99, years=30),
    "log_pearson3": Trial("log_pearson3", {"mean_log10": 4, "std_log10": 0.2, "skew": -0.4}, 50, 0.99, "moments"),
}


def main(records: int) -> None:
    print("| Case | n | p | Fitted | Covered | Truth below | Truth above | Rejected at 5 % |\n" + "|---" * 8 + "|")
    for name, trial in TRIALS.items():
        sides, p_values = trial.run(records)
        shares = " | ".join(f"{100 * np.mean(x):.1f} %" for x in (sides == 0, sides < 0, sides > 0, p_values <= 0.05))
        print(f"| {name} | {trial.n} | {trial.p} | {len(sides)} | {shares} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
