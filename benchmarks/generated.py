"""Counts silently wrong answers and false METs: `python -m benchmarks.generated FIRST_SEED COUNT [PATTERN…]`.

Only the `WAYS` that match every pattern are run.
"""

import os
import re
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import stats

import relcli
from benchmarks.dependent import generate_dependent
from benchmarks.generator import generate
from benchmarks.timing import print_table
from relcli.analysis.examine import examine
from relcli.analysis.resources import equipped
from relcli.methods.options import Options
from relcli.methods.study import Study
from relcli.results.sampled import SampledResult

TOO_MUCH = 0.05  # the β required is this much above the truth, so that any MET is false
FACTOR_FOR_FORM, BEYOND_THE_INTERVAL = 2, 1.25
_KINDS = ("formula", "black box", "dependent formula", "dependent black box")
WAYS = [f"{method} on a {kind}" for kind in _KINDS for method in ("form", "auto", "is", "subset")]
WAYS += [f"{method} on a {kind}" for kind in _KINDS for method in ("line", "directional", "surrogate")]
OUTCOMES = ["right", "warned", "no answer", "silently wrong", "false MET", "crash"]


class Run(NamedTuple):
    seed: int
    way: str
    budget: int | None
    outcome: str
    details: str
    seconds: float


def outcome_of(result, truth, may_be_met=False):
    if result.requirement.verdict == "met" and not may_be_met:
        return "false MET"
    if not result.converged:
        return "no answer"
    if any(warning.code.weight.obstacle for warning in result.warnings if warning.code != "multiple-design-points"):
        return "warned"
    if isinstance(result, SampledResult):
        low, high = result.ci[0] / BEYOND_THE_INTERVAL, result.ci[1] * BEYOND_THE_INTERVAL
    else:
        low, high = result.pf / FACTOR_FOR_FORM, result.pf * FACTOR_FOR_FORM
    return "right" if low <= truth <= high else "silently wrong"


def attempt(seed, way, most_variables=500):
    """One run in three has a budget."""
    case, random = (
        (generate_dependent if "dependent" in way else generate)(seed, most_variables),
        np.random.default_rng([seed, WAYS.index(way)]),
    )
    budget = round(10 ** random.uniform(2, 6)) if random.random() < 1 / 3 else None
    method = way.split()[0]
    options = Options(seed=0 if method == "form" else seed, allow_exec=True, max_evaluations=budget)
    study = Study(method, options, required_beta=stats.norm.isf(case.pf) + TOO_MUCH)
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        problem = relcli.Problem.from_dict(case.formula if way.endswith("formula") else case.black_box(Path(folder)))
        with equipped(problem, study) as ready:
            try:
                result = examine(problem, ready)
            except Exception as error:
                return Run(seed, way, budget, "crash", repr(error), 0.0)
    codes = " ".join({warning.code for warning in result.warnings} - {"unused-variable"})
    details = (
        f"{case.kind}, pf {case.pf:.2g}: {(result.pf or 0) / case.pf:.3g} times it in {result.evaluations:,} {codes}"
    )
    return Run(seed, way, budget, outcome_of(result, case.pf), details, time.perf_counter() - started)


def main(first, count, ways):
    """The seeds take the ways in turn."""
    counts, seeds = Counter(), range(first, first + count)
    with ProcessPoolExecutor() as pool:
        for run in pool.map(attempt, seeds, [ways[seed % len(ways)] for seed in seeds]):
            counts[run.way, run.outcome] += 1
            print(*run[:-1], f"{run.seconds:.1f} s", sep=" | ", file=sys.stderr, flush=True)
    rows = ([way, *(counts[way, outcome] for outcome in OUTCOMES)] for way in ways)
    print_table(f"{count:,} generated problems, from seed {first}", ["Run", *OUTCOMES], rows)


if __name__ == "__main__":
    main(
        int(sys.argv[1]), int(sys.argv[2]), [way for way in WAYS if all(re.search(part, way) for part in sys.argv[3:])]
    )
