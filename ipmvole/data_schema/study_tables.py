"""A study's fields, apart from `Study` so that it can show the summaries made of them."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array, IntArray
from ipmvole.data_schema.settings.loading import Settings
from ipmvole.data_schema.time.breaks import WHOLE_YEAR, in_words
from ipmvole.data_schema.trait import Trait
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
    _: KW_ONLY
    sites: pd.DataFrame
    site_steps: pd.DataFrame
    catch_index: Array
    effort_source: Literal["column", "traps", "nights"] | None
    trapped_months: tuple[int, ...]
    trait: Trait
    categories: dict[str, tuple[str, ...]]
    phases_derived: bool

    def by_site(self, column: str) -> np.ndarray:
        """A column of `site_steps` as an array by (site, step)."""
        return self.site_steps[column].to_numpy().reshape(len(self.sites), -1)

    def site_numbers(self, table: pd.DataFrame, column: str = "site") -> IntArray:
        """For `captures` or `population`, each row's row in `sites`. `column` may be "home"."""
        if len(self.sites) == 1:
            return np.zeros(len(table), int)
        return table[column].cat.codes.to_numpy(int)

    @property
    def phases_by_site(self) -> bool:
        """Whether sites differ in phase at some step."""
        phases = self.by_site("phase")
        return bool((phases != phases[0]).any())

    @property
    def part_of_year(self) -> str | None:
        """The trapped months in words, such as "May to September", unless they are all twelve."""
        return None if self.trapped_months == WHOLE_YEAR else in_words(self.trapped_months)
