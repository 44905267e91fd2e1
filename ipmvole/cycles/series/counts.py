"""Read abundance series from a table of counts or densities, long or wide."""

import dataclasses
import itertools
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.arguments import check_choice
from ipmvole.cycles.series import count_times
from ipmvole.cycles.series.descriptors import COLUMNS, check_time, descriptor_rows, synchrony_rows
from ipmvole.cycles.series.values import observed
from ipmvole.errors import InputError, Note
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.dates import ORDERS
from ipmvole.tables.numbers import parse_numbers
from ipmvole.tables.steps import YEAR_DAYS
from ipmvole.tables.table import Table, TableSource, read_table
from ipmvole.tables.text import NO, YES, code_key, is_among, per_value

_VALUES = ("density", "caught", "count", "counts", "abundance", "captures", "mnka", "mna", "n")
_GROUPS = ("version", "site", "area", "location", "station", "grid", "plot", "species")
_TIMES = (
    *(count_times.YEARS + count_times.DATES + count_times.MONTHS),
    *(count_times.DAYS + count_times.COUNTERS),
)
_TOTALS = ("total", "totals", "sum", "mean", "average", "grand total")
_MOST_COMPARED = 10
# The shared reader names its settings; here they are options.
_OPTIONS = {
    "file.decimal": "--decimal",
    "file.sheet": "--sheet",
    "file.encoding": "--encoding",
    "file.delimiter": "--delimiter",
    "time.date_order": "--date-order",
}


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """This holds abundance series on one grid of equal steps.

    Attributes:
        series: a row per step and a column per series, with NaN where there was no census. The
            columns have two levels: `run` ("" unless the table has that column) and `series`.
        steps_per_year: None if the table does not tell.
        start: the year of the first census, or 0 if the table does not tell.
        notes: how the table was read.
    """

    series: pd.DataFrame
    steps_per_year: float | None
    start: float
    notes: tuple[Note, ...]

    def describe(self, *, offset: float | None = None, max_lag: int | None = None) -> pd.DataFrame:
        """Return `run`, `series` and the columns of `describe`, with the synchrony of each pair of
        series.
        """
        check_time(self.steps_per_year, max_lag)
        rows = []
        for run in self.series.columns.unique("run"):
            series = {name: column.to_numpy() for name, column in self.series[run].items()}
            found = [
                (name, descriptor_rows(values, self.steps_per_year, offset, max_lag))
                for name, values in series.items()
            ]
            if len(series) <= _MOST_COMPARED:
                found += [
                    (f"{first} and {second}", synchrony_rows(series[first], series[second]))
                    for first, second in itertools.combinations(series, 2)
                ]
            rows += [(run, name, *row) for name, each in found for row in each]
        return pd.DataFrame(rows, columns=["run", "series", *COLUMNS])

    def __repr__(self) -> str:
        return f"Counts: {self.series.shape[1]} series of {len(self.series)} steps"


def _find(table: Table, name: str) -> str:
    column = table.find(name)
    if column is None:
        raise InputError(
            f"{table.name}: there is no column {quoted(name)}. It has {listing(table.cells)}."
        )
    return column


def _known(table: Table, names: Sequence[str], taken: Sequence[str]) -> list[str]:
    return [column for name in names if (column := table.find(name)) and column not in taken]


def _without_totals(table: Table, notes: list[str]) -> Table:
    total = np.zeros(len(table.cells), bool)
    total[-3:] = is_among(table.cells.iloc[-3:, 0], [*_TOTALS, *(f"{x}:" for x in _TOTALS)])
    # Where "total" recurs down the column it names a series, such as the sum of the species.
    if not total.any() or total.all() or is_among(table.cells.iloc[:-3, 0], _TOTALS).any():
        return table
    notes += [f"Line {line} is a total, and was left out." for line in table.cells.index[total]]
    return dataclasses.replace(table, cells=table.cells[~total])


def _value_columns(table: Table, taken: Sequence[str], decimal: str | None) -> list[str]:
    """Return the columns with a usual name for abundance, or else every column of numbers."""
    if columns := _known(table, _VALUES, taken):
        return columns
    if table.find("tag", "tagID", "toe") or (table.find("id") and table.find("mass", "weight")):
        raise InputError(
            f"{table.name}: this looks like a table of captures. Describe the sessions.csv that "
            "`ipmvole run` writes from it, or name a column of counts with --column."
        )
    times = _known(table, _TIMES, ())
    for column in table.columns:
        if column not in (*taken, *times) and not column.startswith("(column"):
            numbers = parse_numbers(table, column, decimal=decimal)
            if np.isfinite(numbers.values).sum() > numbers.unreadable.sum():
                columns.append(column)
    if not columns:
        raise InputError(
            f"{table.name}: no column holds counts or densities. It has {listing(table.cells)}. "
            "Name one with --column."
        )
    return columns


