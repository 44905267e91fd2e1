"""Each kind of doubtful record: its line, its default action and its setting."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ipmvole.data_schema.audit import KINDS
from ipmvole.errors import InputError
from tests.data_schema.studies import (
    FIRST_EXTRA_LINE,
    clean_records,
    entries,
    history,
    messages,
    night,
    read,
    with_rows,
)


def flagged(study, kind):
    """Which of the added rows, counted from 0, the audit lists under this kind."""
    return (entries(study, kind)["line"] - FIRST_EXTRA_LINE).tolist()


def test_captures_in_one_session_become_one():
    again = {"date": night(1, 1), "mass": "33", "reproductive": "yes"}
    study = read(with_rows(("X", 1), ("X", 1), ("X", 1, again), ("X", 2, {"mass": "NA"})))
    assert history(study, "X", "mass") == pytest.approx([31.5, np.nan], nan_ok=True)
    assert history(study, "X", "reproductive") == [1, 0]
    assert history(study, "X", "stage") == ["adult", "adult"]
    assert (flagged(study, "repeated_row"), flagged(study, "same_step")) == ([1], [2])
    assert study.audit.columns[:5].tolist() == ["line", "column", "value", "problem", "action"]


def test_an_animal_takes_its_commonest_sex():
    female = {"sex": "F"}
    records = with_rows(
        ("X", 1), ("X", 2, female), ("X", 3), ("Y", 1), ("Y", 2, female), ("Z", 1, {"sex": "Q"})
    )
    study = read(records)
    assert [history(study, tag) for tag in "XYZ"] == [[1, 2, 3], [], []]
    assert (flagged(study, "two_sexes"), flagged(study, "unknown_sex")) == ([1, 3, 4], [5])
    assert history(read(records, audit={"two_sexes": "drop"}), "X") == []
    assert history(read(records, select={"sex": "both"}), "Z") == [1]


def test_the_share_of_births_follows_the_sexes_in_the_file():
    records = clean_records()
    assert read(records, select={"sex": "female"}).selected_share == 0.5
    assert read(records, select={"sex": "both"}).selected_share == 1
    assert read(records[records["sex"] == "M"]).selected_share == 1
    whole = read(records.drop(columns="sex"))
    assert (whole.selected_share, len(whole.captures)) == (1, len(records))


@pytest.mark.parametrize(
    ("action", "steps"), [("split", [1, 3]), ("majority", [1, 2, 3]), ("drop", [1, 3])]
)
def test_two_species(action, steps):
    records = with_rows(("X", 1), ("X", 2, {"species": "DM"}), ("X", 3), species="NA")
    study = read(records, select={"where": {"species": "NA"}}, audit={"two_species": action})
    assert (history(study, "X"), flagged(study, "two_species")) == (steps, [1])


def test_species_are_never_pooled_unasked():
    records = with_rows(("X", 1), ("X", 2, {"species": "DM"}), species="PP")
    study = read(records)
    assert study.settings.select.where == {"species": ("PP",)}
    assert "commonest" in messages(study, "warning")
    both = read(
        records, select={"where": {"species": ["pp", "DM"]}}, audit={"two_species": "split"}
    )
    assert (history(both, "X"), history(both, "X#2")) == ([1], [2])
    with pytest.raises(InputError, match=r'no row has "DO".*"PP", "DM"'):
        read(records, select={"where": {"species": "DO"}})
    with pytest.raises(InputError, match='Did you mean "species"'):
        read(records, select={"where": {"specie": "DM"}})


REUSED = {
    "after_death": (with_rows(("X", 1, {"fate": "Dead"}), ("X", 4), ("X", 5), fate=""), "split"),
    "long_gap": (with_rows(("X", 0), ("X", 4), ("X", 5)), "split"),
    "new_twice": (
        with_rows(("X", 1, {"new": "y"}), ("X", 4, {"new": "y"}), ("X", 5), new=""),
        "flag",
    ),
}


@pytest.mark.parametrize("kind", REUSED)
@pytest.mark.parametrize("action", [None, "split", "flag", "drop"])
def test_reused_tags(kind, action):
    records, default = REUSED[kind]
    study = read(records, time={"max_gap_steps": 3}, audit={kind: action} if action else {})
    lengths = {"split": (1, 2), "flag": (3, 0), "drop": (1, 0)}[action or default]
    assert (len(history(study, "X")), len(history(study, "X#2"))) == lengths
    assert flagged(study, kind) == ([1, 2] if action == "drop" else [1])
    ended = kind == "after_death" and action != "flag"
    assert study.captures["removed"].sum() == ended


def test_a_split_animal_never_takes_an_id_that_exists():
    study = read(with_rows(("X", 0), ("X", 7), ("X#2", 3)), time={"max_gap_steps": 3})
    assert [history(study, tag) for tag in ("X", "X#2", "X#2#")] == [[0], [3], [7]]


def test_unknown_fates_are_not_guessed():
    records = with_rows(("X", 1, {"fate": "D"}), fate="released")
    assert flagged(read(records), "unknown_fate") == [0]
    assert history(read(records), "X", "removed") == [False]
    assert history(read(records, codes={"removed": "D"}), "X", "removed") == [True]


@pytest.mark.parametrize(
    ("action", "steps"), [("flag", [1, 2, 3]), ("split", [1, 3]), ("drop", [1, 3])]
)
def test_two_sites(action, steps):
    records = with_rows(("X", 1), ("X", 2, {"site": "B"}), ("X", 3), site="A")
    study = read(records, audit={"two_sites": action})
    assert (history(study, "X"), flagged(study, "two_sites")) == (steps, [1])


def test_rows_without_a_usable_tag_are_counted_but_never_merged():
    empty = {"mass": "", "sex": ""}
    records = with_rows(("8.00E+43", 1), ("8.00E+43", 2), ("NA", 1), ("XXX", 2), ("XXX", 1, empty))
    clean, study = read(clean_records()), read(records, codes={"missing_id": "xxx"})
    pd.testing.assert_frame_equal(study.captures, clean.captures)
    assert (flagged(study, "ruined_tag"), flagged(study, "no_tag")) == ([0, 1], [2, 3, 4])
    assert (study.sessions["caught"] - clean.sessions["caught"]).tolist()[:4] == [0, 2, 2, 0]
    dropped = read(
        records, codes={"missing_id": "XXX"}, audit={"no_tag": "drop", "ruined_tag": "drop"}
    )
    assert dropped.sessions["caught"].equals(clean.sessions["caught"])
    assert history(read(records, audit={"ruined_tag": "flag"}), "8.00E+43") == [1, 2]


def test_tags_that_differ_only_in_case():
    records = with_rows(("7b", 1), ("7B", 2), ("7B", 3))
    assert (history(read(records), "7B"), flagged(read(records), "similar_tags")) == ([2, 3], [0])
    assert history(read(records, audit={"similar_tags": "merge"}), "7B") == [1, 2, 3]


def test_replaced_tags_follow_their_chain(tmp_path):
    records = with_rows(("007", 1), ("B", 2), ("C", 3))
    (tmp_path / "tags.csv").write_text("Old tag;New tag\nB;C\n007;B\n")
    study = read(records, tags={"replaced": tmp_path / "tags.csv"})
    assert (history(study, "C"), flagged(study, "replaced_tag")) == ([1, 2, 3], [0, 1])
    assert study.settings.tags.replaced == {"B": "C", "007": "B"}
    with pytest.raises(InputError, match="circle"):
        read(records, tags={"replaced": {"B": "C", "C": "B"}})
    with pytest.raises(InputError, match="replaced by both"):
        read(records, tags={"replaced": pd.DataFrame({"old": ["A", "A"], "new": ["B", "C"]})})


@pytest.mark.parametrize("mass", ["835", "99", "999", "0", "-1", "0.03"])
def test_impossible_masses_are_missing_but_the_capture_counts(mass):
    study = read(with_rows(("X", 1, {"mass": mass})))
    assert flagged(study, "impossible_mass") == [0]
    assert np.isnan(history(study, "X", "mass")).tolist() == [True]


def test_the_settings_for_masses():
    records = with_rows(("X", 1, {"mass": "835"}))
    assert history(read(records, audit={"impossible_mass": "flag"}), "X", "mass") == [835]
    assert history(read(records, audit={"mass_range": [5, 900]}), "X", "mass") == [835]
    assert flagged(read(records, codes={"missing_mass": 835}), "missing_mass") == [0]
    with pytest.raises(InputError, match=f'line {FIRST_EXTRA_LINE}, column "mass": "835"'):
        read(records, audit={"impossible_mass": "stop"})


def test_99_is_a_mass_where_animals_are_that_heavy():
    records = with_rows(("X", 1, {"mass": "24.75"}))
    study = read(records.assign(mass=records["mass"].astype(float) * 4))
    assert history(study, "X", "mass") == [99]


def test_mass_jumps():
    records = with_rows(
        ("X", 1, {"mass": "45"}), ("X", 2, {"mass": "20"}), ("X", 3, {"mass": "40"})
    )
    assert (flagged(read(records), "mass_jump"), history(read(records), "X", "mass")) == (
        [1],
        [45, 20, 40],
    )
    blanked = read(records, audit={"mass_jump": "blank"})
    assert np.isnan(history(blanked, "X", "mass")).tolist() == [True, True, False]
    assert flagged(read(records, audit={"mass_jump_ratio": 3}), "mass_jump") == []


def test_reproductive_codes():
    records = with_rows(
        *(("X", i, {"reproductive": c}) for i, c in enumerate(["", "Z", "yes", "no"]))
    )

    def states(**codes):
        return np.nan_to_num(
            history(read(records, codes=codes), "X", "reproductive"), nan=-1
        ).tolist()

    assert states() == states(reproductive="yes", non_reproductive="no") == [-1, -1, 1, 0]
    assert states(reproductive="yes") == [0, 0, 1, 0]
    assert flagged(read(records), "unknown_reproductive") == [1]
    assert history(read(records), "X", "stage") == ["juvenile", "juvenile", "adult", "adult"]


@pytest.mark.parametrize(
    ("changes", "setting"),
    [({"M": "1", "F": "2"}, "codes.male"), ({"yes": "2", "no": "1"}, "codes.reproductive")],
)
def test_numeric_codes_are_asked_for(changes, setting):
    with pytest.raises(InputError, match=setting):
        read(clean_records().replace(changes))


def test_the_users_codes_beat_the_usual_words():
    swapped = read(
        clean_records().replace({"M": "F", "F": "M"}), codes={"male": "F", "female": "M"}
    )
    pd.testing.assert_frame_equal(swapped.captures, read(clean_records()).captures)


def test_a_stage_column_wins_and_never_steps_back():
    stages = [
        {"stage": "Juv", "reproductive": "yes"},
        {"stage": "?"},
        {"stage": "AD"},
        {"stage": "j"},
    ]
    study = read(with_rows(*(("X", i, stage) for i, stage in enumerate(stages)), stage="adult"))
    assert history(study, "X", "stage") == ["juvenile", "juvenile", "adult", "adult"]
    kinds = "breeding_juvenile", "unknown_stage", "stage_reversal"
    assert [flagged(study, kind) for kind in kinds] == [[0], [1], [3]]


def test_a_likely_column_that_is_not_read_is_pointed_out():
    records = clean_records().rename(columns={"sex": "Gender"})
    assert 'columns.sex = "Gender"' in messages(read(records), "warning")
    assert "Gender" not in messages(read(records, columns={"sex": ""}))


def test_a_study_with_only_a_stage_column():
    records = clean_records()
    stage = np.where(records["mass"].astype(float) > 24, "adult", "juvenile")
    study = read(records.drop(columns="reproductive").assign(stage=stage))
    assert study.captures["reproductive"].isna().all()
    assert ((study.captures["stage"] == "adult") == (study.captures["mass"] > 24)).all()
    assert "every adult is taken to be reproductive" in messages(study)


def test_the_manual_lists_every_kind():
    manual = (Path(__file__).parents[3] / "docs" / "audit.md").read_text(encoding="utf-8")
    assert set(KINDS) <= set(re.findall(r"`(\w+)`", manual))
