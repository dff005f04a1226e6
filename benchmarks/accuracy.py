"""How often the answers are right, and how often their intervals hold the truth.

`python -m benchmarks.accuracy [answers] [coverage]`. Coverage takes about half an hour on two cores.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import relcli
from benchmarks.hard_cases import HARD
from benchmarks.public_cases import PUBLIC
from benchmarks.timing import RELCLI, print_table

SEEDS = range(1, 101)
# A true 95 % falls below 90 in 100 seeds once in ninety tries, so a problem that does is run again on these.
FRESH_SEEDS = range(101, 601)
CASES = {case.name: case for case in PUBLIC + HARD}

COMMON = ["failing median", "RP8", "RP22", "RP31", "RP33", "RP89", "RP53", "RP54", "RP55", "RP57", "RP75", "R-S"]
RARE_AND_SLOPING = [
    "RP8", "RP25", "RP54", "RP63", "RP107", "RP111", "convex", "corner", "staircase", "small island", "thin slab",
    "outside a sphere",
]  # fmt: skip
RARE = [
    *RARE_AND_SLOPING, "RP28", "RP77", "RP110", "plane at 1e-25", "far Gumbel tail", "hidden jump", "step function",
    "misleading slope", "three islands", "thin ring", "all of 12", "20 exponentials", "stripes", "two sides in 100",
]  # fmt: skip
# Each method on the kinds of problem that the docs recommend it for.
TRIALS = {
    "mc": ({"method": "mc", "n": 200_000}, COMMON),
    "mc --sampler lhs": ({"method": "mc", "n": 200_000, "sampler": "lhs"}, COMMON),
    "mc --sampler sobol": ({"method": "mc", "n": 200_000, "sampler": "sobol"}, COMMON),
    "is": ({"method": "is"}, RARE),
    "subset": ({"method": "subset", "cov": 0.1}, RARE_AND_SLOPING),
    "auto": ({"method": "auto"}, list(dict.fromkeys([*COMMON, *RARE, "40 lognormals"]))),
}


def whole_process(case, method):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "p.json")
        path.write_text(json.dumps(case.data))
        started = time.perf_counter()
        done = subprocess.run([RELCLI, "run", path, "--method", method, "--json"], capture_output=True)
        return json.loads(done.stdout), time.perf_counter() - started


def verdict_on_form(result, truth):
    if not result["converged"]:
        return "no answer"
    ratio, warned = result["pf"] / truth, any(warning["code"] == "form-inaccurate" for warning in result["warnings"])
    if warned:
        return "false alarm" if 1 / 1.2 <= ratio <= 1.2 else "warned"
    return "within a factor of 2" if 0.5 <= ratio <= 2 else "silently wrong"


def answers(title, cases):
    verdicts, errors, times = [], [], []

    def rows():
        for case in cases:
            form, (auto, seconds) = whole_process(case, "form")[0], whole_process(case, "auto")
            verdicts.append(verdict_on_form(form, case.pf))
            errors.append(auto["pf"] / case.pf - 1)
            times.append(seconds)
            ratio = f"{form['pf'] / case.pf:.2g}" if form["converged"] else "-"
            yield (
                case.name,
                f"{case.pf:.3g}",
                ratio,
                verdicts[-1],
                auto["final"]["method"],
                f"{errors[-1]:+.1%}",
                f"{seconds:.1f} s",
            )

    print_table(title, ["Problem", "pf", "FORM / truth", "FORM", "auto used", "auto's error", "auto's time"], rows())
    print("\nFORM:", ", ".join(f"{verdicts.count(word)} {word}" for word in sorted(set(verdicts))))
    print(f"auto: largest error {max(map(abs, errors)):.1%}")
    print(f"auto: median {statistics.median(times):.2f} s, longest {max(times):.1f} s")


def share_held(trial):
    options, name, seeds = trial
    problem, truth = relcli.Problem.from_dict(CASES[name].data), CASES[name].pf
    intervals = (relcli.run(problem, **options, seed=seed, workers=1).ci for seed in seeds)
    return statistics.mean(float(low <= truth <= high) for low, high in intervals)


def coverage_rows():
    with ProcessPoolExecutor() as pool:
        for label, (options, names) in TRIALS.items():
            held = dict(zip(names, pool.map(share_held, [(options, name, SEEDS) for name in names]), strict=True))
            print(label, held, file=sys.stderr)
            worst, low = min(held, key=held.get), [name for name in names if held[name] < 0.9]
            again = pool.map(share_held, [(options, name, FRESH_SEEDS) for name in low])
            second_look = ", ".join(f"{share:.1%} ({name})" for name, share in zip(low, again, strict=True))
            mean = statistics.mean(held.values())
            yield f"`{label}`", len(names), f"{mean:.1%}", f"{held[worst]:.0%} ({worst})", second_look or "none"


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parts = sys.argv[1:] or ["answers", "coverage"]
    if "answers" in parts:
        answers("The public benchmark", PUBLIC)
        answers("Harder kinds", HARD)
    if "coverage" in parts:
        header = [
            "Method",
            "Problems",
            "Intervals that hold the truth",
            "On the worst problem",
            "Those below 90 %, on 500 fresh seeds",
        ]
        print_table(f"Coverage of the 95 % interval over {len(SEEDS)} seeds", header, coverage_rows())
