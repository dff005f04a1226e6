import numpy as np
import pytest

from relcli.formula.graph import Graph
from relcli.formula.operations import OPERATIONS
from relcli.formula.ranges import range_of


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_known_range_holds_every_value(name):
    graph, random = Graph(), np.random.default_rng(0)
    tape = graph.tape(graph.apply(name, *map(graph.input, range(OPERATIONS[name].arity))))
    low, high = np.sort(random.integers(-6, 7, (2, 3, 500)) / 2, axis=0)
    least, greatest = range_of(tape, low, high)
    known = ~np.isnan(least)
    for _ in range(50):
        x = low + (high - low) * random.integers(0, 13, low.shape) / 12
        values = tape.evaluate(x.__getitem__, 500)
        assert ((least - 1e-12 <= values) & (values <= greatest + 1e-12))[known].all()


def test_a_square_is_never_negative():
    graph = Graph()
    tape = graph.tape(graph.apply("^", graph.input(0), graph.constant(2.0)))
    assert range_of(tape, np.array([[-2.0]]), np.array([[3.0]])).tolist() == [[0], [9]]
