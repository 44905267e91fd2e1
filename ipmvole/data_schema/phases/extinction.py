"""Find the end of a study whose population died out while the trapping went on."""

from dataclasses import replace

import numpy as np

from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.sites.schedule import Schedule
from ipmvole.data_schema.time.calendar import Calendar
from ipmvole.messages import counted
from ipmvole.tables.steps import MONTH_DAYS, YEAR_DAYS


def end_at_extinction(
    calendar: Calendar, schedule: Schedule, last_catch: int, step_days: float | None, log: Log
) -> tuple[Calendar, Schedule]:
    """Leave out a last year or more of empty traps. `last_catch` is the last step with animals.

    The first empty session stays, because it shows that the last animals did not survive. Without
    dates, a step is taken for a month.
    """
    empty = np.flatnonzero(calendar.trapped & (np.arange(len(calendar)) > last_catch))
    if len(empty) < 2 or round(np.ptp(empty) * (step_days or MONTH_DAYS) / YEAR_DAYS, 1) < 1:
        return calendar, schedule
    steps = int(empty[0]) + 1
    log.note(
        "warning",
        "derived phases",
        f"No animal was caught in the last {counted(len(empty), 'session')}, which span a year or "
        "more. The population is taken to have died out, so the study ends with the first of them, "
        f"session {calendar.session[empty[0]]}. To keep them all, give your own phases.",
    )
    return (
        replace(
            calendar,
            session=calendar.session[:steps],
            night=calendar.night[:steps],
            trapped=calendar.trapped[:steps],
            season=calendar.season[:steps],
            counts={name: x[:steps] for name, x in calendar.counts.items()},
            covariates={name: x[:steps] for name, x in calendar.covariates.items()},
            categories={name: x[:steps] for name, x in calendar.categories.items()},
        ),
        replace(
            schedule,
            trapped=schedule.trapped[:, :steps],
            night=schedule.night[:, :steps],
            interval=schedule.interval[:, :steps],
            effort=schedule.effort[:, :steps],
        ),
    )
