"""How the time of a whole run grows from 100 to 1,000 variables."""

import json
import tempfile
from pathlib import Path

from benchmarks.timing import RELCLI, in_turn, print_table


def sum_of(count):
    """Lognormal loads, each with its own mean, against a resistance three stds above their total."""
    means = [1 + index / count for index in range(count)]
    variables = {f"x{i}": {"distribution": "lognormal", "mean": mean, "std": 0.2} for i, mean in enumerate(means)}
    return {"variables": variables, "limit_state": f"{sum(means) + 0.6 * count**0.5} - ({' + '.join(variables)})"}


def rows(paths):
    for job in ("check", "run --method fosm", "run --method form", "mc --n 1e5"):
        small, large = in_turn([[RELCLI, *job.split(), path] for path in paths], 3)
        yield f"`{job}`", f"{small.seconds:.2f} s", f"{large.seconds:.2f} s", f"{large.megabytes:.0f} MB"


def main():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{count}.json") for count in (100, 1000)]
        for path in paths:
            path.write_text(json.dumps(sum_of(int(path.stem))))
        print_table("A sum of lognormals", ["Job", "100 variables", "1,000 variables", "Memory at 1,000"], rows(paths))


if __name__ == "__main__":
    main()
