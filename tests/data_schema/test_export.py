import re

import numpy as np
import pandas as pd
import pytest

from ipmvole import IpmvoleWarning
from ipmvole.data_schema import capture_histories, write_histories
from ipmvole.data_schema.export import sessions_table, site_sessions_table
from ipmvole.data_schema.sufficiency import obstacles
from ipmvole.data_schema.summary import capture_counts, overview
from tests.data_schema.studies import assert_same, every, read, together, trapped_site

RECORDS = pd.DataFrame(
    [
        ("=1+1", 1, 20, 0, ""),
        ("=1+1", 4, 30, 1, "dead"),
        ("a*/;é", 2, None, 0, ""),
        ("a*/;é", 5, 26, 0, ""),
        ("b", 2, 24, 0, ""),
    ],
    columns=["id", "session", "mass", "reproductive", "fate"],
)


def test_histories_with_masses_carried_forward():
    histories = capture_histories(read(RECORDS), masses=True)
    assert histories["ch"].tolist() == ["J00A0", "0J00J", "0J000"]
    assert histories["freq"].tolist() == [-1, 1, 1]
    assert histories["first_mass"].tolist() == [20, 26, 24]
    assert histories.loc[:1, "mass1":].to_numpy().tolist() == [
        [20, 20, 20, 30, 30],
        [22, 22, 22, 22, 26],
    ]


def test_the_files_for_mark_and_r(tmp_path):
    with pytest.warns(IpmvoleWarning, match="1 removed animal.*histories_marked.csv"):
        write_histories(read(RECORDS), tmp_path)
    marked = pd.read_csv(tmp_path / "histories_marked.csv")
    assert marked["freq"].tolist() == [1, 1, 1] and marked["removed_at"].tolist() == [4, 0, 0]
    text = (tmp_path / "histories.inp").read_text(encoding="ascii")
    assert "Fix p to 0 at occasions 3 " in text
    assert re.sub(r"/\*.*?\*/", "", text).split() == ["J00A0", "-1;", "0J00J", "1;", "0J000", "1;"]
    assert pd.read_csv(tmp_path / "histories.csv")["tag"].tolist() == ["'=1+1", "a*/;é", "b"]


def test_a_study_shows_itself_with_its_text_escaped():
    study = read(RECORDS.assign(phase="<b>wet"))
    assert repr(study) == "<Study of DataFrame: 5 captures of 3 animals in 5 steps; phases: <b>wet>"
    assert "&lt;b&gt;wet" in study._repr_html_() and "<b>wet" not in study._repr_html_()


def two_sites():
    days = {"A": every(28, 8), "B": every(28, 6, start=7)}
    return together(*(trapped_site(name, days[name], seed) for seed, name in enumerate(days)))


def test_sites_and_categories_read_back():
    records = two_sites()
    listed = records[["grid", "date"]].drop_duplicates().reset_index(drop=True)
    listed["moon"] = np.where(listed.groupby("grid").cumcount() % 2, "full", "new")
    listed["effort"] = 50 + listed.index
    for phases in "wet", listed["grid"].map({"A": "fed", "B": "control"}):
        study = read(records, listed.assign(phase=phases))
        assert sessions_table(study)["moon"][:2].tolist() == ["new", "full"]
        assert ("site" in sessions_table(study)) == study.phases_by_site
        again = read(records, site_sessions_table(study))
        assert_same(again, study)
        pd.testing.assert_frame_equal(again.site_steps, study.site_steps)


def test_sites_as_phases_are_counted_in_the_traits_own_unit():
    trait = {"name": "length", "unit": "mm"}
    study = read(two_sites(), phases={"source": "site"}, trait=trait)
    counts = capture_counts(study).groupby("phase")["captures"].sum()
    assert counts.to_dict() == study.captures["home"].value_counts().to_dict()
    assert obstacles(study) == []
    text = " ".join(overview(study))
    assert "A 8, B 8" in text and re.search(r"Length: .* mm, median", text) and " g" not in text
