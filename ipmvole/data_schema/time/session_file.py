"""This module reads the sessions file."""

import keyword
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import DROPPED, FLAGGED, Log
from ipmvole.data_schema.records.codes import (
    is_labelled,
    is_missing,
    missing_marks,
    usual_spellings,
)
from ipmvole.data_schema.records.columns import DATE_PARTS, Layout, one_date
from ipmvole.data_schema.records.gathering import read_dates
from ipmvole.data_schema.records.rows import Rows
from ipmvole.data_schema.records.session_keys import session_keys, session_numbers
from ipmvole.data_schema.settings.presets import PRESETS
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study import SEASONS
from ipmvole.data_schema.time.nights import screen_strays
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.cells import Cells, Columnar, constant
from ipmvole.tables.numbers import parse_numbers, require_readable
from ipmvole.tables.steps import MONTH_DAYS
from ipmvole.tables.table import Table, TableSource, categorical, read_table
from ipmvole.tables.text import NO, YES, code_key, is_among, name_key, per_value

COUNTS = ("recruits", "parents", "recruit_mass", "parent_mass")
_KNOWN = ("session", "date", *DATE_PARTS, "trapped", "phase", "season", "caught", *COUNTS)
# Names that formulas and the table of sessions use for something else.
TAKEN = {*_KNOWN, "id", "mass", "mass2", "stage", "step", "spline", "mna", "reproductive"}
_MOST_LEVELS = 20
_CODE_FOR_MISSING = re.compile(r"(99+|888+|777+)(\.[789]+)?|3276[78]|.*e\+[2-9]\d")


@dataclass(frozen=True, eq=False)
class SessionFile(Columnar):
    """This holds the rows of the sessions file.

    Attributes:
        key, night, year: as in `Rows`.
        place: as in `Rows`, or -1 for a row that holds for every site.
        trapped: 1, 0 or NaN.
        season: "" unless stated.
        counts: those of `caught` and `COUNTS` that are given.
        covariates: the other numbers, under their names in formulas.
        categories: likewise the columns of a few words, with "" where missing.
        effort: the covariate that is the effort, or NaN.
    """

    name: str
    checksum: str
    session: Cells
    date: Cells
    phase: Cells
    year: Cells
    place: IntArray
    key: np.ndarray
    night: Array
    trapped: Array
    season: np.ndarray
    counts: dict[str, Array]
    covariates: dict[str, Array]
    categories: dict[str, np.ndarray]
    effort: Array

    @property
    def when(self) -> Cells:
        """Return each row's session, or else its date."""
        text = np.where(self.key != "", np.asarray(self.session.text), np.asarray(self.date.text))
        return replace(self.session, column="", text=categorical(np.arange(len(text)), list(text)))


def _column(table: Table, name: str, settings: Settings, *others: str) -> Layout:
    """Return the column under our name, the preset's or that in the captures, if there is one."""
    special = PRESETS[settings.preset or "none"].session_columns.get(name, name)
    own = getattr(settings.columns, name, None) or ()
    column = table.find(name, special, *((own,) if isinstance(own, str) else own), *others)
    return {} if column is None else {name: column}


def _find(table: Table, settings: Settings) -> Layout:
    special = PRESETS[settings.preset or "none"].session_columns
    found = one_date({k: v for name in _KNOWN for k, v in _column(table, name, settings).items()})
    if settings.columns.site and settings.time.calendar == "sites":
        found |= _column(table, "site", settings)
    if not found.keys() & {"session", "date", "year"}:
        raise InputError(
            f'{table.name}: a sessions file needs a column "session" or "date", but this has '
            f"{listing(table.columns)}. Rename or add one."
        )
    if absent := [name for name in COUNTS if name not in found] * bool(found.keys() & {*COUNTS}):
        names = listing(special.get(name, name) for name in absent)
        raise InputError(
            f"{table.name}: there is no column {names}. "
            "Counts of recruits and parents and their mean masses are used together: give all "
            "four columns, or none."
        )
    return found


def _cells(table: Table, found: Layout, name: str) -> Cells:
    if name in found:
        return table[found[name]]
    blank = constant("", len(table.cells))
    return replace(table[table.columns[0]], column=name, text=blank, given=False)


