import dataclasses
import json
import re
import tomllib
from pathlib import Path

import pytest

from ipmvole.data_schema import (
    Settings,
    load_settings,
    read_study,
    settings_to_dict,
    settings_to_toml,
)
from ipmvole.errors import InputError
from tests.data_schema.studies import assert_same, read, with_rows

HERE = Path(__file__).parents[1]


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_each_version_keeps_its_meaning(version):
    path = HERE / f"settings_v{version}.toml"
    stored, loaded = tomllib.loads(path.read_text("utf-8")), settings_to_dict(load_settings(path))
    for section, values in stored.items():
        if isinstance(values, dict):
            for name, value in values.items():
                held = loaded[section][name]
                assert value.items() <= held.items() if isinstance(value, dict) else value == held
        else:
            assert loaded[section] == (3 if section == "format_version" else values)


def test_settings_survive_toml_and_json(tmp_path):
    odd = 'a "b"\\\n\x7f é🐭'
    settings = load_settings(
        {
            "preset": "portal",
            "columns": {"id": ["tag", odd], "sex": ""},
            "select": {"where": {odd: [odd, 2]}},
            "tags": {"replaced": {"0100": odd}},
            "model": {"transitions": [["a", "b"]], "formulas": {"growth": ["phase", "mass"]}},
        }
    )
    (tmp_path / "study.toml").write_text(settings_to_toml(settings), encoding="utf-8")
    assert load_settings(tmp_path / "study.toml") == settings
    assert load_settings(json.loads(json.dumps(settings_to_dict(settings)))) == settings
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.time.step_days = 3


def test_the_written_settings_give_the_same_study(tmp_path):
    records = with_rows(("X", 1, {"species": "B"}), ("Y", 1), ("Y", 30), species="A")
    study = read(records)
    text = settings_to_toml(study.settings)
    assert {"step_days = 28.0", "max_gap_steps = 19", 'id = "id"'} <= set(text.splitlines())
    (tmp_path / "study.toml").write_text(text)
    again = read_study(records, config=tmp_path / "study.toml")
    assert_same(again, study)
    assert again.settings == study.settings and again.audit.equals(study.audit)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (
            {"time": {"step_day": 28}},
            '"time.step_day" is not a setting. Did you mean "time.step_days"',
        ),
        ({"colums": {}}, 'Did you mean "columns"'),
        ({"step_days": 28}, 'Did you mean "time.step_days"'),
        ({"model": {"formulas": {"growht": "mass"}}}, 'Did you mean "model.formulas.growth"'),
        ({"columns": {"zzz": "x"}}, 'Those there are "id", "date"'),
        ({"select": {"sex": "males"}}, "select.sex is 'males'.*'male', 'female' or 'both'"),
        ({"time": {"step_days": 0}}, "time.step_days is 0"),
        ({"time": {"step_days": True}}, "Give a number"),
        ({"time": 28}, r"a section, \[time\]"),
        ({"model": {"mesh_cells": 10**6}}, "model.mesh_cells.*1000"),
        ({"codes": {"male": "m", "female": ["M"]}}, "both male and female"),
        ({"audit": {"mass_range": [90, 5]}}, "in order"),
        ({"file": {"encoding": "klingon"}}, "file.encoding"),
        ({"preset": "portel"}, "'portal'"),
        ({"format_version": 4, "future": 1}, "newer ipmvole"),
    ],
)
def test_bad_settings_are_named(config, message):
    with pytest.raises(InputError, match=message):
        load_settings(config)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_files_as_editors_save_them(encoding, tmp_path):
    (tmp_path / "tags.csv").write_text("old,new\n1,2\n")
    text = '[columns]\r\nsex = "Männchen"\r\n[tags]\r\nreplaced = "tags.csv"\r\n'
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    settings = load_settings(tmp_path / "study.toml")
    assert (settings.columns.sex, settings.tags.replaced) == ("Männchen", {"1": "2"})


def test_broken_and_absent_settings_files(tmp_path):
    with pytest.raises(InputError, match="no settings file"):
        load_settings(tmp_path / "study.toml")
    (tmp_path / "study.toml").write_text("[columns]\nid = TOE\n")
    with pytest.raises(InputError, match=r"study\.toml.*line 2"):
        load_settings(tmp_path / "study.toml")


def test_the_users_settings_beat_a_presets():
    settings = load_settings({"preset": "prairie-vole", "model": {"recruitment": "balance"}})
    assert (settings.model.recruitment, settings.model.selection) == ("balance", "none")
    assert load_settings(settings) == dataclasses.replace(settings) == settings
    assert Settings(preset="prairie-vole") == load_settings({"preset": "prairie-vole"})


def test_the_manual_lists_every_setting():
    manual = (HERE.parents[1] / "docs" / "settings.md").read_text(encoding="utf-8")
    parts = dict(re.findall(r"^## \[(\w+)\]\n(.*?)(?=^## |\Z)", manual, re.MULTILINE | re.DOTALL))
    for section, values in settings_to_dict(Settings()).items():
        if isinstance(values, dict):
            assert set(values) <= set(re.findall(r"`(\w+)`", parts[section]))
