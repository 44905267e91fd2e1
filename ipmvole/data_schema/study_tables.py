"""Declare the fields of a study apart from `Study`, which imports the summaries made of them."""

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
GROUP, SEX = "group", "sex"
"""These are the columns of the captures that can divide the animals."""


def no_close_calls() -> pd.DataFrame:
    return pd.DataFrame(columns=["session", "phase", "runner_up"])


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
    nights: pd.DataFrame = field(default_factory=pd.DataFrame)
    never_reproductive: tuple[str, ...] = ()
    earlier_covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    close_calls: pd.DataFrame = field(default_factory=no_close_calls)

    def by_site(self, column: str) -> np.ndarray:
        """Return a column of `site_steps` as an array by (site, step)."""
        return self.site_steps[column].to_numpy().reshape(len(self.sites), -1)

    def site_numbers(self, table: pd.DataFrame, column: str = "site") -> IntArray:
        """Give each row of `captures` or `population` its row in `sites`.

        `column` may be "home".
        """
        if len(self.sites) == 1:
            return np.zeros(len(table), int)
        return table[column].cat.codes.to_numpy(int)

    def _phases(self) -> np.ndarray:
        """Return the phases as `[site, step]`. Those that the sites share come from `sessions`."""
        if self.phases_by_site:
            return self.by_site("phase")
        return np.tile(self.sessions["phase"].to_numpy(), (len(self.sites), 1))

    @property
    def capture_phases(self) -> np.ndarray:
        """Return the phase of each row of `captures`: that of its step at the animal's home
        site, or else its group.
        """
        if self.phases_by_group:
            return self.captures[GROUP].to_numpy(object)
        homes = self.site_numbers(self.captures, "home")
        return np.asarray(self._phases()[homes, self.captures["step"]])

    def steps_in(self, phase: str) -> int:
        """Return the steps in which any site is in this phase. A group lasts throughout."""
        if self.phases_by_group:
            return len(self.sessions)
        return int((self._phases() == phase).any(axis=0).sum())

    @property
    def phases_by_group(self) -> bool:
        """This says whether the phases are groups of animals, so that no step has a phase."""
        return self.settings.phases.source == "group"

    @property
    def phases_by_site(self) -> bool:
        """This says whether sites differ in phase at some step."""
        phases = self.by_site("phase")
        return bool((phases != phases[0]).any())

    @property
    def part_of_year(self) -> str | None:
        """Return the trapped months in words, such as "May to September", unless they are all
        twelve.
        """
        return None if self.trapped_months == WHOLE_YEAR else in_words(self.trapped_months)