def _abundances(table: Table, column: str, decimal: str | None) -> Array:
    values, unreadable = parse_numbers(table, column, decimal=decimal)
    remedy = "Correct it, or leave the cell empty if there was no census."
    table[column].refuse(unreadable, f"is not a number. {remedy}")
    table[column].refuse(values < 0, f"is negative, and no abundance. {remedy}")
    return values


def _untrapped(table: Table, column: str) -> BoolArray:
    cells = table.cells[column]
    table[column].refuse(~is_among(cells, YES + NO), "is neither true nor false. Correct it.")
    return is_among(cells, NO)


def _label_key(cell: str) -> str:
    return code_key(unicodedata.normalize("NFKC", cell)).rstrip(".")


def _labels(table: Table, column: str, used: BoolArray, notes: list[str]) -> np.ndarray:
    """Return a column's labels, each in its first spelling."""
    cells = table.cells[column]
    problem = "is empty, so the row belongs to no series. Fill it in, or choose columns with --by."
    table[column].refuse(used & (cells == "").to_numpy(), problem)
    first: dict[str, str] = {}
    for cell in cells.unique():
        if first.setdefault(_label_key(cell), cell) != cell:
            notes.append(f"{quoted(cell)} was read as {quoted(first[_label_key(cell)])}.")
    return per_value(cells, lambda cell: first[_label_key(cell)])


def _refuse_repeats(table: Table, rows: pd.DataFrame, column: str) -> None:
    again = rows.duplicated(["run", "series", "step"])
    if again.any():
        row = rows[again].iloc[0]
        same = (rows.run == row.run) & (rows.series == row.series) & (rows.step == row.step)
        raise InputError(
            f"{table.place(row.line, column)}: {quoted(table.cells.loc[row.line, column])} falls "
            f"in the same step as line {rows.line[same].iloc[0]}, but a series has one census a "
            "step. Name what tells the rows apart with --by, or set --time or --steps-per-year."
        )


def _strays(rows: pd.DataFrame) -> str:
    sizes = rows.groupby("series").line.transform("size")
    stray = rows[(sizes <= 2) & (4 * sizes <= sizes.max())]
    if stray.empty:
        return ""
    return (
        f"One or two censuses are all there is of {listing(stray.series.unique())} (first on line "
        f"{stray.line.iloc[0]}). If that is a typing error, another series lacks them."
    )


