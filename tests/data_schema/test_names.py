"""A user's column may have any name that the reader uses inside."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ipmvole
from ipmvole.cycles import read_counts
from ipmvole.data_schema.records.columns import ROLES
from ipmvole.data_schema.time.session_file import COUNTS
from ipmvole.tables.text import name_key
from tests.data_schema.studies import assert_same, clean_records, entries, messages, night, read

ADDED_BY_FITTING = ("abundance", "adult_mass", "minimum_alive")
SESSIONS = pd.DataFrame({"date": [night(step) for step in range(8)], "phase": list("aaaabbbb")})


def internal_names(folder, but):
    """Each word that the source quotes or uses as an attribute, bar those the manual defines."""
    paths = (Path(ipmvole.__file__).parent / folder).rglob("*.py")
    source = " ".join(path.read_text("utf-8") for path in paths)
    words = re.findall(r'(?<=")[a-z_]+(?=")|(?<=\.)[a-z][a-z_]*', source)
    names = {name_key(word): word for word in [*sorted(words), *ADDED_BY_FITTING]}
    return [word for key, word in names.items() if key not in map(name_key, but)]


def with_columns(table, columns):
    return table.join(pd.DataFrame(columns, table.index))


def test_any_name_for_a_covariate():
    defined = ("session", "date", "trapped", "phase", "season", "caught", *COUNTS)
    names = internal_names("data_schema", but=(*defined, "unnamed", "_"))
    assert {"night", "key", "step", "line", "file", "first"} <= set(names)
    values = np.arange(8.0)[:, None] + np.arange(len(names))
    study = read(clean_records(), with_columns(SESSIONS, dict(zip(names, values.T, strict=True))))
    plain = read(clean_records(), SESSIONS)

    pd.testing.assert_frame_equal(study.sessions[list(plain.sessions)], plain.sessions)
    pd.testing.assert_frame_equal(study.captures, plain.captures)
    assert study.audit.equals(plain.audit)
    np.testing.assert_array_equal(study.sessions[list(study.covariates)], values)
    assert {"abundance", "adult_mass"} <= set(study.covariates)
    assert "minimum numbers alive are those of the sessions file" in messages(study)
    for name, called in zip(names, study.covariates, strict=True):
        assert name == called or f'"{name}" is called {called}.' in messages(study)


def test_any_name_for_a_column_of_captures_that_selects_rows():
    names = internal_names("data_schema", but=(*ROLES, "remarks"))
    records = clean_records()
    kept = records.index % 9 != 4
    named = with_columns(records, dict.fromkeys(names, np.where(kept, "in", "out")))
    study = read(named, select={"where": dict.fromkeys(names, "in")})
    plain = read(records.assign(remarks=kept), select={"where": {"remarks": "True"}})
    assert_same(study, plain)
    assert study.audit["line"].equals(plain.audit["line"])


@pytest.mark.parametrize("role", ["species", "site"])
def test_select_where_means_the_users_column_before_ours(role):
    records = clean_records()
    records["KIND"] = np.where(records["id"].str[-1] == "7", "rare", "common")
    marks = np.where(records["date"] < night(7), "in", "out")
    study, plain = (
        read(
            records.assign(**{name: marks}), columns={role: "KIND"}, select={"where": {name: "in"}}
        )
        for name in (role, "plot")
    )
    assert_same(study, plain)
    assert study.audit.replace({"column": {role: "plot"}}).equals(plain.audit)


def test_a_covariate_keeps_its_own_name_in_the_audit():
    records = clean_records().rename(columns={"sex": "SX"})
    study = read(records, SESSIONS.assign(sex=[*range(7), "?x"]), columns={"sex": "SX"})
    assert entries(study, "session_value")["column"].tolist() == ["sex"]


def test_any_name_for_a_series_of_counts():
    times = ("year", "yr", "years", "month", "mo", "date", "collectDate", "sample_date")
    names = internal_names("cycles/series", but=(*times, "census_date"))
    assert {"run", "series", "step", "line"} <= set(names)
    values = np.arange(6.0)[:, None] + np.arange(len(names))
    table = pd.DataFrame(values, columns=names).assign(year=range(2000, 2006))
    series = read_counts(table, time="year", columns=names).series[""]
    assert list(series) == names
    np.testing.assert_array_equal(series, values)


@pytest.mark.parametrize("name", ["run", "series", "step", "line", "trapped"])
def test_any_name_for_what_tells_series_apart(name):
    table = pd.DataFrame({"year": [2000, 2001] * 2, "count": [1, 2, 3, 4], name: list("aabb")})
    series = read_counts(table, time="year", by=name).series[""]
    assert series.to_dict("list") == {"a": [1, 2], "b": [3, 4]}


def test_a_series_named_like_a_pair_keeps_its_descriptors():
    table = pd.DataFrame({"voles": [1, 5, 2], "mice": [2, 7, 3], "voles and mice": [3, 12, 6]})
    means = read_counts(table).describe().query("descriptor == 'mean'").set_index("series")
    assert means["value"]["voles and mice"] == 7
