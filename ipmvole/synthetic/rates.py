"""These are the true rates of the synthetic voles, phase by phase."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ipmvole._types import Array, BoolArray
from ipmvole.ipm import Normal, VitalRates

CENTRE = 35.0
GROWTH_SD, ANIMAL_SD, MONTH_SD = 3.2, 0.6, 1.2
REPRODUCTION_MONTH_SD = 0.7
RECRUIT_SD = 2.5
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)


@dataclass(frozen=True)
class _MonthlyMean:
    """This is a probability by mass, averaged over a Normal effect of the month on its logit."""

    chance: Callable[..., Array]
    sd: float

    def __call__(self, mass: Array) -> Array:
        if not self.sd:
            return self.chance(mass)
        by_month = self.chance(np.asarray(mass)[..., None], month=self.sd * _NODES)
        return by_month @ _WEIGHTS / _WEIGHTS.sum()


class PhaseTruth(NamedTuple):
    """This holds one phase's rates at 35 g. `survival_slope` is per 10 g on the logit, `gain_slope`
    per g.
    """

    juvenile_survival: float
    adult_survival: float
    survival_slope: float
    maturation: float
    reproduction: float
    fecundity: float
    gain: float
    gain_slope: float
    recruit_mass: float
    juvenile_recapture: float
    adult_recapture: float

    def survives(self, mass: Array, adult: BoolArray | bool, month: Array | float = 0.0) -> Array:
        x = (mass - CENTRE) / 10
        base = logit(np.where(adult, self.adult_survival, self.juvenile_survival))
        return expit(base + self.survival_slope * x - np.where(adult, 0.3, 0.1) * x**2 + month)

    def matures(self, mass: Array, month: Array | float = 0.0) -> Array:
        x = (mass - CENTRE) / 10
        return expit(logit(self.maturation) + 0.3 * x - 0.1 * x**2 + month)

    def reproduces(self, mass: Array, month: Array | float = 0.0) -> Array:
        return expit(logit(self.reproduction) + 0.5 * (mass - CENTRE) / 10 + month)

    def grows(self, mass: Array) -> Array:
        return mass + self.gain + self.gain_slope * (mass - CENTRE)

    def vital_rates(self, session_sd: float = 0.0) -> VitalRates:
        """Return the means over months, where survival and maturation vary by `session_sd`."""
        return VitalRates(
            juvenile_survival=_MonthlyMean(partial(self.survives, adult=False), session_sd),
            adult_survival=_MonthlyMean(partial(self.survives, adult=True), session_sd),
            growth=Normal(self.grows, float(np.linalg.norm([GROWTH_SD, ANIMAL_SD, MONTH_SD]))),
            maturation=_MonthlyMean(self.matures, session_sd),
            reproduction=_MonthlyMean(self.reproduces, REPRODUCTION_MONTH_SD),
            fecundity=self.fecundity,
            recruit_mass=Normal(self.recruit_mass, RECRUIT_SD),
        )


# Solved by verification/calibration.py, so that λ and the mass of the adults caught are the
# published ones, and so are adult survival, reproduction and growth at that mass.
TRUTH = {
    "increase": PhaseTruth(
        0.8256, 0.6951, 0.4, 0.53, 0.9597, 3.25, 5.8782, -0.5334, 20.46, 0.11, 0.62
    ),
    "peak": PhaseTruth(0.9063, 0.65, 0.3, 0.35, 0.9283, 1.05, 5.015, -0.3366, 20.1, 0.2, 0.69),
    "decline": PhaseTruth(
        0.6499, 0.3478, 0.0, 0.21, 0.8383, 0.67, 1.9255, -0.2848, 21.83, 0.34, 0.64
    ),
    "trough": PhaseTruth(0.6224, 0.5, 0.2, 0.43, 0.8814, 1.97, 3.2684, -0.3645, 19.8, 0.2, 0.51),
}
