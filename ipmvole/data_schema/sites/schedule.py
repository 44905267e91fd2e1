"""This module finds when each site was trapped, and how hard."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.rows import Placed, Rows
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.sites.closures import caught_nothing, in_use
from ipmvole.data_schema.sites.effort import EffortSource, read_effort, tally
from ipmvole.data_schema.sites.index import all_overlap
from ipmvole.data_schema.sites.intervals import site_intervals
from ipmvole.data_schema.time.calendar import Calendar
from ipmvole.data_schema.time.grid import Grid
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing
from ipmvole.tables.dates import as_dates
from ipmvole.tables.text import code_key, per_value

MAX_SITE_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Schedule:
    """This holds the columns of `Study.site_steps` that concern traps, each by (site, step)."""

    names: tuple[str, ...]
    trapped: BoolArray
    night: Array
    interval: Array
    effort: Array
    effort_source: EffortSource | None

    def _to_next(self) -> Array:
        elapsed = self.interval.cumsum(axis=1) - self.interval
        times = pd.DataFrame(np.where(self.trapped, elapsed, np.nan))
        return (times.shift(-1, axis=1).bfill(axis=1) - times).to_numpy().round(9)

    def table(self, caught: IntArray, phase: np.ndarray, in_break: BoolArray) -> pd.DataFrame:
        """Make `Study.site_steps`."""
        sites, steps = self.trapped.shape
        names = pd.Index(self.names, dtype=object)
        return pd.DataFrame(
            {
                "site": pd.Categorical.from_codes(np.arange(sites).repeat(steps), names),
                "step": np.tile(np.arange(steps), sites),
                "date": as_dates(self.night.ravel()).astype("datetime64[s]"),
                "trapped": self.trapped.ravel(),
                "effort": self.effort.ravel(),
                "interval": self.interval.ravel(),
                "to_next": self._to_next().ravel(),
                "in_break": np.tile(in_break, sites),
                "caught": caught.ravel(),
                "phase": pd.Series(phase.ravel(), dtype=object),
            }
        )

    def site_table(self, phase: np.ndarray) -> pd.DataFrame:
        """Make `Study.sites`."""
        labels = pd.factorize(phase.ravel())[0].reshape(phase.shape)
        whole = np.hstack([self.trapped, self.interval.round(9), self.effort, labels])
        calendar = pd.factorize(np.array([site.tobytes() for site in whole], object))[0]
        return pd.DataFrame({"site": pd.Series(self.names, dtype=object), "calendar": calendar})


def _said_unset(unset: Rows, names: tuple[str, ...], grid: Grid, calendar: Calendar) -> BoolArray:
    """Mark, as `[site, step]`, where a row says that traps were not set."""
    known = {code_key(name): place for place, name in enumerate(names)}
    place = per_value(unset.site.text, lambda cell: known.get(code_key(cell), -1), int)
    lag = np.array(grid.site_lags)[place] if grid.site_lags else 0
    step = grid.look_up(unset.key, grid.step)
    step = np.where(np.isnan(step), grid.step_of_nights(unset.night - lag).round(), step)
    step += calendar.lead
    said = np.zeros((len(names), len(calendar)), bool)
    inside = (place >= 0) & (step >= 0) & (step < len(calendar))
    said[place[inside], step[inside].astype(int)] = True
    return said


def _trapped(
    placed: Placed, unset: BoolArray, calendar: Calendar, settings: Settings, log: Log
) -> BoolArray:
    seen = tally(placed, len(calendar)) > 0
    stated = calendar.stated_trapping(len(seen))
    trapped = (seen | (stated == 1)) & calendar.trapped
    possible = calendar.trapped & (stated != 0) & (trapped | ~unset)
    # The sessions file calls these steps trapped, without saying where.
    nowhere = calendar.trapped & ~trapped.any(axis=0)
    used = possible & in_use(seen)
    trapped |= nowhere & np.where(used.any(axis=0), used, stated != 0)
    if len(seen) > 1 and (blank := caught_nothing(placed, possible, settings) & ~trapped).any():
        log.note(
            "info",
            "sites",
            f"In {counted(blank.sum(), 'session')} a site has no row, while others were trapped "
            "and it was catching too little to be sure of any. It is taken as trapped there, with "
            'none caught. A sessions file with the columns "site" and "trapped" can say otherwise.',
        )
        trapped |= blank
    return np.asarray(trapped)


def _note_sites(names: tuple[str, ...], trapped: BoolArray, log: Log) -> None:
    shut = (trapped.any(axis=0) & ~trapped).sum()
    log.note(
        "info",
        "sites",
        f"There are {len(names):,} sites ({listing(names, 6)}), "
        + (
            f"each with its own trapped steps. A site was shut while another was trapped "
            f"{counted(shut, 'time')}."
            if shut
            else "all trapped at the same steps."
        ),
    )
    if not all_overlap(trapped):
        log.note(
            "warning",
            "sites",
            "Some sites were never trapped at the same time as the others, so a difference between "
            "them cannot be told from a change over time. The index of numbers gives each such "
            "group the same mean.",
        )


def check_size(sites: int, steps: int) -> None:
    if sites * steps > MAX_SITE_STEPS:
        raise InputError(
            f"The study would have {sites:,} sites over {steps:,} steps, and the limit is "
            f"{MAX_SITE_STEPS:,} for their product. Select fewer sites, or raise time.step_days."
        )


def lay_schedule(
    placed: Placed, unset: Rows, grid: Grid, calendar: Calendar, settings: Settings, log: Log
) -> Schedule:
    """Lay out each site's trapping from the rows of every species, of empty traps, and of traps
    that were `unset`.
    """
    rows, shut = placed.rows, _said_unset(unset, placed.rows.site_names, grid, calendar)
    trapped = _trapped(placed, shut, calendar, settings, log)
    first = np.full(trapped.shape, np.nan)
    if len(rows.site_names) > 1:
        _note_sites(rows.site_names, trapped, log)
        np.fmin.at(first, (rows.place, placed.step), rows.night)
    effort, source = read_effort(placed[~rows.added], calendar, trapped, settings, log)
    return Schedule(
        names=rows.site_names,
        trapped=trapped,
        night=np.where(np.isnan(first), calendar.night, first),
        interval=site_intervals(first, calendar.night, trapped, grid.step_days, settings, log),
        effort=effort,
        effort_source=source,
    )
