"""A fitted model: an IPM per phase, with the record of how it was fitted."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ipmvole.data_schema.settings.loading import Settings
from ipmvole.errors import Note
from ipmvole.fitting.curves import Curves
from ipmvole.ipm import Parameters, PhaseModel


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model(PhaseModel):
    """What `fit` and `load_model` return. It holds no captures.

    Attributes:
        coefficients: `response`, `term`, `estimate` and `se`. Mass is in units of 10 g from
            `settings.model.mass_centre`; factors are contrasts with their first level.
        covariance: of the coefficients, labelled "response: term".
        selection: the models compared, with their AICc.
        diagnostics: tables that check the fit, by name.
        notes: every assumption made and every warning, those of reading the data included.
        settings, seed, versions, sources: what is needed to fit it again.
    """

    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    selection: pd.DataFrame
    diagnostics: Mapping[str, pd.DataFrame]
    notes: tuple[Note, ...]
    settings: Settings
    seed: int
    versions: Mapping[str, str]
    sources: Mapping[str, str]

    @property
    def formulas(self) -> dict[str, str]:
        """The model used for each response."""
        chosen = self.selection[self.selection["selected"]]
        return dict(zip(chosen["response"], chosen["model"], strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `load_model`."""
        from ipmvole.fitting.storage import save_model

        save_model(self, path)

    def _summary(self) -> tuple[str, pd.DataFrame, tuple[Note, ...]]:
        title, table, _ = super()._summary()
        realised = self.diagnostics["population_growth"][["phase", "realised_growth"]]
        warnings = tuple(note for note in self.notes if note.level == "warning")
        return f"Fitted {title}", table.merge(realised, on="phase"), warnings


def assemble(
    curves: Curves, estimate: Mapping[str, float], draws: pd.DataFrame | None, **fields: Any
) -> Model:
    point, settings = curves(estimate), fields["settings"].model
    return Model(
        rates=point.rates,
        mesh=point.mesh,
        start=point.start,
        eviction=point.eviction,
        step_days=point.step_days,
        parameters=Parameters(estimate, curves, draws),
        synthetic=settings.synthetic,
        **fields,
    )
