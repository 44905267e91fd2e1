"""Build the calendar of time steps, with their dates, trapping, seasons and covariates."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray
from ipmvole.data_schema.audit import DROPPED, Log
from ipmvole.data_schema.records.codes import majority
from ipmvole.data_schema.records.rows import Placed
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study import SEASONS
from ipmvole.data_schema.time.breaks import covered_months, in_words
from ipmvole.data_schema.time.grid import Grid, check_length
from ipmvole.data_schema.time.matching import Listed
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing
from ipmvole.tables.dates import as_dates

_SUMMED = ("caught", "recruits", "parents")


@dataclass(frozen=True, eq=False)
class Calendar:
    """This holds a value for each time step, from the first that either file knows.

    Attributes:
        lead: the steps of the sessions file before the first capture.
        session: the step's number for the user.
        night: its first night, as days since 1970, or NaN.
        season: None if unknown.
        listed: the rows of the sessions file, with steps counted as here.
        counts, covariates: the numbers of the sessions file.
        categories: its words, or None.
    """

    lead: int
    session: IntArray
    night: Array
    trapped: BoolArray
    season: pd.Series
    listed: Listed | None = None
    counts: dict[str, Array] = field(default_factory=dict)
    covariates: dict[str, Array] = field(default_factory=dict)
    categories: dict[str, pd.Series] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.session)

    @property
    def dates(self) -> pd.Series:
        return _dates(self.night)

    def by_site(self, values: Array, sites: int, how: str) -> Array:
        """Return a column of the sessions file by (site, step).

        A site's own row beats one for all.
        """
        assert self.listed is not None
        place, step, steps = self.listed.rows.place, self.listed.step, len(self)
        cell = pd.Series(values).groupby((place + 1) * steps + step)
        stated = cell.sum(min_count=1) if how == "sum" else cell.agg(how)
        table = stated.reindex(range((sites + 1) * steps)).to_numpy(float).reshape(-1, steps)
        return np.where(np.isnan(table[1:]), table[0], table[1:])

    def stated_trapping(self, sites: int) -> Array:
        """Return, as `[site, step]`, 1 or 0 where the sessions file speaks of that very site, else
        NaN.
        """
        if self.listed is None:
            return np.full((sites, len(self)), np.nan)
        rows = self.listed.rows
        return self.by_site(np.where(rows.place >= 0, rows.trapped, np.nan), sites, "max")

    def table(self, caught: IntArray, phase: pd.Series) -> pd.DataFrame:
        """Make `Study.sessions`."""
        ours = {
            "session": self.session,
            "date": _dates(self.night),
            "trapped": self.trapped,
            "caught": caught,
            "phase": phase,
            "season": self.season,
            **{name: values for name, values in self.counts.items() if name != "caught"},
        }
        table = pd.DataFrame(ours)
        # Unlike an assignment, a join would fail on a name that is taken.
        theirs = {**self.covariates, **self.categories}
        return table.join(pd.DataFrame(theirs)) if theirs else table


def _dates(nights: Array) -> pd.Series:
    return pd.Series(as_dates(nights).astype("datetime64[s]"))


def seasons_of(dates: pd.Series, hemisphere: str) -> pd.Series:
    spring = 3 if hemisphere == "north" else 9
    months = dates.dt.month
    return pd.Series(
        [None if pd.isna(month) else SEASONS[(int(month) - spring) % 12 // 3] for month in months],
        dtype=object,
    )


def _numbering(grid: Grid, steps: IntArray) -> IntArray:
    """Return the export's session numbers where they count steps, else 1, 2, 3..."""
    offsets = np.unique(grid.sessions.number - grid.step)
    return steps + (
        int(offsets[0]) if len(offsets) == 1 and np.isfinite(offsets[0]) else 1 - steps[0]
    )


def _per_step(listed: Listed, values: Array, how: str, steps: int) -> Array:
    return pd.Series(values).groupby(listed.step).agg(how).reindex(range(steps)).to_numpy(float)


def _usual_word(listed: Listed, words: np.ndarray, steps: int) -> pd.Series:
    usual = np.full(steps, None, object)
    stated = majority(listed.step[words != ""], words[words != ""])
    usual[stated.index] = stated
    return pd.Series(usual, dtype=object)


def _note_site_covariates(listed: Listed, log: Log) -> None:
    rows = listed.rows
    if len(np.unique(rows.place)) < 2:
        return
    differing = [
        name
        for name, values in {**rows.covariates, **rows.categories}.items()
        if pd.Series(values).groupby(listed.step).nunique().max() > 1
        and not pd.Series(values).equals(pd.Series(rows.effort))
    ]
    if differing:
        log.note(
            "warning",
            "covariates",
            f"A covariate has one value for each step, so {listing(differing)} took the mean or "
            "the commonest value over the sites. To compare sites, give them phases of their own.",
        )


def _stated_trapping(calendar: Calendar, listed: Listed, log: Log) -> BoolArray:
    rows = listed.rows
    # That one site was shut says nothing of the others.
    of_all = np.where((rows.place >= 0) & (rows.trapped == 0), np.nan, rows.trapped)
    stated = _per_step(listed, of_all, "max", len(calendar))
    if "caught" in calendar.counts:
        stated = np.where(np.isnan(stated) & ~np.isnan(calendar.counts["caught"]), 1.0, stated)
    silent = np.isnan(stated) & ~calendar.trapped & np.isin(range(len(calendar)), listed.step)
    silent[listed.step[rows.trapped == 0]] = False
    if silent.any():
        log.note(
            "info",
            "time",
            f"The sessions file lists {counted(silent.sum(), 'step')} with no row in the "
            'captures, taken as not trapped. If traps were set, say so in a column "trapped".',
        )
    return np.where(np.isnan(stated), calendar.trapped, stated == 1)


