"""Every form of one export gives the clean file's captures."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ipmvole.data_schema import read_study
from ipmvole.errors import InputError
from tests.data_schema.studies import assert_same, clean_records, entries, messages, read

RECORDS = clean_records()
TEXT = RECORDS.to_csv(index=False, lineterminator="\n")
LINES = TEXT.splitlines()
DATES = pd.to_datetime(RECORDS["date"])


@pytest.fixture(scope="module")
def clean():
    return read_study(RECORDS)


@pytest.fixture
def save(tmp_path):
    def write(content, name="captures.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def as_csv(records=RECORDS, **options):
    return records.to_csv(index=False, lineterminator="\n", **options)


def with_remarks(**remarks):
    return "\n".join(line + remarks.get(f"line{i}", "") for i, line in enumerate(LINES, 1))


def test_the_clean_records_are_read_as_written(clean):
    males = RECORDS[RECORDS["sex"] == "M"].sort_values(["id", "date"])
    assert clean.captures["id"].tolist() == males["id"].tolist()
    assert clean.captures["mass"].tolist() == males["mass"].astype(float).tolist()
    assert (
        clean.captures["step"].tolist() == ((DATES - DATES[0]).dt.days // 28)[males.index].tolist()
    )
    assert clean.captures["reproductive"].tolist() == (males["reproductive"] == "yes").tolist()
    assert clean.sessions["caught"].sum() == len(RECORDS) == len(clean.population)
    assert set(clean.audit["kind"]) == {"other_sex"}
    assert (clean.selected_share, clean.step_days) == (0.5, 28)


ACCENTED = with_remarks(line4="très léger £")
COMMAS = RECORDS.assign(mass=RECORDS["mass"].str.replace(".", ","))
FORMS = {
    "plain": TEXT,
    **{
        name: ACCENTED.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "cp1251": with_remarks(line4="полёвка").encode("cp1251"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "mixed line ends": TEXT.replace("\n", "\r\n", 9) + "\x1a",
    "semicolons": as_csv(sep=";"),
    "tabs": as_csv(sep="\t"),
    "bars": as_csv(sep="|"),
    "declared delimiter": "sep=;\n" + as_csv(sep=";"),
    "decimal commas": as_csv(COMMAS, sep=";"),
    "quoted decimal commas": as_csv(COMMAS),
    "units": as_csv(RECORDS.assign(mass=RECORDS["mass"] + " g")),
    "title rows": "Voles, north grid\nDate,2024-01-05\n\n" + TEXT,
    "padded title": "Voles;;;;;\n;;;;;\n" + as_csv(sep=";"),
    "empty rows": TEXT.replace("\n", "\n\n,,,,,\n  \n", 5),
    "footer": TEXT + "\nExported by the field database\n",
    "empty columns": "\n".join(f",{line},," for line in LINES),
    "trailing delimiters": "\n".join([LINES[0], *(line + "," for line in LINES[1:])]),
    "short rows": "\n".join(line.rstrip(",") for line in LINES),
    "padded": TEXT.replace(",", " \xa0, "),
    "upper case": TEXT.upper(),
    "all quoted": as_csv(quoting=csv.QUOTE_ALL),
    "repeated header": "\n".join([*LINES[:30], "\ufeff" + LINES[0], *LINES[30:]]),
    "line breaks": with_remarks(
        line3='"torn ear,\n\nsaid ""lively"""', line9='"a\nb, c, d, e, f, g"'
    ),
    "stray quotes": with_remarks(line3='"big one', line8='tail 2"', line12='"very" thin'),
    "ditto marks": with_remarks(line3="wet", line4='"', line5='"', line6='"'),
    "unquoted comma": with_remarks(line3="wet, cold, thin"),
    "unquoted line break": as_csv(RECORDS.iloc[:, ::-1]).replace("\n,", "\nwet\ncold,", 3),
    "shuffled": as_csv(RECORDS.sample(frac=1, random_state=1)),
    "reordered columns": as_csv(RECORDS.iloc[:, ::-1]),
    "formula ids": as_csv(RECORDS.assign(id='="' + RECORDS["id"] + '"')),
    "words": as_csv(RECORDS.replace({"M": " Male", "F": "FEMALE", "yes": "TRUE", "no": "0.0"})),
    "field words": as_csv(RECORDS.replace({"yes": "Scrotal", "no": "non-scrotal"})),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(form, clean, save):
    assert_same(read_study(save(FORMS[form])), clean)


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%Y%m%d"),
        *("%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A, %d %B %Y", "%Y-%m-%dT06:30:00Z"),
        *("%m/%d/%Y 11:30 PM", "%Y-%m-%d 00:00:00+02:00", "%dth of %B %Y"),
    ],
)
def test_date_forms(pattern, clean, save):
    assert_same(read_study(save(as_csv(RECORDS.assign(date=DATES.dt.strftime(pattern))))), clean)


def test_serial_numbers_roman_months_and_three_columns(clean):
    serial = (DATES - pd.Timestamp("1994-03-15")).dt.days + 34408
    assert_same(read_study(RECORDS.assign(date=serial + 0.25)), clean)
    roman = np.array(["III", "IV", "V", "VI", "VII", "VIII", "IX"])[DATES.dt.month - 3]
    assert_same(read_study(RECORDS.assign(date=DATES.dt.strftime("%d.") + roman + ".1994")), clean)
    parts = RECORDS.drop(columns="date").assign(Year=DATES.dt.year, Day=DATES.dt.day)
    assert_same(read_study(parts.assign(Month=DATES.dt.month)), clean)
    assert_same(read_study(parts.assign(Month=DATES.dt.month_name(), Year=94)), clean)


