"""The hydropower problem, with its output from a command or a function."""

import json
import time
from pathlib import Path

from tests.support import normal

BETA, PF = 1.23467, 0.11995
VARIABLES = {"X1": normal(22, 4.4), "X2": normal(5.2, 0.78), "X3": normal(600, 60)}
PRINT_POWER = """awk '{ printf "power = %.6g\\n", 7.5 * $1 * $2 }' in.txt > out.txt"""


def write_problem(model, folder=".", **keys):
    path = Path(folder, "p.yaml")
    path.write_text(json.dumps({"variables": VARIABLES, "model": model, "limit_state": "power - X3", **keys}))
    return path


def command_model(script=PRINT_POWER, template="{{ X1 }} {{X2}}\n", **changes):
    """Each evaluation appends its input to calls.txt beside the problem."""
    Path("in.template").write_text(template)
    Path("solver.sh").write_text(f"cat in.txt >> '{Path('calls.txt').absolute()}'\n{script}\n")
    outputs = {"power": {"file": "out.txt", "pattern": r"power = (\S+)"}}
    return write_problem(
        {"command": ["sh", "solver.sh"], "templates": {"in.txt": "in.template"}, "outputs": outputs, **changes}
    )


def function_model(source="def output(X1, X2):\n    return {'power': 7.5 * X1 * X2}", keys=None, **changes):
    Path("plant.py").write_text(source)
    return write_problem({"python": "plant.py:output", "outputs": ["power"], **changes}, **keys or {})


def calls():
    return Path("calls.txt").read_text().splitlines() if Path("calls.txt").exists() else []


def wait_until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.01)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
