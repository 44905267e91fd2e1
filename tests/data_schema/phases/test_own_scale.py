"""Phases at the population's own time scale, from synthetic populations."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import derive_phases, load_settings, read_study, settings_to_dict
from ipmvole.synthetic import simulate_study
from tests.data_schema.phases.populations import cycle, study_of, trap, weekly_phases
from tests.data_schema.studies import messages, read


def runs(study):
    phases = study.sessions["phase"]
    return phases[phases != phases.shift()].tolist()


def through(*points):
    """Weekly numbers that change at a steady rate between these (year, number) points."""
    years, numbers = np.transpose(points)
    return np.exp(np.interp(np.arange(0, years[-1], 1 / 52.18), years, np.log(numbers)))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("period", "years", "season"), [(10, 14, 0.5), (4, 9, 0.0)])
def test_weekly_monthly_and_quarterly_trapping_agree(period, years, season, rng):
    numbers = cycle(rng, period, years, season=season)
    found = [weekly_phases(numbers, weeks, rng) for weeks in (1, 4, 13)]
    assert all(set(phases) == {"increase", "peak", "decline", "trough"} for phases in found)
    assert min(np.mean(one == other) for one, other in combinations(found, 2)) >= 0.8


def test_a_long_cycle_under_seasons_has_one_peak_of_whole_years(rng):
    numbers = through((0, 20), (4, 200), (5, 200), (9, 20), (11, 20))
    numbers *= np.exp(0.5 * np.sin(2 * np.pi * np.arange(len(numbers)) / 52.18))
    records = trap(numbers, 2, rng)
    study = study_of(records)
    by_year = study.sessions.groupby(study.sessions["date"].dt.year)["phase"]
    assert (by_year.nunique() == 1).all() and runs(study).count("peak") == 1
    assert " ".join(by_year.first()[[2003, 2005, 2007, 2011]]) == "increase peak decline trough"
    assert "seasonal swing was taken out" in messages(study)
    assert runs(study_of(records, whole_years=False)).count("peak") > 3


def test_a_year_that_could_go_either_way_is_pointed_out():
    """The decline begins later and later, so that at some point 2006 must change its phase."""
    found = []
    for end in np.arange(4.2, 5.7, 0.1):
        numbers = through((0, 200), (4, 2000), (end, 2000), (end + 4, 200), (11, 200))
        numbers *= np.exp(0.5 * np.sin(2 * np.pi * np.arange(len(numbers)) / 52.18))
        study = study_of(trap(numbers, 8, np.random.default_rng(0)))
        year = study.sessions[study.sessions["date"].dt.year == 2006]
        phase, calls = year["phase"].iloc[0], study.close_calls.merge(year[["session", "phase"]])
        other = "peak" if phase == "decline" else "decline"
        named = f'2006 ("{phase}" or "{other}")' in messages(study)
        assert calls["runner_up"].tolist() == [other] * len(year) * named
        found.append((phase, named))
    phases, close = zip(*found, strict=True)
    turn = phases.index("peak")
    assert phases[0] == "decline" and (close[turn - 1] or close[turn])
    assert sum(close) <= 3 and not close[0] and not close[-1]


def test_seasons_that_dominate_are_the_phases_in_spite_of_a_trend(rng):
    numbers = cycle(rng, 1, 6, swing=1.0)
    numbers *= np.geomspace(0.3, 6, len(numbers))
    assert runs(study_of(trap(numbers, 4, rng))).count("peak") in (6, 7)


@pytest.mark.parametrize(("weeks", "poor"), [(2, 5), (4, 3), (13, 1)])
def test_poorly_trapped_first_sessions_are_no_increase(weeks, poor, rng):
    numbers = through((0, 150), (1.5, 150), (3, 20), (4, 20), (6, 150), (7, 150), (8, 30))
    catch = np.where(np.arange(len(numbers)) < poor * weeks, 0.08, 0.5)
    study = study_of(trap(numbers, weeks, rng, catch))
    assert runs(study)[:2] == ["peak", "decline"]
    assert f"In the first {poor} session" in messages(study)


def test_a_study_may_begin_on_a_real_increase(rng):
    study = study_of(trap(through((0, 20), (1, 400), (1.3, 400), (2, 20), (3, 20)), 4, rng))
    assert set(study.sessions["phase"][:10]) == {"increase"}
    assert "poor trapping" not in messages(study)


def test_numbers_that_stay_high_at_the_end_are_no_trough(rng):
    numbers = through((0, 60), (2, 600), (4, 60), (6, 600), (7, 420), (9, 420))
    assert runs(study_of(trap(numbers, 13, rng)))[-2:] == ["increase", "peak"]


def test_a_steady_fall_has_no_phases(rng):
    study = study_of(trap(through((0, 300), (5, 20)), 4, rng))
    assert study.phases == () and "no fluctuation" in messages(study, "warning")


@pytest.fixture
def died_out(rng):
    return trap(through((0, 20), (1, 300), (2, 20), (2.02, 0.01), (5, 0.01)), 4, rng)


def test_years_after_extinction_are_left_out(died_out):
    study = study_of(died_out, thin="merge")
    assert (study.sessions["caught"] == 0).tolist() == [False] * 27 + [True]
    assert len(study.site_steps) == len(study.catch_index) == 28
    assert "increase" not in set(study.sessions["phase"][14:])
    assert "died out" in messages(study, "warning")


def test_a_few_empty_months_or_given_phases_keep_every_session(died_out):
    assert len(study_of(died_out[died_out["date"] < "2003-12"]).sessions) == 37
    assert len(study_of(died_out, source="year").sessions) == died_out["date"].nunique()


def test_a_study_without_dates_has_its_time_scale_in_steps(rng):
    records = trap(cycle(rng, 2, 6), 4, rng)
    undated = study_of(
        records.assign(session=pd.factorize(records["date"])[0]).drop(columns="date")
    )
    assert (undated.sessions["phase"] == study_of(records).sessions["phase"]).mean() > 0.9
    assert "steps." in messages(undated)


@pytest.mark.parametrize(
    "config",
    [{"format_version": 1}, {"format_version": 2}, {"phases": {"time_scale": "steps"}}],
)
def test_old_settings_keep_their_phases_also_once_saved(config, rng):
    records = trap(cycle(rng, 4, 6, season=0.7), 4, rng)
    saved = settings_to_dict(load_settings(config))
    saved["phases"]["thin"] = "keep"
    study = read_study(records, config=saved | {"trait": {"adult_from": 30}})
    assert study.sessions["phase"].equals(derive_phases(study.catch_index))
    assert not study.sessions["phase"].equals(study_of(records).sessions["phase"])


def test_a_threshold_in_steps_means_steps(rng):
    study = study_of(trap(cycle(rng, 2, 6), 2, rng), response_sd=3)
    assert study.sessions["phase"].equals(derive_phases(study.catch_index, response_sd=3))


def test_the_demo_keeps_the_phases_of_the_rules_in_steps():
    study = read(simulate_study().captures)
    assert (study.sessions["phase"] == derive_phases(study.catch_index)).mean() >= 0.85
