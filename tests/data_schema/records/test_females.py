"""Synthetic females: their reproductive state, and their masses in pregnancy."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import read_study
from ipmvole.data_schema.sufficiency import obstacles
from ipmvole.data_schema.template import settings_template
from ipmvole.fitting.histories import Histories
from tests.data_schema.studies import assert_same, entries, history, messages, mice, night, read

MICE = mice().drop(columns="trap")
FEMALE, BREEDING = MICE["sex"] == "F", MICE["reproductive"] == "yes"
PREGNANT = FEMALE & BREEDING & (np.arange(len(MICE)) % 2 == 0)
LACTATING, SCROTAL = FEMALE & BREEDING & ~PREGNANT, ~FEMALE & BREEDING
WEIGHED = MICE["mass"].mask(PREGNANT, MICE["mass"] * 1.25)
RECORDS = MICE.drop(columns="reproductive").assign(
    mass=WEIGHED, scrotal=SCROTAL, pregnant=PREGNANT, lactating=LACTATING
)
COLUMNS = {"reproductive": ["scrotal", "pregnant", "lactating"], "pregnant": "pregnant"}
FEMALES = {"sex": "female"}
COMPARED = ["id", "step", "mass", "reproductive"]


def expected(sex):
    blanked = MICE.assign(mass=MICE["mass"].mask(PREGNANT))
    return read(blanked, select={"sex": sex}).captures[COMPARED]


def test_a_pregnant_mass_is_unmeasured_and_the_capture_counts():
    study = read(RECORDS, columns=COLUMNS, select=FEMALES)
    pd.testing.assert_frame_equal(study.captures[COMPARED], expected("female"))
    assert sorted(study.captures["pregnant_mass"].dropna()) == sorted(WEIGHED[PREGNANT])
    assert entries(study, "pregnant")["line"].tolist() == (np.flatnonzero(PREGNANT) + 2).tolist()
    assert_same(read_study(RECORDS, config=study.settings), study)


def test_pregnancy_on_one_night_holds_for_the_step_and_is_reproduction():
    nights = [(night(0), False), (night(1), False), (night(1, 1), True), (night(2), False)]
    extra = pd.DataFrame(nights, columns=["date", "pregnant"])
    extra = extra.assign(id="x", sex="F", mass=[20, 40, 41, 22], lactating=False)
    columns = {"reproductive": "lactating", "pregnant": "pregnant"}
    study = read(pd.concat([RECORDS, extra]), columns=columns, select=FEMALES)
    assert history(study, "x", "mass") == pytest.approx([20, np.nan, 22], nan_ok=True)
    assert history(study, "x", "reproductive") == [0, 1, 0]
    assert not entries(study, "mass_jump")["value"].isin(["40.0", "41.0"]).any()


def test_a_length_is_kept_in_pregnancy():
    study = read(RECORDS, columns=COLUMNS, select=FEMALES, trait={"name": "length"})
    assert study.captures["mass"].notna().all()


def test_pregnancy_that_stays_in_the_masses_is_said():
    study = read(RECORDS, columns={"reproductive": COLUMNS["reproductive"]}, select=FEMALES)
    assert study.captures["mass"].notna().all()
    assert 'Set columns.pregnant = "pregnant"' in messages(study, "warning")
    assert "pregnancy is in their masses" in messages(read(MICE, select=FEMALES))
    assert "regnan" not in messages(read(RECORDS, columns={"reproductive": "scrotal"}))
    wrong = read(RECORDS, columns=COLUMNS, select=FEMALES, codes={"pregnant": "P"})
    assert "No female is ever pregnant" in messages(wrong, "warning")


def test_the_regression_of_reproduction_keeps_pregnant_animals_at_their_own_mass():
    histories = Histories.of_study(read(RECORDS, columns=COLUMNS, select=FEMALES))
    true = Histories.of_study(read(MICE, select=FEMALES)).mass
    assert histories.with_pregnant_weighed().mass == pytest.approx(true, rel=0.04)


@pytest.mark.parametrize(
    ("sex", "column", "never"),
    [("both", "scrotal", "female"), ("female", "scrotal", "female"), ("both", "lactating", "male")],
)
def test_a_sex_that_is_never_reproductive_stops_the_fit(sex, column, never):
    (cause,) = obstacles(read(RECORDS, columns={"reproductive": column}, select={"sex": sex}))
    assert cause.startswith(f'No {never} is ever recorded as reproductive in "{column}"')
    assert obstacles(read(RECORDS, columns=COLUMNS, select={"sex": sex})) == []


def test_a_few_rows_of_the_other_sex_stop_nothing():
    records = pd.concat([RECORDS[~FEMALE], RECORDS[FEMALE][:3]])
    assert (
        obstacles(read(records, columns={"reproductive": "scrotal"}, select={"sex": "both"})) == []
    )


def portal():
    dates = pd.to_datetime(MICE["date"]).dt
    nipples = np.resize(["E", "S", "B", ""], len(MICE))
    return pd.DataFrame(
        {
            **{"mo": dates.month, "dy": dates.day, "yr": dates.year, "species": "DM"},
            **{"period": pd.factorize(MICE["date"])[0] + 1, "tag": MICE["id"], "wgt": WEIGHED},
            "sex": MICE["sex"],
            "testes": np.where(SCROTAL, "S", ""),
            "pregnant": np.where(PREGNANT, "P", ""),
            "nipples": np.where(LACTATING, nipples, ""),
            "lactation": np.where(LACTATING & (nipples == ""), "L", ""),
        }
    )


def neon():
    return pd.DataFrame(
        {
            **{"tagID": MICE["id"], "collectDate": MICE["date"], "taxonID": "AAAA"},
            **{"sex": MICE["sex"], "weight": WEIGHED},
            "testes": np.select([SCROTAL, ~FEMALE], ["scrotal", "nonscrotal"], ""),
            "pregnancyStatus": np.where(PREGNANT, "pregnant", "not"),
            "nipples": np.select([LACTATING, FEMALE], ["enlarged", "nonenlarged"], ""),
        }
    )


@pytest.mark.parametrize("sex", ["male", "female", "both"])
@pytest.mark.parametrize("layout", [portal, neon])
def test_known_layouts_know_their_females(layout, sex):
    study = read(layout(), select={"sex": sex})
    pd.testing.assert_frame_equal(study.captures[COMPARED], expected(sex))
    assert_same(read_study(layout(), config=study.settings), study)


def test_old_settings_and_the_users_own_beat_the_layout():
    for config in {"format_version": 2}, {"columns": {"reproductive": "testes"}}:
        assert read(portal(), select={"sex": "both"}, **config).never_reproductive == ("female",)


@pytest.mark.parametrize("export", [portal, neon, lambda: RECORDS])
def test_the_settings_of_init_serve_for_females(export):
    config = tomllib.loads(settings_template(export()))
    config["select"]["sex"] = "female"
    study = read_study(export(), config=config)
    pd.testing.assert_frame_equal(study.captures[COMPARED], expected("female"))
