"""The sessions file: reading it, and finding the step of each of its rows."""

import dataclasses
import keyword
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.codes import NO, YES, is_missing, missing_marks
from ipmvole.data_schema.records.rows import days_of, read_dates
from ipmvole.data_schema.settings.presets import PRESETS
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study import SEASONS
from ipmvole.data_schema.time.grid import Grid
from ipmvole.data_schema.time.nights import MONTH_DAYS, screen_strays, session_keys, session_numbers
from ipmvole.errors import InputError
from ipmvole.messages import listing, quoted
from ipmvole.tables.numbers import parse_numbers, require_readable
from ipmvole.tables.table import Table, TableSource, read_table
from ipmvole.tables.text import code_key, is_among, name_key, per_value

COUNTS = ("recruits", "parents", "recruit_mass", "parent_mass")
_TIMES = ("session", "date", "year", "month", "day")
_KNOWN = (*_TIMES, "trapped", "phase", "season", "caught", *COUNTS)
# Names that formulas and the table of sessions already use.
_TAKEN = {*_KNOWN, "id", "mass", "mass2", "stage", "step", "spline", "mna", "reproductive"}


@dataclass(frozen=True, eq=False)
class SessionFile:
    """`rows` has `file`, `line`, `key`, `night`, `trapped` (1, 0 or NaN), `phase` and `season`.

    `numbers` has the same index, and holds `caught`, the counts and the covariates that are given.
    """

    table: Table
    rows: pd.DataFrame
    numbers: pd.DataFrame
    covariates: tuple[str, ...]


def _find(table: Table, settings: Settings) -> dict[str, str]:
    special = PRESETS[settings.preset or "none"].session_columns
    found = {}
    for name in _KNOWN:
        own = getattr(settings.columns, name, None) or ()
        spellings = [name, special.get(name, name), *((own,) if isinstance(own, str) else own)]
        if (column := table.find(*spellings)) is not None:
            found[name] = column
    if "date" in found or not found.keys() >= {"year", "month"}:
        found = {name: found[name] for name in found if name not in ("year", "month", "day")}
    if not found.keys() & {"session", "date", "year"}:
        raise InputError(
            f'{table.name}: a sessions file needs a column "session" or "date", but this has '
            f"{listing(table.cells)}. Rename or add one."
        )
    if absent := [name for name in COUNTS if name not in found] * bool(found.keys() & {*COUNTS}):
        names = listing(special.get(name, name) for name in absent)
        raise InputError(
            f"{table.name}: there is no column {names}. "
            "Counts of recruits and parents and their mean masses are used together: give all "
            "four columns, or none."
        )
    return found


def _trapped(table: Table, column: str, settings: Settings) -> Array:
    cells = table.cells[column]
    yes, no = is_among(cells, YES), is_among(cells, NO)
    for line, cell in cells[~(yes | no | is_missing(cells, settings.codes))].items():
        raise InputError(
            f"{table.place(line, column)}: {quoted(cell)} is neither yes nor no. Write 1 where "
            "traps were set and 0 where they were not."
        )
    return np.select([yes, no], [1.0, 0.0], np.nan)


def _formula_name(column: str, taken: set[str]) -> str:
    name = re.sub(r"\W+", "_", column).strip("_")
    if not name.isidentifier() or keyword.iskeyword(name):
        name = f"x_{name}"
    while name.casefold() in taken:
        name += "_session"
    return name


