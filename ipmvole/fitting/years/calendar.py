"""This module finds where a study's steps lie in the year."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array

YEAR_DAYS = 365.25


def period_name(phase: str, season: str) -> str:
    return f"{phase}, {season}"


@dataclass(frozen=True, eq=False)
class Calendar:
    """This holds the steps of a dated study. Time is in steps, from the first.

    Attributes:
        interval: by step, the time to the next, as a mean over the sites.
        year: the length of a year.
    """

    interval: Array
    year: float

    @classmethod
    def of(cls, site_sessions: pd.DataFrame, step_days: float) -> "Calendar":
        by_site = (
            site_sessions["interval"].to_numpy().reshape(-1, site_sessions["session"].nunique())
        )
        return cls(by_site.mean(axis=0), YEAR_DAYS / step_days)

    @property
    def time(self) -> Array:
        """Return, by step, when it begins."""
        return self.interval.cumsum() - self.interval

    @property
    def whole_years(self) -> int:
        """Return how many steps, from the first, come nearest to the most whole years that were
        seen.
        """
        years = (self.time[-1] + min(0.5, self.year / 4)) // self.year
        return int(np.abs(self.time - years * self.year).argmin())

    def usual_season(self, seasons: tuple[str, ...], time: float) -> str:
        """Return the season that steps mostly had which began at the same time of year as this."""
        starts = self.time[:-1]
        apart = np.abs((starts - time + self.year / 2) % self.year - self.year / 2)
        nearest = np.flatnonzero(apart <= max(apart.min(), 0.5))
        return Counter(seasons[step] for step in nearest).most_common(1)[0][0]
