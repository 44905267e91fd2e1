"""No synthetic animal vanishes from the counts, and no real value is taken for a slip."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema import read_study
from tests.data_schema.studies import (
    clean_records,
    entries,
    history,
    messages,
    night,
    read,
    together,
    with_rows,
)

BARE = {"mass": "", "sex": "", "reproductive": ""}


@pytest.mark.parametrize(
    ("tag", "sign", "animals"),
    [
        ("", {"length": "63"}, 5),
        ("", {"species": "newt"}, 5),
        ("", {"reproductive": "yes"}, 5),
        ("", {"length": "0", "reproductive": "0"}, 0),
        ("NO_CAPTURE", {"species": "newt"}, 0),
    ],
)
def test_untagged_animals_count_and_empty_traps_do_not(tag, sign, animals, tmp_path):
    records = with_rows(*[(tag, 1, BARE | sign)] * 5)
    if "species" in sign:
        records["species"] = "newt"
    records.to_csv(tmp_path / "captures.csv", index=False)
    study = read_study(tmp_path / "captures.csv", config={"codes": {"missing_id": "NO_CAPTURE"}})
    extra = study.sessions["caught"] - read(clean_records()).sessions["caught"]
    assert extra.tolist() == [0, animals, 0, 0, 0, 0, 0, 0]


def young(tagged):
    masses = np.random.default_rng(0).uniform(2, 4, 1200).round(2)
    tags = [f"y{i}" if tagged else "" for i in range(1200)]
    dates = [night(i % 8) for i in range(1200)]
    return pd.DataFrame(
        {"id": tags, "date": dates, "mass": masses, "sex": "M", "reproductive": "no"}
    )


@pytest.mark.parametrize("tagged", [False, True])
def test_large_animals_among_many_small_are_real_but_a_slip_is_not(tagged):
    study = read(together(with_rows(("X", 1, {"mass": "835"})), young(tagged)))
    assert entries(study, "impossible_mass")["value"].tolist() == ["835"]


def test_a_few_large_animals_are_believed_when_weighed_again():
    rows = [(tag, i, {"mass": 200 + i}) for tag in "XYZ" for i in (1, 2)]
    assert history(read(with_rows(*rows)), "X", "mass") == [201, 202]


def test_a_long_tail_of_sizes_is_not_cut():
    masses = np.random.default_rng(0).lognormal(3, 1, 2000).clip(1, 250).round(1)
    records = young(True).reindex(range(2000)).ffill().assign(id=range(2000), mass=masses)
    assert entries(read(records), "impossible_mass").empty


def test_a_night_in_the_wrong_unit_is_still_impossible():
    records = clean_records()
    wrong = records["date"] == night(3)
    records.loc[wrong, "mass"] = (records["mass"][wrong].astype(float) * 10).astype(str)
    assert len(entries(read(records), "impossible_mass")) == wrong.sum()


@pytest.mark.parametrize(
    ("values", "last", "missing"),
    [
        ([0, 40, 300], -9999, True),
        ([0, 40, 300], -99, True),
        ([-12, 3, 20], -999.9, True),
        ([-12, 3, 20], 9999, True),
        ([-12, 3, 20], 1e20, True),
        ([400, 700, 900], 999, False),
        ([-80, 3, 60], -99, False),
    ],
)
def test_codes_for_missing_are_no_covariates(values, last, missing):
    sessions = pd.DataFrame({"date": [night(i) for i in range(4)], "rain": [*values, last]})
    study = read(clean_records(), sessions)
    np.testing.assert_array_equal(
        study.sessions["rain"][:4], [*values, np.nan if missing else last]
    )
    assert ('line 5, column "rain"' in messages(study, "warning")) == missing


def test_a_row_of_totals_does_not_hide_a_code_for_missing():
    sessions = {"date": [night(0), night(1), night(2), "Total"], "rain": [4, -9999, 12, -9983]}
    rain = read(clean_records(), pd.DataFrame(sessions)).sessions["rain"]
    np.testing.assert_array_equal(rain[:3], [4, np.nan, 12])


def test_a_dash_is_a_blank_stage_but_a_question_mark_is_not():
    records = with_rows(("X", 1, {"stage": "-"}), ("Y", 1, {"stage": "?"}), stage="j")
    study = read(records, codes={"adult": ["a", ""]})
    assert (history(study, "X", "stage"), history(study, "Y", "stage")) == (["adult"], ["juvenile"])


@pytest.mark.parametrize("size", [150, 200, 260])
def test_a_few_large_animals_vouch_for_no_other(size):
    large = [(tag, i, {"mass": 200 + i}) for tag in "XYZ" for i in (1, 2)]
    study = read(with_rows(*large, ("slip", 1, {"mass": size})))
    assert entries(study, "impossible_mass")["value"].tolist() == [str(size)]
    assert len(entries(study, "unusual_mass")) == 6 and "3 animals" in messages(study, "warning")


def test_a_large_kind_does_not_excuse_a_jump_in_a_small_animal():
    slip = [("X", i, {"mass": mass}) for i, mass in enumerate([3.0, 31, 3.2])]
    study = read(together(with_rows(*slip), young(True)))
    assert entries(study, "impossible_mass")["value"].tolist() == ["31"]
