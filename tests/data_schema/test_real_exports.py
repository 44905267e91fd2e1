from pathlib import Path

import pandas as pd

from ipmvole.data_schema import derive_phases, read_study
from ipmvole.data_schema.export import sessions_table
from ipmvole.data_schema.study import CYCLE_PHASES
from tests.data_schema.studies import assert_same, entries, messages

EXAMPLES = Path(__file__).parents[2] / "examples"


def assert_every_row_is_accounted_for(study, rows):
    assert len({*study.origins["line"], *study.audit["line"]}) == rows


def realised_growth(sessions, phase):
    caught = sessions["caught"].where(sessions["trapped"])
    pairs = (sessions["phase"] == phase) & (caught + caught.shift(-1)).notna()
    return caught.shift(-1)[pairs].sum() / caught[pairs].sum()


def test_mosa(shared):
    study = read_study(shared / "data/mosa/mosa_Feb2023_flags.csv", config=EXAMPLES / "mosa.toml")
    assert_every_row_is_accounted_for(study, 49_216)
    assert study.phases == CYCLE_PHASES
    assert (study.sessions["phase"] == derive_phases(study.catch_index)).mean() >= 0.85
    assert not study.captures["id"].isin(["NO_CAPTURE", "XXX"]).any()
    peaks = (study.sessions["phase"] == "decline") & (study.sessions["phase"].shift() != "decline")
    assert 24 <= peaks.sum() <= 29, "about one outbreak in each of 29 years"
    assert (
        realised_growth(study.sessions, "decline") < 1 < realised_growth(study.sessions, "increase")
    )


def test_portal(shared):
    folder = shared / "data/portal"
    study = read_study(folder / "Portal_rodent.csv", config=EXAMPLES / "portal.toml")
    assert_every_row_is_accounted_for(study, 64_907)
    assert not study.captures["id"].str.contains("E+", regex=False).any()
    assert (
        realised_growth(study.sessions, "decline") < 1 < realised_growth(study.sessions, "increase")
    )
    again = read_study(
        folder / "Portal_rodent.csv", config=study.settings, sessions=sessions_table(study)
    )
    assert_same(again, study)
    # The project's own calendar of new moons is an independent time grid.
    moons = pd.read_csv(folder / "moon_dates.csv", parse_dates=["censusdate"]).dropna()
    both = study.sessions.reset_index().merge(moons, left_on="date", right_on="censusdate")
    assert len(both) > 400
    assert (both["index"].diff() == both["newmoonnumber"].diff()).mean() > 0.95


def test_neon_is_read_but_has_no_phases(shared):
    study = read_study(shared / "data/neon/NEON.D09.WOOD.DP1.10072.001.mam_capturedata.csv")
    assert_every_row_is_accounted_for(study, 2_234)
    assert (study.settings.preset, len(study.sessions), study.phases) == ("neon", 6, ())
    assert "too short for four phases: it has 6" in messages(study, "warning")
    assert len(entries(study, "two_sexes")) > 0


def test_the_reference_captures_are_not_altered(shared):
    files = shared / "reference/ord_captures.csv", shared / "reference/ord_sessions.csv"
    study = read_study(files[0], sessions=files[1])
    captures, sessions = map(pd.read_csv, files)
    expected = captures.assign(step=captures["session"] - 240).sort_values(["id", "step"])
    columns = ["id", "step", "mass", "stage", "reproductive"]
    assert study.captures[columns].to_numpy().tolist() == expected[columns].to_numpy().tolist()
    assert study.sessions[list(sessions)].to_numpy().tolist() == sessions.to_numpy().tolist()
    assert study.audit.empty


def test_hares(shared):
    study = read_study(shared / "data/hares/55_Hare_Data_2012.txt", config=EXAMPLES / "hares.toml")
    assert_every_row_is_accounted_for(study, 2_899)
    assert study.sites["site"].tolist() == ["bonrip", "bonmat", "bonbs"]
    years = study.sessions.groupby("phase")["date"].agg(lambda dates: set(dates.dt.year))
    assert {1999, 2009} <= years["peak"] and 2002 in years["decline"]
    assert '"trough" (3 steps) had too little data' in messages(study, "warning")
    assert sum(map(len, years)) == 15, "each year has one phase"
    assert years["peak"].isdisjoint(range(2000, 2006)), "a summer's leverets are no peak"
    months = study.sessions["date"].dt.month.to_numpy()[study.captures["step"]]
    juvenile = study.captures["stage"] == "juvenile"
    assert juvenile[months <= 4].mean() < 0.03, "no leveret is born before May"


def test_trout(shared):
    study = read_study(shared / "data/trout/and_vertebrates.csv", config=EXAMPLES / "trout.toml")
    assert_every_row_is_accounted_for(study, 32_209)
    assert study.sessions["date"].dt.year.tolist() == list(range(2008, 2020))
    assert set(study.phases) == {"CC", "OG"} and set(study.sites["calendar"]) == {0, 1}
    assert (study.trait.tagged_from, study.trait.defines_stage) == (90, True)
    assert (study.site_steps["interval"] == 1).all() and study.part_of_year is None
