"""Simulate a population month by month, and the animals that the traps catch."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipmvole._types import Array
from ipmvole.synthetic.rates import (
    ANIMAL_SD,
    CENTRE,
    GROWTH_SD,
    MONTH_SD,
    RECRUIT_SD,
    REPRODUCTION_MONTH_SD,
    TRUTH,
    PhaseTruth,
)
from ipmvole.synthetic.troubles import Troubles

IMMIGRANT_SD = 5.0
"""This is the SD of immigrants' masses in g, which is about that of resident adults."""
YOUNG_IMMIGRANT_MASS, YOUNG_IMMIGRANT_SD = 28.0, 4.0
_USUAL_MASS = (25.0, 38.0)
"""At these masses of juveniles and of adults, recapture that rises with mass is the phase's own."""

Voles = NDArray[np.void]
"""This has a record per animal, with the fields of `_VOLE`."""
_VOLE = np.dtype(
    [
        ("id", int),
        ("male", bool),
        ("adult", bool),
        ("mass", float),
        ("own_growth", float),
        ("own_recapture", float),
        ("marked", bool),
        # These describe the present month.
        ("recruit", bool),
        ("immigrant", bool),
        ("reproductive", bool),
        ("nightly_recapture", float),
        ("night", int),
        ("survived", bool),
        ("matured", bool),
        ("next_mass", float),
    ]
)


class Month(NamedTuple):
    """This holds one month's resident males with their fates, and its catch of both sexes as
    weighed.
    """

    phase: str
    males: Voles
    caught: Voles


class Grid:
    """A grid holds the voles of one trapped area, and carries them from month to month.

    Troubles draw from a random stream of their own. So a study without them is the same whichever
    exist, and those that only disturb the trapping leave the population as it was.
    """

    def __init__(self, seed: int, scale: float, troubles: Troubles) -> None:
        self.rng, self.trouble_rng = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        self.further_rng = np.random.default_rng([seed, 2])
        self.scale, self.troubles = scale, troubles
        self.cycle = _Cycle(self.rng, troubles)
        self.voles: Voles = np.zeros(0, _VOLE)
        self.numbered = 0

    def month(self, phase: str | None = None) -> Month:
        """Trap the population, then carry it on to the next month.

        Unless the `phase` is given, it follows from the number of males.
        """
        if not self.voles["male"].any():
            # Founders; the cycle turns upwards early enough that they are hardly ever needed again.
            founders = self._arrivals(self.rng, int(10 * self.scale) + 1, CENTRE, RECRUIT_SD, True)
            self.voles = np.concatenate([self.voles, founders])
        voles, rng, sd = self.voles, self.rng, self.troubles.session_sd
        phase = phase or self.cycle.advance(int(voles["male"].sum()) / self.scale)
        truth = TRUTH[phase]
        survival, maturation, recapture, fecundity = self.trouble_rng.normal(0, sd, 4)
        chance = truth.reproduces(voles["mass"], rng.normal(0, REPRODUCTION_MONTH_SD))
        voles["reproductive"] = voles["adult"] & (rng.random(len(voles)) < chance)
        caught = self._trap(truth, recapture)
        parents = (voles["reproductive"] & voles["male"]).sum()
        per_parent = truth.fecundity * np.exp(fecundity / 2 - (sd / 2) ** 2 / 2)
        born = rng.poisson(2 * per_parent * parents)
        recruits = self._arrivals(rng, born, truth.recruit_mass, RECRUIT_SD, False)
        if skew := self.troubles.recruit_skew:
            shape = 4 / skew**2
            deviations = (self.further_rng.gamma(shape, size=born) - shape) / np.sqrt(shape)
            recruits["mass"] = truth.recruit_mass + RECRUIT_SD * deviations
        arriving = self.troubles.immigrants * len(voles)
        if spread := self.troubles.immigration_sd:
            arriving *= self.further_rng.lognormal(-(spread**2) / 2, spread)
        entering = self.trouble_rng.poisson(arriving)
        immigrants = self._arrivals(self.trouble_rng, entering, CENTRE, IMMIGRANT_SD, True)
        if rate := self.troubles.young_immigrants:
            entering, masses = (
                self.further_rng.poisson(rate * len(voles)),
                (YOUNG_IMMIGRANT_MASS, YOUNG_IMMIGRANT_SD),
            )
            recruits = np.append(
                recruits, self._arrivals(self.further_rng, entering, *masses, False)
            )
        self._draw_fates(truth, survival, maturation)
        self.voles = np.concatenate([_survivors(voles), recruits, immigrants])
        return Month(phase, voles[voles["male"]], caught)

    def _ids(self, count: int) -> NDArray[np.int_]:
        self.numbered += count
        return np.arange(self.numbered - count, self.numbered)

    def _arrivals(
        self, rng: np.random.Generator, count: int, mass: float, sd: float, adult: bool
    ) -> Voles:
        voles = np.zeros(count, _VOLE)
        voles["id"] = self._ids(count)
        voles["male"] = rng.random(count) < 0.5
        voles["adult"], voles["immigrant"], voles["recruit"] = adult, adult, not adult
        voles["mass"] = rng.normal(mass, sd, count)
        voles["own_growth"] = rng.normal(0, ANIMAL_SD, count)
        classes = self.trouble_rng.choice([-1, 1], count)
        voles["own_recapture"] = self.troubles.catchability * classes
        voles["own_recapture"] += self.further_rng.normal(0, self.troubles.catchability_sd, count)
        return voles

    def _trap(self, truth: PhaseTruth, month: float) -> Voles:
        voles, share = self.voles, self.troubles.visitors
        usual = np.where(voles["adult"], truth.adult_recapture, truth.juvenile_recapture)
        heavier, nights = voles["mass"] - np.take(_USUAL_MASS, voles["adult"]), self.troubles.nights
        shift = month + voles["own_recapture"] + self.troubles.catchability_slope * heavier / 10
        chance = _shift_logit(usual, shift)
        if nights > 1:
            voles["nightly_recapture"] = _shift_logit(1 - (1 - usual) ** (1 / nights), shift)
            chance = 1 - (1 - voles["nightly_recapture"]) ** nights
        seen = self.rng.random(len(voles)) < chance
        # Visitors look like the unmarked residents, in proportion to the chance of catching each,
        # but are drawn without regard to which of them were in fact caught.
        expected = share / (1 - share) * chance * ~voles["marked"]
        visitors = np.repeat(voles, self.trouble_rng.poisson(expected))
        visitors["id"] = self._ids(len(visitors))
        voles["marked"] |= seen
        caught = np.concatenate([voles[seen], visitors])
        error = self.trouble_rng.normal(0, self.troubles.weighing_sd, len(caught))
        caught["mass"] = np.maximum(np.round(caught["mass"] + error), 1)
        return caught if nights == 1 else self._by_night(caught)

    def _by_night(self, caught: Voles) -> Voles:
        """Return a record for each night on which an animal was caught, given that there
        was one.
        """
        trapped = np.zeros((len(caught), self.troubles.nights), bool)
        while (lacking := ~trapped.any(axis=1)).any():
            chance = caught["nightly_recapture"][lacking, None]
            trapped[lacking] = self.further_rng.random(trapped[lacking].shape) < chance
        animal, night = np.nonzero(trapped)
        records = caught[animal]
        records["night"] = night
        return records

    def _draw_fates(self, truth: PhaseTruth, survival: float, maturation: float) -> None:
        voles, rng = self.voles, self.rng
        lives = rng.random(len(voles)) < truth.survives(voles["mass"], voles["adult"], survival)
        alive = voles[lives]
        matures = rng.random(len(alive)) < truth.matures(alive["mass"], maturation)
        noise = alive["own_growth"] + rng.normal(0, MONTH_SD) + rng.normal(0, GROWTH_SD, len(alive))
        voles["survived"], voles["matured"], voles["next_mass"] = lives, False, np.nan
        voles["matured"][lives] = matures & ~alive["adult"]
        voles["next_mass"][lives] = truth.grows(alive["mass"]) + noise


