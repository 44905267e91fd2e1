"""The true rates of the synthetic voles, phase by phase."""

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
    """A probability by mass, averaged over a Normal effect of the month on its logit."""

    chance: Callable[..., Array]
    sd: float

    def __call__(self, mass: Array) -> Array:
        if not self.sd:
            return self.chance(mass)
        by_month = self.chance(np.asarray(mass)[..., None], month=self.sd * _NODES)
        return by_month @ _WEIGHTS / _WEIGHTS.sum()


class PhaseTruth(NamedTuple):
    """One phase's rates at 35 g. Juvenile survival is set so that λ is the published one."""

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
        """The means over months, where survival and maturation vary by `session_sd`."""
        return VitalRates(
            juvenile_survival=_MonthlyMean(partial(self.survives, adult=False), session_sd),
            adult_survival=_MonthlyMean(partial(self.survives, adult=True), session_sd),
            growth=Normal(self.grows, float(np.linalg.norm([GROWTH_SD, ANIMAL_SD, MONTH_SD]))),
            maturation=_MonthlyMean(self.matures, session_sd),
            reproduction=_MonthlyMean(self.reproduces, REPRODUCTION_MONTH_SD),
            fecundity=self.fecundity,
            recruit_mass=Normal(self.recruit_mass, RECRUIT_SD),
        )


TRUTH = {
    "increase": PhaseTruth(0.854, 0.72, 0.5, 0.53, 0.967, 3.25, 3.43, -0.40, 20.46, 0.11, 0.62),
    "peak": PhaseTruth(0.897, 0.62, 0.3, 0.45, 0.942, 1.05, 3.47, -0.35, 20.1, 0.2, 0.69),
    "decline": PhaseTruth(0.663, 0.34, 0.1, 0.21, 0.862, 0.67, 0.96, -0.30, 21.83, 0.34, 0.64),
    "trough": PhaseTruth(0.647, 0.55, 0.4, 0.42, 0.89, 1.97, 2.78, -0.35, 19.8, 0.2, 0.51),
}
