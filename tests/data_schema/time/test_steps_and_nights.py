"""The default step, sessions that the user numbered, and times of day, on synthetic records."""

import datetime

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import read_study
from ipmvole.data_schema.export import sessions_table
from tests.data_schema.studies import assert_same, entries, history, messages, night, read


def one_animal(dates, **columns):
    return pd.DataFrame({"id": "X", "date": dates, "mass": 30, "reproductive": 1} | columns)


def on_days(days, **columns):
    return one_animal([night(0, int(day)) for day in days], **columns)


def two_seasons(sessions, summer, seed=0):
    count = np.arange(sessions)
    jitter = np.random.default_rng(seed).integers(-6, 7, sessions)
    return 365 * (count // 2) + summer * (count % 2) + jitter


@pytest.mark.parametrize("sessions", [7, 8, 17, 18])
@pytest.mark.parametrize("summer", [70, 112, 122, 250])
@pytest.mark.parametrize("numbered", [False, True])
def test_two_seasons_are_two_steps_a_year(sessions, summer, numbered):
    days = two_seasons(sessions, summer, seed=sessions)
    records = on_days(days, **({"session": range(1, sessions + 1)} if numbered else {}))
    study = read(records)
    assert (study.step_days, history(study, "X")) == (365.25 / 2, list(range(sessions)))
    np.testing.assert_allclose(
        study.site_steps["interval"][:-1] * study.step_days, np.diff(days), rtol=0.06
    )
    assert_same(read_study(records, config=study.settings, sessions=sessions_table(study)), study)


def test_a_missed_season_is_an_untrapped_step():
    study = read(on_days(np.delete(two_seasons(16, 112), [5, 10, 11])))
    assert np.flatnonzero(~study.sessions["trapped"]).tolist() == [5, 10, 11]


def test_three_summer_sessions_are_not_two_seasons():
    days = (365 * np.arange(6)[:, None] + [0, 50, 100]).ravel()
    assert read(on_days(days)).step_days == 50


def test_a_year_of_longer_intervals_leaves_the_step():
    days = np.cumsum([0, *[21, 20, 21, 22] * 4, 21, *[22, 23] * 8])
    assert read(on_days(days[:18])).step_days == read(on_days(days)).step_days == 21
    assert read(on_days(days), format_version=2).step_days == 22


@pytest.mark.parametrize("planned", [14, 21, 25, 28, 45, 91, 365])
@pytest.mark.parametrize("seed", range(3))
def test_no_further_year_changes_the_step(planned, seed):
    slip = max(2, planned // 25)
    days = np.cumsum(
        planned + np.random.default_rng(seed).integers(-slip, slip + 1, 2600 // planned)
    )
    steps = {
        read(on_days(days[days < days[0] + 365 * years + 90])).step_days for years in (3, 4, 5, 6)
    }
    assert len(steps) == 1 and steps.pop() == pytest.approx(planned, rel=0.08)


def test_a_pilot_year_does_not_set_the_step():
    assert read(on_days(np.cumsum([14] * 26 + [28] * 100))).step_days == 28


EXTRA = on_days([0, 28, 56, 68, 84, 112, 140, 168], session=range(1, 9))


def test_numbered_sessions_keep_their_own_steps():
    study = read(EXTRA)
    assert history(study, "X") == list(range(8)) and "short step of its own" in messages(study)
    np.testing.assert_allclose(study.site_steps["interval"][2:4], [12 / 28, 16 / 28])
    assert_same(read_study(EXTRA, config=study.settings), study)


@pytest.mark.parametrize("config", [{"time": {"step_days": 28}}, {"format_version": 2}])
def test_numbered_sessions_are_pooled_only_with_a_warning(config):
    study = read(EXTRA, **config)
    assert len(study.sessions) == 7
    assert '"session" tells apart ("4")' in messages(study, "warning")


def checked_at(*hours, nights=(1, 3, 1, 3)):
    """The times of trap checks, given in hours from the midnight before each night."""
    return pd.Series(
        [
            pd.Timestamp(night(step, day)) + pd.Timedelta(hours=hour)
            for step, count in enumerate(nights)
            for day in range(count)
            for hour in hours
        ]
    )


def eight_animals(times, write):
    times = times.repeat(8).reset_index(drop=True)
    return pd.DataFrame({"id": times.index % 8, "mass": 30, "reproductive": 1} | write(times))


WRITINGS = {
    "text": lambda times: {"date": times.dt.strftime("%F %H:%M")},
    "twelve hours": lambda times: {"date": times.dt.strftime("%d %b %Y %I:%M %p")},
    "timestamps": lambda times: {"date": times},
    "with a zone": lambda times: {
        "date": times.dt.tz_localize(datetime.timezone(datetime.timedelta(hours=9)))
    },
    "serial": lambda times: {"date": (times - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)},
    "own column": lambda times: {"date": times.dt.date, "time": times.dt.strftime("%H:%M")},
}


@pytest.mark.parametrize("write", WRITINGS.values(), ids=WRITINGS)
@pytest.mark.parametrize("hours", [(22.5, 29.5), (20, 24, 28, 36.5)])
def test_a_night_runs_across_midnight(hours, write):
    study = read(eight_animals(checked_at(*hours), write))
    assert study.site_steps["effort"].tolist() == study.site_steps["nights"].tolist() == [1, 3] * 2
    assert study.sessions["date"].dt.strftime("%F").tolist() == [night(i) for i in range(4)]
    assert entries(study, "repeated_row").empty


@pytest.mark.parametrize("hours", [(7,), (9, 13, 18)])
def test_checks_by_day_keep_their_dates(hours):
    study = read(eight_animals(checked_at(*hours), WRITINGS["text"]))
    assert study.site_steps["effort"].tolist() == [1, 3] * 2
    assert study.sessions["date"].dt.strftime("%F").tolist() == [night(i) for i in range(4)]


@pytest.mark.parametrize(
    "form",
    [
        "%F 21:00 BST",
        "%F 9:00 pm AEDT",
        "%FT21:00:00+01:00[Europe/London]",
        "%F 21:00 America/Los_Angeles",
        "%F 21:00:00 +0200 CEST",
        "%F 21:00 GMT+1 (Central European Time)",
        "%a %b %d 21:00:00 EST %Y",
    ],
)
def test_times_may_carry_a_zones_name(form):
    dates = pd.to_datetime([night(step) for step in range(4)])
    assert read(one_animal(dates.strftime(form))).sessions["date"].tolist() == dates.tolist()


def test_only_a_row_with_the_same_time_is_repeated():
    times = ["09:00", "13:00", "13:00", "17:00", "09:00"]
    records = one_animal([night(0)] * 4 + [night(1)], time=times)
    assert entries(read(records), "repeated_row")["line"].tolist() == [4]
    joined = one_animal(records["date"] + " " + records["time"])
    assert entries(read(joined), "repeated_row")["line"].tolist() == [4]
