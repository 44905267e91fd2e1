"""The phase of each step: as the files give it, or from the counts."""

import dataclasses

import numpy as np
import pandas as pd

from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.phases.derivation import derive_phases
from ipmvole.data_schema.records.codes import commonest, missing_marks
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.study import CYCLE_PHASES
from ipmvole.errors import FitError
from ipmvole.messages import counted, quoted
from ipmvole.tables.text import code_key, is_among, per_value

_MIXED_SHARE = 0.1


def _labelled(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    # "none" is a fair name for a treatment.
    marks = [mark for mark in missing_marks(settings.codes) if mark != "none"]
    rows = rows.loc[
        ~is_among(rows["phase"], ["", *marks]), ["file", "line", "step", "key", "phase"]
    ]
    return rows.assign(label=per_value(rows["phase"], code_key))


def _majority(rows: pd.DataFrame, by: str) -> pd.Series:
    counts = rows.groupby([by, "label"]).size().sort_values(ascending=False, kind="stable")
    return counts.reset_index().drop_duplicates(by).set_index(by)["label"]


def _given(
    rows: pd.DataFrame, listed: pd.DataFrame | None, steps: int, settings: Settings, log: Log
) -> pd.Series | None:
    rows = _labelled(rows, settings)
    listed = rows[:0] if listed is None else _labelled(listed, settings)
    if rows.empty and listed.empty:
        return None
    stated = _majority(listed, "step")
    open_rows = rows[~rows["step"].isin(stated.index)]
    mixed = open_rows["label"] != open_rows["key"].map(_majority(open_rows, "key"))
    if mixed.sum() > max(_MIXED_SHARE * len(rows), 2):
        raise log.refusal(
            open_rows[mixed],
            "phase",
            f"differs from other rows of its session, as do {mixed.sum():,} of {len(rows):,} rows. "
            "A phase belongs to a time, not to an animal or plot. Analyse each group on its own "
            'with select.where, or set phases.source = "counts".',
        )
    keys = stated.reindex(range(steps)).astype(object)
    keys = keys.fillna(_majority(open_rows, "step").reindex(range(steps)).astype(object))
    spellings = commonest(pd.concat([rows["phase"].astype(object), listed["phase"].astype(object)]))
    names = {code_key(name): name for name in reversed(spellings)}
    names |= {name: name for name in CYCLE_PHASES}
    for part, source in (rows, log), (listed, Log({}, log.notes, log.entries)):
        taken = keys.to_numpy()[part["step"]]
        other = part["label"].to_numpy() != taken
        actions = [f"the step is {quoted(names[key])}" for key in taken[other]]
        source.flag("two_phases", part[other], "phase", actions)
    return keys.map(names)


def assign_phases(
    sessions: pd.DataFrame,
    rows: pd.DataFrame,
    listed: pd.DataFrame | None,
    settings: Settings,
    log: Log,
) -> tuple[pd.Series, tuple[str, ...]]:
    """Each step's phase, and the phases in order: none, with a warning, if none can be found."""
    phases = None
    if settings.phases.source == "given":
        phases = _given(rows, listed, len(sessions), settings, log)
    if phases is None:
        options = dataclasses.asdict(settings.phases)
        del options["source"]
        try:
            phases = derive_phases(sessions["caught"].where(sessions["trapped"]), **options)
        except FitError as error:
            log.note("warning", "phases", str(error))
            return pd.Series(np.full(len(sessions), None), dtype=object), ()
        log.note(
            "info",
            "derived phases",
            "Phases were derived from the numbers caught, so they differ in growth by "
            "construction. The analysis shows which vital rates lie behind that difference.",
        )
    elif phases.isna().any():
        trapped = (phases.isna() & sessions["trapped"]).sum()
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
