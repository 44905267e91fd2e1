"""The shared synthetic designs that one pooled calendar of whole steps gets wrong."""

import numpy as np
import pytest
from scipy.optimize import brentq

from ipmvole.data_schema import load_settings, read_study, settings_to_dict
from tests.data_schema.studies import assert_same, messages


@pytest.fixture
def design(shared):
    return lambda name, **config: read_study(shared / f"cases/designs/{name}.csv", config=config)


def test_a_site_that_opens_and_shuts_is_no_cycle(design):
    study = design("uneven_effort")
    assert study.phases == () and "no fluctuation" in messages(study)
    assert study.by_site("trapped").sum(axis=1).tolist() == [48, 15]
    assert study.sites["calendar"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("name", "days"), [("staggered_sites", 28), ("neon_without_events", 30.4375)]
)
def test_the_step_is_a_whole_round_of_sites(design, name, days):
    study = design(name)
    assert study.step_days == days
    assert study.site_steps["trapped"].all() and (study.site_steps["interval"] == 1).all()
    assert set(study.sites["calendar"]) == {0}
    assert "pooled_session" not in set(study.audit["kind"])


def test_one_plot(design):
    study = design("one_plot", select={"where": {"plot": "east"}})
    assert (study.step_days, study.sessions["trapped"].tolist()) == (28, [True] * 8)


def test_grids_that_share_tags(design):
    assert design("grids_share_tags").captures["id"].nunique() == 351
    assert design("grids_share_tags", audit={"two_sites": "flag"}).captures["id"].nunique() == 203


def test_sessions_that_restart(design):
    study = design("sessions_restart", phases={"source": "year"})
    assert (
        study.sessions["phase"].tolist() == np.repeat(["2001", "2002", "2003", "2004"], 12).tolist()
    )


def test_uneven_intervals(design):
    steps = design("uneven_intervals").site_steps
    np.testing.assert_allclose(steps["interval"][:-1], steps["date"].diff().dt.days[1:] / 28)
    assert set(steps["interval"]) == {1, 1.25}


def test_summer_only(design):
    study = design("summer_only")
    assert study.part_of_year == "May to September"
    assert study.site_steps["in_break"].equals(~study.site_steps["trapped"])
    trapped = study.site_steps.query("trapped")
    caught, gaps = trapped["caught"].to_numpy(), trapped["to_next"].to_numpy()[:-1]
    growth = brentq(lambda g: caught[:-1] @ g**gaps - caught[1:].sum(), 0.5, 2)
    assert growth == pytest.approx(1, abs=0.02)


def test_break_months(design):
    assert "no trapping in September to April." in messages(design("break_months"), "warning")


@pytest.mark.parametrize(
    ("name", "steps", "animals"),
    [("staggered_sites", 56, 209), ("sessions_restart", 12, 890), ("grids_share_tags", 18, 203)],
)
def test_format_1_reads_as_it_did_and_is_saved_so(design, name, steps, animals):
    study = design(name, format_version=1)
    assert (len(study.sessions), len(study.sites)) == (steps, 1)
    assert name == "sessions_restart" or study.captures["id"].nunique() == animals
    assert_same(design(name, **settings_to_dict(study.settings)), study)


def test_format_1_has_whole_steps_and_its_own_presets(design):
    assert (design("uneven_intervals", format_version=1).site_steps["interval"] == 1).all()
    assert design("neon_without_events", format_version=1).settings.columns.site == "siteID"
    assert load_settings({"preset": "portal"}).codes.mature == ("R",)
    assert load_settings(load_settings({"format_version": 1}), preset="portal").codes.mature == ()
