"""When each site was trapped, and how hard."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.rows import Placed
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.sites.effort import EffortSource, empty_traps, read_effort, tally
from ipmvole.data_schema.sites.index import all_overlap, site_and_step_effects
from ipmvole.data_schema.sites.intervals import site_intervals
from ipmvole.data_schema.time.calendar import Calendar
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing
from ipmvole.tables.dates import as_dates

MAX_SITE_STEPS = 1_000_000
# A session that should yield this many rows yields none once in 55 times.
_SURE_CATCH = 4


@dataclass(frozen=True, eq=False)
class Schedule:
    """The columns of `Study.site_steps` that concern traps, each by (site, step)."""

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
        """`Study.site_steps`."""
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
        """`Study.sites`."""
        labels = pd.factorize(phase.ravel())[0].reshape(phase.shape)
        whole = np.hstack([self.trapped, self.interval.round(9), self.effort, labels])
        calendar = pd.factorize(np.array([site.tobytes() for site in whole], object))[0]
        return pd.DataFrame({"site": pd.Series(self.names, dtype=object), "calendar": calendar})


def _in_use(seen: BoolArray) -> BoolArray:
    """The steps from each site's first row to its last."""
    since, until = np.maximum.accumulate(seen, axis=1), np.maximum.accumulate(seen[:, ::-1], axis=1)
    return since & until[:, ::-1]


def _empty_handed(rows: IntArray, possible: BoolArray) -> BoolArray:
    """Where a site has no row, but catches so little that this is no sign of being shut."""
    site, step = site_and_step_effects(rows, possible.astype(float))
    expected = np.outer(site, step)
    small = possible & (expected < _SURE_CATCH)
    by_chance = (np.exp(-expected) * small).sum(axis=1)
    silent = small & (rows == 0)
    return np.asarray(silent & (silent.sum(axis=1) <= by_chance + 3 * by_chance**0.5)[:, None])


def _trapped(placed: Placed, calendar: Calendar, settings: Settings, log: Log) -> BoolArray:
    rows = tally(placed, len(calendar))
    seen, stated = rows > 0, calendar.stated_trapping(len(rows))
    trapped = (seen | (stated == 1)) & calendar.trapped
    possible = _in_use(seen) & calendar.trapped & (stated != 0)
    # The sessions file calls these steps trapped, without saying where.
    nowhere = calendar.trapped & ~trapped.any(axis=0)
    trapped |= nowhere & np.where(possible.any(axis=0), possible, stated != 0)
    # An export that lists empty traps shows a session without a catch by itself.
    with_empties = tally(placed[empty_traps(placed.rows, settings)], len(calendar)).any(axis=1)
    if with_empties.mean() < 0.5 and (blank := _empty_handed(rows, possible) & ~trapped).any():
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
    placed: Placed, calendar: Calendar, step_days: float | None, settings: Settings, log: Log
) -> Schedule:
    """From the rows of every species, and of empty traps."""
    rows, trapped = placed.rows, _trapped(placed, calendar, settings, log)
    first = np.full(trapped.shape, np.nan)
    if len(rows.site_names) > 1:
        _note_sites(rows.site_names, trapped, log)
        np.fmin.at(first, (rows.place, placed.step), rows.night)
    effort, source = read_effort(placed, calendar, trapped, settings, log)
    return Schedule(
        names=rows.site_names,
        trapped=trapped,
        night=np.where(np.isnan(first), calendar.night, first),
        interval=site_intervals(first, calendar.night, trapped, step_days, settings, log),
        effort=effort,
        effort_source=source,
    )
