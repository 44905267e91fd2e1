import numpy as np
import pandas as pd

from ipmvole.display import Cell, as_html, as_text, tabulate, tabulate_columns, words
from ipmvole.errors import Note

LABEL = "<b>wet [red]:cat:"


def test_values_are_written_by_their_type():
    frame = pd.DataFrame({"year": [1994, 1995], "x": [1 / 3, np.nan], "y": [12345.6, 1e-9]})
    table = tabulate(frame.assign(kept=[True, False], label=["a", None]))
    assert [list(map(str, row)) for row in table.rows] == [
        ["1994", "0.3333", "12346", "true", "a"],
        ["1995", "–", "1e-09", "false", "–"],
    ]
    assert table.numeric == [True, True, True, False, False]


def test_text_stays_text_wherever_it_stands():
    result = LABEL, pd.DataFrame({LABEL: [LABEL]}), [Note("warning", "mesh", LABEL)]
    assert "<b>" not in as_html(*result) and as_html(*result).count("&lt;b&gt;wet") == 4
    assert as_text(*result).splitlines() == [LABEL, LABEL, LABEL, f"warning: {LABEL}"]
    columns = {"a": ("A", words), "b": ("B", lambda text: Cell(text, text, strong=True))}
    page = tabulate_columns("", pd.DataFrame({"a": ["x"], "b": ["<i>"]}), columns).html()
    assert '<td>x</td><td class="number"><b>&lt;i&gt;</b> <small>&lt;i&gt;</small></td>' in page


def test_a_long_table_shows_both_ends_and_says_what_it_left_out():
    lines = as_text("Steps", pd.DataFrame({"step": range(1000)}), synthetic=True).splitlines()
    assert lines[0] == "Steps (synthetic data)" and lines[-1] == "42 of 1,000 rows are shown."
    assert [lines[index].strip() for index in (2, 23, -2)] == ["0", "...", "999"]