def _numbers(
    table: Table, rows: pd.DataFrame, found: dict[str, str], settings: Settings, log: Log
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    counts = {found[name]: name for name in ("caught", *COUNTS) if name in found}
    values: dict[str, Array] = {}
    for column in table.cells:
        unnamed = column.startswith("(column") or name_key(column).startswith("unnamed")
        if unnamed or (column in found.values() and column not in counts):
            continue
        missing = missing_marks(settings.codes)
        numbers, unreadable = parse_numbers(
            table, column, decimal=settings.file.decimal, missing=missing
        )
        if column in counts:
            unreadable |= numbers < 0
            numbers[unreadable] = np.nan
            remedy = "Write numbers of 0 or more, or leave the cells blank."
            require_readable(
                table, column, ~np.isnan(numbers), unreadable, "a count or mass", remedy
            )
        elif unreadable.sum() >= np.isfinite(numbers).sum():
            continue
        name = counts.get(column) or _formula_name(column, _TAKEN | {n.casefold() for n in values})
        if column not in counts and name != column:
            message = f"In formulas, the covariate {quoted(column)} is called {name}."
            log.note("info", "covariates", message)
        cells = table.cells[column][unreadable]
        log.flag("session_value", rows[unreadable], column, "taken as missing", value=cells)
        values[name] = numbers
    covariates = tuple(name for name in values if name not in counts.values())
    return pd.DataFrame(values, rows.index)[[*counts.values(), *covariates]], covariates


def read_session_file(
    source: TableSource, settings: Settings, date_order: str | None, log: Log
) -> SessionFile:
    table = read_table(source, expected=_KNOWN, encoding=settings.file.encoding)
    if isinstance(source, pd.DataFrame):
        table = dataclasses.replace(table, name="sessions DataFrame")
    found = _find(table, settings)
    log.flag_layout(table, found.values())
    blank = pd.Series("", table.cells.index, dtype=object)
    text = {name: table.cells[found[name]] if name in found else blank for name in _KNOWN}
    dates = read_dates(table, found, settings, log, date_order)
    seasons = per_value(text["season"], lambda cell: code_key(cell).replace("fall", "autumn"))
    rows = pd.DataFrame(
        {
            "file": table.name,
            "line": table.cells.index,
            "session": text["session"],
            "date": text["year" if "year" in found else "date"],
            "key": session_keys(text["session"], settings),
            "night": days_of(dates),
            "trapped": _trapped(table, found["trapped"], settings)
            if "trapped" in found
            else np.nan,
            "phase": text["phase"],
            "season": np.where(np.isin(seasons, SEASONS), seasons, ""),
        }
    )
    own = Log(found, log.notes, log.entries)
    odd = (rows["season"] == "").to_numpy() & ~is_missing(text["season"], settings.codes)
    own.flag(
        "session_value",
        rows[odd],
        "season",
        "season taken from the date",
        value=text["season"][odd],
    )
    own.flag("session_value", rows[dates.unreadable], "date", "taken as missing")
    numbers, covariates = _numbers(table, rows, found, settings, log)
    kept = screen_strays(rows, rows["night"].to_numpy(), "date", settings, own)
    days = session_numbers(rows["key"]) * (settings.time.step_days or MONTH_DAYS)
    kept &= screen_strays(
        rows, np.where(rows["night"].isna().all(), days, np.nan), "session", settings, own
    )
    times = rows["key"].where(rows["key"] != "", rows["night"].astype(str))
    twice = times.duplicated() & ((rows["key"] != "") | rows["night"].notna())
    if twice.any():
        raise own.refusal(
            rows[twice],
            "session" if rows["key"][twice].iloc[0] else "date",
            "is listed twice. A sessions file has one row for each session.",
        )
    return SessionFile(table, rows[kept], numbers[kept], covariates)


def _by_date(nights: Array, grid: Grid, settings: Settings) -> Array:
    steps = np.round(grid.step_at("first", nights))
    margin = settings.time.night_gap_days / 2
    # A pooled session can be nearer to the next step than to its own.
    for session in grid.sessions.dropna(subset="first").itertuples():
        steps[(nights >= session.first - margin) & (nights <= session.last + margin)] = session.step
    return steps


def _months(nights: Array) -> Array:
    return np.round(nights).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")


def _by_month(rows: pd.DataFrame, grid: Grid, log: Log) -> pd.Series | None:
    """For a table of calendar months, the steps that begin in each month."""
    nights = rows["night"].dropna()
    if (
        len(nights) < 2
        or (
            _months(nights.to_numpy()) != nights.to_numpy().astype(np.int64).astype("datetime64[D]")
        ).any()
    ):
        return None
    if grid.sessions["first"].isna().all() or grid.sessions["first"].isin(nights).all():
        return None
    steps = np.arange(grid.sessions["step"].max() + 1)
    lines = pd.Series(nights.index, _months(nights.to_numpy()))
    lines = lines[~lines.index.duplicated()].reindex(_months(grid.night_at(steps)))
    log.note(
        "info",
        "time",
        "The sessions file lists calendar months, so each step takes the row of the month in "
        "which it begins.",
    )
    known = lines.notna().to_numpy()
    return pd.Series(steps[known], lines[known].to_numpy(int))


def _by_name(rows: pd.DataFrame, grid: Grid, settings: Settings, log: Log) -> pd.Series | None:
    """The steps of the sessions named, unless the dates show that the names mean something else."""
    first, last = (rows["key"].map(grid.sessions[end]).astype(float) for end in ("first", "last"))
    far = np.maximum(first - rows["night"], rows["night"] - last) > settings.audit.far_date_days
    exact = rows["night"].isin(grid.sessions["first"].dropna())
    if (far & exact).sum() > (~far & ~exact & (first + rows["night"]).notna()).sum():
        log.note(
            "info",
            "time",
            "The sessions file numbers its sessions otherwise than the captures do, so the two "
            "were matched by date.",
        )
        return None
    log.flag("far_date", rows[far], "", "matched by its session", value=rows["date"][far])
    return rows["key"].map(grid.sessions["step"]).astype(float)


def place_rows(file: SessionFile, grid: Grid, settings: Settings, log: Log) -> pd.Series:
    """The step of each row, by line. It may lie before or after the steps with captures."""
    rows = file.rows
    named = _by_name(rows, grid, settings, log)
    steps = pd.Series(np.nan, rows.index) if named is None else named
    by_number = pd.Series(
        np.round(grid.step_at("number", session_numbers(rows["key"]))), rows.index
    )
    by_date = pd.Series(_by_date(rows["night"].to_numpy(), grid, settings), rows.index)
    monthly = _by_month(rows, grid, log) if named is not None and named.isna().all() else None
    if monthly is not None:
        steps = monthly
    elif settings.time.steps_from == "sessions" and named is not None:
        steps = steps.fillna(by_number).fillna(by_date).dropna()
    else:
        steps = steps.fillna(by_date).fillna(by_number).dropna()
    if not steps.between(0, grid.sessions["step"].max()).any():
        raise InputError(
            f"{file.table.name}: none of its rows matches a session of the captures. Give both "
            "files the same session names, or give both of them dates."
        )
    unused = rows[~rows.index.isin(steps.index)]
    when = np.where(unused["key"] != "", unused["session"], unused["date"])
    log.flag("unused_session", unused, "", DROPPED, value=when)
    return steps.astype(int)
