import numpy as np
import pandas as pd
import pytest

from ipmvole.cycles import autocorrelation, describe, synchrony
from ipmvole.errors import InputError

YEARS = pd.Series([5.0, 20, 80, 10] * 8, index=range(1980, 2012))
MISSED = [6, 13, 22]
WITH_GAPS = np.where(np.isin(np.arange(32), MISSED), np.nan, YEARS)
MONTHS = pd.date_range("1990-01-01", periods=32, freq="MS")


@pytest.mark.parametrize(
    ("index", "per_year"),
    [
        (YEARS.index, 1),
        (YEARS.index.astype(str), 1),
        (pd.RangeIndex(32, name="session"), 1),
        (pd.period_range("1980", periods=32, freq="Y"), 1),
        (MONTHS, 12),
    ],
)
def test_the_index_places_the_censuses_in_any_order(index, per_year):
    series = YEARS.set_axis(index).drop(index[MISSED])[::-1]
    expected = describe(WITH_GAPS, steps_per_year=per_year)
    pd.testing.assert_series_equal(describe(series).value, expected.value)
    assert "index" in describe(series).note[0]
    pd.testing.assert_frame_equal(autocorrelation(series), autocorrelation(WITH_GAPS))


def test_row_numbers_are_not_times():
    filtered = YEARS.set_axis(range(0, 64, 2))
    pd.testing.assert_frame_equal(describe(filtered), describe(YEARS.to_numpy()))


def test_synchrony_matches_years_and_not_positions():
    values = pd.Series(np.random.default_rng(1).integers(1, 99, 32), YEARS.index)
    correlation, lag = synchrony(values.iloc[:-2], values.iloc[2:]).value
    assert correlation > 0.9 and lag == 0


def test_a_year_that_recurs_needs_the_steps_in_a_year():
    monthly = YEARS.set_axis(MONTHS.year)
    with pytest.raises(InputError, match="steps_per_year"):
        describe(monthly)
    expected = describe(YEARS.to_numpy(), steps_per_year=12)
    pd.testing.assert_frame_equal(describe(monthly, steps_per_year=12), expected)
