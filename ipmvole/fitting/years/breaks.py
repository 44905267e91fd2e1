"""This module works out the steps that cross a break in trapping, and the terms that give them
rates of their own.
"""

import numpy as np
import pandas as pd

from ipmvole._types import BoolArray
from ipmvole.data_schema import Study
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.terms.design import BREAK_LEVELS, Coding
from ipmvole.fitting.terms.formula import BREAK, Formula
from ipmvole.fitting.years.calendar import YEAR_DAYS

LEAST_RELEASES = 10
"""A break and the trapping season each need so many, to have rates that differ."""


def break_steps(study: Study) -> BoolArray:
    """Return, by step, whether it leads into a break, lies within one, or leads out of one."""
    in_break = study.by_site("in_break")[0].astype(bool)
    return in_break | np.append(in_break[1:], False)


def break_terms(h: Histories, sessions: pd.DataFrame, coding: Coding) -> dict[str, Formula]:
    """Return the terms that the breaks add to the formulas of survival and maturation.

    Survival over a break differs between phases if each had enough releases before a break and at
    other times. Where no phase had both, the phases already set the breaks apart.
    """
    if not coding.has_breaks:
        return {}

    def mixed_phases(captures: BoolArray) -> int:
        slots = sessions.iloc[h.slot[captures]]
        counts = pd.crosstab(slots["phase"].to_numpy(object), slots[BREAK].to_numpy(object))
        counts = counts.reindex(columns=list(BREAK_LEVELS), fill_value=0)
        return int((counts >= LEAST_RELEASES).all(axis=1).sum())

    level, terms = Formula.of([frozenset({BREAK})]), {}
    if mixed := mixed_phases(h.released):
        by_phase = 1 < mixed == len(coding.levels["phase"])
        terms["survival"] = level.adding(BREAK, "phase") if by_phase else level
    if mixed_phases(h.released & ~h.adult):
        terms["maturation"] = level
    return terms


def lasting_phases(phases: np.ndarray, interval: np.ndarray, step_days: float | None) -> list[str]:
    """Return the phases that at some time lasted a year or more, to within half a step.

    Both arrays are by site and step, and `interval` is in steps.
    """
    if not step_days:
        return []
    lasting = []
    for labels, lengths in zip(phases, interval, strict=True):
        starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        lasting += labels[starts][
            np.add.reduceat(lengths, starts) + 0.5 >= YEAR_DAYS / step_days
        ].tolist()
    return list(dict.fromkeys(lasting))
