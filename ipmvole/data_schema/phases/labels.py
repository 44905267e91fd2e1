"""Read the phases that the user's files give."""

import dataclasses

import numpy as np
import pandas as pd

from ipmvole._types import IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.records.codes import (
    is_labelled,
    majority,
    usual_spellings,
)
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.sites.schedule import Schedule
from ipmvole.data_schema.study import CYCLE_PHASES
from ipmvole.data_schema.time.calendar import Calendar
from ipmvole.errors import InputError
from ipmvole.messages import counted, listing, quoted
from ipmvole.tables.cells import Cells, Columnar
from ipmvole.tables.text import code_key, per_value

_MIXED_SHARE = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Labels(Columnar):
    """This holds the phases that some rows state, with the session, step and site of each row."""

    cells: Cells
    key: np.ndarray
    step: IntArray
    place: IntArray

    @property
    def phase(self) -> np.ndarray:
        return per_value(self.cells.text, code_key)


def _stated(labels: Labels, settings: Settings) -> Labels:
    return labels[is_labelled(labels.cells.text, settings.codes)]


def _differ_by_site(rows: Labels, listed: Labels, steps: int) -> bool:
    """Say whether sites have phases of their own, beyond a few slips."""
    if len(listed):
        by_site = pd.Series(listed.phase).groupby([listed.step, listed.place]).first()
        # A treatment need be stated only once for each site.
        lasting = by_site.groupby(level=1).nunique().max() == 1 and by_site.nunique() > 1
        if lasting or by_site.groupby(level=0).nunique().max() > 1:
            return True
    rows = rows[~np.isin(rows.step, listed.step[listed.place < 0])]
    if len(np.unique(rows.place)) < 2:
        return False
    cell = rows.place * steps + rows.step
    own, usual = (majority(x, rows.phase).reindex(x).to_numpy() for x in (cell, rows.step))
    apart = pd.Series(own != usual).groupby(rows.place).agg(["sum", "mean"])
    return bool(((apart["sum"] > 2) & (apart["mean"] > _MIXED_SHARE)).any())


def _by_cell(labels: Labels, sites: int, steps: int) -> Labels:
    """Count each site's steps on from the site before, and repeat a row that holds for
    all sites."""
    own, shared = np.flatnonzero(labels.place >= 0), np.flatnonzero(labels.place < 0)
    place = np.r_[labels.place[own], np.tile(np.arange(sites), len(shared))]
    labels = labels[np.r_[own, shared.repeat(sites)]]
    cell = place * steps + labels.step
    return dataclasses.replace(labels, key=cell, step=cell)


def _settle(rows: Labels, listed: Labels, steps: int, log: Log) -> pd.Series:
    open_rows = rows[~np.isin(rows.step, listed.step)]
    usual = majority(open_rows.key, open_rows.phase).reindex(open_rows.key)
    mixed = open_rows.phase != usual.to_numpy()
    if mixed.sum() > max(_MIXED_SHARE * len(rows), 2):
        raise open_rows.cells[mixed].refusal(
            f"differs from other rows of its session, as do {mixed.sum():,} of {len(rows):,} rows. "
            "A phase belongs to a time or a site, not to an animal. Set columns.site, analyse "
            'each group on its own with select.where, or set phases.source = "counts".',
        )
    stated, phases = np.r_[listed.step, open_rows.step], np.r_[listed.phase, open_rows.phase]
    keys = majority(stated, phases).reindex(range(steps)).astype(object)
    names = usual_spellings(np.r_[np.asarray(rows.cells.text), np.asarray(listed.cells.text)])
    names |= {name: name for name in CYCLE_PHASES}
    for part in rows, listed:
        taken = keys.to_numpy()[part.step]
        other = part.phase != taken
        actions = [f"the step is {quoted(names[key])}" for key in taken[other]]
        log.flag("two_phases", part.cells[other], actions)
    return keys.map(names)


def given_phases(
    rows: Labels, calendar: Calendar, schedule: Schedule, settings: Settings, log: Log
) -> pd.DataFrame | None:
    """Return the phases with a row for each step, and one column or one for each site, or None if
    the files give none.
    """
    rows, file = _stated(rows, settings), calendar.listed
    listed = rows[:0]
    if file is not None:
        listed = _stated(
            Labels(file.rows.phase, file.rows.key, file.step, file.rows.place), settings
        )
    if len(rows) + len(listed) == 0:
        return None
    sites, steps = schedule.trapped.shape
    if sites > 1 and _differ_by_site(rows, listed, steps):
        cells = _settle(
            _by_cell(rows, sites, steps), _by_cell(listed, sites, steps), sites * steps, log
        )
        phases, trapped = pd.DataFrame(cells.to_numpy().reshape(sites, steps).T), schedule.trapped.T
        if lacking := [schedule.names[site] for site in np.flatnonzero(phases.isna().all())]:
            raise InputError(
                f"Phases differ between sites, but none is given for {listing(lacking)}. Give "
                "every site its phases, or leave those sites out with select.where."
            )
    else:
        phases, trapped = _settle(rows, listed, steps, log).to_frame(0), calendar.trapped[:, None]
    blank = phases.isna().to_numpy()
    if blank.any():
        log.note(
            "warning" if (blank & trapped).any() else "info",
            "given phases",
            f"No phase is given for {counted(blank.sum(), 'step')} ({(blank & trapped).sum()} of "
            "them trapped). Each takes the phase of the step before, or the first phase given. A "
            "sessions file can state them.",
        )
    return phases.ffill().bfill()
