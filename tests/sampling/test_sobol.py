import pytest
from scipy.stats import qmc

from relcli.sampling.designs import BITS, scrambled_sobol


@pytest.mark.parametrize("dimension, count", [(1, 1), (3, 2), (5, 100), (2, 2**17), (300, 2041)])
def test_the_points_are_scipys(dimension, count):
    theirs = qmc.Sobol(dimension, bits=BITS, seed=2**63 + 5).random_base2((count - 1).bit_length())[:count]
    assert (theirs == scrambled_sobol(dimension, count, 2**63 + 5).T / 2**BITS).all()
