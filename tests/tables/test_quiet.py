"""Other libraries' warnings do not reach the user, and their habits do not mislead the reader."""

import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

import ipmvole
from ipmvole.tables.table import read_table

VALIDATION = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rows", [3, 700])
def test_data_validation_in_a_workbook_is_passed_over(tmp_path, rows):
    book = openpyxl.Workbook()
    for row in [("id", "mass"), *((f"a{i}", 20) for i in range(rows))]:
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "a.xlsx", "w") as checked,
    ):
        for name in plain.namelist():
            checked.writestr(name, plain.read(name).replace(b"</worksheet>", VALIDATION))
    assert len(read_table(tmp_path / "a.xlsx").cells) == rows


def test_no_missing_date_lacks_a_unit():
    """Newer versions of NumPy warn of one, whichever version runs this test."""
    unitless = re.compile(r"(?:datetime|timedelta)64\(\s*[\"']nat[\"']\s*\)", re.IGNORECASE)
    files = Path(ipmvole.__file__).parent.rglob("*.py")
    assert [path.name for path in files if unitless.search(path.read_text("utf-8"))] == []


def test_a_value_that_is_an_expected_name_makes_no_header(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,c,d,e\nx1,PEMA,M,species,21\nx2,PEMA,F,species,24\n")
    assert read_table(tmp_path / "a.csv", expected=["species"]).columns == list("abcde")
