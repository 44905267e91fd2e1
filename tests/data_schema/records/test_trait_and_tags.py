"""Traits other than grams, stage from size, and several tags on one animal."""

import re

import numpy as np
import pandas as pd
import pytest

from ipmvole.errors import InputError
from tests.data_schema.studies import clean_records, entries, history, messages, read, with_rows

LENGTH = {"name": "length", "unit": "mm"}


def test_nothing_speaks_of_mass_or_grams_when_the_trait_is_a_length():
    sizes = ["835", "x", "50 mm", "20", "20", "21"]
    rows = [("X", min(step, 3), {"mass": size}) for step, size in enumerate(sizes)]
    study = read(with_rows(*rows), trait=LENGTH)
    said = " ".join([*study.audit["problem"], *study.audit["action"], messages(study)])
    assert "length jumps from 50 mm" in said and "impossible length" in said
    assert not re.search(r"\b(mass|g|grams)\b", said)
    assert study.trait.label == "length (mm)"


def test_kilograms_and_logs_lose_nothing():
    records = clean_records()
    grams = records["mass"].astype(float)
    kilograms = read(records.assign(mass=grams / 1000), trait={"unit": "kg"})
    logs = read(records.assign(mass=np.log(grams / 25)))
    assert "grams" not in messages(kilograms) + messages(logs)
    assert logs.trait.signed and logs.audit.equals(read(records).audit)
    np.testing.assert_allclose(
        25 * np.exp(logs.captures["mass"]), 1000 * kilograms.captures["mass"]
    )


def test_a_code_below_zero_is_still_missing():
    assert np.isnan(history(read(with_rows(("X", 1, {"mass": "-9"}))), "X", "mass")).all()
    records = with_rows(("X", 1))
    logs = np.log(records["mass"].astype(float) / 25).mask(records["id"] == "X", -99)
    assert np.isnan(history(read(records.assign(mass=logs)), "X", "mass")).all()


def test_size_alone_defines_stage_and_never_steps_back():
    rows = [("X", step, {"mass": size}) for step, size in enumerate(["24", "25", "24.5"])]
    records = with_rows(*rows).drop(columns="reproductive")
    with pytest.raises(InputError, match=r"trait\.adult_from"):
        read(records)
    study = read(records, trait={"adult_from": 25})
    assert history(study, "X", "stage") == ["juvenile", "adult", "adult"]
    assert study.trait.defines_stage


def test_a_recorded_stage_beats_size():
    rows = [("X", step, {"stage": stage}) for step, stage in enumerate(["", "j", "", ""])]
    study = read(with_rows(*rows, ("Y", 1, {"mass": "15"}), stage="a"), trait={"adult_from": 25})
    assert history(study, "X", "stage") == ["juvenile", "juvenile", "adult", "adult"]
    assert history(study, "Y", "stage") == ["adult"] and not study.trait.defines_stage


@pytest.mark.parametrize("codes", [{}, {"reproductive": "yes"}])
def test_a_code_of_maturity_makes_an_adult_that_is_not_reproductive(codes):
    records = with_rows(("X", 1), ("X", 2, {"reproductive": "R"}), ("X", 3))
    study = read(records, codes={"mature": "R"} | codes)
    assert history(study, "X", "stage") == ["juvenile", "adult", "adult"]
    assert history(study, "X", "reproductive") == [0, 0, 0]


def with_ears(*rows):
    extra = [(left, step, {"right": right}) for left, right, step in rows]
    return read(with_rows(*extra, right=""), columns={"other_ids": ["right"]})


def test_lost_replaced_and_swapped_tags_are_one_animal():
    ears = [("L1", "R1"), ("L1", "R1"), ("", "R1"), ("L2", "R1"), ("L2", "R2"), ("L2", "R2")]
    others = [(f"A{i}", f"B{i}", 1) for i in range(9)]
    study = with_ears(*((*pair, step) for step, pair in enumerate(ears)), ("R2", "L2", 6), *others)
    assert history(study, "L1") == list(range(7))
    assert entries(study, "tag_conflict").empty


def test_a_slip_does_not_join_two_animals():
    rows = [(f"L{i}", f"R{i}", step) for i in (1, 2) for step in (0, 2)]
    study = with_ears(*rows, ("L1", "R2", 1))
    assert (history(study, "L1"), history(study, "L2")) == ([0, 1, 2], [0, 2])
    assert entries(study, "tag_conflict")["action"].tolist() == ['read as "L1"']


def test_columns_that_each_count_from_one_are_kept_apart():
    records = clean_records()
    chips = (records["id"].astype(int) + 1).map("{:04d}".format)
    study = read(records.assign(chip=chips), columns={"other_ids": "chip"})
    pd.testing.assert_frame_equal(study.captures, read(records).captures)
    with pytest.raises(InputError, match=r'"chop", which columns\.other_ids names.*"chip"'):
        read(records.assign(chip=chips), columns={"other_ids": "chop"})
