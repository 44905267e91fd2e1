"""This module works out body growth in a break, from the animals that were weighed on both sides of
one.

Summer's growth, kept up all winter, would make the survivors too heavy in spring. The likelihood
would then take the unmarked ones among them for immigrants. So in each step of a break an animal
keeps a share of its distance from the centre of mass, and gains a fixed amount.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ipmvole._types import Array
from ipmvole.fitting.curves import growth_variance
from ipmvole.fitting.parameters import Key, Scalar
from ipmvole.fitting.prepared import Prepared
from ipmvole.fitting.terms.design import BREAK_LEVELS
from ipmvole.fitting.terms.estimates import Fit
from ipmvole.fitting.terms.formula import BREAK

LEAST_PAIRS = 10
_LEAST_VARIANCE = 0.5
"""This is a share of the usual variance of growth. With less, the likelihood would need a
finer mesh."""


def with_break_growth(growth: Fit, data: Prepared) -> Fit:
    """Add the parameters of growth in a break, if there are enough pairs of masses across one.

    They are the same in every phase, and the draws hold them at their estimates.
    """
    if not data.coding.has_breaks:
        return growth
    h, centre = data.histories, data.coding.mass_centre
    in_break = (data.sessions[BREAK] == BREAK_LEVELS[1]).to_numpy()
    # By slot, the time and the number of steps outside a break since the first slot.
    time, outside = (np.append(0, x.cumsum()) for x in (h.interval.ravel(), ~in_break))
    first = np.flatnonzero(~h.last & h.weighed & np.roll(h.weighed, -1))
    first = first[outside[h.slot[first + 1]] == outside[h.slot[first]]]
    if len(first) < LEAST_PAIRS:
        return growth
    before, after = h.mass[first] - centre, h.mass[first + 1] - centre
    steps = time[h.slot[first + 1]] - time[h.slot[first]]

    def summed(share: float) -> Array:
        """Return 1 + share + share² and so on, over each pair's steps."""
        return (1 - share**steps) / (1 - share)

    def residuals(parameters: Array) -> Array:
        gain, kept = parameters
        return after - kept**steps * before - gain * summed(kept)

    found = least_squares(residuals, [0.0, 0.8], bounds=([-np.inf, 0], [np.inf, 0.999]))
    gain, kept = found.x
    variance = (found.fun**2 / summed(kept**2)).sum() / (len(first) - 2)
    least = _LEAST_VARIANCE * float(growth_variance(growth.estimate, np.zeros(())))
    values: dict[Key, float] = {
        Scalar.BREAK_GAIN: float(gain),
        Scalar.BREAK_MASS_KEPT: float(kept),
        Scalar.BREAK_GROWTH_VARIANCE: max(float(variance), least),
    }
    covariance = np.pad(np.asarray(growth.covariance), (0, len(values)))
    return replace(growth, estimate={**growth.estimate, **values}, covariance=covariance)
