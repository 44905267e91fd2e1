"""This module leads from the tables of one study to its `Rows`."""

import contextlib
import dataclasses
import io
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.codes import is_missing, missing_marks, tag_placeholders
from ipmvole.data_schema.records.columns import (
    DATE_PARTS,
    JOINER,
    MEASURES,
    ROLES,
    Layout,
    expected_names,
    lists_traps,
    other_id_columns,
)
from ipmvole.data_schema.records.rows import Condition, Rows
from ipmvole.data_schema.records.session_keys import session_keys
from ipmvole.data_schema.settings.presets import PRESETS
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.errors import InputError
from ipmvole.messages import listing, nearest, quoted
from ipmvole.tables.cells import Cells, constant
from ipmvole.tables.dates import (
    Dates,
    UnsettledOrderError,
    hours_in_dates,
    join_dates,
    parse_dates,
    parse_times,
)
from ipmvole.tables.limits import MAX_ROWS
from ipmvole.tables.numbers import parse_numbers, require_readable
from ipmvole.tables.table import Table, TableSource, categorical, read_table
from ipmvole.tables.text import is_among, name_key, per_value

Captures: TypeAlias = TableSource | Iterable[TableSource]
_POSITIVE = re.compile(r"[0.,]*[1-9]")


def _sources(captures: Captures) -> list[TableSource]:
    """List the sources.

    What is no source at all is passed on whole, for `read_table` to refuse by its type.
    """
    single = isinstance(captures, str | os.PathLike | pd.DataFrame | Mapping | io.IOBase)
    several = isinstance(captures, Iterable) and not single
    return list(cast(Iterable[TableSource], captures if several else [captures]))


def read_tables(captures: Captures, settings: Settings, *, whole: bool = False) -> list[Table]:
    """Read a table for each file and sheet, each under a name of its own.

    Unless `whole`, only the columns that the settings or a preset could name are read.
    """
    sources = _sources(captures)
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
    table: Table, found: Layout, settings: Settings, log: Log, order: str | None = None
) -> Dates:
    """Read a table's dates.

    `order` is that of the study's other files, for a column that needs it.
    """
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
    elif "month" in found:
        column = found["year"]
        dates = join_dates(table, column, found["month"], found.get("day"))
    else:
        nothing = np.full(len(table.cells), "NaT", "datetime64[D]")
        return Dates(nothing, np.zeros(len(nothing), bool))
    remedy = "Check columns.date and time.date_order, or write dates as 1994-04-23."
    require_readable(table[column], ~np.isnat(dates.values), dates.unreadable, "a date", remedy)
    if dates.short_years:
        log.note("info", "dates", "Two-digit years were read as 1950 to 2049.")
    return dates


