"""A mesh divides the range of a trait into cells. Code and tables call any trait mass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import SupportsIndex, TypeAlias, TypeVar, cast

import numpy as np

from ipmvole._types import Array
from ipmvole.arguments import is_number, whole_number
from ipmvole.errors import InputError

Result = TypeVar("Result", bound=np.ndarray)


@dataclass(frozen=True)
class Mesh:
    """A mesh divides the sizes between two limits into equal cells.

    Attributes:
        lower, upper: the limits, in the trait's own unit. They should lie well beyond the sizes
            that occur.
        cells: their number. A cell should be no wider than the SD of growth.
    """

    lower: float
    upper: float
    cells: int = 100

    def __post_init__(self) -> None:
        if not (is_number(self.lower) and is_number(self.upper) and self.lower < self.upper):
            lower, upper = (
                x.item() if isinstance(x, np.generic) else x for x in (self.lower, self.upper)
            )
            raise InputError(
                f"The mesh runs from {lower!r} to {upper!r}. Give two finite sizes, "
                "the lower one first."
            )
        whole_number("The number of mesh cells", self.cells, least=1)

    @property
    def width(self) -> float:
        """Return the width of one cell."""
        return (self.upper - self.lower) / self.cells

    @property
    def midpoints(self) -> Array:
        """Return the size at the middle of each cell."""
        return self.lower + self.width * (np.arange(self.cells) + 0.5)

    def spread(self, number: float, *, mean: float, sd: float) -> Array:
        """Spread so many individuals with Normal sizes over the mesh, and return the number in each
        cell.
        """
        if not (all(map(is_number, (number, mean, sd))) and number >= 0 and sd > 0):
            raise InputError(
                f"Cannot spread {number!r} individuals with mean {mean!r} and SD {sd!r}. Give a "
                "number that is not negative, a finite mean and an SD above 0."
            )
        if not self.lower <= mean <= self.upper:
            raise InputError(
                f"The mean {mean:g} lies outside the mesh ({self.lower:g} to "
                f"{self.upper:g}). Widen the mesh, or check its unit."
            )
        distance = ((self.midpoints - mean) / sd) ** 2
        density = np.exp(-0.5 * (distance - distance.min()))
        return on_mesh(number * density / density.sum(), self)


@dataclass(frozen=True)
class Ages:
    """The members of this state have an age in steps, as well as any trait: `Ages(mesh, last=12)`.

    Survivors are one step older at the next census. Recruits, and those who come from a state
    without ages, are 0. A rate is given the age, as a whole number, if it has an argument of that
    name: `lambda z, age: ...`, or `lambda age: ...`. So is a regression with a predictor `age`.

    Numbers in such a state are an array `[age, cell]`, or a dict of the numbers at some ages.
    Tables by size also have a column `age`.

    Attributes:
        mesh: the mesh of the trait at every age, or None for a state with ages only.
        last: the last age, which is open: those who survive it stay in it, and keep its rates.
    """

    mesh: Mesh | None
    last: int

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh | None):
            raise InputError(
                f"The mesh of Ages is {self.mesh!r:.60}. Give Mesh(lower, upper, cells), or None "
                "if the state has no trait."
            )
        whole_number("The last age", self.last, least=1, most=1000)


Domain: TypeAlias = Mesh | Ages | None
"""A domain tells the members of a state apart. With ages, its cells are those of each age in turn.
"""


def mesh_in(domain: Domain) -> Mesh | None:
    """Return the mesh of the trait, if there is one."""
    return domain.mesh if isinstance(domain, Ages) else domain


def ages_in(domain: Domain) -> Sequence[int | None]:
    """Return each age of a state; or a single None, if it has no ages."""
    return range(domain.last + 1) if isinstance(domain, Ages) else (None,)


def by_age(domain: Domain) -> list[slice]:
    """Return where each of `ages_in` lies among the cells of a state."""
    cells = mesh.cells if (mesh := mesh_in(domain)) else 1
    return [slice(age * cells, (age + 1) * cells) for age in range(len(ages_in(domain)))]


def with_twice_the_cells(domain: Domain) -> Domain:
    mesh = mesh_in(domain)
    finer = mesh and replace(mesh, cells=2 * mesh.cells)
    return replace(domain, mesh=finer) if isinstance(domain, Ages) else finer


class CellCounts(np.ndarray):
    """These numbers per cell remember their mesh, so that they can be carried over to another."""

    mesh: Mesh | None = None

    def __array_finalize__(self, source: object) -> None:
        mesh = getattr(source, "mesh", None)
        self.mesh = mesh if mesh and self.shape == (mesh.cells,) else None

    def __array_wrap__(
        self, array: Result, context: object = None, return_scalar: bool = False, /
    ) -> Result:
        # A total is a plain number, and a matrix a plain array.
        return cast(Result, on_mesh(array, self.mesh) if array.ndim else np.asarray(array)[()])

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return on_mesh, (np.array(self), self.mesh)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def on_mesh(numbers: Array, mesh: Domain) -> Array:
    """Return a state's numbers as users get them: remembering their mesh, or as `[age, cell]`."""
    if isinstance(mesh, Ages):
        return numbers.reshape(mesh.last + 1, -1) if mesh.mesh else numbers
    if mesh is None or numbers.shape != (mesh.cells,):
        return np.asarray(numbers)
    counts = numbers.view(CellCounts)
    counts.mesh = mesh
    return counts


