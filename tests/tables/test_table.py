"""Narrow tables, and numbers and dates decided from their column."""

import numpy as np
import pandas as pd
import pytest

from ipmvole.errors import InputError
from ipmvole.tables.dates import parse_dates
from ipmvole.tables.numbers import parse_numbers
from ipmvole.tables.table import read_table


def column(*cells):
    return read_table(pd.DataFrame({"x": cells}))


@pytest.mark.parametrize(
    "text",
    [
        "count\n1.5\n2\n30\n",
        "Voles\n\ncount\n1,5\n2\n30\n",
        "Voles, Finland\nyear,count\n1990,1.5\n1991,2\n1992,30\n",
        "Voles;\nyear;count\n1990;1,5\n1991;2,0\n1992;30,0\n",
    ],
)
def test_narrow_tables_need_no_expected_names(text, tmp_path):
    (tmp_path / "counts.csv").write_text(text)
    assert parse_numbers(read_table(tmp_path / "counts.csv"), "count").values.tolist() == [
        1.5,
        2,
        30,
    ]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "2,5"], [1234, 2.5]),
        (["1.234", "2"], [1.234, 2]),
        (["1 234,5", "1,234,567", "1.234,5", "−3", "2e1"], [1234.5, 1234567, 1234.5, -3, 20]),
        (["２.５", "2,5"], [2.5, 2.5]),
    ],
)
def test_numbers(cells, numbers):
    assert parse_numbers(column(*cells), "x").values.tolist() == numbers


def test_an_open_decimal_mark_is_asked_for():
    with pytest.raises(InputError, match=r'line 3, column "x": "1,234".*file\.decimal'):
        parse_numbers(column("7", "1,234"), "x")
    assert parse_numbers(column("7", "1,234"), "x", decimal=",").values[1] == 1.234


def test_missing_marks_differ_from_unreadable_numbers():
    values, unreadable = parse_numbers(column("NA", "-", "n/a", ">50", "23?", "inf", "1e999"), "x")
    assert np.isnan(values).all()
    assert unreadable.tolist() == [False] * 3 + [True] * 4


def dates(*cells, **options):
    return parse_dates(column(*cells), "x", **options).values.astype(str).tolist()


def test_one_date_settles_the_order_of_all():
    assert dates("03/04/1994", "13/04/1994") == ["1994-04-03", "1994-04-13"]
    assert dates("03/04/1994", "04/13/1994") == ["1994-03-04", "1994-04-13"]
    assert dates("03/03/1994", "04/04/1994") == ["1994-03-03", "1994-04-04"]


def test_an_open_order_is_asked_for():
    with pytest.raises(InputError, match=r"line 2.*3 April 1994 or 4 March 1994.*time\.date_order"):
        dates("03/04/1994", "01/05/1994")
    assert dates("03/04/1994", order="month-first") == ["1994-03-04"]


def test_contradicting_orders_are_refused_but_one_slip_is_only_unreadable():
    with pytest.raises(InputError, match=r"can only be.*time\.date_order"):
        dates("13/04/1994", "04/14/1994")
    many = pd.date_range("1994-01-01", periods=200).strftime("%d/%m/%Y")
    assert dates(*many, "04/14/1994")[-2:] == ["1994-07-19", "NaT"]


def test_two_digit_years():
    assert dates("31/12/99", "15/01/00") == ["1999-12-31", "2000-01-15"]
    assert dates("14/03/05", "28/04/05") == ["2005-03-14", "2005-04-28"]
    with pytest.raises(InputError, match="year-first"):
        dates("15-03-14", "15-04-28")


def test_a_half_converted_spreadsheet_column_is_refused():
    with pytest.raises(InputError, match="swapped"):
        dates("1994-03-04", "1994-05-06", "1994-02-07", "13/04/1994", "20/05/1994", "25/06/1994")


def test_impossible_dates_and_other_languages():
    assert dates("1994-02-30", "19941301", "7", "1994.5", "13 jui 1994") == ["NaT"] * 5
    assert dates("3. März 1994", "3 févr. 1994", "Sept 1994") == [
        "1994-03-03",
        "1994-02-03",
        "1994-09-01",
    ]
