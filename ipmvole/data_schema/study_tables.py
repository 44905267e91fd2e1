"""A study's fields, apart from `Study` so that it can show the summaries made of them."""

from dataclasses import dataclass, field

import pandas as pd

from ipmvole.data_schema.settings.loading import Settings
from ipmvole.errors import Note

STAGES = ("juvenile", "adult")


@dataclass(frozen=True, eq=False, repr=False)
class StudyTables:
    """`Study` describes each field."""

    captures: pd.DataFrame
    sessions: pd.DataFrame
    population: pd.DataFrame
    selected_share: float
    phases: tuple[str, ...]
    covariates: tuple[str, ...]
    step_days: float | None
    audit: pd.DataFrame
    notes: tuple[Note, ...]
    settings: Settings
    sources: dict[str, str]
    origins: pd.DataFrame = field(default_factory=pd.DataFrame)
