"""The phase of each step: as the files give it, or from the counts."""

import dataclasses

import numpy as np
import pandas as pd

from ipmvole._types import IntArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.phases.derivation import derive_phases
from ipmvole.data_schema.records.codes import commonest, majority, missing_marks
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study import CYCLE_PHASES
from ipmvole.data_schema.time.calendar import Calendar
from ipmvole.errors import FitError
from ipmvole.messages import counted, quoted
from ipmvole.tables.cells import Cells, Columnar
from ipmvole.tables.text import code_key, is_among, per_value

_MIXED_SHARE = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Labels(Columnar):
    """The phases that some rows state, with the session and step of each row."""

    cells: Cells
    key: np.ndarray
    step: IntArray

    @property
    def phase(self) -> np.ndarray:
        return per_value(self.cells.text, code_key)


def _stated(labels: Labels, settings: Settings) -> Labels:
    # "none" is a fair name for a treatment.
    marks = [mark for mark in missing_marks(settings.codes) if mark != "none"]
    return labels[~is_among(labels.cells.text, ["", *marks])]


def _given(rows: Labels, calendar: Calendar, settings: Settings, log: Log) -> pd.Series | None:
    rows, file = _stated(rows, settings), calendar.listed
    listed = rows[:0] if file is None else Labels(file.rows.phase, file.rows.key, file.step)
    listed = _stated(listed, settings)
    if len(rows) + len(listed) == 0:
        return None
    open_rows = rows[~np.isin(rows.step, listed.step)]
    usual = majority(open_rows.key, open_rows.phase).reindex(open_rows.key)
    mixed = open_rows.phase != usual.to_numpy()
    if mixed.sum() > max(_MIXED_SHARE * len(rows), 2):
        raise open_rows.cells[mixed].refusal(
            f"differs from other rows of its session, as do {mixed.sum():,} of {len(rows):,} rows. "
            "A phase belongs to a time, not to an animal or plot. Analyse each group on its own "
            'with select.where, or set phases.source = "counts".',
        )
    steps, phases = np.r_[listed.step, open_rows.step], np.r_[listed.phase, open_rows.phase]
    keys = majority(steps, phases).reindex(range(len(calendar))).astype(object)
    spellings = commonest(np.r_[np.asarray(rows.cells.text), np.asarray(listed.cells.text)])
    names = {code_key(name): name for name in reversed(spellings)}
    names |= {name: name for name in CYCLE_PHASES}
    for part in rows, listed:
        taken = keys.to_numpy()[part.step]
        other = part.phase != taken
        actions = [f"the step is {quoted(names[key])}" for key in taken[other]]
        log.flag("two_phases", part.cells[other], actions)
    return keys.map(names)


def assign_phases(
    calendar: Calendar, caught: IntArray, rows: Labels, settings: Settings, log: Log
) -> tuple[pd.Series, tuple[str, ...]]:
    """Each step's phase, and the phases in order: none, with a warning, if none can be found."""
    phases = None
    if settings.phases.source == "given":
        phases = _given(rows, calendar, settings, log)
    if phases is None:
        options = dataclasses.asdict(settings.phases)
        del options["source"]
        try:
            phases = derive_phases(np.where(calendar.trapped, caught, np.nan), **options)
        except FitError as error:
            log.note("warning", "phases", str(error))
            return pd.Series(np.full(len(calendar), None), dtype=object), ()
        log.note(
            "info",
            "derived phases",
            "Phases were derived from the numbers caught, so they differ in growth by "
            "construction. The analysis shows which vital rates lie behind that difference.",
        )
    elif phases.isna().any():
        trapped = (phases.isna() & calendar.trapped).sum()
        log.note(
            "warning" if trapped else "info",
            "given phases",
            f"No phase is given for {counted(phases.isna().sum(), 'step')} ({trapped} of them "
            "trapped). Each takes the phase of the step before, or the first phase given. A "
            "sessions file can state them.",
        )
        phases = phases.ffill().bfill()
    labels = list(phases.unique())
    cyclic = [name for name in CYCLE_PHASES if name in labels]
    return phases, (*cyclic, *(label for label in labels if label not in cyclic))
