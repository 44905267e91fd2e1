"""Everything that a run finds, as the figures, the report and the summary take it."""

from dataclasses import dataclass

import pandas as pd

from ipmvole.data_schema import Study
from ipmvole.errors import Note
from ipmvole.fitting import Model
from ipmvole.perturbation import LTRE


@dataclass(frozen=True, eq=False)
class Results:
    """A study with its analysis.

    Attributes:
        seasons: with `model.by_season`, the model and the LTRE within each season.
        notes: those of the main analysis.
        season_notes: those that the analysis by season adds.
    """

    study: Study
    model: Model
    ltre: LTRE
    vital_rates: pd.DataFrame
    seasons: dict[str, tuple[Model, LTRE]]
    notes: tuple[Note, ...]
    season_notes: tuple[Note, ...] = ()

    @property
    def phases(self) -> pd.DataFrame:
        realised = self.model.diagnostics["population_growth"][["phase", "realised_growth"]]
        return self.ltre.phases.merge(realised, on="phase")