def _stated_nights(calendar: Calendar, listed: Listed, grid: Grid) -> Array:
    """Return the file's dates for steps that the captures do not date, if they all fit
    their steps."""
    nights = _per_step(listed, listed.rows.night, "min", len(calendar))
    stated = ~np.isnan(nights) & ~np.isin(range(len(calendar)), grid.dated.step)
    fit = np.abs(nights - calendar.night)[stated] <= (grid.step_days or 0) / 2
    one_step_each = len(np.unique(listed.rows.date.line)) == len(listed)
    return np.where(stated & fit.all() & one_step_each, nights, calendar.night)


def _with_file(
    calendar: Calendar, listed: Listed, grid: Grid, hemisphere: str, log: Log
) -> Calendar:
    def means(columns: dict[str, Array]) -> dict[str, Array]:
        return {name: _per_step(listed, x, "mean", len(calendar)) for name, x in columns.items()}

    rows = listed.rows
    counts = means(rows.counts)
    for name in counts.keys() & _SUMMED:
        sites = pd.Series(rows.counts[name]).groupby([listed.step, rows.place]).mean()
        totals = sites.groupby(level=0).sum(min_count=1)
        counts[name] = totals.reindex(range(len(calendar))).to_numpy(float)
    calendar = replace(
        calendar,
        listed=listed,
        counts=counts,
        covariates=means(rows.covariates),
        categories={k: _usual_word(listed, x, len(calendar)) for k, x in rows.categories.items()},
    )
    _note_site_covariates(listed, log)
    trapped = _stated_trapping(calendar, listed, log)
    night = _stated_nights(calendar, listed, grid)
    season, named = seasons_of(_dates(night), hemisphere), rows.season != ""
    steps, firsts = np.unique(listed.step[named], return_index=True)
    season.iloc[steps] = rows.season[named][firsts]

    unlisted = grid[~np.isin(grid.step, listed.step)].starts
    log.flag("unlisted_session", unlisted.sessions.earliest.when, "taken as trapped")
    extra = rows[pd.MultiIndex.from_arrays([listed.step, rows.place]).duplicated()]
    log.flag("pooled_session", extra.when, "its numbers averaged with that session's")
    return replace(calendar, trapped=trapped, night=night, season=season)


def note_gaps(calendar: Calendar, step_days: float | None, log: Log) -> None:
    trapped = pd.Series(calendar.trapped)
    if step_days is not None:
        log.note("info", "time", f"A time step is {step_days:.4g} days; every rate is per step.")
    if trapped.all():
        return
    log.note(
        "info" if trapped.mean() >= 0.5 else "warning",
        "time",
        f"{(~trapped).sum():,} of {len(trapped):,} steps had no trapping. Recapture is 0 there, "
        "and animals survive and grow through them at the rates of their phase."
        + ("" if trapped.mean() >= 0.5 else " A longer time.step_days may suit the study better."),
    )
    if skipped := covered_months(calendar.dates, calendar.trapped)[1]:
        log.note(
            "warning",
            "time",
            f"There is little or no trapping in {in_words(skipped)}. Survival, growth, "
            "maturation and entries then are known only from the animals seen before and after.",
        )


def build_calendar(grid: Grid, listed: Listed | None, settings: Settings, log: Log) -> Calendar:
    """Return every step from the first to the last of either file, with what the sessions file
    says.
    """
    known = grid.step if listed is None else np.r_[grid.step, listed.step]
    first, last = int(known.min()), int(known.max())
    check_length(last - first + 1, grid.step_days)
    steps, hemisphere = np.arange(first, last + 1), settings.time.hemisphere
    night = grid.night_at(steps)
    calendar = Calendar(
        lead=-first,
        session=_numbering(grid, steps),
        night=night,
        trapped=np.isin(steps, grid.step),
        season=seasons_of(_dates(night), hemisphere),
    )
    if listed is not None:
        listed = replace(listed, step=listed.step - first)
        grid = replace(grid, step=grid.step - first)
        calendar = _with_file(calendar, listed, grid, hemisphere, log)
    return calendar


def keep_trapped(placed: Placed, calendar: Calendar, log: Log) -> Placed:
    """Return the rows that fall in trapped steps, with steps counted as in the calendar."""
    placed = replace(placed, step=placed.step + calendar.lead)
    stated = calendar.stated_trapping(len(placed.rows.site_names))
    trapped = calendar.trapped[placed.step] & (stated[placed.rows.place, placed.step] != 0)
    if not trapped.any():
        raise InputError(
            'The sessions file says that no session with captures was trapped. In "trapped", '
            "write 1 where traps were set."
        )
    if not trapped.all():
        log.flag("untrapped_session", placed.rows.when[~trapped], DROPPED)
        log.note(
            "warning",
            "time",
            f"{counted((~trapped).sum(), 'row')} fell in steps that the sessions file calls not "
            "trapped, and were left out.",
        )
    return placed[trapped]


def count_caught(calendar: Calendar, steps: IntArray, log: Log) -> IntArray:
    """Return the animals caught in each step: as the sessions file says, else one for each of
    `steps`.
    """
    stated = calendar.counts.get("caught", np.full(len(calendar), np.nan))
    if not np.isnan(stated).all():
        log.note("info", "counts", "The numbers caught are those of the sessions file.")
    caught = np.where(np.isnan(stated), np.bincount(steps, minlength=len(calendar)), stated)
    return np.where(calendar.trapped, caught, 0).round().astype(int)
