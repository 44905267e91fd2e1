"""`ipmvole init` on exports whose names mislead or say nothing."""

import re
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from ipmvole.cli import app
from ipmvole.data_schema import read_study
from ipmvole.tables.table import read_table
from tests.data_schema.studies import assert_same, mice, neon, together


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(records):
    """The settings, the names of those that are marked TO DO on their line, and the text."""
    records.to_csv("a.csv", index=False)
    result = CliRunner().invoke(app, ["init", "a.csv", "--force"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    with open("study.toml", encoding="utf-8") as file:
        text = file.read()
    doubted = set(re.findall(r"^(?:# )?(\w+) = .*TO DO", text, re.MULTILINE))
    return tomllib.loads(text), doubted, " ".join(text.replace("#", "").split())


def init_nameless(records, seed=0):
    """The columns that are guessed after shuffling and renaming them, under their true names."""
    records = records.sample(frac=1, axis=1, random_state=seed)
    names = {f"v{i}": name for i, name in enumerate(records)}
    settings, doubted, _ = init(records.set_axis(list(names), axis=1))
    return {
        role: " ".join(names[x] for x in np.atleast_1d(own))
        for role, own in settings["columns"].items()
    }, doubted


@pytest.mark.parametrize(
    ("file", "right"),
    [
        (
            "mosa/mosa_Feb2023_flags.csv",
            {"id": "TOE", "date": "DATE", "mass": "WEIGHT", "sex": "SX"},
        ),
        (
            "portal/Portal_rodent.csv",
            {"id": "tag", "year": "yr", "month": "mo", "day": "dy", "mass": "wgt"},
        ),
        (
            "hares/55_Hare_Data_2012.txt",
            {"id": "l_ear", "other_ids": "r_ear", "date": "date", "mass": "weight"},
        ),
        ("trout/and_vertebrates.csv", {"id": "pitnumber", "date": "sampledate"}),
    ],
)
def test_real_exports_without_their_names(shared, file, right):
    columns, doubted = init_nameless(read_table(shared / "data" / file).cells.astype(object))
    assert right.items() <= columns.items()
    assert set(columns) - doubted <= {"date", "sex"}


@pytest.mark.parametrize("seed", range(6))
def test_synthetic_exports_without_their_names(seed):
    records = mice(seed)
    foot = (10 + records["mass"] / 5).round()
    records = records.assign(row=records.index + 30_000, foot=foot, x=records["trap"] % 5)
    columns, doubted = init_nameless(records, seed)
    assert columns == {name: name for name in ("id", "date", "mass", "sex", "reproductive")}
    assert {"id", "mass", "reproductive"} <= doubted


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["pit", "id", "tag"])
def test_a_trap_is_not_taken_for_the_tag(seed, name):
    records = mice(seed).rename(columns={"id": "code", "trap": name})
    settings, doubted, text = init(records)
    assert settings["columns"]["id"] == "code" and "other_ids" not in settings["columns"]
    assert "id" in doubted and f'"{name}" is named like a tag, but the sex changes' in text
    settings, doubted, text = init(records.drop(columns="code"))
    assert "id" not in settings["columns"] and "id" in doubted and "cannot tell" in text


def test_a_row_number_called_id_gives_way_to_the_tag():
    records = mice().rename(columns={"id": "EarTagNo"})
    settings, doubted, _ = init(records.assign(id=records.index))
    assert settings["columns"]["id"] == "EarTagNo" and not doubted


def test_a_second_tag_shows_in_its_values_and_a_litter_does_not():
    records = mice()
    number = records["id"].astype(int)
    settings, doubted, _ = init(
        records.assign(extra=7 * number + 3, litter=number // 6 * 2 + number % 2)
    )
    assert settings["columns"]["other_ids"] == ["extra"] and doubted >= {"other_ids"}


def test_an_empty_column_is_never_picked():
    records = mice().rename(columns={"mass": "wt"}).assign(weight="NA", stage="", site="", tag="")
    settings, doubted, _ = init(records)
    assert {"mass": "wt", "stage": "", "site": ""}.items() <= settings["columns"].items()
    assert not doubted
    assert_same(read_study("a.csv", config="study.toml"), read_study(mice()))


@pytest.mark.parametrize("codes", [["0"], ["-888"], ["-999", "0"], ["888"]])
def test_codes_for_a_missing_mass(codes):
    records = mice().astype({"mass": object})
    for i, code in enumerate(codes):
        records.loc[i::17, "mass"] = code
    assert sorted(init(records)[0]["codes"]["missing_mass"]) == codes


def test_every_reproductive_column_is_listed():
    records = mice()
    breeding, male = records.pop("reproductive") == "yes", records["sex"] == "M"
    settings, doubted, _ = init(records.assign(Scrotal=breeding & male, preg=breeding & ~male))
    assert settings["columns"]["reproductive"] == ["Scrotal", "preg"] and not doubted


def test_a_code_after_which_no_animal_returns_is_asked_about():
    records = mice(sessions=30)
    last = records[records["date"] < records["date"].max()].index.intersection(
        records.drop_duplicates("id", keep="last").index
    )
    settings, doubted, _ = init(
        records.assign(note5=np.where(records.index.isin(last[::7]), "D", ""))
    )
    assert (settings["columns"]["fate"], settings["codes"]["removed"]) == ("note5", ["D"])
    assert "fate" in doubted


def test_a_second_column_of_dates_is_a_doubt():
    records = mice().rename(columns={"date": "when"})
    assert "date" not in init(records)[1]
    assert "date" in init(records.assign(typed="2001-05-17"))[1]


def test_distant_sites_are_asked_about():
    settings, _, text = init(together(neon(siteID="AAAA"), neon(siteID="BBBB", tagID="R2")))
    assert settings["select"]["where"] == {"siteID": ["AAAA"]} and "TO DO: choose among" in text
