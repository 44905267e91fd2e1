"""Derived phases with too little data, merged with a neighbour."""

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.sufficiency import LEAST_PER_GROUP, LEAST_SEEN_AGAIN
from ipmvole.messages import counted, quoted


def _evidence(captures: pd.DataFrame, trapped: BoolArray) -> pd.DataFrame:
    """By step: measured releases, those seen again, and parents of the next step's young."""
    step, state = captures["step"], captures["reproductive"]
    breeding = (captures["stage"] == "adult") & ((state == 1) | bool(state.isna().all()))
    last = np.flatnonzero(trapped)[-1]
    counts = {
        "released": ~captures["removed"] & captures["mass"].notna() & (step < last),
        "again": captures["id"].duplicated(keep="last"),
        "parents": breeding & np.append(trapped[1:], False)[step],
    }
    return pd.DataFrame(counts).groupby(step).sum().reindex(range(len(trapped)), fill_value=0)


def _thinnest(phases: pd.Series, evidence: pd.DataFrame) -> str | None:
    totals = evidence.groupby(phases).sum()
    thin = totals[(totals < [LEAST_PER_GROUP, LEAST_SEEN_AGAIN, 1]).any(axis=1)]
    return str(thin["released"].idxmin()) if len(thin) else None


def _neighbour(phases: pd.Series, label: str, index: Array) -> str:
    """Of the phases that border on this one, that in which numbers change most like it."""
    own = (phases == label).to_numpy()
    bordering = phases[~own & (np.r_[own[1:], False] | np.r_[False, own[:-1]])].unique()
    logs = pd.Series(np.log1p(index)).interpolate(limit_direction="both")
    growth = logs.diff().shift(-1).fillna(0).groupby(phases).mean()
    return str((growth[bordering] - growth[label]).abs().idxmin())


def merge_thin(
    phases: pd.Series, index: Array, captures: pd.DataFrame, trapped: BoolArray, log: Log
) -> pd.Series:
    """The phases with none too thin to fit, or as they were if that would leave only one."""
    evidence, merged, notes = _evidence(captures, trapped), phases, []
    while (label := _thinnest(merged, evidence)) is not None:
        if merged.nunique() <= 2:
            return phases
        into = _neighbour(merged, label, index)
        notes.append(
            f"The phase {quoted(label)} ({counted((merged == label).sum(), 'step')}) had too "
            f"little data to fit, and was merged into {quoted(into)}, which now stands for both."
        )
        merged = merged.mask(merged == label, into)
    for note in notes:
        log.note("warning", "derived phases", note)
    return merged
