"""Synthetic animals whose tags are issued again, misread, replaced or put under two species."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.errors import InputError
from tests.data_schema.studies import (
    assert_same,
    clean_records,
    entries,
    every,
    history,
    messages,
    neon,
    night,
    read,
    reissued,
    together,
    trapped_site,
    with_rows,
)

FORMAT_1 = {"format_version": 1}


def animals(study):
    return study.captures["id"].nunique()


def test_marks_issued_again_are_new_animals():
    study = read(reissued())
    assert animals(study) == 48
    assert "issued again" in messages(study, "warning")
    old = read(reissued(), **FORMAT_1)
    assert animals(old) == 12 and 'new_twice = "split"' in messages(old, "warning")


def test_a_known_animal_marked_new_by_a_slip_stays_one():
    records = trapped_site("A", every(28, 12))
    slips = np.random.default_rng(0).random(len(records)) < 0.15
    study = read(records.assign(new=~records["id"].duplicated() | slips))
    assert animals(study) == records["id"].nunique()
    assert "marked new, but seen before" in messages(study, "warning")


@pytest.mark.parametrize(
    ("usual", "slip"), [("A01", "AO1"), ("B17", "BI7"), ("B17", "Bl7"), ("A-7", "\u0410\u20137")]
)
def test_look_alike_characters(usual, slip):
    records = with_rows((usual, 1), (slip, 2), (usual, 3))
    assert entries(read(records), "similar_tags")["value"].tolist() == [slip]
    assert history(read(records), usual) == [1, 3]
    merge = {"similar_tags": "merge"}
    assert history(read(records, audit=merge), usual) == [1, 2, 3]
    assert history(read(records, audit=merge, **FORMAT_1), usual) == [1, 3]


def test_tags_that_are_caught_together_or_mean_left_are_not_alike():
    study = read(with_rows(("O1", 1), ("01", 1), ("01", 2), ("L1", 2), ("11", 3)))
    assert entries(study, "similar_tags").empty


def retagged(**changes):
    tags = ["NEON.MAM.D99.0R0001"] * 2 + ["NEON.MAM.D99.0L0777"] * 2
    return neon(**{"tagID": tags, "replacedTag": ["", "", "R0001", "left"]} | changes)


def test_neons_replaced_tag():
    study = read(retagged())
    assert history(study, "NEON.MAM.D99.0L0777") == [0, 1, 2, 3]
    assert len(entries(study, "replaced_tag")) == 2 and entries(study, "unmatched_tag").empty
    assert animals(read(retagged(), **FORMAT_1)) == 2


@pytest.mark.parametrize(
    "changes",
    [
        {"sex": list("FFMM")},
        {"weight": [50, 50, 20, 20]},
        {"fate": ["", "dead", "", ""]},
        {"collectDate": [night(step) for step in (0, 1, 30, 31)]},
        {"collectDate": [night(step) for step in (0, 3, 1, 2)]},
    ],
)
def test_an_earlier_tag_joins_no_other_animal(changes):
    study = read(retagged(**changes), select={"sex": "both"}, audit={"stray_date": "flag"})
    assert (animals(study), entries(study, "unmatched_tag")["value"].tolist()) == (2, ["R0001"])


def test_portals_prevrt_follows_a_chain_and_spares_a_later_wearer():
    records = pd.DataFrame(
        {
            "period": [1, 2, 3, 4, 40, 41],
            "tag": ["351", "1335", "1335", "B7174B", "351", "351"],
            "prevrt": ["0", "000351", "000351", "000351, 001335", "0", ""],
            "note2": ["*", "*", "", "*", "*", ""],
        }
    ).assign(yr="", species="DM", sex="M", testes="S", wgt=45)
    study = read(records, columns={"year": ""})
    assert (history(study, "B7174B"), history(study, "351")) == ([0, 1, 2, 3], [39, 40])
    assert entries(study, "unmatched_tag").empty
    assert_same(read(records[::-1], columns={"year": ""}), study)


def test_two_animals_never_both_inherit_one_tag():
    rows = ("X", 1), ("Y", 2, {"previous_id": "X"}), ("Z", 3, {"previous_id": "X"})
    study = read(with_rows(*rows, previous_id=""))
    assert [history(study, tag) for tag in "XYZ"] == [[], [1, 2], [3]]


BOTH = {"where": {"taxonID": ["AAAA", "AABB"]}}


def test_one_animal_under_two_look_alike_species():
    records = neon(taxonID=["AAAA", "AABB"] * 2)
    study = read(records, select=BOTH)
    assert history(study, "R1") == [0, 1, 2, 3] and "no row has" not in messages(study)
    assert animals(read(records, select=BOTH, **FORMAT_1)) == 2
    mostly = neon(taxonID=["AAAA", "AABB", "AAAA", "AAAA"])
    assert history(read(mostly, select={"where": {"taxonID": "AAAA"}}), "R1") == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "changes", [{"sex": list("MMFF")}, {"weight": [50, 50, 20, 20]}, {"recapture": list("NYNY")}]
)
def test_unlike_animals_of_two_species_stay_two(changes):
    records = neon(taxonID=["AAAA", "AAAA", "AABB", "AABB"], **changes)
    assert animals(read(records, select=BOTH | {"sex": "both"})) == 2


def test_species_that_each_number_their_own_tags_stay_apart():
    parts = [
        trapped_site("A", every(28, 10), seed, tags="").assign(species=seed) for seed in (1, 2)
    ]
    study = read(together(*parts), select={"where": {"species": 1}})
    pd.testing.assert_frame_equal(study.captures, read(parts[0]).captures)


def test_an_animal_that_was_once_not_named_keeps_its_species():
    study = read(with_rows(("X", 1), ("X", 2, {"species": "NA"}), species="MN"))
    assert history(study, "X") == [1, 2]


def test_a_default_that_cuts_many_histories_is_a_warning_though_the_rows_are_few():
    records = reissued().drop(columns="new")
    study = read(records, time={"max_gap_steps": 1})
    assert len(entries(study, "long_gap")) < 0.1 * len(records)
    assert "Among 48 animals, there are 36 cases" in messages(study, "warning")
    assert "one fault" not in messages(read(clean_records()))


def test_the_two_tables_of_an_old_neon_download():
    captures = neon()[:2].rename(columns={"tagID": "individualID", "collectDate": "date"})
    traps = pd.DataFrame({"date": [night(i) for i in (0, 0, 1, 2, 3)], "trapStatus": list("56661")})
    traps = traps.assign(uid=range(5), plotID="SYNT_001")
    for tables in [captures, traps], [traps, captures]:
        study = read(tables, select={"where": {"taxonID": "AAAA"}})
        assert study.sessions["caught"].tolist() == [1, 1, 0]
        assert study.sessions["trapped"].all() and len(entries(study, "full_trap")) == 1
    with pytest.raises(InputError, match=r'DataFrame \(2\): there is no column "id"\. Set col'):
        read([captures, traps.drop(columns="trapStatus")])
