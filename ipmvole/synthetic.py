"""A synthetic prairie vole study, simulated animal by animal, with its true vital rates.

The rates are calibrated to the values that van Benthem et al. (2017) published. The animals are
not theirs, and nothing estimated from them reproduces that article.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ipmvole._types import Array, BoolArray
from ipmvole.data_schema import Study, read_study
from ipmvole.data_schema.study import CYCLE_PHASES
from ipmvole.errors import InputError
from ipmvole.fitting.recruitment.abundance import count_on_mesh
from ipmvole.ipm import Mesh, Normal, PhaseModel, Population, VitalRates

CENTRE = 35.0
GROWTH_SD, ANIMAL_SD, MONTH_SD = 3.2, 0.6, 1.2
REPRODUCTION_MONTH_SD = 0.7
RECRUIT_SD = 2.5
MESH = Mesh(5.0, 70.0, 100)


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

    def survives(self, mass: Array, adult: BoolArray | bool) -> Array:
        x = (mass - CENTRE) / 10
        base = logit(np.where(adult, self.adult_survival, self.juvenile_survival))
        return expit(base + self.survival_slope * x - np.where(adult, 0.3, 0.1) * x**2)

    def matures(self, mass: Array) -> Array:
        x = (mass - CENTRE) / 10
        return expit(logit(self.maturation) + 0.3 * x - 0.1 * x**2)

    def reproduces(self, mass: Array, month_effect: Array | float) -> Array:
        return expit(logit(self.reproduction) + 0.5 * (mass - CENTRE) / 10 + month_effect)

    def mean_reproduction(self, mass: Array) -> Array:
        nodes, weights = np.polynomial.hermite_e.hermegauss(20)
        by_month = self.reproduces(np.asarray(mass)[..., None], REPRODUCTION_MONTH_SD * nodes)
        return by_month @ weights / weights.sum()

    def grows(self, mass: Array) -> Array:
        return mass + self.gain + self.gain_slope * (mass - CENTRE)

    def vital_rates(self) -> VitalRates:
        return VitalRates(
            juvenile_survival=partial(self.survives, adult=False),
            adult_survival=partial(self.survives, adult=True),
            growth=Normal(self.grows, float(np.linalg.norm([GROWTH_SD, ANIMAL_SD, MONTH_SD]))),
            maturation=self.matures,
            reproduction=self.mean_reproduction,
            fecundity=self.fecundity,
            recruit_mass=Normal(self.recruit_mass, RECRUIT_SD),
        )


TRUTH = {
    "increase": PhaseTruth(0.854, 0.72, 0.5, 0.53, 0.967, 3.25, 3.43, -0.40, 20.46, 0.11, 0.62),
    "peak": PhaseTruth(0.897, 0.62, 0.3, 0.45, 0.942, 1.05, 3.47, -0.35, 20.1, 0.2, 0.69),
    "decline": PhaseTruth(0.663, 0.34, 0.1, 0.21, 0.862, 0.67, 0.96, -0.30, 21.83, 0.34, 0.64),
    "trough": PhaseTruth(0.647, 0.55, 0.4, 0.42, 0.89, 1.97, 2.78, -0.35, 19.8, 0.2, 0.51),
}


@dataclass(frozen=True, eq=False)
class SyntheticStudy:
    """Simulated trapping records and the truth behind them.

    Attributes:
        captures: the export, both sexes: `id`, `date`, `sex`, `mass`, `stage`, `reproductive`.
        sessions: a row per month: `date` and the true `phase`.
        truth: the males' true vital rates, and their true mean population in each phase.
    """

    captures: pd.DataFrame
    sessions: pd.DataFrame
    truth: PhaseModel

    def study(self, *, true_phases: bool = True) -> Study:
        """The records as `read_study` reads them, with phases given or derived from the counts."""
        return read_study(
            self.captures,
            config={"model": {"synthetic": True}},
            sessions=self.sessions if true_phases else None,
        )


_ANIMAL = np.dtype([("id", int), ("male", bool), ("adult", bool), ("mass", float), ("own", float)])


def simulate_study(*, seed: int = 1, scale: float = 1.0, months: int = 300) -> SyntheticStudy:
    """Simulate monthly trapping of a fluctuating vole population.

    With the defaults there are about 6,500 captures of males. `scale` multiplies the number of
    animals. Females share the males' rates, and are born in equal numbers.
    """
    if not (0.1 <= scale <= 200 and 2 <= months <= 3000 and seed >= 0):
        raise InputError(
            f"seed is {seed}, scale {scale} and months {months}. Give a seed of 0 or more, a "
            "scale of 0.1 to 200, and 2 to 3000 months."
        )
    rng = np.random.default_rng(seed)
    dates = pd.date_range("1972-01-01", periods=months, freq="MS") + pd.Timedelta(days=14)
    voles, born = np.empty(0, _ANIMAL), 0
    cycle = _Cycle(rng, scale)
    caught, males, phases = [], [], []
    for date in dates:
        if not voles["male"].any():
            # Founders; the cycle turns upwards early enough that they are hardly ever needed again.
            founders = _new_voles(rng, born, int(10 * scale) + 1, CENTRE, adult=True)
            voles, born = np.concatenate([voles, founders]), born + len(founders)
        phases.append(cycle.advance(int(voles["male"].sum())))
        truth = TRUTH[phases[-1]]
        chance = truth.reproduces(voles["mass"], rng.normal(0, REPRODUCTION_MONTH_SD))
        reproductive = voles["adult"] & (rng.random(len(voles)) < chance)
        recapture = np.where(voles["adult"], truth.adult_recapture, truth.juvenile_recapture)
        seen = rng.random(len(voles)) < recapture
        caught.append(_records(voles[seen], reproductive[seen], date))
        males.append(voles[voles["male"]])
        parents = (reproductive & voles["male"]).sum()
        recruits = _new_voles(
            rng, born, rng.poisson(2 * truth.fecundity * parents), truth.recruit_mass
        )
        voles, born = np.concatenate([_month_on(rng, voles, truth), recruits]), born + len(recruits)
    start = {
        phase: _mean_population([m for m, p in zip(males, phases, strict=True) if p == phase])
        for phase in set(phases)
    }
    return SyntheticStudy(
        captures=pd.concat(caught, ignore_index=True),
        sessions=pd.DataFrame({"date": dates.strftime("%Y-%m-%d"), "phase": phases}),
        truth=PhaseModel(
            rates={phase: TRUTH[phase].vital_rates() for phase in CYCLE_PHASES},
            mesh=MESH,
            start=start,
            step_days=365.25 / 12,
            synthetic=True,
        ),
    )


class _Cycle:
    """Chooses each month's phase from the number of males, so that fluctuations stay bounded."""

    def __init__(self, rng: np.random.Generator, scale: float) -> None:
        self.rng, self.scale = rng, scale
        self.phase, self.months_left, self.ceiling = "trough", 6, 0.0

    def advance(self, males: int) -> str:
        size = males / self.scale
        self.months_left -= 1
        if self.phase == "trough" and (self.months_left < 0 or size < 10):
            self.phase, self.ceiling = "increase", self.rng.uniform(80, 185)
        elif self.phase == "increase" and size > self.ceiling:
            self.phase, self.months_left = "peak", int(self.rng.integers(1, 3))
        elif self.phase == "peak" and self.months_left < 0:
            self.phase = "decline"
        elif self.phase == "decline" and size < 30:
            self.phase, self.months_left = "trough", int(self.rng.integers(8, 24))
        return self.phase