def _all_dates(
    tables: Sequence[Table], layouts: Sequence[Layout], settings: Settings, log: Log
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


def _where_column(table: Table, found: Layout, name: str, settings: Settings) -> str | None:
    column = table.find(name) or found.get(name)
    if name == "site" and table.find(name) is None:
        # Where a layout has plots within sites, the values show which of the two is meant.
        wider = table.find(*PRESETS[settings.preset or "none"].columns.get(name, ()))
        if wider and is_among(table.cells[wider], settings.select.where[name]).any():
            column = wider
    column = next((own for own in found.values() if column in own.split(JOINER)), column)
    if column is None and not lists_traps(found):
        guess = nearest(name, table.columns)
        remedy = (
            f"Did you mean {quoted(guess)}?" if guess else f"It has {listing(table.columns, 40)}."
        )
        raise InputError(
            f"{table.name}: select.where names {quoted(name)}, which is not a column. {remedy}"
        )
    return column


def _trap_nights(table: Table, found: Layout, settings: Settings) -> Array:
    if "effort" not in found:
        return np.full(len(table.cells), np.nan)
    column, missing = found["effort"], missing_marks(settings.codes)
    numbers, unreadable = parse_numbers(
        table, column, decimal=settings.file.decimal, missing=missing
    )
    remedy = 'Give trap-nights, or set columns.effort = "" to do without them.'
    require_readable(table[column], numbers >= 0, unreadable | (numbers < 0), "an effort", remedy)
    return numbers


def _traits(table: Table, found: Layout, settings: Settings, log: Log) -> tuple[Array, BoolArray]:
    """Return the numbers in the trait's column, and which of its cells are unreadable."""
    if lists_traps(found):
        return np.full(len(table.cells), np.nan), np.zeros(len(table.cells), bool)
    decimal, missing = settings.file.decimal, missing_marks(settings.codes)
    unit = log.trait.unit.lower()
    return parse_numbers(table, found["mass"], decimal=decimal, missing=missing, unit=unit)


def _measured(table: Table, found: Layout) -> BoolArray:
    measured = np.zeros(len(table.cells), bool)
    for column in table.columns:
        if name_key(column) in MEASURES and column not in found.values():
            measured |= per_value(table.cells[column], lambda x: bool(_POSITIVE.match(x)), bool)
    return measured


def _full_traps(table: Table, found: Layout, settings: Settings) -> BoolArray:
    if not lists_traps(found):
        return np.zeros(len(table.cells), bool)
    return is_among(table.cells[found["status"]], PRESETS[settings.preset or "none"].full_traps)


def _untagged(table: Table, found: Layout, settings: Settings) -> BoolArray:
    if lists_traps(found):
        return np.ones(len(table.cells), bool)
    placeholders = tag_placeholders(settings.codes)
    untagged = is_among(table.cells[found["id"]], placeholders)
    field_tag = PRESETS[settings.preset or "none"].field_tag
    if field_tag and (column := table.find(field_tag)):
        untagged |= is_among(table.cells[column], placeholders)
    return untagged


def _hours(date: Cells, time: Cells, settings: Settings, log: Log) -> Array:
    """Return each row's time of day, from a column of its own or else from the date."""
    hours = parse_times(time.text)
    unreadable = np.isnan(hours) & ~is_missing(time.text, settings.codes)
    log.flag("no_time", time[unreadable], "taken as not recorded")
    return np.where(np.isnan(hours), hours_in_dates(date.text), hours)


def _added(fate: Cells, new: Cells, settings: Settings, log: Log) -> BoolArray:
    codes = settings.codes.added or ()
    if codes and not (fate.given or new.given):
        raise InputError(
            f"codes.added lists {listing(codes)}, but there is no column of fates or of new tags "
            "to look in. Set columns.new or columns.fate to the column that holds those codes."
        )
    added = (is_among(fate.text, codes) & fate.given) | (is_among(new.text, codes) & new.given)
    if codes and not added.any():
        names = listing(cells.column for cells in (fate, new) if cells.given)
        message = f"No row has {listing(codes)} in {names}, so no animal counts as brought in."
        log.note("warning", "codes", f"{message} Check codes.added.")
    return added


def _text(table: Table, found: Layout, role: str) -> tuple[str, pd.Categorical] | None:
    """Return the table's name for one of our columns, and its text.

    Year, month and day make one.
    """
    if role == "date" and "month" in found:
        names = [found[part] for part in DATE_PARTS if part in found]
        groups, distinct = table.combinations(names)
        return "/".join(names), categorical(groups, ["/".join(row) for row in distinct])
    return (found[role], table[found[role]].text) if role in found else None


def _role(blank: Cells, tables: Sequence[Table], layouts: Sequence[Layout], role: str) -> Cells:
    parts = [_text(table, found, role) for table, found in zip(tables, layouts, strict=True)]
    names = [part[0] for part in parts if part]
    if not names:
        return dataclasses.replace(blank, column=role)
    texts = [
        part[1] if part else constant("", len(table.cells))
        for table, part in zip(tables, parts, strict=True)
    ]
    return Cells(names[0], blank.file, blank.line, union_categoricals(texts))


def _condition(
    blank: Cells, tables: Sequence[Table], layouts: Sequence[Layout], name: str, settings: Settings
) -> Condition:
    """Read one condition of `select.where`.

    Its name is the user's column if there is one, and only else one of ours.
    """
    columns = [_where_column(*one, name, settings) for one in zip(tables, layouts, strict=True)]
    roles = {
        role: column
        for found, column in reversed(list(zip(layouts, columns, strict=True)))
        for role in found
        if found[role] == column
    }
    texts = [
        constant("", len(table.cells)) if column is None else table[column].text
        for table, column in zip(tables, columns, strict=True)
    ]
    cells = Cells(roles.get(name, name), blank.file, blank.line, union_categoricals(texts))
    return Condition(cells, settings.select.where[name], frozenset(roles))


def gather_rows(
    tables: Sequence[Table], layouts: Sequence[Layout], settings: Settings, log: Log
) -> tuple[Rows, str | None]:
    """Return every row of every table, and the order of day and month if the tables agree
    on one."""
    dates, order = _all_dates(tables, layouts, settings, log)
    lines = np.concatenate([table.cells.index for table in tables])
    files = union_categoricals([constant(table.name, len(table.cells)) for table in tables])
    blank = Cells("", files, lines, constant("", len(lines)), given=False)
    cells = {
        role: _role(blank, tables, layouts, role) for role in ROLES if role not in DATE_PARTS[1:]
    }
    others = other_id_columns(tables, settings)
    region = PRESETS[settings.preset or "none"].region
    regions = [
        {"region": own} if region and (own := table.find(region)) else {} for table in tables
    ]
    where = {
        name: _condition(blank, tables, layouts, name, settings) for name in settings.select.where
    }
    pairs = list(zip(tables, layouts, strict=True))
    traits, unreadable = zip(*(_traits(*one, settings, log) for one in pairs), strict=True)
    for table, found in pairs:
        log.flag_layout(table, found.values())
    rows = Rows(
        where=where,
        other_ids={name: _role(blank, tables, others, name) for name in settings.columns.other_ids},
        place=np.zeros(len(lines), int),
        trap_nights=np.concatenate([_trap_nights(*one, settings) for one in pairs]),
        site_names=("all",),
        key=session_keys(cells["session"], settings.codes),
        night=np.concatenate([one.days for one in dates]),
        hour=_hours(cells["date"], cells["time"], settings, log),
        region=_role(blank, tables, regions, "region"),
        unsited=is_missing(cells["site"].text, settings.codes),
        added=_added(cells["fate"], cells["new"], settings, log),
        trait=np.concatenate(traits),
        pregnant_trait=np.full(len(lines), np.nan),
        unreadable_trait=np.concatenate(unreadable),
        untagged=np.concatenate([_untagged(*one, settings) for one in pairs]),
        measured=np.concatenate([_measured(*one) for one in pairs]),
        full_trap=np.concatenate([_full_traps(*one, settings) for one in pairs]),
        **cells,
    )
    return rows, order