def _shift_logit(chance: Array, shift: Array) -> Array:
    """Return expit(logit(chance) + shift), in a form that a shift of 0 leaves exact."""
    return chance * np.exp(shift) / (1 + chance * np.expm1(shift))


def _survivors(voles: Voles) -> Voles:
    alive = voles[voles["survived"]]
    alive["adult"] |= alive["matured"]
    alive["mass"] = alive["next_mass"]
    alive["recruit"], alive["immigrant"] = False, False
    return alive


class _Cycle:
    """This chooses each month's phase from the number of males, so that fluctuations stay
    bounded.
    """

    def __init__(self, rng: np.random.Generator, troubles: Troubles) -> None:
        self.rng = rng
        self.phase, self.months_left, self.ceiling = "trough", 6, 0.0
        immigrants = troubles.immigrants + troubles.young_immigrants
        # Immigrants or good months can lift a trough, which then ends once it is no longer low.
        self.highest_trough = 60 if troubles.session_sd or immigrants else np.inf
        # Immigrants prolong declines. Turning at lower numbers keeps the study's usual size.
        self.crowding = 1 + 10 * immigrants

    def advance(self, males: float) -> str:
        size = males * self.crowding
        self.months_left -= 1
        out_of_bounds = males < 10 or size > self.highest_trough
        if self.phase == "trough" and (self.months_left < 0 or out_of_bounds):
            self.phase, self.ceiling = "increase", self.rng.uniform(80, 185)
        elif self.phase == "increase" and size > self.ceiling:
            self.phase, self.months_left = "peak", int(self.rng.integers(1, 3))
        elif self.phase == "peak" and self.months_left < 0:
            self.phase = "decline"
        elif self.phase == "decline" and size < 30:
            self.phase, self.months_left = "trough", int(self.rng.integers(8, 24))
        return self.phase
