"""Each message that advises a setting, on synthetic records: the advice makes the fault go."""

import ast
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ipmvole import data_schema
from ipmvole.data_schema import Settings, settings_to_dict
from ipmvole.data_schema.sufficiency import obstacles
from ipmvole.errors import InputError
from tests.data_schema.studies import (
    clean_records,
    every,
    messages,
    mice,
    neon,
    night,
    read,
    reissued,
    summer_breeders,
    together,
    trapped_site,
    with_rows,
)

CLEAN = clean_records()
MASS = CLEAN["mass"].astype(float)
STEP = (pd.to_datetime(CLEAN["date"]) - pd.Timestamp(night(0))).dt.days // 28
THIRD, AGAIN = CLEAN.index % 3 == 0, CLEAN["id"].duplicated()
PREGNANT = np.where(THIRD & (CLEAN["sex"] == "F"), "yes", "no")
TWICE = pd.concat([CLEAN, CLEAN.assign(id="other" + CLEAN["id"])], ignore_index=True)
UNDATED = CLEAN.drop(columns="date")
YEARLY = UNDATED.assign(year=2000 + STEP // 4, session=STEP % 4 + 1)
SITES = together(*(trapped_site(s, every(28, 6), i, tags="") for i, s in enumerate("AB")))
GRIDS = CLEAN.assign(grid=np.where(THIRD, "A", "B"))
STRAY = with_rows(("X", 200))
WAVE = together(
    *(
        trapped_site(f"s{step}-", [28 * step], animals=count, catch=1)
        for step, count in enumerate([20, 20, 20, 20, 24, 29, 33, 33, 29, 24, 20, 20, 20, 20])
    )
).drop(columns="grid")
BARE = {"mass": "", "sex": "", "reproductive": ""}


def some(records=CLEAN, where=THIRD, **changes):
    """The records, with other values in a third of the rows."""
    return records.assign(**{k: records[k].mask(where, v) for k, v in changes.items()})


def case(fault, records, advice=None, settings="", sessions=None):
    """Without `advice`, the first line of settings in the message is applied as it stands."""
    return pytest.param(fault, records, advice, settings, sessions, id=advice or fault)


# fmt: off
CASES = [
    # A few sessions a year
    case("no regular calendar", summer_breeders(1, 3, weeks=(8, 24, 32)),
         settings="time.step_days = 84"),
    case("Phases are whole years", summer_breeders(2, 17, swing=1.0)),
    case("years of trapping", summer_breeders(2, 5), settings="phases.whole_years = true"),
    case("will pass for", summer_breeders(3, 8, weeks=(34,), limit=lambda year: 90 - 2 * year),
         settings='audit.below_tagging = "flag"'),
    # Columns
    case('no column "id"', CLEAN.rename(columns={"id": "Tag"}).assign(uid=CLEAN.index)),
    case('no column "mass"', CLEAN.rename(columns={"mass": "Weight"})),
    case('no column "date"', CLEAN.rename(columns={"date": "Datum"})),
    case('no column "masses"', CLEAN, settings='columns.mass = "masses"'),
    case('no column "pitt"', CLEAN.assign(pit=""), settings='columns.other_ids = "pitt"'),
    case("tell adults from", CLEAN.drop(columns="reproductive"), "trait.adult_from = 24"),
    case('no column "sex", which', [CLEAN[:9], CLEAN[9:].drop(columns="sex")]),
    case("looks like the sex", CLEAN.rename(columns={"sex": "Gender"})),
    case("looks like the previous id", CLEAN.assign(old_tag="")),
    case("is not an effort", some(CLEAN.assign(effort="9"), ~THIRD, effort="lots")),
    case("is one of 1,001 sites", CLEAN.sample(1001, replace=True, random_state=0).assign(
        site=range(1001)), 'columns.site = ""'),
    case("is not a date", CLEAN.assign(date="x", when=CLEAN["date"]), 'columns.date = "when"'),
    case("No row has a date", CLEAN.assign(date="", n=STEP), 'columns.session = "n"'),
    case("settles it", CLEAN.assign(date=[f"0{step + 1}/01/1994" for step in STEP]),
         'time.date_order = "month-first"'),
    case("file.decimal", CLEAN.assign(mass=[f"1,{mass:03.0f}" for mass in MASS]),
         'file.decimal = ","'),
    case("looks wrong", CLEAN.assign(id="č" + CLEAN["id"]).to_csv(index=False).encode("cp1250"),
         'file.encoding = "cp1250"'),
    case("They disagree", CLEAN.assign(g=MASS + 1), 'columns.mass = "g"',
         'columns.mass = ["mass", "g"]'),
    case("does not behave like a tag", mice(), 'columns.id = "id"', 'columns.id = "trap"'),
    # Selection
    case("far apart", together(neon(siteID="AAAA"), neon(siteID="BBBB", tagID="R2"))),
    case("name of a site", GRIDS.replace({"A": "NA", "B": "SA"})),
    case("the commonest", some(CLEAN.assign(species="A"), ~CLEAN["id"].lt("0120"), species="B")),
    case("No row is left", CLEAN.assign(status="x"), "codes.not_trapped = []",
         'codes.not_trapped = "x"'),
    case("No row is left", CLEAN.assign(session=STEP - 9), 'audit.negative_session = "keep"',
         'audit.negative_session = "drop"'),
    case("selects a place", CLEAN.assign(kind=STEP < 4), 'columns.species = "kind"',
         'select.where.kind = "True"'),
    case("as one population", GRIDS, None, 'time.calendar = "pooled"\ncolumns.site = "grid"'),
    case("No animal is male", CLEAN.assign(sex="F"), 'select.sex = "female"'),
    case("No animal is male", CLEAN.assign(sex="F")),
    # Tags
    case("not a usable tag", CLEAN.assign(id="", toe=CLEAN["id"]), 'columns.id = "toe"'),
    case("not a usable tag", CLEAN[:1], "codes.missing_id = []", 'codes.missing_id = "0095"'),
    case("circle", CLEAN, "tags.replaced = {}", 'tags.replaced = {a = "b", b = "a"}'),
    case("all but the same", some(id=CLEAN["id"].str.replace("0", "O"))),
    case("fault: no tag", some(id="")),
    case("are counted as caught", with_rows(*[("", 1, BARE)] * 9, species="A")),
    case("are not counted", with_rows(*[("", 1, BARE | {"length": 6})] * 9), None,
         "format_version = 1"),
    case("issued again, and", reissued()),
    case("marked new, but", CLEAN.assign(new="yes")),
    case("long gap", reissued().drop(columns="new"), None, "time.max_gap_steps = 1"),
    case("after death", CLEAN.assign(fate="dead")),
    case("under two species", some(CLEAN.assign(species="A"), species="B")),
    case("under two sexes", some(sex="F")),
    case("occur at more than one site, and", GRIDS),
    case("number its own", SITES),
    case("caught together", with_rows(*[("X", i, {"sex": x}) for x in "MF" for i in (1, 2)])),
    # Codes
    case("fault: sex missing", some(where=CLEAN["id"] < "0105", sex="")),
    case("sex code not", some(sex="S"), 'codes.male = ["M", "S"]\ncodes.female = "F"'),
    case("not a code", CLEAN.replace({"M": "1", "F": "2"}), "codes.male = 1\ncodes.female = 2"),
    case("reproductive code not", some(reproductive="Z"),
         'codes.reproductive = "yes"\ncodes.non_reproductive = ["no", "Z"]'),
    case("ever reproductive", CLEAN, 'codes.reproductive = "yes"', 'codes.reproductive = "S"'),
    case("ever reproductive", CLEAN.assign(reproductive="no", testes=CLEAN["reproductive"]),
         'columns.reproductive = "testes"'),
    case("No female is ever", some(where=CLEAN["sex"] == "F", reproductive="no"),
         'select.sex = "male"', 'select.sex = "both"'),
    case("blanks are taken as unknown", CLEAN.replace({"no": ""})),
    case("blanks are taken as unknown", CLEAN.replace({"no": "-"}), None,
         'codes.non_reproductive = "no"'),
    case("taken as released", some(CLEAN.assign(fate="dead"), fate="D")),
    case("taken as released", some(CLEAN.assign(fate="dead"), fate="D"), None,
         'codes.removed = "D"'),
    case("have no stage", some(CLEAN.assign(stage="-", reproductive=""), ~AGAIN, stage="j")),
    case("have no stage", CLEAN.assign(stage="?", reproductive="no"), "trait.adult_from = 24"),
    case("juvenile after being", some(CLEAN.assign(stage="a"), stage="j")),
    case("recorded as reproductive", CLEAN.assign(stage="j")),
    case("no column of fates", some(CLEAN.assign(how=""), ~AGAIN & THIRD, how="in"),
         'columns.new = "how"', 'codes.added = "in"'),
    case("counts as brought in", some(CLEAN.assign(new=""), ~AGAIN & THIRD, new="in"),
         'codes.added = "in"', 'codes.added = "out"'),
    # Sizes
    case("at several captures", with_rows(*[(x, i, {"mass": 200}) for x in "XYZ" for i in (1, 2)]),
         "audit.mass_range = [1, 900]"),
    case("is not a mass", CLEAN.assign(mass=CLEAN["mass"] + " mm"), 'trait.unit = "mm"'),
    case("is not a mass", some(where=~THIRD, mass="nw"), 'codes.missing_mass = "nw"'),
    case("no animal was weighed", CLEAN.assign(mass="", g=MASS), 'columns.mass = "g"'),
    case("mass is unreadable", some(mass="nw"), 'codes.missing_mass = "nw"'),
    case("impossible mass", some(mass="999"), "codes.missing_mass = 999"),
    case("not a possible", with_rows(("X", 1, {"mass": 835})), "audit.mass_range = [1, 900]",
         'audit.impossible_mass = "stop"'),
    case("had a mass outside", some(where=CLEAN.index < 4, mass="835"),
         "audit.mass_range = [1, 900]"),
    case("mass jumps", some(mass="70"), "audit.mass_jump_ratio = 5"),
    case("read as grams", CLEAN.assign(mass=MASS / 1000), 'trait.unit = "kg"'),
    case("below zero", some(mass=-MASS)),
    case("code for missing", CLEAN, sessions=pd.DataFrame(
        {"date": [night(0), night(1)], "rain": [4, -9999]})),
    # Time
    case("had to share a step", CLEAN.assign(session=STEP), None, "time.step_days = 56"),
    case("lies very far", STRAY, 'audit.stray_date = "drop"'),
    case("lie far outside", STRAY, settings='audit.stray_date = "flag"'),
    case("from the other dates", CLEAN.assign(session=STEP % 2)),
    case("from the other dates", CLEAN.assign(session=STEP // 2), "audit.far_date_days = 40"),
    case("far from its session", some(CLEAN.assign(session=STEP), CLEAN.index % 9 == 0,
                                      session=(STEP + 4) % 8)),
    case("time steps", with_rows(("X", 190)), "time.step_days = 28",
         'time.step_days = 1\naudit.stray_date = "flag"'),
    case("days after the session", CLEAN, None,
         'time.step_days = 20\naudit.uneven_interval = "stop"'),
    case("far from a whole", CLEAN, "time.step_days = 28",
         'time.step_days = 20\ntime.intervals = "whole"'),
    case("A longer time", CLEAN, "time.step_days = 28", "time.step_days = 7"),
    case("longer than a step", CLEAN, "time.night_gap_days = 3",
         "time.step_days = 28\ntime.night_gap_days = 30"),
    case("is earlier than", CLEAN.assign(session=9 - STEP), None, 'time.steps_from = "sessions"'),
    case("no row has one", CLEAN.assign(n=STEP), 'columns.session = "n"',
         'time.steps_from = "sessions"'),
    case("needs a year", YEARLY.rename(columns={"year": "y"}), 'columns.year = "y"',
         "time.sessions_restart = true"),
    case("seem to start again", YEARLY, settings="time.sessions_restart = false"),
    case("counts as one step", YEARLY, "time.step_days = 28"),
    case("do not show it", CLEAN.assign(n=50), 'columns.effort = "n"', 'time.effort = "column"'),
    case("Effort is trap", CLEAN.assign(effort=STEP + 50)),
    # Phases
    case("too short for four", CLEAN, 'phases.source = "season"'),
    case("no fluctuation", WAVE, "phases.noise = 0.5\nphases.dip = 0.9"),
    case("have no dates", UNDATED.assign(session=STEP, when=CLEAN["date"]), 'columns.date = "when"',
         'phases.source = "year"'),
    case("only one", GRIDS.rename(columns={"grid": "g"}), 'columns.site = "g"',
         'phases.source = "site"'),
    case("differs from other rows", CLEAN.assign(phase=THIRD)),
    case("phase differs", CLEAN.assign(phase="wet"), sessions=pd.DataFrame(
        {"date": [night(0), night(1)], "phase": "dry"})),
    # Enough to fit
    case("at most 100", trapped_site("A", every(28, 200), animals=4, catch=1).pipe(
        lambda records: records.assign(phase=records["date"]))),
    case("adult stage has", CLEAN.drop(columns="reproductive"), "trait.adult_from = 24",
         "trait.adult_from = 240"),
    case("no recaptures", CLEAN.assign(id=CLEAN.index, toe=CLEAN["id"]), 'columns.id = "toe"'),
    case("two steps in a row", CLEAN, "time.step_days = 28", "time.step_days = 14"),
    case("gained exactly", CLEAN.assign(mass=30, g=MASS), 'columns.mass = "g"'),
    case("No male is ever recorded", CLEAN, 'codes.reproductive = "yes"',
         'codes.reproductive = "S"'),
    # Pregnancy and groups
    case("seems to record pregnancy", CLEAN.assign(preg=PREGNANT), settings='select.sex = "both"'),
    case("No female is ever pregnant", CLEAN.assign(preg=np.where(PREGNANT == "yes", "G", "")),
         'codes.pregnant = "G"', 'select.sex = "both"\ncolumns.pregnant = "preg"'),
    case("have no groups", TWICE, 'columns.group = "sex"',
         'select.sex = "both"\nphases.source = "group"'),
    case("names the column of sex", TWICE, settings='columns.group = "sex"'),
]
# fmt: on
ADVISED = re.compile(r'\b[a-z]+\.[a-z_]+ = (?:"[^"]*"|\[[^]]*\]|\{[^}]*\}|true|false)')


def said(records, sessions, config):
    try:
        study = read(records, sessions, **config)
    except InputError as error:
        return [str(error)], None
    return [*(note.message for note in study.notes), *obstacles(study)], study


@pytest.mark.parametrize(("fault", "records", "advice", "settings", "sessions"), CASES)
def test_following_the_advice_ends_the_fault(fault, records, advice, settings, sessions, tmp_path):
    if isinstance(records, bytes):
        (tmp_path / "captures.csv").write_bytes(records)
        records = tmp_path / "captures.csv"
    config = tomllib.loads(settings)
    message = next(text for text in said(records, sessions, config)[0] if fault in text)
    for section, values in tomllib.loads(advice or ADVISED.search(message)[0]).items():
        assert all(f"{section}.{name}" in message for name in values)
        config[section] = config.get(section, {}) | values
    after, study = said(records, sessions, config)
    assert study is not None, after
    # The program may still say what the chosen setting did, but no longer as a warning.
    assert message not in after and fault not in messages(study, "warning")


def test_every_setting_that_a_message_names_is_tried():
    sections = {k: v for k, v in settings_to_dict(Settings()).items() if isinstance(v, dict)}
    names = {f"{section}.{name}" for section, values in sections.items() for name in values}
    advised = {
        name
        for path in Path(data_schema.__file__).parent.rglob("*.py")
        if path.name != "template.py" and path.parent.name != "settings"
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for name in re.findall(r"(?:[Ss]et|[Cc]heck|raise|[Ll]ower|under) (\w+\.\w+)", node.value)
    }
    tried = ""
    for fault, records, advice, settings, sessions in (one.values for one in CASES):
        if advice is None:
            texts = said(records, sessions, tomllib.loads(settings))[0]
            advice = ADVISED.search(next(text for text in texts if fault in text))[0]
        tried += f"{advice}\n"
    assert {name for name in advised & names if f"{name} =" not in tried} == set()
