"""Find the effort by site and step: from a column, from empty traps, or from the nights."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.presence import shows_animal
from ipmvole.data_schema.records.rows import Placed, Rows
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.time.calendar import Calendar
from ipmvole.errors import InputError
from ipmvole.messages import counted

EffortSource: TypeAlias = Literal["column", "traps", "nights"]

_WORDS = {
    "column": "trap-nights, as the files give them",
    "traps": "trap-nights, counted from the rows of full and empty traps",
    "nights": "the number of nights in each session",
}
_UNEVEN_SHARE = 0.2
# With fewer rows a night, a night may well have passed without any.
_ROWS_A_NIGHT = 3


def empty_traps(rows: Rows, settings: Settings) -> BoolArray:
    """Return the rows that show trapping but no animal."""
    return rows.untagged & ~shows_animal(rows, settings)


def tally(placed: Placed, steps: int) -> IntArray:
    """Return the number of rows by (site, step)."""
    sites = len(placed.rows.site_names)
    cells = placed.rows.place.astype(int) * steps + placed.step
    return np.bincount(cells, minlength=sites * steps).reshape(sites, steps)


def _spread(values: pd.Series, shape: tuple[int, ...]) -> Array:
    table = np.full(shape, np.nan)
    table[values.index.get_level_values("place"), values.index.get_level_values("step")] = values
    return table


def _frame(placed: Placed) -> pd.DataFrame:
    rows, session = placed.rows, pd.factorize(placed.rows.key)[0]
    return pd.DataFrame(
        {"place": rows.place, "step": placed.step, "session": session, "night": rows.night}
    )


def _from_column(placed: Placed, calendar: Calendar, shape: tuple[int, ...], log: Log) -> Array:
    rows, effort = placed.rows, np.full(shape, np.nan)
    if rows.effort.given:
        usable = rows.trap_nights > 0
        odd = ~usable & (rows.effort.text != "")
        log.flag("no_effort", rows.effort[odd], "taken from the other rows")
        frame = _frame(placed).assign(effort=rows.trap_nights)[usable]
        session = ["place", "step", "session"]
        nightly = frame.groupby([*session, "night"], dropna=False)["effort"].median()
        sessions = nightly.groupby(level=session)
        by_night = (sessions.nunique() > 1).mean() > 0.05
        log.note(
            "info",
            "effort",
            "Effort differs between the nights of a session, so it is each night's, and is summed."
            if by_night
            else "The effort in a row is taken as that of its whole session at its site.",
        )
        totals = sessions.sum() if by_night else sessions.median()
        effort = _spread(totals.groupby(level=["place", "step"]).sum(), shape)
    if calendar.listed is not None:
        stated = calendar.by_site(calendar.listed.rows.effort, shape[0], "sum")
        effort = np.where(stated > 0, stated, effort)
    return effort


def _from_traps(placed: Placed, steps: int, settings: Settings, asked: bool) -> Array:
    rows, empty = tally(placed, steps), tally(placed[empty_traps(placed.rows, settings)], steps)
    every_trap = (empty[rows > 0] >= 2).mean() >= 0.8 and empty.sum() >= 0.1 * rows.sum()
    return np.where((rows > 0) & (every_trap or asked), rows, np.nan)


def _from_nights(placed: Placed, trapped: BoolArray, asked: bool) -> Array:
    sessions = _frame(placed).dropna().groupby(["place", "step", "session"])["night"]
    nights = _spread(sessions.nunique().groupby(level=["place", "step"]).sum(), trapped.shape)
    rows = tally(placed, trapped.shape[1])
    sure = rows >= _ROWS_A_NIGHT * nights
    if not sure.any():
        return nights if asked else np.full(trapped.shape, np.nan)
    usual = np.bincount(nights[sure].astype(int)).argmax()
    few = (rows < _ROWS_A_NIGHT * usual) & trapped
    nights = np.where(few, np.fmax(nights, usual), nights)
    uneven = (nights[trapped & ~np.isnan(nights)] != usual).mean() > _UNEVEN_SHARE
    return nights if uneven or asked else np.full(trapped.shape, np.nan)


def read_effort(
    placed: Placed, calendar: Calendar, trapped: BoolArray, settings: Settings, log: Log
) -> tuple[Array, EffortSource | None]:
    """Return the effort as `[site, step]`, and its source.

    Without one, it is 1 wherever traps were set.
    """
    asked = settings.time.effort
    sources: tuple[EffortSource, ...] = ("column", "traps", "nights")
    for source in (source for source in sources if asked in ("auto", source)):
        if source == "column":
            effort = _from_column(placed, calendar, trapped.shape, log)
        elif source == "traps":
            effort = _from_traps(placed, len(calendar), settings, asked == source)
        else:
            effort = _from_nights(placed, trapped, asked == source)
        effort = np.where(trapped, effort, np.nan)
        if not np.isnan(effort).all():
            return _completed(effort, trapped, source, log), source
    if asked not in ("auto", "none"):
        raise InputError(
            f'time.effort is "{asked}", but the files do not show it. Set columns.effort to a '
            'column of trap-nights, or time.effort to "auto".'
        )
    return trapped.astype(float), None


def _completed(effort: Array, trapped: BoolArray, source: EffortSource, log: Log) -> Array:
    unknown = trapped & np.isnan(effort)
    usual = pd.DataFrame(effort).median(axis=1).fillna(np.nanmedian(effort)).to_numpy()
    filled = (
        f" It is unknown in {counted(unknown.sum(), 'session')}, which took their site's median."
    )
    log.note(
        "info",
        "effort",
        f"Effort is {_WORDS[source]}, from {np.nanmin(effort):g} to {np.nanmax(effort):g}."
        f'{filled if unknown.any() else ""} To take it as even, set time.effort = "none".',
    )
    return np.where(trapped, np.where(unknown, usual[:, None], effort), 0.0)
