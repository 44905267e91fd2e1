"""Synthetic records in each known layout, recognised without settings."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import Settings, read_study
from ipmvole.data_schema.export import sessions_table
from tests.data_schema.studies import assert_same, clean_records, entries, history, night, read

RECORDS = clean_records()
DATES = pd.to_datetime(RECORDS["date"])
SESSION = (DATES - DATES[0]).dt.days // 28 + 1
BREEDING = RECORDS["reproductive"] == "yes"
ADULT = BREEDING.groupby(RECORDS["id"]).cummax()


def portal():
    return pd.DataFrame(
        {
            "mo": DATES.dt.month,
            "dy": DATES.dt.day,
            "yr": DATES.dt.year,
            "period": SESSION,
            "note1": "",
            "species": "NA",
            "sex": RECORDS["sex"],
            "testes": np.where(BREEDING, "S", np.where(ADULT, "R", "")),
            "wgt": RECORDS["mass"],
            "tag": RECORDS["id"],
            "note2": np.where(RECORDS["id"].duplicated(), "", "*"),
            "note5": "",
        }
    )


def current(old):
    return old.rename(columns={"mo": "month", "dy": "day", "yr": "year"}).assign(id=old["tag"])


def test_portal_in_both_spellings_and_mixed():
    old = portal()
    for export in old, current(old), [old[:40], current(old[40:])]:
        study = read_study(export)
        assert study.settings.preset == "portal"
        assert_same(study, read_study(RECORDS))
        assert_same(read_study(export, config=study.settings), study)


def test_portals_special_rows():
    changes = [
        {"period": -1, "dy": 30},
        {"period": 9, "mo": 10, "dy": 25, "note1": "4"},
        {"tag": "0"},
        {"tag": "X", "note5": "R"},
    ]
    extra = pd.DataFrame([portal().iloc[0].to_dict() | change for change in changes])
    export = current(pd.concat([portal(), extra], ignore_index=True)).replace({"id": {"0": "u1"}})
    study = read_study(export)
    kinds = "negative_session", "not_trapped", "no_tag", "removal"
    lines = [entries(study, kind)["line"].tolist() for kind in kinds]
    assert lines == [[len(RECORDS) + 2 + i] for i in range(4)]
    assert (len(study.sessions), history(study, "X", "removed")) == (8, [True])


def neon():
    return pd.DataFrame(
        {
            "siteID": "SYNT",
            "date": RECORDS["date"],
            "individualID": RECORDS["id"],
            "taxonID": "MIPE",
            "sex": RECORDS["sex"],
            "recapture": np.where(RECORDS["id"].duplicated(), "Y", "N"),
            "fate": "",
            "lifeStage": np.where(ADULT, "adult", "subadult"),
            "testes": np.where(BREEDING, "scrotal", "nonscrotal"),
            "weight": RECORDS["mass"],
        }
    )


def test_neon_old_and_current():
    assert_same(read_study(neon()), read_study(RECORDS))
    captures = neon().rename(columns={"date": "collectDate", "individualID": "tagID"})
    traps = {"collectDate": [night(8), night(9)], "siteID": "SYNT"}
    empty = pd.DataFrame(traps).assign(trapStatus=["1 - trap not set", "6 - trap set and empty"])
    study = read_study(pd.concat([captures.assign(trapStatus="5 - capture"), empty]))
    pd.testing.assert_frame_equal(study.captures, read_study(RECORDS).captures)
    assert study.sessions["trapped"].tolist()[7:] == [True, False, True]
    assert study.sessions["caught"].tolist()[8:] == [0, 0]


@pytest.fixture
def deposit(tmp_path):
    phases = np.array(["Trough", "Increase", "Peak", "Decline"]).repeat(2)
    dates = pd.to_datetime([night(step) for step in range(8)]).strftime("%d/%m/%Y").to_numpy()
    males = pd.DataFrame(
        {
            "Date": dates[SESSION - 1],
            "Session": SESSION,
            "Phase": phases[SESSION - 1],
            "id": RECORDS["id"],
            "mass": RECORDS["mass"],
            "stage": np.where(ADULT, "adult", "juvenile"),
            "repro": np.select([BREEDING, ADULT], [2, 4], 1),
        }
    )[RECORDS["sex"] == "M"]
    population = pd.DataFrame(
        {
            "Date": dates,
            "Session": range(1, 9),
            "Phase": phases,
            "Captured_individuals": range(50, 58),
            "Average_body_mass": 31.5,
            "Captured_male_juveniles": np.arange(8) * 1.5,
            "Captured_breeding_males": range(10, 18),
            "Average_juveniles_mass_(t+1)": [20.5] * 7 + [np.nan],
            "Average_breeding_male_mass_(t)": 38.25,
        }
    )
    males.to_csv(tmp_path / "Males.csv", index=False)
    population.to_csv(tmp_path / "Population.csv", index=False, na_rep="NA")
    return tmp_path / "Males.csv", tmp_path / "Population.csv"


def test_prairie_vole(deposit):
    study = read(*deposit)
    pd.testing.assert_frame_equal(study.captures, read_study(RECORDS).captures)
    assert (study.settings.model.recruitment, study.settings.model.selection) == ("window", "none")
    assert study.phases == ("increase", "peak", "decline", "trough")
    counts = ["caught", "recruits", "parents", "recruit_mass", "parent_mass"]
    assert study.sessions.loc[2, counts].tolist() == [52, 3, 12, 20.5, 38.25]
    assert np.isnan(study.sessions["recruit_mass"][7])
    assert study.covariates == ("Average_body_mass",)
    assert_same(read(deposit[0], sessions_table(study)), study)


def test_a_recognised_layout_yields_to_the_user(deposit):
    assert read(*deposit, model={"recruitment": "balance"}).settings.model.recruitment == "balance"
    assert read_study(deposit[0], config=Settings()).settings.model.recruitment == "window"
    assert read(deposit[0], preset="none").settings.model.recruitment == "joint"
