"""Workbooks that hide values, aligned text, and the files of other programs. All synthetic."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from ipmvole import InputError, read_study
from ipmvole.tables.dates import parse_dates
from ipmvole.tables.table import read_table

NAMES = ["id", "date", "mass"]


def workbook(path, rows, merged=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in [[*NAMES, "other"], *rows]:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def read(path):
    return read_table(path, expected=NAMES, only_expected=True)


def test_a_formula_without_a_value_stops_until_the_value_is_stored(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", [["a", 1, 20, "=1+1"], ["b", 1, "=40-10"], ["c", 1, '=""']]
    )
    with pytest.raises(InputError, match=r'line 3, column "mass".*2 such cells.*save it'):
        read(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
            text = text.replace(b"10</f><v/>", b"10</f><v>30</v>")
            new.writestr(name, text.replace(b'<c r="C4"', b'<c r="C4" t="str"'))
    assert read(tmp_path / "b.xlsx").cells["mass"].tolist() == ["20", "30", ""]


def test_serial_dates_follow_the_workbooks_date_system(tmp_path):
    rows = [["a", 24851, 20], ["a", datetime.date(1972, 1, 15), 20]]
    table = read(workbook(tmp_path / "a.xlsx", rows, epoch=MAC_EPOCH))
    assert parse_dates(table, "date").values.astype(str).tolist() == ["1972-01-15"] * 2


def test_a_merged_cell_holds_for_its_rows_and_no_others(tmp_path):
    rows = [["a", 7, 20], ["b", None, 21], ["c", None, 22], ["d", 8, 23], ["e", None, 24]]
    table = read(workbook(tmp_path / "a.xlsx", rows, merged=["B2:B3", "B5:B6"]))
    assert table.cells["date"].tolist() == ["7", "7", "", "8", "8"]


ALIGNED = """id date mass reproductive
k1   2031-01-06  21 no
k1   2031-02-03  27 yes
 k22 2031-02-03 9 no
"""


@pytest.mark.parametrize("config", [{}, {"file": {"delimiter": " "}}])
def test_columns_aligned_with_spaces(config, tmp_path):
    (tmp_path / "a.txt").write_text(ALIGNED)
    captures = read_study(tmp_path / "a.txt", config=config).captures
    assert len(captures) == 3 and captures["id"].nunique() == 2


def test_a_blank_among_aligned_columns_is_not_guessed(tmp_path):
    (tmp_path / "a.txt").write_text(ALIGNED.replace("27", "  "))
    with pytest.raises(InputError, match=r"line 3.*Write NA"):
        read(tmp_path / "a.txt")
    (tmp_path / "a.txt").write_text(ALIGNED.replace("27", "NA"))
    assert read(tmp_path / "a.txt").cells["mass"].tolist() == ["21", "NA", "9"]


def test_single_spaces_that_are_stated_can_enclose_a_blank(tmp_path):
    (tmp_path / "a.txt").write_text("id mass date\na  1\nb 20 2\n")
    assert read_table(tmp_path / "a.txt", delimiter=" ").cells["mass"].tolist() == ["", "20"]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("/* voles,\n 1994 */\n/* a */ 1010 1;\n0A0J -1;\n0110 1 0 23.5;\n", "MARK"),
        ("# Session ID Occasion Detector\nwet 1 1 A3\nwet 1 2 A4\n", "secr"),
        ("wet 1 1 A3\nwet 1 2 A4\nwet 2 2 B1\nwet 3 4 B1\n", "secr"),
        ("Session,ID,Occasion,Detector\nwet,1,1,A3\n", "secr"),
        ("ch,freq,sex\n0101,1,M\n1100,1,F\n", "capture histories"),
        ("id,sex,mass_1,mass_2,mass_3\na,M,20,,24\n", "wide table"),
        ("id,sex,1994-01-03,1994-02-03,1994-03-03\na,M,20,,24\n", "wide table"),
    ],
)
def test_another_layout_is_named_for_what_it_is(text, named, tmp_path):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=f"{named}.*a row for each capture"):
        read_study(tmp_path / "a.txt")


def test_repeated_weighings_do_not_make_a_long_table_wide():
    columns = ["animal", "trap date", "mass1", "mass2", "mass3"]
    assert read_table(pd.DataFrame([range(5)], columns=columns), expected=NAMES).columns == columns
