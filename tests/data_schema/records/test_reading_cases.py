"""The shared synthetic exports that were once misread, each with its right result."""

import tomllib

import pandas as pd
import pytest
from typer.testing import CliRunner

from ipmvole.cli import app
from ipmvole.data_schema import read_study
from tests.data_schema.studies import assert_same, entries


@pytest.fixture
def folder(shared):
    return shared / "cases/reading"


@pytest.fixture
def case(folder):
    def read(name, **config):
        own = folder / f"{name}.toml"
        return read_study(folder / f"{name}.csv", config=own if own.exists() else config)

    return read


@pytest.fixture
def init(folder, tmp_path):
    def run(name):
        out = tmp_path / "study.toml"
        CliRunner().invoke(app, ["init", str(folder / f"{name}.csv"), "--out", str(out)])
        return out

    return run


def test_spring_and_autumn(case):
    study = case("spring_and_autumn")
    assert study.sessions["trapped"].tolist() == [True] * 17 and study.audit.empty


def test_across_midnight(case):
    study = case("across_midnight")
    assert study.site_steps["effort"].tolist() == [1, 3] * 3
    assert study.site_steps["nights"].tolist() == [1, 3] * 3
    assert study.nights.groupby("step")["night"].max().tolist() == [0, 2] * 3


def test_zone_names(case):
    assert len(case("zone_names").captures) == 21


def test_small_sites(case):
    study, plain = case("small_sites"), case("small_sites", columns={"site": ""})
    assert study.site_steps["trapped"].all() and len(study.sites) == 24
    assert study.catch_index.tolist() == plain.catch_index.tolist()


def test_site_named_na(case):
    study = case("site_named_NA")
    assert (set(study.sites["site"]), study.captures["id"].nunique()) == ({"NA", "SA"}, 108)


def test_shared_ear_tag(case):
    study = case("shared_ear_tag")
    assert study.captures["id"].nunique() == 8
    assert set(entries(study, "tag_conflict")["value"]) == {"C7"}


def test_released_animals(case, folder, init):
    records = pd.read_csv(folder / "released_animals.csv", dtype=str)
    residents = read_study(records[records["capture"] != "RELEASE"])
    study = case("released_animals", columns={"new": "capture"}, codes={"added": "RELEASE"})
    assert study.captures["added"].sum() == 60
    assert study.catch_index.tolist() == residents.catch_index.tolist()
    settings = init("released_animals")
    assert "TO DO" in settings.read_text().partition("\nadded = ")[0].rpartition("first row")[2]
    assert_same(read_study(folder / "released_animals.csv", config=settings), study)


def test_tenfold_mass(case):
    study = case("tenfold_mass")
    assert entries(study, "impossible_mass")["line"].tolist() == [135]
    assert len(entries(study, "unusual_mass")) == 16
    assert study.captures.query("mass > 60")["id"].nunique() == 8


def test_female_columns(case):
    assert case("female_columns").captures["reproductive"].sum() == 51


def test_misleading_names(folder, init):
    settings = init("misleading_names")
    assert tomllib.loads(settings.read_text())["columns"] == {
        "id": "toe_num",
        "date": "capDate",
        "mass": "AnimalWt",
        "sex": "sex",
        "reproductive": "scr",
        "fate": "Mortality",
    }
    records = pd.read_csv(folder / "misleading_names.csv")
    dead = ((records["Mortality"] == "y") & (records["sex"] == "M")).sum()
    assert (
        read_study(folder / "misleading_names.csv", config=settings).captures["removed"].sum()
        == dead
        > 0
    )
