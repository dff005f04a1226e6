import dataclasses
import pickle

import numpy as np
import pytest

import relcli
from tests.support import normal, problem, shipped


def test_the_public_names():
    assert relcli.__all__ == ["Problem", "load", "run"]
    assert all(callable(getattr(relcli, name)) for name in relcli.__all__)


def test_a_result_is_frozen_all_the_way_down_and_can_be_pickled():
    result = relcli.run(shipped("hydropower"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.beta = 4
    with pytest.raises(TypeError):
        result.alpha["X1"] = 0
    assert pickle.loads(pickle.dumps(result)) == result


def test_numpy_numbers_are_numbers():
    assert relcli.run(problem("X", {"X": normal(np.float32(1.5), np.int64(3))})).beta == pytest.approx(0.5)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"method": "formm"}, "mean form"),
        ({"n": 10}, "not used by form"),
        ({"maxiter": 3}, "max_iter"),
        ({"start": 3}, "map"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        relcli.run(shipped("hydropower"), **options)


def test_a_missing_file():
    with pytest.raises(ValueError, match="no such file"):
        relcli.load("absent.yaml")