def _trapped(cells: Cells, settings: Settings) -> Array:
    yes, no = is_among(cells.text, YES), is_among(cells.text, NO)
    cells.refuse(
        ~(yes | no | is_missing(cells.text, settings.codes)),
        "is neither yes nor no. Write 1 where traps were set and 0 where they were not.",
    )
    return np.select([yes, no], [1.0, 0.0], np.nan)


def is_unnamed(column: str) -> bool:
    """Say whether a column has no heading, like the row numbers that R and pandas write."""
    return column.startswith("(column") or name_key(column).startswith("unnamed")


def formula_name(column: str, taken: set[str]) -> str:
    """Make a name that a formula can use, and that is not among those `taken`."""
    name = re.sub(r"\W+", "_", column).strip("_")
    if not name.isidentifier() or keyword.iskeyword(name):
        name = f"x_{name}"
    while name.casefold() in taken:
        name += "_session"
    return name


def _seasons(cells: Cells, settings: Settings, log: Log) -> np.ndarray:
    seasons = per_value(cells.text, lambda cell: code_key(cell).replace("fall", "autumn"))
    known = np.isin(seasons, SEASONS)
    odd = ~known & ~is_missing(cells.text, settings.codes)
    log.flag("session_value", cells[odd], "season taken from the date")
    return np.where(known, seasons, "")


def _category(cells: Cells, settings: Settings) -> np.ndarray | None:
    """Return the column in its usual spellings, unless it reads like remarks: few repeats, or few
    rows.
    """
    given = is_labelled(cells.text, settings.codes)
    usual = usual_spellings(cells.text[given])
    if not 2 <= len(usual) <= min(_MOST_LEVELS, given.sum() / 2) or given.mean() < 0.5:
        return None
    return per_value(cells.text, lambda cell: usual.get(code_key(cell), ""))


def _codes_for_missing(numbers: Array) -> BoolArray:
    """Mark values such as -9999 that lie far from the others, or are the only ones below zero."""
    codes = [x for x in np.unique(numbers) if _CODE_FOR_MISSING.fullmatch(f"{abs(x):.10g}")]
    like_code = np.isin(numbers, codes)
    others = numbers[np.isfinite(numbers) & ~like_code]
    if len(others) == 0:
        return like_code & (numbers < 0)
    low, high = others.min(), others.max()
    reach = 2 * max(high - low, 0.1 * abs(high))
    return np.asarray(
        like_code & ((numbers < (0 if low >= 0 else low - reach)) | (numbers > high + reach))
    )


def screened(numbers: Array, cells: Cells, settings: Settings, log: Log) -> Array:
    """Blank the numbers that look like codes for missing, unless the settings keep them."""
    coded, blank = _codes_for_missing(numbers), settings.audit.missing_code == "blank"
    log.flag("missing_code", cells[coded], "taken as missing" if blank else FLAGGED)
    if not (blank and coded.any()):
        return numbers
    log.note(
        "warning",
        "covariates",
        f"{cells[coded].cite_first()} looks like a code for missing, and was taken so in "
        f'{counted(coded.sum(), "row")}. If it is real, set audit.missing_code = "flag".',
    )
    return np.where(coded, np.nan, numbers)


def _values(
    table: Table, found: Layout, timed: BoolArray, settings: Settings, log: Log
) -> tuple[dict[str, Array], dict[str, Array], dict[str, np.ndarray]]:
    """Return the counts, the covariates and the categories. Only `timed` rows have numbers."""
    words: dict[str, np.ndarray] = {}
    counts = {found[name]: name for name in ("caught", *COUNTS) if name in found}
    values: dict[str, Array] = {}
    for column in table.columns:
        if is_unnamed(column) or (column in found.values() and column not in counts):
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
                table[column], ~np.isnan(numbers), unreadable, "a count or mass", remedy
            )
        elif unreadable.sum() >= np.isfinite(numbers).sum():
            if (levels := _category(table[column], settings)) is not None:
                words[column] = levels
            continue
        name = counts.get(column) or formula_name(column, TAKEN | {n.casefold() for n in values})
        if column not in counts and name != column:
            message = f"In formulas, the covariate {quoted(column)} is called {name}."
            log.note("info", "covariates", message)
        if name == "minimum_alive":
            log.note("info", "counts", "The minimum numbers alive are those of the sessions file.")
        log.flag("session_value", table[column][unreadable], "taken as missing")
        values[name] = screened(np.where(timed, numbers, np.nan), table[column], settings, log)
    categories: dict[str, np.ndarray] = {}
    for column, levels in words.items():
        taken = {"site", "effort", "minimum_alive", *map(str.casefold, (*values, *categories))}
        name = formula_name(column, TAKEN | taken)
        categories[name] = levels
        message = f"In formulas, the categories of {quoted(column)} are called {name}."
        log.note("info", "covariates", message)
    return {name: values.pop(name) for name in counts.values()}, values, categories


