"""Synthetic animals that share a tag or were brought in, and columns that are no tag."""

import pandas as pd
import pytest

from ipmvole.errors import InputError
from tests.data_schema.studies import (
    clean_records,
    entries,
    history,
    messages,
    mice,
    night,
    read,
    with_rows,
)

TWO_TAGS = {"columns": {"other_ids": ["ear"]}}


def with_ears(*rows):
    """Rows are (chip, ear tag, step)."""
    records = with_rows(*((chip, step, {"ear": ear}) for chip, ear, step in rows))
    return records.assign(ear=records["ear"].fillna("e" + records["id"]))


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_two_that_are_caught_together_are_two(swapped, seed):
    records = with_ears(*(("A", "E", step) for step in (0, 1, 2, 3)), ("B", "E", 2), ("B", "E", 4))
    if swapped:
        records = records.rename(columns={"id": "ear", "ear": "id"})
    study = read(records.sample(frac=1, random_state=seed), **TWO_TAGS)
    assert (history(study, "E" if swapped else "A"), history(study, "B")) == ([0, 1, 2, 3], [2, 4])
    assert len(entries(study, "tag_conflict")) == 2


def test_a_replaced_or_omitted_tag_is_still_one_animal():
    study = read(with_ears(("A", "E", 0), ("A", "E", 1), ("A", "", 1), ("B", "E", 2)), **TWO_TAGS)
    assert history(study, "A") == [0, 1, 2] and entries(study, "tag_conflict").empty


@pytest.mark.parametrize("other", [{"sex": "F"}, {"mass": "55"}])
def test_one_tag_on_two_unlike_animals_night_after_night(other):
    rows = [("X", step) for step in range(5)] + [("X", step, other) for step in (1, 3, 5)]
    study = read(with_rows(*rows), select={"sex": "both"})
    assert (history(study, "X"), history(study, "X#2")) == ([0, 1, 2, 3, 4], [1, 3, 5])
    slip = read(with_rows(*rows[:6]), select={"sex": "both"})
    assert history(slip, "X#2") == []


def stocked(*rows):
    records = with_rows(*rows, fate="")
    return read(records, codes={"added": ["RELEASE"]})


RELEASE = {"fate": "release"}


def test_added_animals_are_marked_but_not_caught():
    study, plain = (
        stocked(("X", 2, RELEASE), ("X", 4), ("Y", 2, RELEASE), ("", 2, RELEASE)),
        read(clean_records()),
    )
    assert history(study, "X", "added") == [True, False] and study.captures["added"].sum() == 2
    assert (study.catch_index - plain.catch_index).tolist() == [0, 0, 0, 0, 1, 0, 0, 0]
    assert study.nights.query("id == 'X'")["step"].tolist() == [4]
    assert "added" not in plain.captures and "fates" not in messages(study)


def test_a_release_between_sessions_makes_no_session():
    study = stocked(("X", 2, RELEASE | {"date": night(2, 20)}), ("X", 4), ("X", 5))
    assert (history(study, "X"), history(study, "X", "added")) == ([4, 5], [True, False])
    pd.testing.assert_series_equal(study.sessions["date"], read(clean_records()).sessions["date"])


def test_a_known_animal_cannot_be_added():
    study = stocked(("X", 1), ("X", 2, RELEASE))
    assert (
        history(study, "X", "added") == [False, False] and len(entries(study, "added_again")) == 1
    )


def test_added_needs_a_column():
    with pytest.raises(InputError, match=r"columns\.new or columns\.fate"):
        read(clean_records(), codes={"added": ["RELEASE"]})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("without", [[], ["sex"]])
def test_a_trap_taken_for_the_tag_gets_a_warning(seed, without):
    records = mice(seed).drop(columns=without)
    assert "like a tag" not in messages(read(records))
    assert '"trap" does not behave like a tag' in messages(
        read(records, columns={"id": "trap"}), "warning"
    )
