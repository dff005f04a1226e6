"""relcli against OpenTURNS on the breakwater problem."""

import sys

from benchmarks import scale
from benchmarks.timing import RELCLI, in_turn, print_table

OPENTURNS = [sys.executable, "benchmarks/peers/with_openturns.py"]


def best_block():
    blocks = (1000, 10_000, 100_000)
    timings = in_turn([[*OPENTURNS, 3 * 10**6, block] for block in blocks], 3)
    return min(zip(timings, blocks, strict=True))[1]


def rows():
    block = best_block()
    for power, rounds in ((6, 9), (8, 3)):
        ours, theirs = in_turn(
            [[RELCLI, "mc", "problems/breakwater.yaml", "--n", 10**power], [*OPENTURNS, 10**power, block]], rounds
        )
        ratio = theirs.seconds / ours.seconds
        yield (
            f"`mc --n 1e{power}`",
            f"{ours.seconds:.2f} s",
            f"{theirs.seconds:.2f} s",
            f"{ratio:.1f}×",
            f"{ours.megabytes:.0f} MB",
        )


if __name__ == "__main__":
    print_table("The breakwater", ["Job", "relcli", "OpenTURNS", "Speed", "Peak memory"], rows())
    scale.main()
