"""A study's captures as arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipmvole._types import Array, BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class Histories:
    """An entry per capture, in order of animal and step; and whether each step was trapped."""

    animal: IntArray
    step: IntArray
    adult: BoolArray
    mass: Array
    reproductive: Array
    removed: BoolArray
    trapped: BoolArray

    @classmethod
    def of(cls, captures: pd.DataFrame, sessions: pd.DataFrame) -> "Histories":
        ordered = captures.sort_values(["id", "step"])
        return cls(
            animal=pd.factorize(ordered["id"])[0],
            step=ordered["step"].to_numpy(np.int64),
            adult=(ordered["stage"] == "adult").to_numpy(bool),
            mass=ordered["mass"].to_numpy(float),
            reproductive=ordered["reproductive"].to_numpy(float),
            removed=ordered["removed"].to_numpy(bool),
            trapped=sessions["trapped"].to_numpy(bool),
        )

    @property
    def steps(self) -> int:
        return len(self.trapped)

    @property
    def first(self) -> BoolArray:
        return np.diff(self.animal, prepend=-1) != 0

    @property
    def last(self) -> BoolArray:
        return np.diff(self.animal, append=-1) != 0

    @property
    def follows(self) -> BoolArray:
        """The captures of animals that were caught a step before too."""
        return ~self.first & (np.diff(self.step, prepend=0) == 1)

    @property
    def weighed(self) -> BoolArray:
        return ~np.isnan(self.mass)

    @property
    def released(self) -> BoolArray:
        """The captures after which the animal could have been caught again."""
        return ~self.removed & (self.step < np.flatnonzero(self.trapped)[-1])

    @property
    def paired(self) -> BoolArray:
        """The steps that were trapped and whose next step was trapped too."""
        return self.trapped & np.append(self.trapped[1:], False)

    def entry_masses(self, adult: bool) -> Array:
        """The masses at first capture in a stage or, failing that, the nearest thing to them."""
        in_stage = self.weighed & (self.adult == adult)
        return self.mass[
            next(r for r in (in_stage & self.first, in_stage, self.weighed) if r.any())
        ]

    @property
    def carried_mass(self) -> Array:
        """The last mass measured; before any, the mean at first capture in the animal's stage."""
        means = np.where(
            self.adult, self.entry_masses(True).mean(), self.entry_masses(False).mean()
        )
        known = np.where(self.weighed, self.mass, np.where(self.first, means, np.nan))
        return pd.Series(known).ffill().to_numpy()
