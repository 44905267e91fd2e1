import numpy as np
import pytest
from scipy.signal import lfilter

from ipmvole.cycles import describe
from ipmvole.cycles.series.noise import CAUTION, correlations, noise_band
from ipmvole.cycles.series.periods import correlogram


def shares(feedback, length, error=0.0, number=200):
    """Of series whose logs are autoregressive: those with a period, and with one uncautioned."""
    shocks = np.random.default_rng(3).normal(0, 0.3, (number, 100 + length))
    logs = lfilter([1], [1, *-np.array(feedback)], shocks)[:, 100:]
    logs += np.random.default_rng(4).normal(0, error, logs.shape)
    rows = [describe(np.exp(x)).set_index("descriptor").loc["autocorrelation_period"] for x in logs]
    found = [row.note for row in rows if np.isfinite(row.value)]
    return len(found) / number, sum(CAUTION not in note for note in found) / number


@pytest.mark.parametrize(
    ("persistence", "length", "error"), [(0.0, 40, 0), (0.7, 40, 0), (0.8, 100, 0.5)]
)
def test_noise_often_has_a_period_but_seldom_one_without_a_caution(persistence, length, error):
    with_period, uncautioned = shares([persistence], length, error)
    assert with_period > 0.1 and uncautioned <= 0.05


def test_a_four_year_cycle_seldom_gets_the_caution():
    assert shares([0.0, -0.7], 40)[1] > 0.85


def test_simulated_series_have_the_same_correlogram_as_observed_ones():
    logs = np.random.default_rng(0).normal(size=(3, 30)).cumsum(axis=1)
    logs[:, [4, 5, 17]] = np.nan
    expected = [correlogram(np.exp(x), 6)[0] for x in logs]
    np.testing.assert_allclose(correlations(logs, (1, 2, 3, 4, 5, 6)), expected)


def test_the_band_of_long_white_noise_is_sidaks():
    band = noise_band(np.exp(np.random.default_rng(0).normal(size=900)), 5)
    # Each of five independent lags is held with probability 0.95 ** (1 / 5), at 2.569 SD.
    assert np.diff(band, axis=0).mean() / 2 == pytest.approx(2.569 / 30, rel=0.08)
