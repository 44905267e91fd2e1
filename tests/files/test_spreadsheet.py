import csv

import pandas as pd
from hypothesis import example, given
from hypothesis import strategies as st

from ipmvole.data_schema.export import sessions_table
from ipmvole.files import write_csv
from ipmvole.tables.table import read_table
from tests.data_schema.studies import clean_records, read


@given(st.text('=+-@ \t\r\n",;a1é', min_size=1))
def test_no_text_is_written_as_a_formula_and_numbers_stay_numbers(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    write_csv(pd.DataFrame({text: [text], "number": [-1.5]}), path)
    with path.open(newline="", encoding="utf-8") as file:
        header, row = csv.reader(file)
    assert header[0] == row[0] and row[0] in (text, f"'{text}") and row[1] == "-1.5"
    assert not row[0].lstrip().startswith(tuple("=+-@"))


@given(st.text("=+-@'a1", min_size=1))
@example("'+a")
def test_text_reads_back_as_it_was(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    write_csv(pd.DataFrame({"phase": [text], "+rain": [-1.5]}), path)
    assert read_table(path, expected=["phase"]).cells.to_dict("list") == {
        "phase": [text],
        "+rain": ["-1.5"],
    }


def test_phases_come_back_from_our_own_sessions_file(tmp_path):
    records = clean_records()
    study = read(
        records.assign(phase=["+food" if d < "1994-07" else "-food" for d in records.date])
    )
    write_csv(sessions_table(study), tmp_path / "sessions.csv")
    for source in (tmp_path / "sessions.csv", pd.read_csv(tmp_path / "sessions.csv")):
        assert list(read(records, source).phases) == ["+food", "-food"]