def _counts(
    table: Table,
    time: str | None,
    columns: Sequence[str],
    by: Sequence[str],
    per_year: float | None,
    decimal: str | None,
    date_order: str | None,
) -> Counts:
    notes = [f"Line {line}: {kind.replace('_', ' ')}." for kind, line, _ in table.remarks[:10]]
    table = _without_totals(table, notes)
    clock = count_times.read_clock(table, time and _find(table, time), decimal, date_order)
    columns, groups = ([_find(table, name) for name in dict.fromkeys(x)] for x in (columns, by))
    taken = [*clock.columns, *columns, *groups]
    run, trapped = (next(iter(_known(table, [x], taken)), None) for x in ("run", "trapped"))
    if not groups:
        # Spring and autumn rows of one year are two yearly series.
        seasons = ["season"] if clock.counted and clock.per_year == 1 else []
        groups = _known(table, [*_GROUPS, *seasons], taken)
    taken += filter(None, [*groups, run, trapped])
    columns = columns or _value_columns(table, taken, decimal)
    values = np.column_stack([_abundances(table, column, decimal) for column in columns])
    if trapped:
        untrapped = _untrapped(table, trapped)
        problem = "says that nothing was trapped, but the row counts animals. Correct one of them."
        table[trapped].refuse(untrapped & (values > 0).any(axis=1), problem)
        values[untrapped] = np.nan
    used = np.asarray(~np.isnan(values).all(axis=1))
    if not used.any():
        raise InputError(f"{table.name}: there is no census in {listing(columns)}.")
    if clock.columns:
        table[clock.columns[0]].refuse(used & np.isnan(clock.times), "gives no time. Fill it in.")
    labels = [_labels(table, column, used, notes)[used] for column in groups]
    rows = pd.DataFrame({"line": table.cells.index[used]})
    rows["run"] = _labels(table, run, used, notes)[used] if run else ""
    rows["series"] = [", ".join(parts) for parts in zip(*labels, strict=True)] if labels else ""
    grid = count_times.place_on_grid(table, clock, np.flatnonzero(used), per_year)
    rows["step"] = grid.steps
    if clock.columns:
        _refuse_repeats(table, rows, clock.columns[0])
    elif groups or run:
        # A row that names its series but has no count is a gap in that series.
        keys = [
            per_value(table.cells[column], _label_key) for column in filter(None, [run, *groups])
        ]
        rows["step"] = table.cells.groupby(keys).cumcount().to_numpy()[used]
    elif empty := [n for n in table.empty_rows if rows.line.min() < n < rows.line.max()]:
        notes.append(
            f"{counted(len(empty), 'empty row')}, the first on line {empty[0]}: each was read as a "
            "step without a census."
        )

    series = {}
    for (number, name), part in rows.groupby(["run", "series"], sort=False):
        for column, census in zip(columns, values[used][part.index].T, strict=True):
            label = column if not name else f"{name}" if len(columns) == 1 else f"{name}, {column}"
            series[number, label] = np.full(rows.step.max() + 1, np.nan)
            series[number, label][part.step] = census
    frame = pd.DataFrame(series).rename_axis(index="step", columns=["run", "series"])

    when = f"time from {listing(clock.columns)}" if clock.columns else "each row as one step"
    notes.insert(0, f"Read abundance from {listing(columns)}, and {when}.")
    if ignored := [column for column in table.columns if column not in (*taken, *columns)]:
        notes.append(f"Not used: {listing(ignored)}.")
    if grid.per_year is None:
        notes.append("Periods are in steps. Give --steps-per-year, 1 for yearly censuses.")
    elif grid.per_year != 1:
        notes.append(f"A step is {YEAR_DAYS / grid.per_year:.3g} days.")
    if frame.columns.get_level_values("run").value_counts().max() > _MOST_COMPARED:
        notes.append(f"Synchrony is given for up to {_MOST_COMPARED} series; here there are more.")
    known = np.empty(0) if clock.years is None else observed(clock.years[used])
    start = float(known.min()) if known.size and grid.per_year else 0.0
    remarks = [Note("info", "counts", text) for text in notes]
    remarks += [Note("warning", "counts", text) for text in (grid.note, _strays(rows)) if text]
    return Counts(frame, grid.per_year, start, tuple(remarks))


def read_counts(
    source: TableSource,
    *,
    time: str | None = None,
    columns: Sequence[str] = (),
    by: Sequence[str] = (),
    steps_per_year: float | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["day-first", "month-first", "year-first"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> Counts:
    """Read a text file, workbook or DataFrame with a row per census.

    Intervals between dates are rounded to whole steps of the usual length. Missing rows, empty
    cells and rows with `trapped` false are gaps. Two censuses in one step, or a count that is
    negative or no number, are refused with their line. A column `run` tells simulated runs apart,
    and `season` makes a series of each season. `Counts.describe` compares up to 10 series of a run
    for synchrony.

    Args:
        time: the column of years, dates or step numbers. By default the one called date; year,
            with or without month; or session, step or time. Failing that, rows are in order.
        columns: the columns of abundances. By default those called density, count, caught or the
            like; failing that, every column of numbers.
        by: the columns that tell series apart. By default species, site, plot and the like.
        steps_per_year: the length of a step, where the table does not tell it.
        decimal, date_order, sheet, encoding, delimiter: needed only if the file is ambiguous.

    Returns:
        The `Counts`, whose `describe()` gives the descriptors of every series.
    """
    check_time(steps_per_year, None)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if date_order is not None:
        check_choice("date_order", date_order, ORDERS)
    columns, by = ([x] if isinstance(x, str) else list(x) for x in (columns, by))
    expected = [*filter(None, [time]), *columns, *by, *_VALUES, *_GROUPS, *_TIMES]
    try:
        table = read_table(
            source, expected=expected, sheet=sheet, encoding=encoding, delimiter=delimiter
        )
        return _counts(table, time, columns, by, steps_per_year, decimal, date_order)
    except InputError as error:
        # The readers of tables advise the settings of a study, which a table of counts lacks.
        advised = [(name, option) for name, option in _OPTIONS.items() if name in str(error)]
        here = "".join(f" For counts, {name} is the option {option}." for name, option in advised)
        raise InputError(f"{error}{here}") from None