def mesh_of(numbers: object) -> Mesh | None:
    return numbers.mesh if isinstance(numbers, CellCounts) else None


def carried_over(numbers: Array, old: Mesh, new: Mesh) -> tuple[Array, float]:
    """Return the same animals at the same masses on another mesh, and how many lie beyond its ends.

    Those are put in its end cells.
    """
    old_edges, new_edges = (np.linspace(m.lower, m.upper, m.cells + 1) for m in (old, new))
    lighter = np.interp(new_edges, old_edges, np.cumsum([0, *numbers]))
    beyond = lighter[0] + numbers.sum() - lighter[-1]
    return np.diff([0, *lighter[1:-1], numbers.sum()]).clip(min=0), float(beyond)


@lru_cache(maxsize=64)
def midpoints_of(domain: Domain) -> Array:
    """Return the size of each cell of a state, which is NaN without a trait.

    The array is read-only.
    """
    mesh = mesh_in(domain)
    midpoints = np.tile(np.nan if mesh is None else mesh.midpoints, len(ages_in(domain)))
    midpoints.flags.writeable = False
    return midpoints


def share_between(mesh: Mesh, low: float, high: float) -> Array:
    """Return how much of each cell lies between two sizes."""
    below = [np.clip((end - midpoints_of(mesh)) / mesh.width + 0.5, 0, 1) for end in (low, high)]
    return below[1] - below[0]


def summed(numbers: Array) -> Array:
    """Sum along the last axis. For many short rows, a product with ones is quicker than `sum`."""
    return np.vecdot(numbers, _ones(numbers.shape[-1]))


_ones = lru_cache(maxsize=64)(np.ones)


def mean_mass(numbers: Array, mesh: Domain) -> Array:
    """Return the mean mass along the last axis; NaN where there are no animals."""
    with np.errstate(invalid="ignore"):
        return np.vecdot(numbers, midpoints_of(mesh)) / summed(numbers)


def at_size(domain: Domain, cell: int, noun: str = "size") -> str:
    """Return where a cell lies, for a message: " at size 4 and age 2"."""
    parts = [f"{noun} {midpoints_of(domain)[cell]:g}"] if mesh_in(domain) else []
    if isinstance(domain, Ages):
        parts.append(f"age {cell // by_age(domain)[0].stop}")
    return f" at {' and '.join(parts)}" if parts else ""
