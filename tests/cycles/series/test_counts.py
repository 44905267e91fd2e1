import numpy as np
import pandas as pd
import pytest

from ipmvole.cycles import describe, read_counts
from ipmvole.errors import InputError

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "counts.csv").write_text(text, encoding=encoding)
        return read_counts(tmp_path / "counts.csv", **options)

    return read


def columns(counts):
    return {name: values.tolist() for (_, name), values in counts.series.items()}


@pytest.mark.parametrize(
    ("text", "steps_per_year"),
    [
        ("year,count\n2001,5\n2002,0\n2004,7\n", 1),
        ("Voles at the station\n\nYr;Count\n2004;7,0\n2001;5,0\n2002;0\n2003;NA\nTotal;12\n", 1),
        ("date,count\n2001-09-20,5\n2002-10-02,0\n2004-09-14,7\n", 1),
        ("date,count\n30/01/2001,5\n01/03/2001,0\n01/05/2001,7\n", 12),
        ("year,month,count\n2001,Nov,5\n2001,Dec,0\n2002,Feb,7\n", 12),
        ("year,count\n2001.25,5\n2001.75,0\n2002.75,7\n", 2),
        ("session,count\n4,5\n5,0\n7,7\n", None),
        ("count\n5\n0\n\n7\n", None),
        (
            "session,date,trapped,count,phase\n1,2001-01-01,True,5,peak\n2,2001-01-29,True,0,peak\n"
            "3,,False,0,peak\n4,2001-03-26,True,7,peak\n",
            pytest.approx(365.25 / 28),
        ),
    ],
)
def test_missed_steps_are_gaps_and_zeros_are_zeros(read, text, steps_per_year):
    counts = read(text)
    np.testing.assert_array_equal(counts.series.squeeze(), [5, 0, NAN, 7])
    assert counts.steps_per_year == steps_per_year


def test_long_and_wide_tables_give_the_same_series(read):
    expected = {"Mýra": [1, 2], "vole": [3, 4]}
    assert columns(read("year,Mýra,vole,notes\n1,1,3,wet\n2,2,4,\n", "utf-16")) == expected
    long = read("species,year,density\nMýra,1,1\nvole,1,3\nMýra,2,2\nVole.,2,4\n")
    assert columns(long) == expected
    assert any('"Vole." was read as "vole"' in note.message for note in long.notes)


def test_seasons_of_a_year_are_separate_series(read):
    counts = read("year,season,n\n1,spring,1\n1,autumn,8\n2,spring,2\n2,autumn,9\n")
    assert columns(counts) == {"spring": [1, 2], "autumn": [8, 9]}


def test_named_columns(read):
    text = "when,area code,voles,effort\n1,a,1,50\n2,a,2,50\n1,b,3,50\n2,b,4,50\n"
    counts = read(text, time="WHEN", by="area code", columns="voles", steps_per_year=1)
    assert columns(counts) == {"a": [1, 2], "b": [3, 4]}
    assert any('Not used: "effort"' in note.message for note in counts.notes)


def test_runs_are_described_apart_and_only_their_own_series_compared():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [[1, 2], ["a", "b"], range(2000, 2020)], names=["run", "species", "year"]
    )
    census = pd.DataFrame({"density": rng.integers(1, 99, 80)}, index)
    counts = read_counts(census)
    table = counts.describe()
    assert counts.start == 2000
    assert table.query("descriptor == 'synchrony'").series.tolist() == ["a and b"] * 2
    own = table.query("run == '2' and series == 'b'").drop(columns=["run", "series"])
    pd.testing.assert_frame_equal(own.reset_index(drop=True), describe(census.density.iloc[60:]))


def test_a_stray_label_gets_a_warning(read):
    rows = [f"{year},{'vloe' if year == 4 else 'vole'},3" for year in range(9)]
    note = read("\n".join(["year,species,count", *rows])).notes[-1]
    assert note.level == "warning" and '"vloe" (first on line 6)' in note.message


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,count\n1,4\n2,many\n", {}, 'counts.csv, line 3, column "count": "many"'),
        ("year,count\n1,4\n2,-999\n", {}, 'line 3, column "count": "-999" is negative'),
        ("year,count\n1,4\n1,5\n", {}, "line 3.*same step as line 2.*--by"),
        ("year,count\n1,4\n,5\n", {}, "line 3.*gives no time"),
        ("year,count\n2001,4\n2002,5\n20003,1\n", {}, 'line 4.*"20003" lies far'),
        ("year,site,count\n1,a,4\n2,,5\n", {}, "line 3.*no series"),
        ("session,trapped,caught\n1,yes,4\n2,no,5\n", {}, "line 3.*nothing was trapped"),
        ("date,count\n01/02/2001,4\n01/03/2001,5\n", {}, "--date-order"),
        ("year,count\n1,4\n2,5\n", {"steps_per_year": 12}, "steps per year"),
        ("year,count\n1,4\n", {"columns": ["voles"]}, 'no column "voles"'),
        ("year,weather\n1,wet\n", {}, "no column holds counts"),
        ("id,date,mass\n1,2001-01-20,30\n", {}, "table of captures"),
        ("", {}, "empty"),
    ],
)
def test_bad_tables_are_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_without_a_time_column_an_empty_row_is_a_gap(read):
    rows = ["5,2", "20,9", "80,30", "10,4"] * 8
    rows[6] = rows[13] = rows[22] = ","
    counts = read("voles,lemmings\n" + "\n".join(rows))
    found = counts.describe().query("series == 'voles'").set_index("descriptor").value
    assert (found.censuses, found.gaps, found.spectral_period) == (29, 3, 4)
    assert any("3 empty rows" in note.message for note in counts.notes)


def test_without_a_time_column_an_empty_count_is_a_gap_in_its_series(read):
    series = read("site,count\na,1\nb,5\na,\nb,6\na,3\nb,7\n").series[""]
    np.testing.assert_array_equal(series.T, [[1, NAN, 3], [5, 6, 7]])


@pytest.mark.parametrize("slip", [2204, 1894, 2094])
@pytest.mark.parametrize("form", ["year,count\n{}", "date,count\n{}-09-15"])
def test_a_mistyped_year_is_refused(read, slip, form):
    header, time = form.split("\n")
    years = [*range(1985, 1994), slip, *range(1995, 2002)]
    with pytest.raises(InputError, match=rf'line 11.*"{slip}.*far from the other censuses'):
        read("\n".join([header, *(f"{time.format(year)},5" for year in years)]))


def test_a_long_break_in_a_series_is_no_slip(read):
    years = [*range(1950, 1960), *range(1990, 2000), 2012]
    assert len(read("year,count\n" + "".join(f"{year},5\n" for year in years)).series) == 63
