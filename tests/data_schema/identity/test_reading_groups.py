"""Reading the column that puts animals into groups."""

import numpy as np
import pytest

from ipmvole import InputError, read_study
from tests.fitting.groups.morphs import by_morph, trap_morphs

CAPTURES = trap_morphs(1, months=8, recorded=1)[0]
OFTEN = CAPTURES["id"].value_counts().index[0]
OWN = CAPTURES.index[CAPTURES["id"] == OFTEN]


def with_morphs(rows, values):
    captures = CAPTURES.copy()
    captures.loc[rows, "morph"] = values
    return captures


def group_of(study, tag):
    return study.captures.loc[study.captures["id"] == str(tag), "group"]


def test_a_column_called_group_is_read_only_when_it_is_set():
    study = read_study(CAPTURES.rename(columns={"morph": "group"}).assign(phase="all"))
    assert "group" not in study.captures


def test_the_groups_are_the_phases_and_no_step_has_one():
    study = by_morph(CAPTURES)
    assert study.phases == ("dark", "pale") and study.sessions["phase"].isna().all()


def test_an_animal_takes_its_commonest_group_and_the_audit_has_the_other_rows():
    study = by_morph(with_morphs(OWN, ["dark", "", *[" PALE"] * (len(OWN) - 2)]))
    assert set(group_of(study, OFTEN)) == {"pale"}
    entries = study.audit.set_index("kind").loc[["two_groups", "no_group"]]
    assert entries["line"].tolist() == (OWN[:2] + 2).tolist()
    assert set(entries["action"]) == {'taken as "pale"'}


def test_a_tie_leaves_the_group_unknown_and_the_animal_in():
    study = by_morph(with_morphs(OWN, ["dark", "pale", *[""] * (len(OWN) - 2)]))
    assert group_of(study, OFTEN).isna().tolist() == [True] * len(OWN)


def test_none_is_a_treatment_and_not_a_blank():
    assert by_morph(CAPTURES.replace({"dark": "none"})).phases == ("none", "pale")


def test_the_column_of_sex_can_give_the_groups_and_is_still_read_as_sex():
    captures = CAPTURES.assign(sex=CAPTURES["morph"].map({"dark": "F", "pale": "M"}))
    config = {"columns": {"group": "sex"}, "phases": {"source": "group"}}
    with pytest.raises(InputError, match=r'Set select\.sex = "both"'):
        read_study(captures, config=config)
    study = read_study(captures, config=config | {"select": {"sex": "both"}})
    assert study.phases == ("female", "male") and study.settings.columns.sex == "sex"


@pytest.mark.parametrize(
    ("captures", "message"),
    [
        (
            with_morphs(OWN, "plae"),
            rf'line {OWN[0] + 2}, column "morph": "plae" is the group of only 1',
        ),
        (CAPTURES.assign(morph="dark"), "two groups or more"),
        (CAPTURES.assign(morph=""), "two groups or more"),
        (CAPTURES.assign(morph=CAPTURES["id"]), "at most 12 groups"),
        (
            CAPTURES.assign(morph=np.where(CAPTURES["stage"] == "adult", "infected", "healthy")),
            r'line \d+, column "morph".*must be fixed for life',
        ),
    ],
)
def test_a_column_that_makes_no_groups_is_refused(captures, message):
    with pytest.raises(InputError, match=message):
        by_morph(captures)
