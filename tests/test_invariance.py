"""No way of stating a problem may hide a hazard. `benchmarks/invariance.py` makes the trials, and runs many more."""

import pytest

from benchmarks.invariance import PLACES, WARNINGS, WRAPS, Trial, attempt

METHODS = ["auto", "form", "is", "subset", "mc"]
WAYS = [*WRAPS, *PLACES]
TRIALS = [
    Trial(hazard, (way,), METHODS[(row + column) % len(METHODS)], 100 * row + column)
    for row, hazard in enumerate(WARNINGS)
    for column, way in enumerate(WAYS)
]
TRIALS += [Trial("undefined region", ("Python model",), method, 7) for method in ("form", "subset", "is")]


@pytest.mark.parametrize("trial", TRIALS, ids=str)
def test_the_hazard_is_seen_and_nothing_else(trial):
    found, details = attempt(trial, most_variables=3)
    assert found in ("right", "warned", "no answer"), details
