"""From the tables of one study to a single frame of its rows."""

import contextlib
import dataclasses
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.codes import missing_marks
from ipmvole.data_schema.records.columns import ROLES, expected_names
from ipmvole.data_schema.settings.presets import PRESETS
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.errors import InputError
from ipmvole.messages import listing, nearest, quoted
from ipmvole.tables.dates import Dates, UnsettledOrderError, join_dates, parse_dates
from ipmvole.tables.limits import MAX_ROWS
from ipmvole.tables.numbers import parse_numbers, require_readable
from ipmvole.tables.table import Table, TableSource, categorical, read_table
from ipmvole.tables.text import is_among

Captures: TypeAlias = TableSource | Iterable[TableSource]


def read_tables(captures: Captures, settings: Settings, *, whole: bool = False) -> list[Table]:
    """A table for each file and sheet, each under a name of its own.

    Unless `whole`, only the columns that the settings or a preset could name are read.
    """
    single = isinstance(captures, str | os.PathLike | pd.DataFrame | Mapping | io.IOBase)
    sources = [captures] if single or not isinstance(captures, Iterable) else list(captures)
    if not sources:
        raise InputError("No capture file was given. Name at least one.")
    file, expected = settings.file, expected_names(settings)
    tables: list[Table] = []
    for source in sources:
        for sheet in file.sheet or (None,):
            table = read_table(
                source,
                expected=expected,
                sheet=sheet,
                encoding=file.encoding,
                delimiter=file.delimiter,
                only_expected=not whole,
            )
            workbook = table.delimiter is None and not isinstance(source, pd.DataFrame)
            if workbook and len(file.sheet or ()) > 1:
                table = dataclasses.replace(table, name=f"{table.name} [{sheet}]")
            elif any(table.checksum == other.checksum for other in tables):
                raise InputError(f"{table.name}: the same records are given twice. Name them once.")
            if any(table.name == other.name for other in tables):
                table = dataclasses.replace(table, name=f"{table.name} ({len(tables) + 1})")
            tables.append(table)
            if sum(len(table.cells) for table in tables) > MAX_ROWS:
                raise InputError(f"The files have over {MAX_ROWS:,} rows in all. Read fewer.")
            if not workbook:
                break
    return tables


def read_dates(
    table: Table, found: dict[str, str], settings: Settings, log: Log, order: str | None = None
) -> Dates:
    """A table's dates. `order` is that of the study's other files, for a column that needs it."""
    if "date" in found:
        column, missing = found["date"], missing_marks(settings.codes)
        try:
            dates = parse_dates(table, column, order=settings.time.date_order, missing=missing)
        except UnsettledOrderError:
            if order is None:
                raise
            dates = parse_dates(table, column, order=order, missing=missing)
            message = f"Dates in {table.name} were read {order}, like those in the other files."
            log.note("warning", "dates", message)
    elif "year" in found:
        column = found["year"]
        dates = join_dates(table, column, found["month"], found.get("day"))
    else:
        nothing = np.full(len(table.cells), "NaT", "datetime64[D]")
        return Dates(nothing, np.zeros(len(nothing), bool))
    remedy = "Check columns.date and time.date_order, or write dates as 1994-04-23."
    require_readable(table, column, ~np.isnat(dates.values), dates.unreadable, "a date", remedy)
    if dates.short_years:
        log.note("info", "dates", "Two-digit years were read as 1950 to 2049.")
    return dates


def _all_dates(
    tables: Sequence[Table], layouts: Sequence[dict[str, str]], settings: Settings, log: Log
) -> tuple[list[Dates], str | None]:
    dates: dict[int, Dates] = {}
    for i, (table, found) in enumerate(zip(tables, layouts, strict=True)):
        with contextlib.suppress(UnsettledOrderError):
            dates[i] = read_dates(table, found, settings, log)
    orders = {one.order for one in dates.values() if one.order}
    order = orders.pop() if len(orders) == 1 else None
    return [
        dates.get(i) or read_dates(table, layouts[i], settings, log, order)
        for i, table in enumerate(tables)
    ], order


def days_of(dates: Dates) -> np.ndarray:
    """Days since 1970, or NaN."""
    return np.where(np.isnat(dates.values), np.nan, dates.values.astype(np.int64))


def _constant(text: str, length: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.zeros(length, np.int8), pd.Index([text], dtype=object))


def _where_column(table: Table, found: dict[str, str], name: str) -> str:
    column = table.find(name) or found.get(name)
    if column is None:
        guess = nearest(name, table.cells)
        remedy = (
            f"Did you mean {quoted(guess)}?" if guess else f"It has {listing(table.cells, 40)}."
        )
        raise InputError(
            f"{table.name}: select.where names {quoted(name)}, which is not a column. {remedy}"
        )
    return column


def _rows_of(
    table: Table, found: dict[str, str], dates: Dates, settings: Settings
) -> dict[str, Any]:
    cells, codes = table.cells, settings.codes
    blank = _constant("", len(cells))
    rows = {role: cells[found[role]].array if role in found else blank for role in ROLES}
    if "year" in found:
        parts = cells[[found[role] for role in ("year", "month", "day") if role in found]]
        groups = parts.groupby(list(parts), observed=True, sort=False).ngroup().to_numpy()
        distinct = parts[~pd.Series(groups).duplicated().to_numpy()].to_numpy()
        rows["date"] = categorical(groups, ["/".join(row) for row in distinct])
    for name in settings.select.where:
        rows[f"where {name}"] = cells[_where_column(table, found, name)].array
    placeholders = ["", *missing_marks(codes), *(codes.missing_id or ())]
    untagged = is_among(cells[found["id"]], placeholders)
    field_tag = PRESETS[settings.preset or "none"].field_tag
    if field_tag and (column := table.find(field_tag)):
        untagged |= is_among(cells[column], placeholders)
    masses = parse_numbers(
        table, found["mass"], decimal=settings.file.decimal, missing=missing_marks(codes), unit="g"
    )
    return rows | {
        "file": _constant(table.name, len(cells)),
        "line": cells.index.to_numpy(),
        "night": days_of(dates),
        "grams": masses.values,
        "unreadable_mass": masses.unreadable,
        "untagged": untagged,
    }


def gather_rows(
    tables: Sequence[Table], layouts: Sequence[dict[str, str]], settings: Settings, log: Log
) -> tuple[pd.DataFrame, str | None]:
    """Every row of every table, and the order of day and month if the tables agree on one.

    Each of our column names holds the cell's text. `night` (days since 1970) and `grams` are the
    date and mass as numbers.
    """
    dates, order = _all_dates(tables, layouts, settings, log)
    parts = [_rows_of(*one, settings) for one in zip(tables, layouts, dates, strict=True)]
    for table, found in zip(tables, layouts, strict=True):
        log.flag_layout(table, found.values())
        log.columns = found | log.columns
        if "year" in found:
            names = [found[role] for role in ("year", "month", "day") if role in found]
            log.columns.setdefault("date", "/".join(names))
    rows = {
        name: pd.api.types.union_categoricals([part[name] for part in parts])
        if isinstance(first, pd.Categorical)
        else np.concatenate([part[name] for part in parts])
        for name, first in parts[0].items()
    }
    return pd.DataFrame(rows), order
