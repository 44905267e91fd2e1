"""This module reads dates in any usual form, with the order of day and month decided from the whole
column.
"""

import datetime
import math
import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ipmvole._types import Array, BoolArray
from ipmvole.errors import InputError
from ipmvole.messages import quoted
from ipmvole.tables.table import Table
from ipmvole.tables.text import MISSING_MARKS, Texts, code_key, is_among, per_value

Parts = tuple[str, str, str]

# Where the year, month and day stand.
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
_MONTH_NAMES = (
    "january januar janvier januari enero janeiro i",
    "february februar fevrier februari febrero fevereiro ii",
    "march marz maerz mrz mars maart mrt marzo marco iii",
    "april avril abril iv",
    "may mai mei maj mayo maio v",
    "june juni juin junio junho vi",
    "july juli juillet julio julho vii",
    "august aout augustus augusti agosto viii",
    "september septembre septiembre setembro ix",
    "october oktober octobre octubre outubro x",
    "november novembre noviembre novembro xi",
    "december dezember decembre diciembre dezembro xii",
)
_TIME = (
    r"(?P<hour>\d{1,2})[:h](?P<minute>\d\d?)(?::(?P<second>\d\d))?(?:[.,]\d+)? *"
    r"(?:(?P<half>[ap])\.?m\b\.?)?"
)
# An offset, or a zone's name such as BST, (Central European Time) or Europe/London, or both.
_ZONE = r"(?: *[(\[]?(?:[a-z]+(?:[ /_-][a-z]+)*\b|[+-]\d\d?(?::?\d\d)?)[)\]]?){0,3}"
_CLOCK = re.compile(rf"(?:[ ,]+|(?<=\d)t){_TIME}{_ZONE}(?=(?: \d{{4}})?$)")
_COMPACT_CLOCK = re.compile(r"(?<=\d)t(?P<hour>\d\d)(?P<minute>\d\d)?(?P<second>\d\d)?z?$")
_BARE_CLOCK = re.compile(
    r"(?P<hour>[01]?\d|2[0-4])(?P<minute>[0-5]\d)?(?: *(?P<half>[ap])\.?m\.?)?"
)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b"
)
_SHAPE = re.compile(r"[a-z\d][a-z\d ./,'-]*")
_SERIAL = re.compile(r"([1-7]\d{4})(?:[.,](\d+))?")
_FIRST_YEAR_OF_1900S = 50
# Dates that contradict the rest of the column are typing errors only while they are this rare.
_SLIP_SHARE = 0.02


class UnsettledOrderError(InputError):
    """Nothing in the column tells days from months."""


class Dates(NamedTuple):
    values: np.ndarray
    """These are datetime64[D], and NaT where the cell is missing or unreadable."""
    unreadable: BoolArray
    order: str | None = None
    """This is the order in which dates like 03/04/1994 were read, if there were any."""
    short_years: bool = False

    @property
    def days(self) -> Array:
        """These are the days since 1970, or NaN."""
        return np.where(np.isnat(self.values), np.nan, self.values.astype(np.int64))


def as_dates(days: Array) -> np.ndarray:
    """Turn days since 1970 into dates, which reverses `Dates.days`."""
    dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
    dates[np.isnan(days)] = np.datetime64("NaT", "D")
    return dates


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKD", text.casefold().replace("–", "-"))
    return "".join(letter for letter in text if not unicodedata.combining(letter))


def _month(word: str) -> int:
    if word.isdecimal():
        return int(word[:5])
    found = {
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        for name in names.split()
        if name == word or (len(word) >= 3 and name != "viii" and name.startswith(word))
    }
    return found.pop() if len(found) == 1 else 0


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if not (year.isdecimal() and day.isdecimal() and len(year) in (2, 4) and len(day) <= 2):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= _FIRST_YEAR_OF_1900S else 2000
    try:
        return datetime.date(century + int(year), _month(month), int(day))
    except ValueError:
        return None


def _read(cell: str, serial_zero: datetime.date) -> datetime.date | Parts | None:
    """Return the date, or its three parts if their order is open."""
    text = _FILLER.sub("", _COMPACT_CLOCK.sub("", _CLOCK.sub("", _plain(cell)))).strip()
    if serial := _SERIAL.fullmatch(text):
        return serial_zero + datetime.timedelta(int(serial[1]))
    if re.fullmatch(r"(18|19|2\d)\d{6}", code_key(text)):
        return _date(text[:4], text[4:6], text[6:8])
    parts = re.findall(r"\d+|[a-z]+", text) if _SHAPE.fullmatch(text) else []
    if len(parts) == 2 and not re.fullmatch(r"\d{4}[.,]\d+", text):
        year, month = parts if len(parts[0]) == 4 and parts[0].isdigit() else parts[::-1]
        return _date(year, month, "1") if len(year) == 4 else None
    if len(parts) != 3:
        return None
    first, second, third = parts
    if first.isalpha():
        return _date(third, first, second)
    if len(first) == 4:
        return _date(first, second, third)
    if second.isalpha():
        return _date(third, second, first)
    return first, second, third


def _hours(clock: re.Match[str] | None) -> float:
    if clock is None:
        return math.nan
    parts = clock.groupdict()
    hour, minute, second = (int(parts.get(name) or 0) for name in ("hour", "minute", "second"))
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half == "p")
    return hour + minute / 60 + second / 3600


