"""Simulate a population whose rates are any function of the month, to check the analyses.

It is simpler than the voles of `simulate_study`, and is not public.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ipmvole._types import Array
from ipmvole.ipm import Normal, VitalRates

CENTRE, GROWTH_SD, RECRUIT_MASS, RECRUIT_SD = 30.0, 2.5, 18.0, 2.5
_KEPT, _SURVIVAL_SLOPE = 0.6, 0.03
"""An animal keeps this share of its distance from the month's usual mass, and the logit of
its survival rises by so much per gram."""
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)


class MonthRates(NamedTuple):
    """This holds one month's rates. Survival is that at 30 g, and `immigrants` is a number of
    adults.
    """

    juvenile_survival: float = 0.6
    adult_survival: float = 0.7
    maturation: float = 0.5
    reproduction: float = 0.7
    fecundity: float = 0.8
    usual_mass: float = 34.0
    immigrants: float = 0.0

    def survives(self, mass: Array, adult: np.ndarray | bool, session: Array | float) -> Array:
        level = logit(np.where(adult, self.adult_survival, self.juvenile_survival))
        return expit(level + _SURVIVAL_SLOPE * (mass - CENTRE) + session)

    def grows(self, mass: Array) -> Array:
        return self.usual_mass + _KEPT * (mass - self.usual_mass)

    def vital_rates(self, session_sd: float) -> VitalRates:
        """Return the means over sessions, in which the logit of survival varies by this SD."""

        def survival(adult: bool) -> Callable[[Array], Array]:
            weights = _WEIGHTS / _WEIGHTS.sum()
            return lambda mass: self.survives(mass[..., None], adult, session_sd * _NODES) @ weights

        return VitalRates(
            juvenile_survival=survival(False),
            adult_survival=survival(True),
            growth=Normal(self.grows, GROWTH_SD),
            maturation=self.maturation,
            reproduction=self.reproduction,
            fecundity=self.fecundity,
            recruit_mass=Normal(RECRUIT_MASS, RECRUIT_SD),
        )


@dataclass(frozen=True, eq=False)
class Followed:
    """This is a population that was followed month by month.

    Attributes:
        captures: `id`, `date`, `mass`, `stage` and `reproductive`.
        months: `date`, the `phase`, whether it was `trapped`, and the true `abundance`.
    """

    captures: pd.DataFrame
    months: pd.DataFrame


def follow(
    rates: Callable[[int, int], tuple[str, MonthRates]],
    *,
    months: int,
    founders: int,
    seed: int,
    first: str = "2001-05-01",
    trapped: Collection[int] = range(1, 13),
    session_sd: float = 0.0,
    recapture: tuple[float, float] = (0.45, 0.65),
) -> Followed:
    """Simulate the population and its trapping.

    Args:
        rates: gives the phase and the rates, from the number of the step and of the animals in it.
        first: the first month.
        trapped: the months of the year in which traps are set, from 1 to 12.
        session_sd: of independent effects of the month on the logit of survival and the log of
            fecundity. The mean fecundity stays as given.
        recapture: of juveniles and of adults.
    """
    rng, dates = np.random.default_rng(seed), pd.date_range(first, periods=months, freq="MS")
    ids, adult = np.arange(founders), rng.random(founders) < 0.8
    mass = np.where(
        adult, rng.normal(CENTRE, 3, founders), rng.normal(RECRUIT_MASS + 2, 3, founders)
    )
    caught, rows, numbered = [], [], founders
    for step, date in enumerate(dates + pd.Timedelta(days=14)):
        phase, now = rates(step, len(ids))
        breeds = adult & (rng.random(len(ids)) < now.reproduction)
        seen = (rng.random(len(ids)) < np.take(recapture, adult)) & (date.month in trapped)
        stage = np.where(adult, "adult", "juvenile")
        records = {"id": ids, "mass": mass.round(1), "stage": stage, "reproductive": breeds * 1}
        caught.append(pd.DataFrame(records)[seen].assign(date=date))
        rows.append((date, phase, date.month in trapped, len(ids)))

        survival, fecundity = rng.normal(0, session_sd, 2)
        lives = rng.random(len(ids)) < now.survives(mass, adult, survival)
        born = rng.poisson(now.fecundity * breeds.sum() * np.exp(fecundity - session_sd**2 / 2))
        came = rng.poisson(now.immigrants)
        adult = adult | (rng.random(len(ids)) < now.maturation)
        adult = np.concatenate([adult[lives], np.zeros(born, bool), np.ones(came, bool)])
        grown = rng.normal(now.grows(mass[lives]), GROWTH_SD)
        mass = np.concatenate(
            [grown, rng.normal(RECRUIT_MASS, RECRUIT_SD, born), rng.normal(now.usual_mass, 3, came)]
        )
        ids, numbered = (
            np.append(ids[lives], numbered + np.arange(born + came)),
            numbered + born + came,
        )
    captures = pd.concat(caught, ignore_index=True)
    captures["id"] = "synthetic-" + captures["id"].astype(str)
    return Followed(captures, pd.DataFrame(rows, columns=["date", "phase", "trapped", "abundance"]))
