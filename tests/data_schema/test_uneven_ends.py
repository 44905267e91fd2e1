"""Synthetic studies whose first steps are unlike the rest."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import derive_phases, read_study
from ipmvole.data_schema.phases.yearly import yearly_phases
from tests.data_schema.studies import messages, summer_breeders


def test_years_before_tagging_began_do_not_move_its_limit():
    records = summer_breeders(3, years=12, weeks=(34,), limit=lambda year: 999 if year < 8 else 90)
    study, later = read_study(records), read_study(records[records["date"] > "2008"])
    assert study.trait.tagged_from == later.trait.tagged_from == pytest.approx(90, abs=3)
    assert len(study.captures) == len(later.captures)
    assert "in the first 8 steps" in messages(study, "warning")


def test_a_study_that_begins_late_in_a_peak_year_does_not_begin_in_a_trough():
    dates = pd.Series(pd.date_range("1998-11-15", periods=56, freq="91D"))
    years = (dates - dates[0]).dt.days.to_numpy() / 365
    phases = yearly_phases(40 * np.exp(1.3 * np.cos(years * np.pi / 5)), dates, 1, {})
    assert phases[0] == phases[1] != "trough"


def test_a_shallow_dip_before_the_first_peak_is_no_trough():
    later = [10] * 6 + [20, 40, 80, 160, 200, 200, 100, 50, 20, 10, 10]
    assert set(derive_phases([200, 170, 170, 200, 150, 60, *later])[:3]) == {"peak"}
