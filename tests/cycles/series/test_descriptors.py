import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import periodogram
from statsmodels.tsa.stattools import acf, ccf

from ipmvole.cycles import autocorrelation, describe, synchrony
from ipmvole.errors import InputError


def table(values, **options):
    return describe(values, **options).set_index("descriptor")


def wave(period, length, *, noise=0.0, seed=0):
    jitter = np.random.default_rng(seed).normal(0, noise, length)
    return np.exp(3 + np.sin(2 * np.pi * np.arange(length) / period) + jitter)


def test_a_repeating_pattern_gives_the_closed_forms():
    value = table([1, 10, 100, 1000] * 6).value
    assert value.spectral_period == value.autocorrelation_period == 4
    assert value.s_index == pytest.approx(math.sqrt(1.25 * 24 / 23))
    assert value.amplitude == 1000
    assert value.peak_symmetry == pytest.approx(1 - 3)
    assert value.growth_median == value.growth_95th == pytest.approx(math.log(10))
    assert value.growth_5th == pytest.approx(-math.log(1000))
    assert value.growth_mean == pytest.approx(math.log(1000) / 23)
    assert (value.censuses, value.gaps, value.collapse) == (24, 0, 0)


@pytest.mark.parametrize("seed", range(5))
def test_agreement_with_scipy_and_statsmodels(seed):
    x, y = wave(4.6, 41, noise=0.8, seed=seed), wave(4.6, 42, noise=0.8, seed=seed + 9)[1:]
    frequency, power = periodogram(x)
    assert table(x).value.spectral_period == pytest.approx(1 / frequency[power.argmax()])
    ours = autocorrelation(x, max_lag=8)
    np.testing.assert_allclose(ours.autocorrelation, acf(np.log(x), nlags=8)[1:])
    np.testing.assert_allclose(ours.threshold, 2 / math.sqrt(41))
    u, z = np.log10(x + 1), np.log10(y + 1)
    theirs = np.r_[ccf(z, u, adjusted=False)[3:0:-1], ccf(u, z, adjusted=False)[:4]]
    assert synchrony(x, y).value.tolist() == pytest.approx([theirs.max(), theirs.argmax() - 3])


def test_a_positive_lag_means_that_the_first_series_trails():
    leader = wave(9, 60, noise=0.3)
    assert synchrony(leader[:-2], leader[2:]).value[1] == 2


def test_a_period_beyond_the_lag_limit_is_twice_the_most_negative_lag():
    row = table(wave(8, 32)).loc["autocorrelation_period"]
    assert row.value == 8 and "Twice" in row.note
    assert table(wave(8, 32), max_lag=14).loc["autocorrelation_period"].note == ""


def test_a_trend_is_not_passed_off_as_a_cycle():
    notes = table(np.arange(1.0, 31)).note
    assert "trend" in notes.spectral_period and "trend" in notes.autocorrelation_period


@pytest.mark.parametrize("months", [12, 42])
def test_monthly_counts_with_gaps_and_zeros_give_the_period_in_years(months):
    rng = np.random.default_rng(1)
    counts = rng.poisson(wave(months, 336) ** 2 / 200).astype(float)
    counts[1:-1][rng.random(334) < 0.2] = np.nan
    found = table(counts, steps_per_year=12)
    for name in ("spectral_period", "autocorrelation_period"):
        assert found.value[name] == pytest.approx(months / 12, rel=0.06)
        assert found.unit[name] == "years"
    assert "1 was added" in found.note.s_index
    assert found.value.s_index == pytest.approx(np.nanstd(np.log10(counts + 1), ddof=1))
    assert found.unit.growth_sd == "ln ratio per month"
    unknown = table(counts, steps_per_year=None).loc["spectral_period"]
    assert (unknown.value, unknown.unit) == (months, "steps")


def test_monthly_periods_up_to_five_years_are_found_and_longer_ones_are_not_guessed():
    assert table(wave(60, 600), steps_per_year=12).value.autocorrelation_period == 5
    row = table(wave(78, 600), steps_per_year=12).loc["autocorrelation_period"]
    assert math.isnan(row.value) and "has not turned" in row.note


def test_regular_gaps_are_not_a_cycle():
    x = wave(24, 145)
    x[np.arange(145) % 3 > 0] = np.nan
    found = table(x, steps_per_year=12)
    assert found.value.spectral_period == pytest.approx(2, rel=0.03)
    assert found.value.autocorrelation_period == 2
    assert found.unit.growth_sd == "ln ratio per 91.3 days"


def test_growth_never_spans_a_gap():
    row = table([1, 2, None, 100, 200, pd.NA, 5, 10]).loc["growth_sd"]
    assert row.value == pytest.approx(0) and "3 of 5 intervals" in row.note


@pytest.mark.parametrize(
    ("values", "descriptor", "reason"),
    [
        ([], "mean", "no census"),
        ([3, 9, 1], "spectral_period", "Too short"),
        ([5] * 30, "spectral_period", "constant"),
        ([0] * 30, "amplitude", "zero"),
        (100 + 0.01 * np.sin(np.arange(30)), "autocorrelation_period", "nearly constant"),
        ([5, 9] * 5 + [1e-5] * 20, "spectral_period", "collapsed"),
        ([5, 9] * 5 + [0] * 20, "autocorrelation_period", "collapsed"),
        ([0, 1.5, 3.2] * 5, "s_index", "Give an offset"),
        (np.arange(1, 20), "peak_symmetry", "No peak"),
        ([0, 0, 0], "collapse", "Too short"),
    ],
)
def test_reasons(values, descriptor, reason):
    row = table(values).loc[descriptor]
    assert math.isnan(row.value) and reason in row.note


def test_synchrony_of_a_constant_series_has_a_reason():
    found = synchrony([4] * 12, wave(4, 12))
    assert found.value.isna().all() and found.note.str.contains("constant").all()


cells = st.one_of(st.none(), st.integers(0, 5), st.floats(0, 1e9))


@pytest.mark.filterwarnings("error")
@given(st.lists(cells, max_size=60), st.sampled_from([None, 0.5, 1, 12]))
def test_every_descriptor_has_a_value_or_a_reason(values, steps_per_year):
    found = pd.concat(
        [describe(values, steps_per_year=steps_per_year), synchrony(values, values[::-1])]
    )
    assert (np.isfinite(found.value) | (found.value.isna() & (found.note != ""))).all()


@given(st.integers(0, 1000), st.floats(0.01, 1e6))
def test_units_of_abundance_and_empty_ends_change_nothing(seed, factor):
    x = wave(5, 30, noise=0.5, seed=seed)
    scaled = table(np.r_[np.nan, x * factor, np.nan, np.nan]).value.drop("mean")
    np.testing.assert_allclose(scaled, table(x).value.drop("mean"), atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: describe([1, -2]), "Value 2 of the series is -2"),
        (lambda: describe([1, np.inf]), "Value 2"),
        (lambda: describe([1, "many"]), "not a number"),
        (lambda: describe(np.ones((3, 3))), "one column"),
        (lambda: describe([1], offset=-1), "offset"),
        (lambda: describe([1], steps_per_year=0), "steps_per_year"),
        (lambda: describe([1], max_lag=1), "max_lag"),
        (lambda: synchrony([1, 2], [1]), "2 and 1 steps"),
        (lambda: autocorrelation([2] * 20), "constant"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
