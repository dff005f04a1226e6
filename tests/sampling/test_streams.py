import math

import numpy as np
import pytest
from scipy import stats

from relcli.sampling import streams
from relcli.sampling.blocks import in_order, plan
from relcli.sampling.sampler import Tally


def by_sample(draw, key, start, count):
    ordered = np.empty(count)
    ordered[streams.sample_order(count)] = draw(key, start, count)
    return ordered


def test_the_published_splitmix64_sequence():
    published = [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]
    assert by_sample(streams.uniforms, 1234567, 0, 5).tolist() == [((bits >> 12) + 0.5) / 2**52 for bits in published]


def test_normals_are_box_muller():
    p = by_sample(streams.uniforms, 5, 0, 1000)
    angles = 2 * math.pi * (p[1::2] - 0.5)
    pairs = np.sqrt(-2 * np.log(p[::2])) * (np.cos(angles) + 1j * np.sin(angles))
    assert by_sample(streams.normals, 5, 0, 1000) == pytest.approx(pairs.view(float), abs=1e-14)


@pytest.mark.parametrize("draw", [streams.uniforms, streams.normals])
def test_a_draw_does_not_depend_on_its_block(draw):
    assert np.array_equal(by_sample(draw, 9, 0, 1000)[400:451], by_sample(draw, 9, 400, 51))


def test_neighbouring_seeds_and_variables_are_independent_normals():
    n = 200_000
    draws = np.array(
        [by_sample(streams.normals, streams.stream_key(seed, v), 0, n) for seed in range(4) for v in range(4)]
    )
    series = np.vstack([draws[:, 1:], draws[:, :-1], draws[:, 1:] ** 2])
    assert np.abs(np.corrcoef(series) - np.eye(len(series))).max() < 4.7 / math.sqrt(n)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3


def test_blocks_cover_the_run_and_stop_at_each_decade():
    blocks = list(plan(123_456_789, 2**17, 2**21))
    ends = np.cumsum([block.size for block in blocks]).tolist()
    assert [block.start for block in blocks] == [0, *ends[:-1]]
    assert {10**power for power in range(3, 9)} | {123_456_789} <= set(ends)
    assert all(block.start % 2 == 0 for block in blocks)


def test_outcomes_keep_their_order():
    assert list(in_order(abs, range(0, -50, -1), 4)) == list(range(50))


def test_tallies_join_without_losing_digits():
    g = 1e9 + np.arange(10.0)
    joined = Tally.of(g[:3]).joined(Tally.of(np.array([np.nan]))).joined(Tally.of(np.append(g[3:], np.nan)))
    assert (joined.samples, joined.undefined) == (12, 2)
    assert (joined.mean, joined.std) == pytest.approx((1e9 + 4.5, math.sqrt(55 / 6)), rel=1e-12)
