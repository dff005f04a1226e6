"""What a script can rely on: flags, exit statuses, JSON keys with their types, the numbers that seeds fix, and the
Python names.

`python record.py > VERSION.json`, run in this folder by the Python of an installed release, freezes that release. A
record is never edited.
"""

import inspect
import json
import re
import subprocess
import sys

import relcli

JOIST, TIE = "later/floor-joist.yaml", "later/corroding-member.yaml"
FLOWS = "fit later/levee-flows.csv --column flow"
# Each command line, and the numbers in it that involve no adaptive sampling.
RUNS = {
    "check problems": ["g_at_means"],
    "run problems --method fosm": ["beta"],
    "run problems --method form": ["beta"],
    "run problems --method sorm": ["beta"],
    "mc problems --n 200000 --seed 7": ["failures", "g_mean"],
    "mc problems --n 20000 --sampler lhs": ["failures"],
    "mc problems --n 20000 --sampler sobol": ["samples"],
    "mc problems/safe-stopping.yaml --cov 0.02": ["failures", "samples"],
    "mc problems/breakwater.yaml --max-evaluations 4321": ["failures", "samples"],
    "run problems/slope.yaml --method is --cov 0.1": [],
    "run problems/slope.yaml --method subset --n 500": [],
    "run problems/slope.yaml --method auto --cov 0.1": [],
    "run problems/steel-beam.yaml --sensitivity --require-beta 3": ["beta"],
    "run problems/breakwater.yaml --require-beta 3": [],
    "run problems/breakwater.yaml --max-iter 1": [],
    "run problems/breakwater.yaml absent.yaml": [],
    "solve problems/breakwater.yaml --for X2.mean --beta 3.8": ["beta"],
    "sweep problems/irrigation.yaml --over a=1:2:3": ["beta"],
    "check later": ["g_at_means"],
    "mc later --n 5000 --seed 7": ["failures"],
    f"run {JOIST} later/levee.yaml later/dike.yaml later/sea-state.yaml later/concrete-cores.yaml": ["beta"],
    "run later/bundle.yaml later/slip-circle.yaml --no-check": ["beta"],
    "run later/dike.yaml --method is --cov 0.1 --require-beta 3": [],
    "run later/process.yaml later/proof-loaded-bridge.yaml": [],
    "run later/process.yaml --method is --cov 0.1": [],
    "run later/proof-loaded-bridge.yaml --method subset --n 2000": [],
    f"run {TIE} --require-beta 2": [],
    f"run {TIE} --method auto --cov 0.1 --require-beta 3.2 --per-step": [],
    f"solve {TIE} --for time.end --beta 3.8 --method auto --cov 0.1": [],
    "run later/proof-loaded-bridge.yaml --method auto --cov 0.1 --sensitivity": [],
    "run problems/breakwater.yaml --method line --cov 0.1": [],
    "run problems/breakwater.yaml --method directional --cov 0.1": [],
    "run problems/breakwater.yaml --method surrogate": [],
    "run problems/breakwater.yaml --method is --sensitivity": [],
    f"run {JOIST} --cases later/joists.csv --require-beta 3.8": ["beta"],
    f"solve {JOIST} --cases later/joists.csv --for h --beta 3.8": ["beta"],
    f"optimise {JOIST} --minimise b*h --vary b=45,60 --vary h=150:250 --beta 3.8": [],
    "calibrate later/load-factors.yaml --cases later/situations.csv --vary gamma_Q=1:2.5 --beta 3.8": [],
    f"propagate {JOIST} --of M --n 1e4": ["mean", "std"],
    f"propagate {TIE} --of loss --at 50 --n 2000": [],
    f"sample {JOIST} --n 3": ["f", "Q"],
    f"{FLOWS} --time year --maxima year --distribution gumbel --return-period 100": ["n", "log_likelihood"],
    f"{FLOWS} --column year": ["n", "tau"],
}


def key_paths(value, path=""):
    """Each path with the type of its value. `final` is left out, since auto may choose another method."""
    if isinstance(value, dict):
        return {found for key, item in value.items() if key != "final" for found in key_paths(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {found for item in value[:1] for found in key_paths(item, f"{path}.0")}
    return {path if value is None else f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"}


def of_run(run, line):
    status, out = run(*line.split(), "--json")
    results = [json.loads(text) for text in out.splitlines()]
    return {
        "status": status,
        "keys": sorted(set().union(*map(key_paths, results))),
        "numbers": [result[key] for result in results for key in RUNS[line]],
    }


def of_commands(run):
    """`run` takes the arguments, and gives the exit status and the output."""
    commands = re.findall(r"(?m)^  ([a-z]+)  +[A-Z]", run("--help")[1])
    flags = (
        f"{command} {flag}" for command in commands for flag in re.findall(r"--[a-z-]*[a-z]\b", run(command, "-h")[1])
    )
    return {
        "flags": sorted(set(flags)),
        "examples": re.findall(r"(?m)^([a-z-]+)  +[A-Z]", run("examples")[1]),
        "csv": run("run", "problems", "--format", "csv")[1].partition("\n")[0].lstrip("\ufeff").split(","),
    }


def of_python():
    """Each function's parameters in their order, with their defaults; and the attributes of what each gives."""

    def parameters(function):
        own = inspect.signature(function).parameters.values()
        return [
            str(each.replace(annotation=each.empty)) + " by name" * (each.kind == each.KEYWORD_ONLY) for each in own
        ]

    joist, factors = relcli.load(JOIST), relcli.load("later/load-factors.yaml")
    fits = relcli.fit([38.2, 41.5, 35.9, 44.1, 39.8], distribution="normal")
    outcomes = {
        "problem": joist,
        "form": relcli.run(joist),
        "mc": relcli.run(joist, "mc", n=1000),
        "life": relcli.run(relcli.load(TIE), "auto", cov=0.2),
        "sweep": relcli.sweep(joist, {"h": [200]}),
        "calibrate": relcli.calibrate(factors, "later/situations.csv", {"gamma_Q": {1.5, 2}}, beta=3.8),
        "propagate": relcli.propagate(joist, n=1000, fractile=0.5),
        "fits": fits,
        "fit": fits[0],
    }
    functions = {name: getattr(relcli, name) for name in [*relcli.__all__, "optimize"] if name != "Problem"}
    return {
        "parameters": {name: parameters(each) for name, each in (functions | {"from_dict": joist.from_dict}).items()},
        "attributes": {kind: [name for name in dir(each) if name[0] != "_"] for kind, each in outcomes.items()},
    }


def _run_installed(*arguments):
    done = subprocess.run([sys.executable, "-m", "relcli", *arguments], capture_output=True, encoding="utf-8", input="")
    return done.returncode, done.stdout


if __name__ == "__main__":
    runs = {line: of_run(_run_installed, line) for line in RUNS}
    print(json.dumps({**of_commands(_run_installed), "runs": runs, **of_python()}, indent=0))
