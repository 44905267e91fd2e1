"""Gather everything that a run finds, for the figures, the report and the summary."""

from dataclasses import dataclass

import pandas as pd

from ipmvole.counted.drivers.effects import Effects
from ipmvole.counted.growth import CountedGrowth
from ipmvole.counted.hindcasts import Hindcast
from ipmvole.counted.mass import MassChange
from ipmvole.counted.numbers import Abundance
from ipmvole.counted.robustness import Robustness
from ipmvole.counted.shares import GrowthShares
from ipmvole.counted.years.annual import AnnualGrowth
from ipmvole.data_schema import Study
from ipmvole.errors import Note
from ipmvole.fitting import Model
from ipmvole.perturbation import LTRE, Analysis
from ipmvole.perturbation.subject import Subject


@dataclass(frozen=True, eq=False)
class Transitions:
    """This holds the comparisons between phases.

    Attributes:
        seasons: with `model.by_season`, the model and the LTRE within each season.
    """

    counted: CountedGrowth
    ltre: LTRE
    delayed: Analysis
    seasons: dict[str, tuple[Model, LTRE]]


@dataclass(frozen=True, eq=False)
class OnePhase:
    """This holds what a study with nothing to compare gets in their place."""

    overview: Analysis
    sensitivity: Analysis


@dataclass(frozen=True, eq=False, kw_only=True)
class Results:
    """This holds a study with its analysis. It has either `transitions` or `one_phase`.

    Attributes:
        phases: `phase`; `lambda` and `adult_mass`, each with `_low` and `_high`; `realised_growth`.
        shares, annual: None where the model has none, and a note then says why.
        effects: None unless a formula has a driver.
        delay: the recruits per female; None unless females are among the animals analysed.
        robustness: None unless it was asked for.
        notes: those of the main analysis.
        season_notes: those that the analysis by season adds.
    """

    study: Study
    model: Model
    phases: pd.DataFrame
    vital_rates: pd.DataFrame
    abundance: Abundance
    mass: MassChange
    hindcast: Hindcast
    shares: GrowthShares | None
    annual: AnnualGrowth | None
    effects: Effects | None
    delay: Analysis | None
    transitions: Transitions | None
    one_phase: OnePhase | None
    notes: tuple[Note, ...]
    season_notes: tuple[Note, ...] = ()
    robustness: Robustness | None = None

    @property
    def draws(self) -> int:
        return self.mass.draws

    @property
    def subject(self) -> Subject:
        return Subject.of(self.model)

    @property
    def seasons(self) -> dict[str, tuple[Model, LTRE]]:
        return self.transitions.seasons if self.transitions else {}
