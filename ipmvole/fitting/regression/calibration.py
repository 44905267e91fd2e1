"""This module finds how far R, averaged over the session effect, lies from the share of adults seen
reproductive.

REML's coefficients are joint modes with the session effects. With few adults a session they are
already pulled towards the average, so averaging them again pulls R too far towards one half.
"""

import numpy as np
from scipy import optimize

from ipmvole._types import Array, IntArray
from ipmvole.errors import Note
from ipmvole.fitting.curves import session_mean
from ipmvole.fitting.parameters import (
    ByPhase,
    Key,
    Scalar,
)
from ipmvole.fitting.regression.gams import Gam
from ipmvole.fitting.terms.estimates import Fit

_LARGEST_SHIFT = 4.0
_NOTICEABLE = 0.02


def calibrate(rows: Gam, fit: Fit, apply: bool) -> tuple[dict[Key, float], list[Note]]:
    """Return the parameters that remove that gap in each phase, or else a note if it is
    noticeable.
    """
    logit = rows.rows.matrix(fit.formulas["reproduction"]) @ fit.coefficients("reproduction")
    sd = float(np.sqrt(fit.estimate[Scalar.REPRODUCTION_SESSION]))
    shifts, gaps = dict[Key, float](), {}
    by_phase = "phase" in fit.formulas["reproduction"].variables
    for number, phase in enumerate(rows.rows.coding.levels["phase"]):
        inside = rows.rows.conditions["phase"][:, number] == 1 if by_phase else slice(None)
        shift, gap = _shift(logit[inside], sd, rows.values[inside], rows.groups["session"][inside])
        shifts[ByPhase.REPRODUCTION_SHIFT.of(phase)] = shift
        if abs(gap) > _NOTICEABLE:
            gaps[f'"{phase}"' if by_phase else "all phases"] = gap
    if apply:
        return shifts, []
    listed = ", ".join(f"{gap:+.2f} in {where}" for where, gap in gaps.items())
    message = (
        f"R differs from the share of adults seen reproductive by {listed}. Averaging "
        "over sessions pulls it towards one half where sessions have few adults. Set "
        'model.reproduction_mean to "calibrated" to remove the difference.'
    )
    return {}, [Note("warning", "reproduction", message)] if gaps else []


def _shift(logit: Array, sd: float, seen: Array, session: IntArray) -> tuple[float, float]:
    """Solve an estimating equation with exchangeable correlation within sessions."""
    if not 0 < seen.sum() < len(seen):
        return 0.0, 0.0
    mean, square = (session_mean(np.array(logit.mean()), sd, power) for power in (1, 2))
    correlation = (square - mean**2) / (mean * (1 - mean))
    weights = 1 / (1 + correlation * (np.bincount(session)[session] - 1))
    distinct, index = np.unique(logit, return_inverse=True)

    def gap(shift: float) -> float:
        return float(np.average(session_mean(distinct + shift, sd)[index] - seen, weights=weights))

    reach = _LARGEST_SHIFT * (1 + sd)
    return optimize.brentq(gap, -reach, reach) if gap(-reach) < 0 < gap(reach) else 0.0, gap(0.0)