def _new_voles(
    rng: np.random.Generator, first_id: int, count: int, mass: float, adult: bool = False
) -> Any:
    voles = np.empty(count, _ANIMAL)
    voles["id"] = first_id + np.arange(count)
    voles["male"] = rng.random(count) < 0.5
    voles["adult"] = adult
    voles["mass"] = rng.normal(mass, RECRUIT_SD, count)
    voles["own"] = rng.normal(0, ANIMAL_SD, count)
    return voles


def _month_on(rng: np.random.Generator, voles: Any, truth: PhaseTruth) -> Any:
    alive = voles[rng.random(len(voles)) < truth.survives(voles["mass"], voles["adult"])]
    alive["adult"] |= rng.random(len(alive)) < truth.matures(alive["mass"])
    noise = alive["own"] + rng.normal(0, MONTH_SD) + rng.normal(0, GROWTH_SD, len(alive))
    alive["mass"] = truth.grows(alive["mass"]) + noise
    return alive


def _records(voles: Any, reproductive: BoolArray, date: pd.Timestamp) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "id": [f"synthetic-{number}" for number in voles["id"]],
            "date": f"{date:%Y-%m-%d}",
            "sex": np.where(voles["male"], "male", "female"),
            "mass": np.round(voles["mass"]),
            "stage": np.where(voles["adult"], "adult", "juvenile"),
            "reproductive": reproductive.astype(int),
        }
    )


def _mean_population(months: list[Any]) -> Population:
    males = np.concatenate(months)
    juveniles, adults = (males["mass"][males["adult"] == adult] for adult in (False, True))
    return Population(
        count_on_mesh(MESH, juveniles) / len(months), count_on_mesh(MESH, adults) / len(months)
    )
