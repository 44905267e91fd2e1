"""A study made ready for fitting: its arrays, its session variables and their coding."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipmvole.data_schema import Study
from ipmvole.data_schema.settings.model import ModelSettings, in_effect
from ipmvole.data_schema.study import SEASONS
from ipmvole.data_schema.sufficiency import obstacles
from ipmvole.errors import FitError, InputError, Note
from ipmvole.fitting.checks.missing_data import missing_data_notes
from ipmvole.fitting.histories import Histories
from ipmvole.fitting.recruitment.abundance import across_gaps, minimum_alive
from ipmvole.fitting.terms.design import Coding
from ipmvole.fitting.terms.formula import FACTORS, MASS_VARIABLES

DENSITIES = ("caught", "minimum_alive")


@dataclass(frozen=True, eq=False)
class Prepared:
    """What every fit starts from.

    Attributes:
        settings: as they are in effect, with the centre of mass.
        sessions: the study's, with a value at every step for `DENSITIES` and the season.
        notes_if_used: what to tell the user when a chosen model has one of these variables.
    """

    study: Study
    settings: ModelSettings
    histories: Histories
    sessions: pd.DataFrame
    coding: Coding
    reproduction_recorded: bool
    notes: list[Note]
    notes_if_used: dict[str, Note]

    @property
    def session_variables(self) -> list[str]:
        factors = [name for name in self.coding.levels if name != "stage"]
        return [*factors, *self.coding.covariate_means]


def prepare(study: Study) -> Prepared:
    for obstacle in obstacles(study):
        raise FitError(obstacle)
    histories = Histories.of(study.captures, study.sessions)
    recorded = bool(np.isfinite(histories.reproductive).any())
    if not recorded:
        histories = replace(histories, reproductive=histories.adult.astype(float))
    if clash := set(study.covariates).intersection({*FACTORS, *MASS_VARIABLES}):
        raise InputError(f'The sessions file has a covariate named "{clash.pop()}". Rename it.')

    sessions = study.sessions.copy()
    if "minimum_alive" not in study.covariates:
        sessions["minimum_alive"] = minimum_alive(histories)
    gaps = "" if histories.trapped.all() else " At steps without trapping it is interpolated."
    if_used = {}
    for name in (name for name in DENSITIES if name not in study.covariates):
        sessions[name] = across_gaps(sessions[name], histories)
        message = f'"{name}" comes from the captures themselves, which biases its slope.{gaps}'
        if_used[name] = Note("info", "covariates", message)

    levels = {"stage": ("juvenile", "adult"), "phase": study.phases}
    seen = set(sessions["season"].iloc[histories.step].dropna())
    if seen:
        levels["season"] = tuple(season for season in SEASONS if season in seen)
        unseen = sessions["season"].notna() & ~sessions["season"].isin(seen)
        if unseen.any():
            names = " or ".join(sessions["season"][unseen].unique())
            message = f"Nothing was caught in {names}; those steps take the season before them."
            if_used["season"] = Note("warning", "season", message)
            sessions["season"] = sessions["season"].mask(unseen).ffill().bfill()

    weighed = histories.mass[histories.weighed]
    centre = study.settings.model.mass_centre or float(weighed.mean())
    coding = Coding(
        levels=levels,
        covariate_means={
            name: float(np.nan_to_num(sessions[name].mean()))
            for name in (*DENSITIES, *study.covariates)
        },
        mass_centre=centre,
        mass_range=(float(weighed.min()), float(weighed.max())),
    )
    settings = in_effect(replace(study.settings.model, mass_centre=centre))
    notes = missing_data_notes(histories, recorded)
    return Prepared(study, settings, histories, sessions, coding, recorded, notes, if_used)