def test_typed_data_frames(clean):
    typed = RECORDS.assign(
        date=DATES.dt.tz_localize("Pacific/Auckland"),
        mass=RECORDS["mass"].astype("float32"),
        sex=RECORDS["sex"].astype("category"),
        reproductive=RECORDS["reproductive"] == "yes",
    )
    before = typed.copy()
    assert_same(read_study(typed), clean)
    assert_same(read_study(typed.set_index("id")), clean)
    pd.testing.assert_frame_equal(typed, before)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["About this study"])
    book.active.append(["Trapped by the river"])
    for title, records in sheets.items():
        sheet = book.create_sheet(title)
        sheet.append(["Voles"])
        sheet.append(list(records))
        for tag, date, mass, *rest in records.to_numpy():
            sheet.append([int(tag), datetime.date.fromisoformat(date), float(mass), *rest])
            sheet.cell(sheet.max_row, 1).number_format = "0000"
    book.save(path)
    return path


def test_a_workbook_with_a_cover_sheet_and_formatted_tags(clean, tmp_path):
    study = read_study(workbook(tmp_path / "voles.xlsx", {"Data": RECORDS}))
    assert_same(study, clean)
    assert study.origins["line"].tolist() == (clean.origins["line"] + 1).tolist()


def test_a_sheet_per_year_must_be_named(clean, tmp_path):
    path = workbook(tmp_path / "voles.xlsx", {"early": RECORDS[:30], "late": RECORDS[30:]})
    with pytest.raises(InputError, match=r'"early", "late".*file\.sheet'):
        read_study(path)
    assert_same(read(path, file={"sheet": ["early", "late"]}), clean)
    with pytest.raises(InputError, match='no sheet "middle"'):
        read(path, file={"sheet": "middle"})


def test_several_files_each_in_its_own_form(clean, save):
    day_first = RECORDS.assign(date=DATES.dt.strftime("%d/%m/%Y"))
    settled = DATES < "1994-05-01"
    open_order = ~settled & (DATES.dt.day <= 12)
    files = [
        save(as_csv(day_first[settled], sep=";").encode("utf-16"), "a.csv"),
        save(as_csv(day_first[open_order].iloc[:, ::-1]).upper(), "b.csv"),
        RECORDS[~settled & ~open_order],
    ]
    study = read_study(files)
    assert_same(study, clean)
    assert list(study.sources) == ["a.csv", "b.csv", "DataFrame"]
    assert "b.csv were read day-first" in messages(study, "warning")


def test_a_file_given_twice_or_lacking_a_column_is_refused(save):
    with pytest.raises(InputError, match="given twice"):
        read_study([save(TEXT), save(TEXT, "copy.csv")])
    with pytest.raises(InputError, match=r'b\.csv: there is no column "sex"'):
        read_study([save(TEXT), save(as_csv(RECORDS.drop(columns="sex")), "b.csv")])


def test_line_numbers_are_those_of_the_file(save):
    text = "Title\n\n" + with_remarks(line2='"one\ntwo"') + "\nZ1,1994-03-15,heavy,M,no,"
    study = read_study(save(text))
    assert entries(study, "unreadable_mass")["line"].tolist() == [
        len(io.StringIO(text).readlines())
    ]


def test_ids_stay_text(save):
    tags = ["0100", "100", "1E2", "100.0"]
    study = read_study(save(TEXT + "".join(f"{t},1994-03-15,20,M,no,\n" for t in tags)))
    assert set(tags) <= set(study.captures["id"])


def test_a_stated_code_page_gives_the_right_letters(save):
    path = save((TEXT + "Ж1,1994-03-15,20,M,no,").encode("cp1251"))
    assert entries(read_study(path), "code_page")["line"].tolist() == [len(LINES) + 1]
    assert "Ж1" in set(read(path, file={"encoding": "cp1251"}).captures["id"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n ,\n", "empty|column names"),
        (LINES[0], "no rows under"),
        ("\n".join(LINES[1:]), "column"),
        (bytes(range(256)), "not a table"),
        (b"\xd0\xcf\x11\xe0....", r"\.xls workbook"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (TEXT.encode("utf-16")[:-1], "file.encoding"),
        (TEXT.replace("mass", "weight"), 'no column "mass".*columns.mass = "weight"'),
        (TEXT.replace("date", "when"), 'no column "date" or "session"'),
        (TEXT.replace("reproductive", "x"), '"reproductive" or "stage"'),
        (TEXT.replace("remarks", "Mass"), 'more than one column is called "mass"'),
        (TEXT + "Z1,1994-03-15,20,5,M,no,wet", rf"line {len(LINES) + 1}.*7 cells"),
        (TEXT + "Z1,1994-03-15,20,5,M,no,", "7 cells"),
        (as_csv(RECORDS.assign(date="spring")), 'line 2, column "date": "spring" is not a date'),
        (as_csv(RECORDS.assign(mass="heavy")), '"heavy" is not a mass'),
        (as_csv(RECORDS.assign(mass="")), "no animal was weighed"),
        (as_csv(RECORDS.assign(id="NA")), "not a usable tag"),
        (as_csv(RECORDS.assign(date="")), "No row has a date"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_unusable_files_name_the_cause(content, message, save):
    with pytest.raises(InputError, match=message):
        read_study(save(content))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_study(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="not a file"):
        read_study(tmp_path)


def test_an_oversized_file_is_refused_unread(save, monkeypatch):
    monkeypatch.setattr("ipmvole.tables.table.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="the limit is"):
        read_study(save(TEXT))
