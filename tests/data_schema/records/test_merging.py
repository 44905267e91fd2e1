"""A synthetic file that has several of the columns in a list."""

import pandas as pd
import pytest

from ipmvole.data_schema import read_study
from tests.data_schema.studies import assert_same, clean_records, entries, messages, read

CLEAN = clean_records()
HALF = CLEAN.index % 2 == 0


@pytest.mark.parametrize("order", [["pregnant", "lactating"], ["lactating", "absent", "pregnant"]])
def test_any_yes_is_yes(order):
    rows = [
        ("yes", "no"),
        ("no", "yes"),
        ("", "yes"),
        ("no", "no"),
        ("", "no"),
        ("", ""),
        ("no", "Z"),
    ]
    records = pd.DataFrame(rows, columns=["pregnant", "lactating"]).assign(
        id=list("abcdefg"), session=1, mass=30
    )
    study = read(records, columns={"reproductive": order})
    assert study.captures["reproductive"].fillna(-1).tolist() == [1, 1, 1, 0, 0, -1, -1]
    assert entries(study, "unknown_reproductive")["value"].tolist() == ["Z"]
    assert_same(read_study(records, config=study.settings), study)


@pytest.mark.parametrize("role", ["id", "date", "mass", "sex"])
def test_a_blank_is_filled_from_the_next_column(role):
    records = CLEAN.assign(old=CLEAN[role].where(HALF, "NA"), later=CLEAN[role].mask(HALF, ""))
    study = read(records.drop(columns=role), columns={role: ["old", "later"]})
    assert_same(study, read(CLEAN))
    assert len(entries(study, "second_column")) == (~HALF).sum()


def test_columns_that_disagree_are_a_warning():
    study = read(
        CLEAN.assign(weight=CLEAN["mass"].mask(HALF, "50")), columns={"mass": ["mass", "weight"]}
    )
    assert_same(study, read(CLEAN))
    assert len(entries(study, "two_values")) == HALF.sum() and "disagree" in messages(
        study, "warning"
    )


def test_a_selection_sees_the_merged_column():
    records = CLEAN.assign(sp=pd.Series("vole", CLEAN.index).where(HALF, ""), taxon="vole")
    study = read(records, columns={"species": ["sp", "taxon"]}, select={"where": {"sp": "vole"}})
    assert_same(study, read(CLEAN))
