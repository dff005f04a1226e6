"""No way of stating a problem may hide a hazard: `python -m benchmarks.invariance FIRST_SEED COUNT [PATTERN…]`.

Each seed takes a generated problem with an exact pf, and adds a hazard that holds most of the true pf. It then wraps
the problem in a way that should change nothing, or puts the hazard where few samples go. The required β is above the
truth, so any MET is false. Where there is no hazard the required β is below the truth, so any other verdict on a pf
that is nearly right is a false alarm. Only the runs whose description matches every pattern are made.
"""

import os
import re
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import stats

import relcli
from benchmarks.case import normal
from benchmarks.generated import TOO_MUCH, outcome_of
from benchmarks.generator import generate
from benchmarks.timing import print_table
from relcli.methods import METHODS

AMPLE = 0.3  # the β required of a design with no hazard is this much below the truth
MC_SAMPLES = 200_000
MATTERS = 0.25  # a hazard with a smaller share of pf need not be warned of
NEAR = 1.25  # to doubt a pf that is within this factor is a false alarm
MOST_VARIABLES = 8
OPTIONS = {"mc": {"n": MC_SAMPLES}, "subset": {"n": 5000}, "surrogate": {"n": 40}}  # which keep the runs short
OPTIONS |= {name: {"cov": 0.05, "n": 100_000} for name in ("auto", "is")}
WARNINGS = {
    "none": None,
    "steep mode": None,
    "pole": "pole",
    "table's end": "beyond-table",
    "undefined region": "undefined-samples",
    "safety factor": "never-negative",
}
WRAPS = ("plain", "one step", "empty observation", "one likely value", "system of one", "one case", "Python model")
PLACES = ("early step", "rare scenario", "given evidence")
OUTCOMES = ["right", "warned", "no answer", "false alarm", "hazard unwarned", "silently wrong", "false MET", "crash"]


class Trial(NamedTuple):
    hazard: str
    ways: tuple
    method: str
    seed: int

    def __str__(self):
        return f"{self.hazard} | {' and '.join(self.ways)} | {self.method} | seed {self.seed}"


def trial_of(seed):
    """One in four is wrapped twice."""
    random = np.random.default_rng([seed, 1])
    ways = (str(random.choice([*WRAPS, *PLACES, *PLACES])), *[str(random.choice(WRAPS[1:]))] * (random.random() < 0.25))
    is_a_life = not {"one step", "empty observation", "early step", "given evidence"}.isdisjoint(ways)
    methods = [name for name, method in METHODS.items() if name != "fosm" and (method.over_a_life or not is_a_life)]
    return Trial(str(random.choice(list(WARNINGS))), tuple(dict.fromkeys(ways)), str(random.choice(methods)), seed)


def gated(data, way, random):
    """States `gate`, which is 1 where the hazard can strike and otherwise 0. Gives the probability of that."""
    variables, define, choice = data["variables"], data["define"], random.integers(3)
    define["gate"] = "1"
    if way == "early step":
        data["time"] = {"end": (steps := int(random.choice([3, 12, 50])))}
        variables["H"] |= [{}, {"renewed": 1}, {"renewed": 3}][choice]
        define["gate"] = f"t == {random.integers(1, steps // 3 + 1)}"
    elif way == "rare scenario":
        p = 10 ** random.uniform(-3, -1.3)
        probabilities = [[1 - p, p], [0.5, p, 0.5 - p], [0.7, 0.3 - p, p]][choice]
        variables["D"] = {"distribution": "discrete", "values": [0, 1, 2][: len(probabilities)]}
        variables["D"]["probabilities"], define["gate"] = probabilities, f"D == {probabilities.index(p)}"
        return p
    elif way == "given evidence":
        variables["Y"] = normal(0.3, 1)
        seen, define["gate"] = [
            ({"measured": "Y", "value": 3.1, "std": 0.01}, "abs(Y - 3.1) < 0.1"),
            ({"holds": "Y > 3"}, "Y > 3"),
            ({"measured": "abs(Y)", "value": 2, "std": 0.01}, "abs(Y + 2) < 0.1"),
        ][choice]
        data["observations"].append(seen)
        return 1 / (1 + np.exp(1.2)) if choice == 2 else 1.0
    return 1.0


def with_hazard(data, hazard, g, level, random):
    """The hazard strikes where h is above the level."""
    if hazard == "steep mode":
        return f"min({g}, {10 ** random.uniform(2, 5):.3g}*({level} - h))"
    if hazard == "pole":
        return f"min({g}, 500 - 1/(1 - (h + 10)/{(level + 10) / (1 - 1 / 500)}))"
    if hazard == "table's end":
        data["tables"] = {"f": {"x": [-200, level - 1], "y": [-200, level - 1], "outside": "extend"}}
        return f"min({g}, {level} - f(h))"
    if hazard == "undefined region":
        return f"{g} + 1e-300*sqrt({level} - h)"
    if hazard == "safety factor":
        return f"where(gate, {np.exp(0.2 * level)}/exp(0.2*measured_h), 2)"
    return f"{g} + 1e-300*h"


