import numpy as np
import pytest
from scipy import stats

from gainmarket_server.mechanism import KeyedNoise

TIMES = np.arange(100_000) * 3_600_000_000
NOISE = KeyedNoise(b"secret")


def test_noise_is_normal_at_the_deviation_asked_for():
    deviations = [1e-9, 0.37, 1, 123.4, 1e40]
    for noise, deviation in zip(NOISE.gaussian(1, TIMES, deviations), deviations, strict=True):
        assert noise.std() == pytest.approx(deviation, rel=0.02)
        assert stats.kstest(noise / noise.std(), "norm").pvalue > 0.001
    assert not NOISE.gaussian(1, TIMES, [0]).any()


def test_noise_follows_the_secret_the_stream_and_the_time_alone():
    noise = NOISE.gaussian(1, TIMES, [2])[0]
    again = KeyedNoise(b"secret").gaussian(1, TIMES[[70, 3, 3]], [0.1, 2])[1]
    np.testing.assert_allclose(again, noise[[70, 3, 3]], rtol=1e-12)
    others = [
        KeyedNoise(b"other").gaussian(1, TIMES, [2])[0],
        NOISE.gaussian(2, TIMES, [2])[0],
        np.roll(noise, 1),
    ]
    assert np.abs(np.corrcoef(noise, others)[0, 1:]).max() < 0.015


@pytest.mark.parametrize("deviations", [(0.5, 1), (1, 1.03), (0.97, 1.01), (3, 40), (1e-3, 2e-3)])
def test_a_noisier_value_tells_nothing_more_than_a_cleaner_one(deviations):
    cleaner, noisier = NOISE.gaussian(1, TIMES, deviations)
    # The best estimate of x from x + cleaner and x + noisier puts this weight on the second.
    extra = noisier - cleaner
    assert abs(np.corrcoef(cleaner, extra)[0, 1]) < 0.015


def test_deviations_too_close_to_tell_apart_get_the_very_same_noise():
    one, other = NOISE.gaussian(1, TIMES, [5, 5.001])
    np.testing.assert_array_equal(one, other)


def test_each_time_can_have_a_deviation_of_its_own():
    noise = KeyedNoise(b"secret")
    times = np.arange(5000) * 7
    sizes = [0, 0.3, 1, 40]
    which = np.random.default_rng(0).integers(4, size=len(times))
    drawn = noise.gaussian_by_time(5, times, np.take(sizes, which))
    np.testing.assert_allclose(drawn, which.choose(noise.gaussian(5, times, sizes)), atol=1e-12)
    assert noise.gaussian_by_time(5, times[-1:], np.take(sizes, which[-1:])) == drawn[-1]


def test_masks_are_uniform():
    assert stats.kstest(NOISE.uniform(1, TIMES), "uniform").pvalue > 0.001
