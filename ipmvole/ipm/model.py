"""The integral projection model of one phase."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice, whole_number
from ipmvole.errors import InputError, Note
from ipmvole.ipm import checks
from ipmvole.ipm.display import as_html, as_text
from ipmvole.ipm.kernel import EVICTIONS, Kernel, discretise, place_of
from ipmvole.ipm.mesh import STAGES, Mesh, Population, as_vector, mean_mass
from ipmvole.ipm.rates import VitalRates


@dataclass(frozen=True, eq=False, repr=False)
class IPM:
    """Juveniles and adults by mass, projected a step at a time by the midpoint rule.

    A value that does not exist for these rates is NaN, and `notes` says why.

    Attributes:
        eviction: "rescale" keeps every animal on the mesh; "none" lets them leave it.
        start: the population that `project` starts from by default.
        phase: a label for messages.
    """

    rates: VitalRates
    mesh: Mesh
    _: KW_ONLY
    eviction: Literal["rescale", "none"] = "rescale"
    start: Population | None = None
    phase: str | None = None

    def __post_init__(self) -> None:
        check_parts(self.rates, self.mesh, self.eviction, self.start, self.phase)

    @cached_property
    def _kernel(self) -> Kernel:
        return discretise(self.rates, self.mesh, self.eviction, self.phase)

    @cached_property
    def _finer(self) -> Kernel:
        mesh = replace(self.mesh, cells=2 * self.mesh.cells)
        return discretise(self.rates, mesh, self.eviction, self.phase)

    @property
    def growth_rate(self) -> float:
        """λ, the factor by which numbers change per step in the long run."""
        return self._kernel.stable.value

    @property
    def stable_distribution(self) -> Population:
        """The long-run share of the population in each cell; both stages together sum to 1."""
        return Population(*np.split(self._kernel.stable.vector, 2))

    @property
    def reproductive_value(self) -> Population:
        """What an animal in each cell adds to future numbers; 1 on average when stable."""
        return Population(*np.split(self._kernel.reproductive_value, 2))

    @property
    def adult_mass(self) -> float:
        """The mean mass of adults in the stable distribution."""
        return self._kernel.adult_mass

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """What is undefined, and whether the mesh is too narrow or too coarse."""
        kernel = self._kernel
        notes = [
            *checks.coarseness_notes(kernel, self.eviction, self.phase),
            *checks.eviction_notes(kernel, self.eviction, self.phase),
            *checks.doubling_notes(kernel, self._finer, self.phase),
        ]
        if reason := kernel.why_undefined():
            message = f"{place_of('mean adult mass', self.phase)}: undefined, because {reason}."
            notes.append(Note("warning", "undefined", message))
        return tuple(notes)

    def mesh_checks(self) -> pd.DataFrame:
        """One row: the shares evicted, and how results move when the cells are doubled."""
        row = {**checks.doubling(self._kernel, self._finer), **checks.evicted(self._kernel)}
        return pd.DataFrame([{"phase": self.phase, **row}])

    def kernel(self, part: Literal["whole", "survival", "recruitment"] = "whole") -> pd.DataFrame:
        """The projection matrix, from columns to rows, with labels such as "adult_40.4".

        After `.to_csv(path)`, R reads it with `as.matrix(read.csv(path, row.names = 1))`.
        """
        check_choice("part", part, ("whole", "survival", "recruitment"))
        matrix = self._kernel.survival_matrix() if part == "survival" else self._kernel.matrix()
        if part == "recruitment":
            matrix -= self._kernel.survival_matrix()
        digits = max(0, 2 - int(np.floor(np.log10(self.mesh.width))))
        masses = [np.format_float_positional(z, digits, trim="-") for z in self.mesh.midpoints]
        labels = [f"{stage}_{mass}" for stage in STAGES for mass in masses]
        return pd.DataFrame(matrix, index=labels, columns=labels)

    def project(self, steps: int, *, start: Population | None = None) -> pd.DataFrame:
        """A row per step from 0: `juveniles`, `adults`, `total`, `growth` and `adult_mass`.

        `growth` is the total over that of the step before.
        """
        steps = whole_number("steps", steps, least=0)
        start = self.start if start is None else start
        if start is None:
            raise InputError(
                f"{place_of('start', self.phase)}: there is no population to project. "
                "Give start=Population(juveniles, adults)."
            )
        vector = as_vector(start, self.mesh, place_of("start", self.phase))
        shares, growth = trajectory([self._kernel.matrix()] * steps, vector)
        juveniles, adults = np.split(shares, 2, axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.cumprod([vector.sum(), *np.nan_to_num(growth)])
            return pd.DataFrame(
                {
                    "step": np.arange(steps + 1),
                    "juveniles": total * juveniles.sum(axis=1),
                    "adults": total * adults.sum(axis=1),
                    "total": total,
                    "growth": [np.nan, *growth],
                    "adult_mass": mean_mass(adults, self.mesh),
                }
            )

    def _summary(self) -> tuple[str, pd.DataFrame, tuple[Note, ...]]:
        name = "IPM" if self.phase is None else f'IPM of phase "{self.phase}"'
        table = pd.DataFrame([{"lambda": self.growth_rate, "adult_mass": self.adult_mass}])
        return f"{name}, {describe_mesh(self.mesh)}", table, self.notes

    def __repr__(self) -> str:
        return as_text(*self._summary())

    def _repr_html_(self) -> str:
        return as_html(*self._summary())


def with_kernel(ipm: IPM, kernel: Kernel) -> IPM:
    """The IPM, told its kernel by a caller that has it already."""
    vars(ipm)["_kernel"] = kernel
    return ipm


def describe_mesh(mesh: Mesh) -> str:
    return f"{mesh.cells} cells from mass {mesh.lower:.4g} to {mesh.upper:.4g}"


def check_parts(
    rates: object, mesh: object, eviction: object, start: Population | None, phase: str | None
) -> None:
    if not isinstance(rates, VitalRates):
        raise InputError(f"{place_of('rates', phase)} is {rates!r:.60}. Give VitalRates(...).")
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh is {mesh!r:.60}. Give Mesh(lower, upper, cells).")
    check_choice("eviction", eviction, EVICTIONS)
    if start is not None:
        as_vector(start, mesh, place_of("start", phase))


def trajectory(matrices: list[Array], start: Array) -> tuple[Array, Array]:
    """The population's structure (summing to 1) at each step, and its growth over each step.

    Keeping size apart from structure lets a run of any length neither overflow nor underflow.
    Once no animal is left, the structure is 0 and growth is NaN.
    """
    shares = np.zeros((len(matrices) + 1, start.size))
    growth = np.full(len(matrices), np.nan)
    if start.sum() > 0:
        shares[0] = start / start.sum()
        for step, matrix in enumerate(matrices):
            following = matrix @ shares[step]
            growth[step] = following.sum()
            if growth[step] == 0:
                break
            shares[step + 1] = following / growth[step]
    return shares, growth
