"""Synthetic covariates on calendars of their own."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import read_study
from ipmvole.data_schema.export import sessions_table
from ipmvole.errors import InputError
from tests.data_schema.studies import clean_records, entries, messages

RECORDS = clean_records()  # Eight sessions, 28 days apart, from 15 March 1994.
DAYS = pd.date_range("1990-01-01", "1995-12-31")
DAILY = pd.DataFrame({"date": DAYS, "rain": np.random.default_rng(0).gamma(1, 3, len(DAYS))})


def read(covariates, **more):
    return read_study(RECORDS, covariates=covariates, **more)


def by_hand(daily, step):
    first = pd.Timestamp("1994-03-15") + pd.Timedelta(days=28 * step)
    return daily[first : first + pd.Timedelta(days=27)].mean()


def test_a_step_has_the_mean_of_its_days_also_before_the_study():
    study, rain = read(DAILY.sample(frac=1, random_state=0)), DAILY.set_index("date")["rain"]
    assert study.covariates == ("rain",) and "covariates DataFrame" in study.sources
    assert study.sessions["rain"].tolist() == pytest.approx([by_hand(rain, i) for i in range(8)])
    earlier = study.earlier_covariates["rain"]
    assert earlier.to_dict() == pytest.approx({i: by_hand(rain, i) for i in range(-36, 0)})


@pytest.mark.parametrize(
    ("period", "dated"),
    [
        ("M", lambda first: {"year": first.year, "month": first.month}),
        ("M", lambda first: {"date": first + pd.Timedelta(days=14)}),
        ("M", lambda first: {"date": first + pd.offsets.MonthEnd()}),
        ("W", lambda first: {"date": first}),
        ("Y", lambda first: {"Year": first.year}),
    ],
)
def test_a_value_holds_for_its_week_month_or_year(period, dated):
    groups = DAILY.groupby(DAYS.to_period(period))["rain"]
    table = pd.DataFrame(dated(groups.mean().index.start_time) | {"rain": groups.mean().to_numpy()})
    study, daily = read(table), groups.transform("mean").set_axis(DAYS)
    found = [*study.earlier_covariates["rain"], *study.sessions["rain"]]
    assert found == pytest.approx([by_hand(daily, step) for step in range(-36, 8)])


def test_steps_that_are_not_covered_are_named_and_not_filled():
    kept = (DAYS >= "1994-05-01") & ((DAYS < "1994-08-02") | (DAYS > "1994-08-27"))
    study = read(DAILY[kept])
    assert np.flatnonzero(study.sessions["rain"].isna()).tolist() == [0, 1, 5]
    assert study.earlier_covariates["rain"].isna().all()
    assert "1 to 2 (1994-03-15 to 1994-04-12), 6 (1994-08-02)" in messages(study)


def test_faults_in_the_file_are_in_the_audit(tmp_path):
    rows = [f"1994;{month};{month},5;wet" for month in (3, 4, 6, 8, 9, 10, 10)]
    rows += ["1994;5;-9999;", "1994;7;broken;", "Total;;99;"]
    (tmp_path / "rain.csv").write_text("\n".join(["year;month;Rain (mm);remark", *rows]))
    study = read(tmp_path / "rain.csv")
    assert study.covariates == ("Rain_mm",) and study.sessions["Rain_mm"].between(3, 11).sum() == 6
    assert entries(study, "missing_code")["line"].tolist() == [9]
    assert entries(study, "covariate_value")["line"].tolist() == [10, 11]
    assert "more than one row for 1 date" in messages(study, "warning")
    assert '"remark" of rain.csv is not of numbers' in messages(study)


def test_the_written_sessions_can_be_given_back_beside_the_series():
    study = read(DAILY)
    again = read(DAILY, sessions=sessions_table(study).assign(rain=0, phase="all"))
    assert again.sessions["rain"].equals(study.sessions["rain"]) and again.covariates == ("rain",)
    assert "and not from the sessions file" in messages(again)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (DAILY.rename(columns={"date": "when"}), 'needs a column "date"'),
        (DAILY.assign(rain="wet"), "needs a column of numbers"),
        (DAILY[:1], "on 1 date"),
        (DAILY[:100], "1990-01-01 to 1990-04-10, and covers no step"),
    ],
)
def test_a_file_that_cannot_serve_is_refused(table, said):
    with pytest.raises(InputError, match=said):
        read(table)


def test_captures_without_dates_cannot_take_a_dated_series():
    records = RECORDS.assign(session=pd.to_datetime(RECORDS["date"]).dt.dayofyear // 28)
    with pytest.raises(InputError, match="the captures have no dates"):
        read_study(records.drop(columns="date"), covariates=DAILY)


def test_portals_greenness(shared):
    ndvi = pd.read_csv(shared / "data/portal/monthly_NDVI.csv").set_index(["year", "month"])["ndvi"]
    first = read(shared / "data/portal/monthly_NDVI.csv").sessions["ndvi"][0]
    assert first == pytest.approx((17 * ndvi[1994, 3] + 11 * ndvi[1994, 4]) / 28)
