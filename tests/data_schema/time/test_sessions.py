"""The time grid, the sessions file and given phases."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema.export import sessions_table
from ipmvole.errors import InputError
from tests.data_schema.studies import (
    FIRST_EXTRA_LINE,
    assert_same,
    clean_records,
    entries,
    history,
    messages,
    night,
    read,
    with_rows,
)


def one_animal(**columns):
    return pd.DataFrame({"id": "X", "mass": 30, "reproductive": 1} | columns)


def on_days(*days):
    return one_animal(date=[night(0, day) for day in days])


def test_pooling_cannot_chain():
    study = read(on_days(0, 10, 18, 26, 54, 110), time={"step_days": 28})
    assert history(study, "X") == [0, 1, 2, 4]
    assert study.sessions["trapped"].tolist() == [True, True, True, False, True]
    assert study.sessions["date"].dt.strftime("%F").tolist() == [
        night(0, d) for d in (0, 26, 54, 82, 110)
    ]
    assert entries(study, "pooled_session")["line"].tolist() == [3, 4]


def test_nights_are_split_at_gaps_above_three_days():
    assert read(on_days(0, 3, 6, 30, 33, 60)).step_days == 30
    assert len(read(on_days(0, 4, 8, 12)).sessions) == 4


def test_calendar_months_stay_in_step_over_a_long_break():
    months = pd.date_range("1990-01-01", periods=100, freq="MS")
    study = read(one_animal(date=months[:30].append(months[90:])), audit={"long_gap": "flag"})
    assert (len(study.sessions), history(study, "X")[30]) == (100, 90)


def test_fortnightly_years_are_pooled_and_said_so():
    study = read(on_days(*range(0, 28 * 30, 28), *range(28 * 30, 28 * 40, 14)))
    assert (study.step_days, history(study, "X")) == (28, list(range(40)))
    assert "10 sessions began within two thirds of a step" in messages(study)


def test_a_winter_break_is_untrapped_and_said_so():
    months = pd.date_range("1990-04-01", "1994-10-01", freq="MS")
    summer = (months.month >= 4) & (months.month <= 10)
    study = read(one_animal(date=months[summer] + pd.Timedelta(days=14)))
    assert study.sessions["trapped"].tolist() == summer.tolist()
    assert "November to March" in messages(study, "warning")


def test_seasons_follow_the_hemisphere():
    records = one_animal(date=["1994-01-15", "1994-04-15", "1994-07-15", "1994-10-15"])
    assert read(records).sessions["season"].tolist() == ["winter", "spring", "summer", "autumn"]
    south = read(records, time={"hemisphere": "south"})
    assert south.sessions["season"].tolist() == ["summer", "autumn", "winter", "spring"]


def test_uneven_intervals():
    records = on_days(0, 28, 56, 97, 125)
    entry = entries(read(records), "uneven_interval")
    assert entry[["line", "action"]].to_numpy().tolist() == [[5, "taken as 1 step later"]]
    with pytest.raises(InputError, match=r"line 5.*41 days after"):
        read(records, audit={"uneven_interval": "stop"})


def test_session_numbers_are_steps_without_dates():
    study = read(one_animal(session=["7", "08", "11.0", "x"]))
    assert (history(study, "X"), study.step_days) == ([0, 1, 4], None)
    assert study.sessions["session"].tolist() == [7, 8, 9, 10, 11]
    assert study.sessions["date"].isna().all() and study.sessions["season"].isna().all()
    assert entries(study, "no_session")["line"].tolist() == [5]
    with pytest.raises(InputError, match="number the sessions"):
        read(one_animal(session=["May", "June"]))
    with pytest.raises(InputError, match="a year and a month"):
        read(one_animal(session=[199411, 199412, 199501]))


def test_dates_place_sessions_unless_numbers_are_preferred():
    records = on_days(0, 28, 56, 112).assign(session=[1, 2, 3, 4])
    assert history(read(records), "X") == [0, 1, 2, 4]
    assert history(read(records, time={"steps_from": "sessions"}), "X") == [0, 1, 2, 3]
    with pytest.raises(InputError, match="in order of time"):
        read(records.assign(session=[4, 3, 2, 1]), time={"steps_from": "sessions"})


def test_any_species_shows_trapping_but_another_site_does_not():
    other = {"species": "B", "site": "far"}
    records = with_rows(("X", 9, other), ("Y", 10), species="A", site="near")
    by_species = read(records, select={"where": {"species": "A"}})
    assert by_species.sessions.loc[8:9, ["trapped", "caught"]].to_numpy().tolist() == [
        [False, 0],
        [True, 0],
    ]
    assert not read(records, select={"where": {"site": "near"}}).sessions["trapped"][9]


def test_a_mistyped_year_is_refused_by_line():
    records = with_rows(("X", 1, {"date": "2204-04-12"}))
    with pytest.raises(
        InputError, match=rf'line {FIRST_EXTRA_LINE}.*"2204-04-12".*audit.stray_date'
    ):
        read(records)
    assert_same(read(records, audit={"stray_date": "drop"}), read(clean_records()))
    with pytest.raises(InputError, match="limits are 5,000 steps and 100 years"):
        read(records, audit={"stray_date": "flag"})
    with pytest.raises(InputError, match=r'line 4.*"900000000"'):
        read(one_animal(session=[1, 2, 900_000_000]))


def numbered(records):
    days = (pd.to_datetime(records["date"]) - pd.Timestamp(night(0))).dt.days
    return records.assign(session=days // 28 + 1)


@pytest.mark.parametrize("date", ["1993-04-12", "2204-04-12"])
def test_a_date_far_from_its_session(date):
    records = numbered(with_rows(("X", 1)))
    records.loc[len(records) - 1, "date"] = date
    study = read(records)
    assert entries(study, "far_date")["line"].tolist() == [FIRST_EXTRA_LINE]
    assert (history(study, "X"), len(study.sessions)) == ([1], 8)
    assert history(read(records, audit={"far_date": "drop"}), "X") == []


def test_a_lone_night_between_full_sessions():
    lone = pd.DataFrame([{"id": "X", "date": night(3, 12), "mass": "30", "sex": "M"}])
    records = pd.concat([clean_records(entries=20), lone])
    assert entries(read(records), "far_date")["line"].tolist() == [len(records) + 1]
    assert history(read(records, audit={"far_date": "drop"}), "X") == []


def test_session_names_that_start_again_are_refused():
    records = numbered(clean_records())
    records["session"] %= 4
    with pytest.raises(InputError, match=r'columns.session = ""'):
        read(records)
    assert_same(read(records, columns={"session": ""}), read(clean_records()))


def test_a_row_needs_only_a_date_or_a_session():
    records = numbered(clean_records())
    holes = records.assign(
        date=records["date"].mask((records.index == 9) | (records["session"] == 5)),
        session=records["session"].mask(records.index == 20),
    )
    pd.testing.assert_frame_equal(read(holes).captures, read(records).captures)


def test_many_rows_without_a_date_are_a_warning():
    records = clean_records()
    study = read(records.assign(date=records["date"].mask(records["date"].duplicated())))
    assert len(entries(study, "no_date")) == records["date"].duplicated().sum()
    assert "date missing or unreadable" in messages(study, "warning")


PHASES = ["wet", "wet", "wet", "dry", "dry", "dry", "wet", "wet"]


@pytest.mark.parametrize("key", ["session", "date"])
def test_a_sessions_file_gives_trapping_phases_and_covariates(key):
    times = {"session": range(10), "date": [night(step, 1) for step in range(-1, 9)]}
    sessions = pd.DataFrame(
        {
            key: times[key],
            "Trapped": ["yes", "yes", "no", *["yes"] * 7],
            "Phase": ["dry", *PHASES, "WET"],
            "Rain (mm)": ["1,5", "NA", "trace", *"3456789"],
            "observer": "Ann",
            "season": "Fall",
            "mass": range(10),
        }
    )
    study = read(numbered(clean_records()), sessions.sample(frac=1, random_state=0))
    assert study.sessions["session"].tolist() == list(range(10))
    assert study.sessions["phase"].tolist() == ["dry", *PHASES, "wet"]
    assert (study.phases, study.covariates) == (("dry", "wet"), ("Rain_mm", "mass_session"))
    assert study.sessions["Rain_mm"].fillna(-1).tolist()[:4] == [1.5, -1, -1, 3]
    assert study.sessions["trapped"].tolist() == [True, True, False, *[True] * 7]
    assert sorted(set(study.captures["step"])) == [1, 3, 4, 5, 6, 7, 8]
    assert_same(read(numbered(clean_records()), sessions_table(study)), study)
    dropped = (numbered(clean_records())["session"] == 2).sum()
    assert len(entries(study, "untrapped_session")) == dropped
    assert entries(study, "session_value")["value"].tolist() == ["trace"]


def test_listing_a_month_does_not_make_it_trapped():
    months = pd.DataFrame({"year": 1994, "month": range(1, 13), "rain": range(1, 13)})
    study = read(one_animal(date=["1994-03-25", "1994-04-24", "1994-05-24", "1994-07-23"]), months)
    assert study.sessions["rain"].tolist() == [3, 4, 5, 6, 7]
    assert study.sessions["trapped"].tolist() == [True, True, True, False, True]


def test_a_sessions_file_can_date_named_sessions():
    sessions = pd.DataFrame(
        {"session": ["a", "b", "c", "d"], "date": [night(i) for i in (0, 1, 2, 4)]}
    )
    assert history(read(one_animal(session=["A", "B", "D"]), sessions), "X") == [0, 1, 4]


def test_a_studys_own_sessions_read_back_though_the_export_numbers_them_otherwise():
    steps = [0, 1, 2, 4, 5, 6, 8, 9]
    records = on_days(*(28 * step for step in steps)).assign(session=range(1, 9), phase=PHASES)
    study = read(records)
    assert_same(read(records.drop(columns="phase"), sessions_table(study)), study)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"when": [1, 2], "phase": "a"}, 'needs a column "session" or "date"'),
        ({"session": [1, 1]}, "line 3.*listed twice"),
        ({"session": [1, 2], "trapped": ["1", "partly"]}, "line 3.*neither yes nor no"),
        ({"session": ["a", "b"]}, "none of its rows matches"),
        ({"session": range(1, 9), "trapped": 0}, "no session with captures"),
        ({"session": [1, 2], "recruits": 3}, 'no column "parents"'),
        ({"date": [night(0), night(1), "2204-01-01"]}, "line 4.*2204"),
    ],
)
def test_unusable_sessions_files(columns, message):
    with pytest.raises(InputError, match=message):
        read(numbered(clean_records()), pd.DataFrame(columns))


def test_a_phase_column_is_used_as_given():
    records = numbered(clean_records()).query("session != 5")
    labels = np.array(
        ["Trough", "trough ", "INCREASE", "Increase", "", "peak", "Decline", "decline"]
    )
    records = records.assign(phase=labels[records["session"] - 1])
    records.loc[records.index[-1], "phase"] = "peak"
    study = read(records)
    assert study.phases == ("increase", "peak", "decline", "trough")
    assert (
        study.sessions["phase"].tolist()
        == ["trough"] * 2 + ["increase"] * 3 + ["peak"] + ["decline"] * 2
    )
    assert entries(study, "two_phases")["line"].tolist() == [len(records) + 1]
    assert "No phase is given for 1 step" in messages(study)
    assert read(records, phases={"source": "counts"}).phases == ()


def test_phases_of_animals_rather_than_times_are_refused():
    records = clean_records()
    with pytest.raises(InputError, match="belongs to a time"):
        read(records.assign(phase=np.where(records.index % 2, "fed", "control")))


def test_a_blank_session_does_not_match_a_file_of_dates():
    records = clean_records()
    numbers = pd.factorize(records["date"].str[:7])[0].astype(object)
    numbers[0] = ""
    with pytest.raises(InputError, match="none of its rows matches"):
        read(
            records.assign(session=numbers).drop(columns="date"), pd.DataFrame({"date": [night(0)]})
        )
