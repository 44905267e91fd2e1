"""An integral projection model projects the population under the rates of one phase."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field
from typing import Literal, get_args
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ipmvole._types import Array
from ipmvole.arguments import check_choice, whole_number
from ipmvole.display import as_html, as_text
from ipmvole.errors import InputError, IpmvoleWarning, Note
from ipmvole.ipm.flows import Flow, Reproduce, Survive
from ipmvole.ipm.functions import Fixed, Rates, place_of
from ipmvole.ipm.graph import Counts, Graph
from ipmvole.ipm.mesh import Ages, Domain, Mesh, ages_in, on_mesh
from ipmvole.ipm.solving import checks
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.ipm.solving.cells import Eviction, Integration
from ipmvole.ipm.solving.kernel import Kernel
from ipmvole.ipm.two_stages import Population, VitalRates, two_stages

_PARTS: dict[str, type[Flow]] = {"whole": Flow, "survival": Survive, "recruitment": Reproduce}

_WARNINGS: WeakKeyDictionary[Kernel, list[Note]] = WeakKeyDictionary()
"""This keeps the warnings of each kernel that has been asked for a number, so that it is checked
once.
"""


@dataclass(frozen=True, eq=False, repr=False)
class LifeCycleIPM:
    """This IPM projects a life cycle under the rates of one phase, a step at a time.

    A value that does not exist for these rates is NaN, and `notes` says why.

    Attributes:
        eviction: what becomes of those who would leave a mesh; see `LifeCycle.model`.
        integration: "midpoint" for densities at midpoints; "cdf" for probabilities of cells.
        start: the population that `project` starts from by default.
        phase: a label for messages.
    """

    rates: Rates
    _: KW_ONLY
    life_cycle: Graph
    eviction: Eviction = "rescale"
    integration: Integration = "midpoint"
    start: Counts | None = None
    phase: str | None = None
    _solved: InitVar[Kernel | None] = None
    _kernel: Kernel = field(init=False)

    def __post_init__(self, _solved: Kernel | None) -> None:
        self.life_cycle.check_rates(self.rates, self.phase)
        check_choice("eviction", self.eviction, get_args(Eviction))
        check_choice("integration", self.integration, get_args(Integration))
        if not isinstance(self.rates, VitalRates):
            object.__setattr__(self, "rates", Fixed(self.rates))
        if self.start is not None:
            vector = self.life_cycle.vector(self.start, place_of("start", self.phase))
            object.__setattr__(self, "start", self.life_cycle.population(vector))
        kernel = _solved or Kernel(
            self.life_cycle, self.rates, self.eviction, self.phase, self.integration
        )
        object.__setattr__(self, "_kernel", kernel)

    def _composite(self, kernel: Kernel, start: Counts | None) -> "LifeCycleIPM":
        """Return an IPM of this kind for a kernel that mixes phases, and is solved already."""
        return LifeCycleIPM(
            kernel.rates,
            life_cycle=self.life_cycle,
            eviction=self.eviction,
            integration=self.integration,
            start=start,
            _solved=kernel,
        )

    def _warn(self) -> None:
        """Issue the warnings of the quick checks, because a bare number cannot carry notes."""
        if self._kernel not in _WARNINGS:
            _WARNINGS[self._kernel] = [
                n for n in checks.quick_notes(self._kernel) if n.level == "warning"
            ]
        for note in _WARNINGS[self._kernel]:
            warnings.warn(note.message, IpmvoleWarning, stacklevel=3)

    @property
    def growth_rate(self) -> float:
        """Return λ, the factor by which numbers change per step in the long run.

        Warns if a mesh is too narrow or too coarse, or a rate is no function of one mass.
        """
        self._warn()
        return self._kernel.stable.value

    @property
    def stable_distribution(self) -> Mapping[str, Array]:
        """Return, by state, the long-run share of the population in each cell.

        Together they sum to 1.
        """
        graph = self.life_cycle
        shares = graph.split(self._kernel.stable.vector.copy())
        return {state: on_mesh(part, graph.states[state]) for state, part in shares.items()}

    @property
    def reproductive_value(self) -> Mapping[str, Array]:
        """Return, by state, what a member of each cell adds to future numbers.

        The stable mean is 1.
        """
        graph = self.life_cycle
        values = graph.split(self._kernel.reproductive_value.copy())
        return {s: np.asarray(on_mesh(part, graph.states[s])) for s, part in values.items()}

    @property
    def notes(self) -> tuple[Note, ...]:
        """Say what is undefined, and whether a mesh is too narrow or too coarse."""
        return (*checks.mesh_notes(self._kernel), *checks.undefined_notes(self._kernel))

    def mesh_checks(self) -> pd.DataFrame:
        """Return one row, with the columns that `PhaseModel.mesh_checks` describes."""
        return pd.DataFrame([{"phase": self.phase, **checks.mesh_checks(self._kernel)}])

    def kernel(self, part: Literal["whole", "survival", "recruitment"] = "whole") -> pd.DataFrame:
        """Return the projection matrix, from columns to rows, with labels such as "adult_40.4".

        The entries are per cell and not densities, so the cell width is already in them. After
        `.to_csv(path)`, R reads it with `as.matrix(read.csv(path, row.names = 1))`.

        Args:
            part: "whole" for the kernel K, "survival" for its part U that is survival and growth,
                or "recruitment" for the rest, B.
        """
        check_choice("part", part, _PARTS)
        labels = [
            label for state, mesh in self.life_cycle.states.items() for label in _named(state, mesh)
        ]
        return pd.DataFrame(self._kernel.matrix(_PARTS[part]), index=labels, columns=labels)

    def project(self, steps: int, *, start: Counts | None = None) -> pd.DataFrame:
        """Return a row for each step from 0, with the number in each state, `total`, `growth` and
        mean masses.

        `growth` is the total over that of the step before. The columns of an `IPM` are `step`,
        `juveniles`, `adults`, `total`, `growth` and `adult_mass`. Numbers beyond 10³⁰⁸ are
        infinite, while `growth` and the mean masses stay exact.
        """
        steps, graph = whole_number("steps", steps, least=0), self.life_cycle
        start = self.start if start is None else start
        if start is None:
            raise InputError(
                f"{place_of('start', self.phase)}: there is no population to project. Give start=, "
                f"with the numbers of {' and '.join(map(graph.members, graph.states))}."
            )
        vector = graph.vector(start, place_of("start", self.phase))
        shares, growth = trajectory([self._kernel.whole] * steps, vector)
        by_state = graph.split(shares)
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.cumprod([vector.sum(), *np.nan_to_num(growth)])
            return pd.DataFrame(
                {
                    "step": np.arange(steps + 1),
                    **{graph.members(s): total * part.sum(axis=1) for s, part in by_state.items()},
                    "total": total,
                    "growth": [np.nan, *growth],
                    **graph.mean_masses(by_state),
                }
            )

    def _summary(self) -> tuple[str, pd.DataFrame, tuple[Note, ...]]:
        name = "IPM" if self.phase is None else f'IPM of phase "{self.phase}"'
        table = pd.DataFrame([self._kernel.responses()])
        return f"{name}, {self.life_cycle.describe_meshes()}", table, self.notes

    def __repr__(self) -> str:
        return as_text(*self._summary())

    def _repr_html_(self) -> str:
        return as_html(*self._summary())


@dataclass(frozen=True, eq=False, repr=False)
class IPM(LifeCycleIPM):
    """This IPM projects juveniles and adults by mass, a step at a time.

    A value that does not exist for these rates is NaN, and `notes` says why.

    `model.ipm(phase)` gives one. λ and the stable distribution w are accepted only when Kw is
    within a share of 10⁻¹² of λw in every cell, which proves λ to that precision. Reducible,
    periodic and slowly converging kernels are handled, with LAPACK as the last resort. If two
    separate parts of a population grow equally fast, λ is still right, but there is no single
    stable distribution.

    Attributes:
        eviction: "rescale" keeps every animal on the mesh; "none" lets them leave it.
            `LifeCycle.model` describes the other choices, and `integration`.
        start: the population that `project` starts from by default.
        phase: a label for messages.
    """

    rates: VitalRates
    mesh: Mesh
    life_cycle: Graph = field(init=False)
    _trait_name: str = field(default="mass", kw_only=True)

    def __post_init__(self, _solved: Kernel | None) -> None:
        size = self.rates.adult_from if isinstance(self.rates, VitalRates) else None
        object.__setattr__(self, "life_cycle", two_stages(self.mesh, size, self._trait_name))
        super().__post_init__(_solved)

    def _composite(self, kernel: Kernel, start: Counts | None) -> "IPM":
        rates = self.rates.with_labelled(kernel.rates)
        return IPM(
            rates,
            self.mesh,
            eviction=self.eviction,
            integration=self.integration,
            start=start,
            _solved=kernel,
            _trait_name=self._trait_name,
        )

    @property
    def stable_distribution(self) -> Population:
        """Return the long-run share of the population in each cell. The stages sum to 1."""
        return Population(*super().stable_distribution.values())

    @property
    def reproductive_value(self) -> Population:
        """Return what an animal in each cell adds to future numbers. The stable mean is 1."""
        return Population(*super().reproductive_value.values())

    @property
    def adult_mass(self) -> float:
        """Return the stable mean mass of adults. This warns as `growth_rate` does."""
        self._warn()
        return self._kernel.responses()["adult_mass"]


def _named(state: str, mesh: Domain) -> list[str]:
    if isinstance(mesh, Ages):
        return [name for age in ages_in(mesh) for name in _named(f"{state}_age{age}", mesh.mesh)]
    if mesh is None:
        return [state]
    digits = max(0, 2 - int(np.floor(np.log10(mesh.width))))
    return [f"{state}_{np.format_float_positional(z, digits, trim='-')}" for z in mesh.midpoints]


def trajectory(matrices: Sequence[Blocks], start: Array) -> tuple[Array, Array]:
    """Project a population, and return its structure `[step, cell]` and its growth `[step]`.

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