def unchanged(H):
    return H


def stated(trial, most_variables=MOST_VARIABLES):
    """The problem as a mapping, its true pf, and that of its hazard."""
    base, random = generate(trial.seed, most_variables), np.random.default_rng([trial.seed, 2])
    variables, define = base.variables | {"H": normal(0, 1)}, base.define | {"measured_h": "H"}
    data = {"variables": variables, "define": define, "constants": {"k": 1}, "observations": []}
    chance = gated(data, trial.ways[0], random)
    define["h"] = "measured_h - 100*(1 - gate)"
    within = min(base.pf * 10 ** random.uniform(0.7, 1.5) / chance, 0.2)
    of_hazard = 0.0 if trial.hazard == "none" else chance * within
    g = with_hazard(data, trial.hazard, f"k*({base.limit_state})", stats.norm.isf(within), random)
    if "one step" in trial.ways:
        data.setdefault("time", {"end": 1})
    if "empty observation" in trial.ways:
        empty = [{"measured": "x0", "value": 0, "std": 1e6}, {"holds": "x0 > -1e3"}]
        data["observations"].append(empty[random.integers(2)])
    if "one likely value" in trial.ways:
        variables["B"], g = {"distribution": "bernoulli", "p": 1e-12}, f"({g})*(1 + B)"
    if "Python model" in trial.ways:
        data["model"] = {"python": unchanged, "outputs": ["y"], "vectorized": True}
        define["measured_h"] = "y"
    data |= {"limit_states": {"only": g}, "system": "series"} if "system of one" in trial.ways else {"limit_state": g}
    return data, of_hazard + base.pf * (trial.hazard != "safety factor") * (1 - of_hazard), of_hazard


def outcome(trial, result, pf, of_hazard):
    codes, expected = {warning.code for warning in result.warnings}, WARNINGS[trial.hazard]
    is_met = result.requirement.verdict == "met"
    if trial.hazard == "none":
        too_few = trial.method == "mc" and pf * MC_SAMPLES < 30
        is_wrong = is_met and outcome_of(result, pf, may_be_met=True) == "silently wrong"
        is_quiet = (is_met or too_few) and codes.isdisjoint(WARNINGS.values())
        if is_wrong or is_quiet:
            return "silently wrong" if is_wrong else "right"
        is_off = codes.isdisjoint(WARNINGS.values()) and not 1 / NEAR < (result.pf or 0) / pf < NEAR
        return "false alarm" if not is_off else "warned" if result.converged else "no answer"
    found = outcome_of(result, pf)
    # Plain samples warn only of what they have met. Their interval allows for the rest.
    could_see = of_hazard > MATTERS * pf and (trial.method != "mc" or of_hazard * MC_SAMPLES > 10)
    if found == "false MET" or not (expected and could_see):
        return found
    return "right" if expected in codes else found if found in ("warned", "no answer") else "hazard unwarned"


def attempt(trial, most_variables=MOST_VARIABLES):
    data, pf, of_hazard = stated(trial, most_variables)
    options = {"seed": trial.seed} if METHODS[trial.method].samples else {}
    options |= OPTIONS.get(trial.method, {})
    required, started = stats.norm.isf(pf) + (-AMPLE if trial.hazard == "none" else TOO_MUCH), time.perf_counter()
    try:
        cases = [{"k": 1}] if "one case" in trial.ways else None
        result = relcli.run(relcli.Problem.from_dict(data), trial.method, require_beta=required, cases=cases, **options)
    except Exception as error:
        return "crash", repr(error)
    result = result[0] if cases else result
    codes = " ".join(sorted({warning.code for warning in result.warnings} - {"unused-variable", "unused-constant"}))
    details = f"pf {pf:.2g}: {(result.pf or 0) / pf:.3g} times it, {result.requirement.verdict}, {codes}"
    return outcome(trial, result, pf, of_hazard), f"{details} | {time.perf_counter() - started:.1f} s"


def main(first, count, patterns):
    trials = [
        each for each in map(trial_of, range(first, first + count)) if all(re.search(p, str(each)) for p in patterns)
    ]
    counts = Counter()
    with ProcessPoolExecutor() as pool:
        running = {pool.submit(attempt, trial): trial for trial in trials}
        for done in as_completed(running):
            trial, (found, details) = running[done], done.result()
            counts.update((key, found) for key in (trial.hazard, trial.ways[0], trial.method, "all"))
            print(trial, found, details, sep=" | ", file=sys.stderr, flush=True)
    for title, keys in (("Hazard", [*WARNINGS, "all"]), ("Way", [*WRAPS, *PLACES]), ("Method", list(METHODS))):
        rows = ([key, *(counts[key, each] for each in OUTCOMES)] for key in keys if key != "fosm")
        print_table(f"{len(trials):,} runs, from seed {first}", [title, *OUTCOMES], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
