"""What relcli adds to each evaluation of an external model, and what a second worker gains."""

import json
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.case import normal
from benchmarks.timing import RELCLI, in_turn, print_table

SAMPLES = 1000
CANTILEVER = "problems/external/cantilever.yaml"
MODELS = {
    "command": {
        "command": ["cat", "in.txt"],
        "templates": {"in.txt": "in.template"},
        "outputs": {"y": {"pattern": r"(\S+)"}},
    },
    "Python function": {"python": "model.py:output", "outputs": ["y"]},
}


def monte_carlo(path, samples, *options):
    return [RELCLI, "mc", path, "--allow-exec", "--n", samples, *options]


def bare_command(folder):
    """The seconds that it takes just to start the program and wait for it."""
    started = time.perf_counter()
    for _ in range(SAMPLES):
        subprocess.run(["cat", "in.template"], cwd=folder, stdout=subprocess.DEVNULL, check=True)
    return (time.perf_counter() - started) / SAMPLES


def overhead_rows(folder):
    (folder / "in.template").write_text("{{ A }}\n")
    (folder / "model.py").write_text("def output(A):\n    return A\n")
    for name, model in MODELS.items():
        path = folder / "p.json"
        path.write_text(json.dumps({"variables": {"A": normal(0, 1)}, "model": model, "limit_state": "y"}))
        own = bare_command(folder) if name == "command" else 0
        cells = [name]
        for journalled in (False, True):
            times = []
            for turn in range(3):
                journals = [["--journal", folder / f"{name}{turn}{size}.db"] * journalled for size in "sl"]
                few, many = in_turn(
                    [monte_carlo(path, 100, *journals[0]), monte_carlo(path, 100 + SAMPLES, *journals[1])], 1
                )
                times.append((many.seconds - few.seconds) / SAMPLES - own)
            cells.append(f"{1000 * sorted(times)[1]:.2f} ms")
        yield cells


def main():
    with tempfile.TemporaryDirectory() as folder:
        print_table("Added to each evaluation", ["Model", "Without a journal", "With one"], overhead_rows(Path(folder)))
    if shutil.which("ccx"):
        one, two = in_turn([monte_carlo(CANTILEVER, 300, "--workers", workers) for workers in (1, 2)], 3)
        print(f"\n300 runs of CalculiX: {one.seconds:.1f} s on one worker, {two.seconds:.1f} s on two", end="")
        print(f" ({one.seconds / two.seconds:.2f}×)")


if __name__ == "__main__":
    main()
