import json

import jsonschema
import pytest
import yaml

from relcli.problem.schema import problem_schema
from tests.support import PROBLEMS, normal

VALIDATOR = jsonschema.Draft7Validator(problem_schema())


def test_the_command_prints_a_valid_schema(cli):
    jsonschema.Draft7Validator.check_schema(printed := json.loads(cli("schema").out))
    assert printed["properties"]["limit_state"]["description"]


@pytest.mark.parametrize("path", sorted(PROBLEMS.rglob("*.yaml")), ids=lambda path: path.stem)
def test_the_shipped_problems_fit_it(path):
    assert not list(VALIDATOR.iter_errors(yaml.safe_load(path.read_text(encoding="utf-8"))))


@pytest.mark.parametrize(
    "changes",
    [
        {"corelations": []},
        {"capacity": "R", "demand": "1"},
        {"variables": {"R": {**normal(), "shape": 2}}},
        {"variables": {"R": {"distribution": "gumble", "loc": 1, "scale": 2}}},
        {"variables": {"R": {**normal(), "truncate": [0]}}},
        {"correlations": [["R", 0.5]]},
        {"format": 2},
    ],
)
def test_it_flags_what_the_reader_refuses(changes):
    valid = {"variables": {"R": normal()}, "limit_state": "R"}
    assert VALIDATOR.is_valid(valid)
    assert not VALIDATOR.is_valid(valid | changes)
