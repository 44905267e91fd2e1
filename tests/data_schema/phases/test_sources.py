"""Phases from the calendar, thin derived phases, and categories."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema.sufficiency import obstacles
from ipmvole.errors import InputError
from tests.data_schema.studies import clean_records, every, messages, night, read, trapped_site


def test_by_year_the_last_survey_is_no_phase():
    study = read(trapped_site("a", every(365, 4)), phases={"source": "year"})
    assert study.sessions["phase"].tolist() == ["1994", "1995", "1996", "1996"]
    assert study.part_of_year is None


def test_by_season_an_untrapped_winter_goes_with_autumn():
    study = read(trapped_site("a", every(28, 9) + every(28, 9, 364)), phases={"source": "season"})
    assert study.phases == ("spring", "summer", "autumn")
    assert study.part_of_year == "March to October"
    with pytest.raises(InputError, match="no dates"):
        read(clean_records().drop(columns="date").assign(session=1), phases={"source": "season"})


def test_a_year_without_dates_has_the_steps_that_fit_in_it():
    records = pd.DataFrame(
        {"id": "X", "mass": 30, "stage": "a", "year": [1, 1, 2, 2], "session": [1, 2] * 2}
    )
    assert "set time.step_days" in messages(read(records), "warning")
    assert read(records, time={"step_days": 91}).captures["step"].tolist() == [0, 1, 4, 5]
    assert read(records.drop(columns="session")).captures["step"].tolist() == [0, 1]


def test_a_thin_derived_phase_is_merged():
    counts = ([10] * 8 + [20, 40, 80, 160, 200, 200, 200, 100, 50, 20]) * 2
    sessions = pd.DataFrame({"date": [night(step) for step in range(36)], "caught": counts})
    records = trapped_site("a", every(28, 36))
    peak = sessions["date"][read(records, sessions).sessions["phase"] == "peak"]
    records["mass"] = records["mass"].mask(records["date"].isin(peak))
    assert 'Phase "peak"' in obstacles(read(records, sessions, phases={"thin": "keep"}))[0]
    study = read(records, sessions)
    assert study.phases == ("increase", "decline", "trough") and study.phases_derived
    assert obstacles(study) == [] and '"peak"' in messages(study, "warning")


def test_words_in_the_sessions_file_are_categories_but_remarks_are_not():
    moon = ["new", "full", "New", "", "new", "full", "half", "half"]
    sessions = pd.DataFrame(
        {
            "date": [night(step) for step in range(8)],
            "moon phase": moon,
            "remarks": list("abcdefgh"),
        }
    )
    study = read(clean_records(), sessions.assign(rain=np.arange(8)))
    assert (study.categories, study.covariates) == (
        {"moon_phase": ("new", "full", "half")},
        ("rain",),
    )
    assert study.sessions["moon_phase"].tolist()[:4] == ["new", "full", "new", None]
