"""The mesh of masses, and a population on it."""

from dataclasses import dataclass

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import is_number, whole_number
from ipmvole.errors import InputError

STAGES = ("juvenile", "adult")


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


@dataclass(frozen=True, eq=False)
class Population:
    """The number of juveniles and of adults in each cell of a mesh."""

    juveniles: Array
    adults: Array

    def __post_init__(self) -> None:
        for name in ("juveniles", "adults"):
            try:
                numbers = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                numbers = np.array(np.nan)
            if numbers.ndim != 1:
                raise InputError(
                    f"{name} must be one number for each cell of the mesh; Mesh.spread makes them."
                )
            numbers.flags.writeable = False
            object.__setattr__(self, name, numbers)
        if self.juveniles.size != self.adults.size:
            raise InputError(
                f"The population has {self.juveniles.size} cells of juveniles but "
                f"{self.adults.size} of adults. Give both for every cell of the mesh."
            )

    @property
    def total(self) -> float:
        return float(self.juveniles.sum() + self.adults.sum())

    def __repr__(self) -> str:
        return (
            f"Population({self.juveniles.sum():.4g} juveniles and {self.adults.sum():.4g} adults "
            f"in {self.adults.size} cells)"
        )


def as_vector(population: Population, mesh: Mesh, place: str) -> Array:
    """A starting population, checked against the mesh: juveniles, then adults."""
    if not isinstance(population, Population):
        raise InputError(f"{place} is {population!r:.60}. Give Population(juveniles, adults).")
    if population.adults.size != mesh.cells:
        raise InputError(
            f"{place} has {population.adults.size} cells, but the mesh has {mesh.cells}. "
            "Make it on the same mesh, for example with Mesh.spread."
        )
    vector = np.concatenate([population.juveniles, population.adults])
    wrong = ~(np.isfinite(vector) & (vector >= 0))
    if wrong.any():
        stage, cell = divmod(int(wrong.argmax()), mesh.cells)
        raise InputError(
            f"{place} has {vector[wrong][0]:g} {STAGES[stage]}s at mass "
            f"{mesh.midpoints[cell]:g}. Numbers of animals must be finite and not negative."
        )
    return vector


def mean_mass(numbers: Array, mesh: Mesh) -> Array:
    """The mean mass along the last axis; NaN where there are no animals."""
    with np.errstate(invalid="ignore"):
        return np.vecdot(numbers, mesh.midpoints) / numbers.sum(axis=-1)