def _effort(table: Table, settings: Settings) -> Array:
    found = _column(table, "effort", settings, "trap_nights")
    if not found:
        return np.full(len(table.cells), np.nan)
    decimal, missing = settings.file.decimal, missing_marks(settings.codes)
    numbers = parse_numbers(table, found["effort"], decimal=decimal, missing=missing).values
    # The audit has this column among the covariates.
    return screened(numbers, table[found["effort"]], settings, Log())


def _places(sites: Cells, captures: Rows, settings: Settings) -> IntArray:
    """Return each row's site: -1 if it names none, and -2 if the captures do not have it."""
    known = {code_key(name): place for place, name in enumerate(captures.site_names)}
    places = per_value(sites.text, lambda cell: known.get(code_key(cell), -2), int)
    places[is_missing(sites.text, settings.codes) & (places == -2)] = -1
    if (places == -2).all():
        raise sites.refusal(
            f"is not a site of the captures, nor is any other. Those are "
            f"{listing(captures.site_names)}. Use the same names in both files."
        )
    return places


def refuse_repeats(file: SessionFile) -> None:
    named = file.key != ""
    times = pd.DataFrame(
        {"time": np.where(named, file.key, file.night.astype(str)), "place": file.place}
    )
    twice = times.duplicated().to_numpy() & (named | ~np.isnan(file.night))
    cells = file.session if named[twice.argmax()] else file.date
    cells.refuse(
        twice, "is listed twice. A sessions file has one row for each session, or site and session."
    )


def read_session_file(
    source: TableSource, captures: Rows, settings: Settings, date_order: str | None, log: Log
) -> SessionFile:
    table = read_table(source, expected=_KNOWN, encoding=settings.file.encoding)
    if isinstance(source, pd.DataFrame):
        table = replace(table, name="sessions DataFrame")
    found = _find(table, settings)
    log.flag_layout(table, found.values())
    dates = read_dates(table, found, settings, log, date_order)
    session, date = _cells(table, found, "session"), _cells(table, found, "date")
    if "year" in found:
        date = replace(date, text=table[found["year"]].text, given=True)
    trapped = _trapped(_cells(table, found, "trapped"), settings)
    season = _seasons(_cells(table, found, "season"), settings, log)
    log.flag("session_value", date[dates.unreadable], "taken as missing")
    key = session_keys(session, settings.codes)
    # A row of totals would hide a code for missing among the values that it adds up.
    timed = ~np.isnan(dates.days) | ~np.isin(key, ("", "total", "totals", "sum", "mean"))
    counts, covariates, categories = _values(table, found, timed, settings, log)
    sites = _cells(table, found, "site")
    file = SessionFile(
        name=table.name,
        checksum=table.checksum,
        session=session,
        date=date,
        phase=replace(_cells(table, found, "phase"), column="phase"),
        key=key,
        night=dates.days,
        trapped=trapped,
        season=season,
        counts=counts,
        covariates=covariates,
        categories=categories,
        effort=_effort(table, settings),
        year=_cells(table, _column(table, "year", settings), "year"),
        place=_places(sites, captures, settings),
    )
    kept = screen_strays(date, file.night, settings, log)
    if np.isnan(file.night).all():
        days = session_numbers(file.key) * (settings.time.step_days or MONTH_DAYS)
        kept &= screen_strays(session, days, settings, log)
    log.flag("unused_session", sites[file.place == -2], DROPPED, problem="site is not analysed")
    return file[kept & (file.place != -2)]
