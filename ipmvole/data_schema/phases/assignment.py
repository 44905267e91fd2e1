"""Assign a phase to each site and step, from the source that the settings name."""

import dataclasses

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.phases.derivation import derive_phases
from ipmvole.data_schema.phases.fluctuation import own_scale_phases
from ipmvole.data_schema.phases.labels import Labels, given_phases
from ipmvole.data_schema.phases.thin import merge_thin
from ipmvole.data_schema.phases.yearly import suits_years, yearly_phases
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.sites.schedule import Schedule
from ipmvole.data_schema.study import CYCLE_PHASES
from ipmvole.data_schema.study_tables import GROUP, no_close_calls
from ipmvole.data_schema.time.breaks import MONTHS
from ipmvole.data_schema.time.calendar import Calendar
from ipmvole.errors import FitError, InputError
from ipmvole.messages import joined, listing


@dataclasses.dataclass(frozen=True, eq=False)
class Phases:
    """`labels` has a row for each step, and one column or one for each site.

    Where the phases are `groups` of animals, no step has a label. `close_calls` is as in `Study`.
    """

    labels: pd.DataFrame
    derived: bool = False
    groups: tuple[str, ...] = ()
    close_calls: pd.DataFrame = dataclasses.field(default_factory=no_close_calls)

    @property
    def names(self) -> tuple[str, ...]:
        """These are the labels, in the order to show them."""
        found = list(pd.Series(self.labels.to_numpy().ravel()).dropna().unique())
        found += self.groups
        cyclic = [name for name in CYCLE_PHASES if name in found]
        return (*cyclic, *(label for label in found if label not in cyclic))

    def by_site(self, sites: int) -> np.ndarray:
        """Return the labels as `[site, step]`."""
        return np.broadcast_to(self.labels.to_numpy(object).T, (sites, len(self.labels)))

    def by_step(self) -> pd.Series:
        """Return each step's label, which is missing where the sites differ."""
        first = self.labels[0]
        if self.labels.shape[1] == 1:
            return first
        shared = first.where(self.labels.nunique(axis=1) == 1)
        return shared.astype(pd.CategoricalDtype(list(self.names)))


@dataclasses.dataclass(frozen=True, eq=False)
class Clues:
    """This holds what the captures can tell of the phases.

    Attributes:
        index: `Study.catch_index`.
    """

    captures: pd.DataFrame
    index: Array
    step_days: float | None


def _from_calendar(calendar: Calendar, years: Array, source: str, log: Log) -> pd.Series:
    labels = calendar.season
    if source == "year":
        labels = pd.Series([None if np.isnan(year) else str(int(year)) for year in years])
    if labels.isna().all():
        raise InputError(
            f'phases.source is "{source}", but the records have no dates. Set columns.date, or '
            'give the phases in a sessions file and set phases.source = "given".'
        )
    # A phase describes the change to a later step, and none follows the last.
    released = np.flatnonzero(calendar.trapped)
    usable = labels.isin(labels.iloc[released[:-1] if len(released) > 1 else released].dropna())
    if lost := list(labels[~usable].dropna().unique()):
        log.note(
            "info",
            "given phases",
            f"No animal was released in {listing(lost)} to be caught later, so those steps belong "
            "to the phase before.",
        )
    return labels.where(usable).ffill().bfill()


def _by_steps(clues: Clues, calendar: Calendar, settings: Settings, log: Log) -> pd.Series:
    thresholds = dataclasses.asdict(settings.phases)
    del thresholds["source"]
    by_year = thresholds.pop("whole_years")
    if by_year is True or (by_year and suits_years(clues.step_days, settings.phases)):
        first = settings.time.first_month
        try:
            phases = yearly_phases(clues.index, calendar.dates, first, thresholds)
        except FitError:
            if by_year is True:
                raise
        else:
            log.note(
                "info",
                "derived phases",
                f"Phases are whole years from {MONTHS[first - 1]}, found from the yearly numbers, "
                "so that each holds all the seasons. For phases within years, set "
                "phases.whole_years = false.",
            )
            return phases
    return derive_phases(clues.index, **thresholds)


def _note_close_calls(calls: pd.DataFrame, dates: pd.Series, month: int, log: Log) -> None:
    if calls.empty:
        return
    years = calls.assign(year=(12 * dates.dt.year + dates.dt.month - month) // 12)
    listed = [
        f'{year} ("{phase}" or "{other}")'
        for year, phase, other in years[["year", "phase", "runner_up"]].drop_duplicates().to_numpy()
    ]
    message = (
        f"The phase is a close call in the year from {MONTHS[month - 1]} {joined(listed)}. A few "
        "animals more or fewer could change it."
    )
    log.note("info", "derived phases", message)


def derived_phases(
    clues: Clues, calendar: Calendar, schedule: Schedule, settings: Settings, log: Log
) -> Phases:
    """Derive the phases from the catch. If none can be found, there are none, with a warning."""
    try:
        if settings.phases.in_steps:
            phases = runner_up = _by_steps(clues, calendar, settings, log)
        else:
            found = own_scale_phases(clues.index, calendar.dates, settings, log)
            phases, runner_up = found["phase"], found["runner_up"]
    except FitError as error:
        log.note("warning", "phases", str(error))
        return Phases(pd.DataFrame(np.full(len(clues.index), None), dtype=object))
    log.note(
        "info",
        "derived phases",
        "Phases were derived from the numbers caught, so they differ in growth by "
        "construction. The analysis shows which vital rates lie behind that difference.",
    )
    if settings.phases.thin == "merge":
        merged = merge_thin(phases, clues.index, clues.captures, schedule.trapped, settings, log)
        phases, runner_up = merged, runner_up.replace(dict(zip(phases, merged, strict=True)))
    calls = pd.DataFrame({"session": calendar.session, "phase": phases, "runner_up": runner_up})
    calls = calls[phases != runner_up]
    _note_close_calls(calls, calendar.dates, settings.time.first_month, log)
    return Phases(phases.to_frame(0), derived=True, close_calls=calls.reset_index(drop=True))


def stated_phases(
    labels: Labels,
    captures: pd.DataFrame,
    years: Array,
    calendar: Calendar,
    schedule: Schedule,
    settings: Settings,
    log: Log,
) -> Phases | None:
    """Take the phases from the sites, groups, dates or files, or None if they are to be derived.

    `years` holds the year of each step, or NaN.
    """
    source = settings.phases.source
    if source == "site":
        if len(schedule.names) < 2:
            raise InputError(
                'phases.source is "site", but there is only one. Set columns.site, select more '
                'than one site, and leave time.calendar at "sites".'
            )
        return Phases(pd.DataFrame([schedule.names] * len(calendar)))
    if source == "group":
        if GROUP not in captures:
            raise InputError(
                'phases.source is "group", but the animals have no groups. Set columns.group to '
                "the column that names them."
            )
        groups = captures[GROUP].cat.remove_unused_categories().cat.categories
        return Phases(pd.DataFrame([None] * len(calendar), dtype=object), groups=tuple(groups))
    if source in ("year", "season"):
        return Phases(_from_calendar(calendar, years, source, log).to_frame(0))
    if source == "given":
        given = given_phases(labels, calendar, schedule, settings, log)
        if given is not None:
            return Phases(given)
    return None
