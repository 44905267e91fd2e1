import tomllib

import pandas as pd
import pytest
from typer.testing import CliRunner

from ipmvole.cli import app
from ipmvole.data_schema import read_study
from ipmvole.data_schema.export import sessions_table
from ipmvole.data_schema.sufficiency import with_phases
from ipmvole.files import staged_folder, write_csv
from tests.data_schema.studies import (
    FIRST_EXTRA_LINE,
    assert_same,
    clean_records,
    every,
    messages,
    summer_breeders,
    together,
    trapped_site,
    with_rows,
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean_records().to_csv("clean.csv", index=False)


def ipmvole(line, status=0):
    result = CliRunner().invoke(app, line.split())
    assert result.exit_code == status, result.output
    return result.output


def test_check_names_lines_actions_and_settings():
    with_rows(("X", 1, {"mass": "835"})).to_csv("a.csv", index=False)
    output = ipmvole("check a.csv")
    assert "1 row: impossible mass [audit.impossible_mass]" in output
    assert f'line {FIRST_EXTRA_LINE}; the first, "835": mass taken as missing' in output
    assert "too short for four phases" in output


def test_check_points_out_no_recaptures_and_thin_phases():
    records = clean_records()
    records.drop_duplicates("id").to_csv("once.csv", index=False)
    assert "There are no recaptures" in ipmvole("check once.csv")
    pd.DataFrame({"date": records["date"].unique()[[0, -1]], "phase": ["[red]", "late"]}).to_csv(
        "s.csv"
    )
    output = ipmvole("check clean.csv --sessions s.csv")
    assert 'Phase "late" (1 step) has too little data' in output and "[red]" in output


def test_check_writes_files_in_which_text_stays_text(tmp_path):
    records = with_rows(("=1+1", 1, {"mass": "@SUM(A1)"}), phase="+wet")
    records[:20].to_csv("=a.csv", index=False)
    records[20:].to_csv("b.csv", index=False)
    ipmvole("check =a.csv b.csv --out out")
    tables = {path.name: pd.read_csv(path, dtype=str) for path in (tmp_path / "out").glob("*.csv")}
    assert "'@SUM(A1)" in set(tables["audit.csv"]["value"])
    assert "'=a.csv" in set(tables["audit.csv"]["file"])
    assert "'=1+1" in set(tables["histories.csv"]["tag"])
    assert set(tables["sessions.csv"]["phase"]) == {"'+wet"}
    assert (tmp_path / "out" / "histories.inp").is_file()


def test_the_written_sessions_can_be_given_back_but_not_overwritten(tmp_path):
    ipmvole("check clean.csv --out out")
    assert_same(read_study("clean.csv", sessions="out/sessions.csv"), read_study("clean.csv"))
    assert "would be overwritten" in ipmvole(
        "check clean.csv --sessions out/sessions.csv --out out", 2
    )


def test_bad_input_exits_with_2_and_keeps_earlier_output(tmp_path):
    ipmvole("check clean.csv --out out")
    before = (tmp_path / "out" / "audit.csv").read_bytes()
    (tmp_path / "empty.csv").touch()
    assert "empty.csv: the file is empty" in ipmvole("check empty.csv --out out", 2)
    assert (tmp_path / "out" / "audit.csv").read_bytes() == before


def test_init_guesses_columns_and_leaves_codes_to_the_user(tmp_path):
    names = {"id": "Ear tag", "mass": "Weight (g)", "sex": "SX", "reproductive": "Testes"}
    records = with_rows(("X", 1, {"spp": 'a"\nb'}), spp="MO").rename(columns=names)
    records.replace({"yes": "SV", "no": "AB"}).to_csv("a.csv", index=False)
    assert "TO DO" in ipmvole("init a.csv")
    path = tmp_path / "study.toml"
    settings = tomllib.loads(path.read_text())
    assert settings["columns"] == names | {"date": "date", "species": "spp"}
    assert settings["select"]["where"] == {"spp": ["MO"]}
    assert "codes.reproductive" in ipmvole("check a.csv --config study.toml", 2)
    path.write_text(path.read_text().replace("# reproductive = []", 'reproductive = ["SV"]'))
    assert read_study("a.csv", config=path).captures.equals(read_study("clean.csv").captures)


def test_init_of_a_plain_file_changes_nothing_and_never_overwrites(tmp_path):
    assert "TO DO" not in ipmvole("init clean.csv")
    assert_same(read_study("clean.csv", config="study.toml"), read_study("clean.csv"))
    (tmp_path / "study.toml").write_text("# mine")
    assert "--force" in ipmvole("init clean.csv", 2)
    assert (tmp_path / "study.toml").read_text() == "# mine"
    assert "an input" in ipmvole("init clean.csv --out clean.csv --force", 2)
    ipmvole("init clean.csv --force")
    assert "[columns]" in (tmp_path / "study.toml").read_text()


def test_check_shows_the_calendar_of_each_site():
    sites = trapped_site("heath", every(28, 6)), trapped_site("[bog]", [28, 56, 112])
    together(*sites).to_csv("a.csv", index=False)
    output = ipmvole("check a.csv")
    assert "heath  ######  6 trapped" in output and "[bog]  .##.#.  3 trapped" in output


def test_init_proposes_sites_effort_tags_trait_and_stage_by_size(tmp_path):
    records = together(trapped_site("a", every(28, 6)), trapped_site("b", every(28, 6), seed=1))
    age = (
        records["mass"].ge(30).map({True: "adult", False: "juvenile"}).mask(records.index % 2 == 0)
    )
    records = records.assign(age=age, r_ear="r" + records["id"], traps=50)
    records["reproductive"] = records["reproductive"].map({0: "no", 1: "parous"})
    records.rename(columns={"id": "l_ear", "mass": "Length (mm)"}).to_csv("a.csv", index=False)
    ipmvole("init a.csv")
    settings = tomllib.loads((tmp_path / "study.toml").read_text())
    proposed = {"id": "l_ear", "other_ids": ["r_ear"], "site": "grid", "effort": "traps"}
    assert proposed.items() <= settings["columns"].items()
    assert settings["trait"] == {"name": "length", "unit": "mm", "adult_from": 30}
    assert settings["codes"] == {"mature": ["parous"]}
    assert len(read_study("a.csv", config="study.toml").sites) == 2


def proposed(records):
    records.to_csv("a.csv", index=False)
    output = ipmvole("init a.csv --force")
    with open("study.toml", "rb") as file:
        return tomllib.load(file), " ".join(output.replace("#", "").split())


def test_init_finds_deaths_among_the_remarks():
    records = clean_records().assign(Notes="")
    last = (
        records[records["sex"].str.lower().str[0] == "m"]
        .drop_duplicates("id", keep="last")
        .index[:4]
    )
    records.loc[last, "Notes"] = ["MORT", "mort", "recap, died", "deadwood"]
    settings, output = proposed(records)
    assert settings["columns"]["fate"] == "Notes" and "TO DO: check that these values" in output
    assert settings["codes"]["removed"] == ["MORT", "recap, died"]
    assert read_study("a.csv", config="study.toml").captures["removed"].sum() == 3


def test_init_keeps_the_years_with_tags():
    records = summer_breeders(3, years=6, weeks=(34,), limit=lambda year: 999 * (year < 2))
    settings, _ = proposed(records.assign(year=records["date"].str[:4]))
    assert settings["select"] == {"where": {"year": [2002, 2003, 2004, 2005]}}
    assert "has a tag" in messages(read_study("a.csv"), "warning")
    study = read_study("a.csv", config="study.toml")
    assert len(study.sessions) == 4 and "has a tag" not in messages(study)


def test_init_asks_about_unsexed_animals_and_filler_tags():
    records = clean_records()
    unsexed = records["id"].isin(records["id"].unique()[::2])
    second = ("r" + records["id"]).mask(records.index < 3, "9999")
    records = records.assign(sex=records["sex"].mask(unsexed, "-"), r_ear=second)
    settings, output = proposed(records)
    assert settings["codes"]["missing_id"] == ["9999"] and "were never sexed" in output
    records.loc[5, "r_ear"] = "9998"
    assert "missing_id" not in proposed(records)[0]["codes"]


def test_check_keeps_out_of_another_studys_results(tmp_path):
    study = with_phases(read_study("clean.csv"))
    with staged_folder("results") as folder:
        write_csv(study.audit, folder / "audit.csv")
        write_csv(sessions_table(study), folder / "sessions.csv")
        (folder / "report.html").write_text("The report on clean.csv")
    before = {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}
    clean_records(seed=1).to_csv("other.csv", index=False)
    assert "Name another folder" in ipmvole("check other.csv --out results", 2)
    assert {path: path.read_bytes() for path in (tmp_path / "results").iterdir()} == before
    ipmvole("check clean.csv --out results")
    assert (tmp_path / "results/sessions.csv").read_bytes() == before[
        tmp_path / "results/sessions.csv"
    ]
    assert (tmp_path / "results/histories.csv").exists()