def _hours_in_date(cell: str) -> float:
    text = _plain(cell)
    if (serial := _SERIAL.fullmatch(text)) and serial[2]:
        return round(24 * float(f"0.{serial[2]}"), 4)
    return _hours(_CLOCK.search(text) or _COMPACT_CLOCK.search(text))


def hours_in_dates(cells: Texts) -> Array:
    """Return the time of day that follows each date, in hours as the clock showed them, or NaN."""
    return per_value(cells, _hours_in_date, float)


def parse_times(cells: Texts) -> Array:
    """Read the hours in a column of times such as 22:30, 10:30 pm, 2230 or 22, or NaN."""

    def hours(cell: str) -> float:
        text = _plain(cell)
        return _hours(_CLOCK.search(f" {text}") or _BARE_CLOCK.fullmatch(text))

    return per_value(cells, hours, float)


def _in_order(parts: Parts, order: str) -> datetime.date | None:
    return _date(*(parts[i] for i in ORDERS[order]))


def _cite(table: Table, column: str, cell: str) -> str:
    cells = table[column]
    return cells[cells.text == cell].cite_first()


def _decide_order(table: Table, column: str, open_dates: dict[str, Parts]) -> str:
    readings = {
        order: {cell: day for cell, parts in open_dates.items() if (day := _in_order(parts, order))}
        for order in ORDERS
    }
    best, *others = sorted(readings, key=lambda order: -len(readings[order]))

    def span(order: str) -> datetime.timedelta:
        return max(readings[order].values()) - min(readings[order].values())

    for other in others:
        against = [cell for cell in readings[other] if cell not in readings[best]]
        support = [cell for cell in readings[best] if cell not in readings[other]]
        if against and len(against) > _SLIP_SHARE * len(support) and other != "year-first":
            raise InputError(
                f"{_cite(table, column, against[0])} can only be {other}, but "
                f"{quoted(support[0])} can only be {best}. Correct the dates, or set "
                "time.date_order; rows that contradict it are then left out."
            )
        differing = [
            cell for cell, day in readings[other].items() if day != readings[best].get(cell)
        ]
        if support or not differing:
            continue
        # Few write 94/04/03 for 3 April. It is a rival only if it makes the study shorter.
        if other == "year-first" and span(other) > span(best):
            continue
        one, two = (
            f"{day.day} {day:%B} {day.year}"
            for day in (readings[o][differing[0]] for o in (best, other))
        )
        raise UnsettledOrderError(
            f"{_cite(table, column, differing[0])} could be {one} or {two}, and no other date in "
            f'the column settles it. Set time.date_order to "{best}" or "{other}".'
        )
    return best


def _refuse_half_converted(
    table: Table, column: str, known: dict[str, datetime.date], typed: dict[str, datetime.date]
) -> None:
    """Stop at dates that a spreadsheet in another locale has swapped where it could, leaving the
    rest as text.
    """
    swappable = [cell for cell, day in known.items() if day.day != day.month]
    if (
        min(len(swappable), len(typed)) >= 3
        and all(day.day <= 12 for day in known.values())
        and all(day.day > 12 for day in typed.values())
    ):
        raise InputError(
            f"{_cite(table, column, swappable[0])} may have day and month swapped: every date up "
            f"to the 12th is written like this, and every later one like "
            f"{quoted(next(iter(typed)))}, as when a spreadsheet has converted half a column. "
            "Restore the original dates, or set time.date_order if they are right."
        )


def parse_dates(
    table: Table, column: str, *, order: str | None = None, missing: Collection[str] = MISSING_MARKS
) -> Dates:
    """Read a column's dates. `order` is "day-first", "month-first" or "year-first"."""
    cells = table.cells[column]
    read = {cell: _read(cell, table.serial_zero) for cell in cells.unique()}
    known = {cell: day for cell, day in read.items() if isinstance(day, datetime.date)}
    open_dates = {cell: parts for cell, parts in read.items() if isinstance(parts, tuple)}
    used = (order or _decide_order(table, column, open_dates)) if open_dates else None
    if used is not None:
        typed = {cell: day for cell, parts in open_dates.items() if (day := _in_order(parts, used))}
        if order is None:
            _refuse_half_converted(table, column, known, typed)
        known |= typed
    values = per_value(cells, known.get, "datetime64[D]")
    absent = is_among(cells, ["", *missing])
    values[absent] = np.datetime64("NaT", "D")
    short = any(not re.search(r"\d{4}", cell) for cell in known)
    return Dates(values, np.isnat(values) & ~absent, used, short)


def join_dates(table: Table, year: str, month: str, day: str | None) -> Dates:
    """Make dates from separate columns. Without a day, they are the first of the month."""
    group, written = table.combinations([year, month, *([day] if day else [])])
    distinct = [[code_key(_plain(cell)).rstrip(".") for cell in row] for row in written]
    days = [_date(row[0].zfill(2), row[1], row[2] if day else "1") for row in distinct]
    values = np.array(days, "datetime64[D]")[group]
    short = any(len(row[0]) <= 2 and found for row, found in zip(distinct, days, strict=True))
    absent = np.array([not any(row) for row in distinct])[group]
    return Dates(values, np.isnat(values) & ~absent, None, short)
