"""The mesh of a trait. Code and tables call the trait mass, whatever it measures."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import is_number, whole_number
from ipmvole.errors import InputError


@dataclass(frozen=True)
class Mesh:
    """Equal cells between two masses, for the midpoint rule."""

    lower: float
    upper: float
    cells: int = 100

    def __post_init__(self) -> None:
        if not (is_number(self.lower) and is_number(self.upper) and self.lower < self.upper):
            raise InputError(
                f"The mesh runs from {self.lower!r} to {self.upper!r}. Give two finite masses, "
                "the lower one first."
            )
        whole_number("The number of mesh cells", self.cells, least=1)

    @property
    def width(self) -> float:
        return (self.upper - self.lower) / self.cells

    @property
    def midpoints(self) -> Array:
        return self.lower + self.width * (np.arange(self.cells) + 0.5)

    def spread(self, number: float, *, mean: float, sd: float) -> Array:
        """So many animals with Normal masses, as the number in each cell."""
        if not (all(map(is_number, (number, mean, sd))) and number >= 0 and sd > 0):
            raise InputError(
                f"Cannot spread {number!r} animals with mean {mean!r} and SD {sd!r}. Give a "
                "number that is not negative, a finite mean and an SD above 0."
            )
        if not self.lower <= mean <= self.upper:
            raise InputError(
                f"The mean mass {mean:g} lies outside the mesh ({self.lower:g} to "
                f"{self.upper:g}). Widen the mesh, or check the unit of mass."
            )
        distance = ((self.midpoints - mean) / sd) ** 2
        density = np.exp(-0.5 * (distance - distance.min()))
        return number * density / density.sum()


@lru_cache(maxsize=64)
def midpoints_of(mesh: Mesh | None) -> Array:
    """Shared, and so read-only. A state without a trait is one cell, whose mass is NaN."""
    midpoints = np.array([np.nan]) if mesh is None else mesh.midpoints
    midpoints.flags.writeable = False
    return midpoints


def summed(numbers: Array) -> Array:
    """The sum along the last axis, which for many short rows is quicker as a product."""
    return np.vecdot(numbers, _ones(numbers.shape[-1]))


_ones = lru_cache(maxsize=64)(np.ones)


def mean_mass(numbers: Array, mesh: Mesh) -> Array:
    """The mean mass along the last axis; NaN where there are no animals."""
    with np.errstate(invalid="ignore"):
        return np.vecdot(numbers, midpoints_of(mesh)) / summed(numbers)
