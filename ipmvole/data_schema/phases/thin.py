"""This module merges derived phases that have too little data with a neighbour."""

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema.audit import Log
from ipmvole.data_schema.settings.schema import Settings
from ipmvole.data_schema.sufficiency import evidence_of, phase_shortfall
from ipmvole.messages import counted, quoted

_LEAST_PAIRS = 5
"""This counts the animals that were measured at two steps in a row. A phase with fewer can be
fitted, and is if the user gave it, but its growth and fecundity are then next to guesses."""


def _thinnest(phases: pd.Series, steps: pd.Series, evidence: pd.DataFrame) -> str | None:
    parts = {label: evidence[phases.to_numpy()[steps] == label] for label in sorted(set(phases))}
    thin = {
        label: part["release"].sum()
        for label, part in parts.items()
        if phase_shortfall(part) or part["gain"].count() < _LEAST_PAIRS
    }
    return min(thin, key=thin.__getitem__, default=None)


def _neighbour(phases: pd.Series, label: str, index: Array, spare_increase: bool) -> str:
    """Choose the bordering phase in which numbers change most as they do in this one."""
    own = (phases == label).to_numpy()
    bordering = phases[~own & (np.r_[own[1:], False] | np.r_[False, own[:-1]])].unique()
    if spare_increase and len(bordering) > 1:
        # Steps with hardly any animals would otherwise dilute the growth of the increase.
        bordering = bordering[bordering != "increase"]
    logs = pd.Series(np.log1p(index)).interpolate(limit_direction="both")
    growth = logs.diff().shift(-1).fillna(0).groupby(phases).mean()
    return str((growth[bordering] - growth[label]).abs().idxmin())


def merge_thin(
    phases: pd.Series,
    index: Array,
    captures: pd.DataFrame,
    trapped: BoolArray,
    settings: Settings,
    log: Log,
) -> pd.Series:
    """Return the phases with none too thin to fit, or as they were if that would leave only one.

    `trapped` is by (site, step).
    """
    evidence, merged, notes = evidence_of(captures, trapped), phases, []
    while (label := _thinnest(merged, captures["step"], evidence)) is not None:
        if merged.nunique() <= 2:
            return phases
        into = _neighbour(merged, label, index, label == "trough" and not settings.phases.in_steps)
        notes.append(
            f"The phase {quoted(label)} ({counted((merged == label).sum(), 'step')}) had too "
            f"little data to fit, and was merged into {quoted(into)}, which now stands for both."
        )
        merged = merged.mask(merged == label, into)
    for note in notes:
        log.note("warning", "derived phases", note)
    return merged
