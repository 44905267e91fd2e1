import re

import pandas as pd
import pytest

from ipmvole import IpmvoleWarning
from ipmvole.data_schema import capture_histories, write_histories
from tests.data_schema.studies import read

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
