"""The article's life cycle has juveniles and adults on one mesh of masses, and seven rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.flows import Flow, Reproduce, Survive
from ipmvole.ipm.functions import Kind, MassFunction, Rate, Rates, SizeDistribution, place_of
from ipmvole.ipm.graph import Counts, Graph, Route
from ipmvole.ipm.mesh import Mesh, mesh_of, on_mesh

FUNCTIONS = {
    "Sj": "juvenile_survival",
    "Sa": "adult_survival",
    "G": "growth",
    "M": "maturation",
    "R": "reproduction",
    "F": "fecundity",
    "D": "recruit_mass",
}
"""Each vital rate has a label in tables and figures, and a name in code."""
_WITHOUT_M = tuple(label for label in FUNCTIONS if label != "M")


@dataclass(frozen=True)
class FromSize:
    """A juvenile is adult as soon as it grows to this size.

    This takes the place of a rate of maturation.
    """

    size: float


@dataclass(frozen=True, kw_only=True)
class VitalRates(Rates):
    """These are the seven rates of one phase, each a number or a function of an array of masses.

    They can be read by label too, as in `rates["Sj"]`.

    Attributes:
        juvenile_survival: Sj, the probability that a juvenile lives to the next step.
        adult_survival: Sa, the same for an adult.
        growth: G, a survivor's mass at the next step (not its gain), for both stages.
        maturation: M, the probability that a surviving juvenile is an adult at the next step.
            A model fitted where size alone defines stage holds that size here, and has no M.
        reproduction: R, the probability that an adult is reproductive.
        fecundity: F, recruits at the next step per reproductive adult.
        recruit_mass: D, the mass of a recruit, given that of its parent.
    """

    juvenile_survival: MassFunction
    adult_survival: MassFunction
    growth: SizeDistribution
    maturation: MassFunction | FromSize
    reproduction: MassFunction
    fecundity: MassFunction
    recruit_mass: SizeDistribution

    def __post_init__(self) -> None:
        for name in ("growth", "recruit_mass"):
            if not isinstance(getattr(self, name), SizeDistribution):
                raise InputError(
                    f"{name} is {getattr(self, name)!r}. It is a distribution of masses: "
                    "give Normal(mean, sd)."
                )

    @property
    def adult_from(self) -> float | None:
        """Return the size that defines an adult, if one does."""
        return self.maturation.size if isinstance(self.maturation, FromSize) else None

    def with_labelled(self, rates: Rates) -> "VitalRates":
        """Return a copy with these rates, given by label."""
        named: dict[str, Any] = {FUNCTIONS[label]: rate for label, rate in rates.items()}
        return replace(self, **named)

    def __getitem__(self, label: str) -> Rate:
        if isinstance(rate := getattr(self, FUNCTIONS[label]), FromSize):
            raise KeyError(label)
        return rate

    def __iter__(self) -> Iterator[str]:
        return iter(FUNCTIONS if self.adult_from is None else _WITHOUT_M)

    def __len__(self) -> int:
        return len(FUNCTIONS) - (self.adult_from is not None)


_FLOWS = (
    Survive("juvenile", "juvenile", lambda r: r.Sj * (1 - r.M), size="G"),
    Survive("juvenile", "adult", lambda r: r.Sj * r.M, size="G"),
    Survive("adult", "adult", lambda r: r.Sa, size="G"),
    Reproduce("adult", "juvenile", lambda r: r.R * r.F, size="D"),
)
_FLOWS_BY_SIZE = (
    Survive("juvenile", "juvenile", lambda r: r.Sj, size="G"),
    Survive("juvenile", "adult", lambda r: r.Sj, size="G"),
    *_FLOWS[2:],
)
_MEMBERS = {"juvenile": "juveniles", "adult": "adults"}


@dataclass(frozen=True, eq=False)
class Population(Mapping[str, Array]):
    """A population holds the number of juveniles and of adults in each cell of a mesh.

    They can be read by state too, as in `population["adult"]`.
    """

    juveniles: Array
    adults: Array

    # A mapping would compare its arrays, which has no single answer.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        for name in _MEMBERS.values():
            try:
                numbers = np.array(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                numbers = np.array(np.nan)
            if numbers.ndim != 1:
                raise InputError(
                    f"{name} must be one number for each cell of the mesh; Mesh.spread makes them."
                )
            numbers.flags.writeable = False
            object.__setattr__(self, name, on_mesh(numbers, mesh_of(getattr(self, name))))
        if self.juveniles.size != self.adults.size:
            raise InputError(
                f"The population has {self.juveniles.size} cells of juveniles but "
                f"{self.adults.size} of adults. Give both for every cell of the mesh."
            )

    @property
    def total(self) -> float:
        """Return the number of juveniles and adults together."""
        return float(self.juveniles.sum() + self.adults.sum())

    def __getitem__(self, state: str) -> Array:
        return getattr(self, _MEMBERS[state])

    def __iter__(self) -> Iterator[str]:
        return iter(_MEMBERS)

    def __len__(self) -> int:
        return len(_MEMBERS)

    def __repr__(self) -> str:
        return (
            f"Population({self.juveniles.sum():.4g} juveniles and {self.adults.sum():.4g} adults "
            f"in {self.adults.size} cells)"
        )


@dataclass(frozen=True, eq=False)
class TwoStages(Graph):
    """This is the graph of `VitalRates`, which knows what its rates and states mean.

    Attributes:
        adult_from: if given, juveniles mature by growing to this size, and not at a rate M.
        trait_name: what messages call the trait.
    """

    adult_from: float | None = None
    trait_name: str = "mass"

    never_adult: ClassVar[str] = "no juvenile survives to mature"

    def __reduce__(self) -> tuple[object, ...]:
        return two_stages, (self.meshes[0], self.adult_from, self.trait_name)

    @property
    def noun(self) -> str:
        return self.trait_name

    def _route(self, flow: Flow) -> Route:
        route, size = super()._route(flow), self.adult_from
        if size is None or flow.source == "adult":
            return route
        return route._replace(within=(size, np.inf) if flow.target == "adult" else (-np.inf, size))

    @property
    def means(self) -> dict[str, str]:
        return {"adult_mass": "adult"}

    def describe_rate(self, name: str) -> tuple[str, Kind]:
        if name in self.sizes:
            return FUNCTIONS[name], "number"
        return FUNCTIONS[name], "count" if name == "F" else "probability"

    def members(self, state: str) -> str:
        return _MEMBERS[state]

    def why_empty(self, state: str) -> str:
        return f"{self.never_adult}, so the stable population has no adults"

    def vector(self, population: Counts, place: str) -> Array:
        if not isinstance(population, Population):
            raise InputError(f"{place} is {population!r:.60}. Give Population(juveniles, adults).")
        return super().vector(population, place)

    def population(self, vector: Array) -> Population:
        return Population(*map(np.asanyarray, super().population(vector).values()))

    def check_rates(self, rates: Rates, phase: str | None) -> None:
        if not isinstance(rates, VitalRates):
            raise InputError(f"{place_of('rates', phase)} is {rates!r:.60}. Give VitalRates(...).")
        if rates.adult_from != self.adult_from:
            raise InputError(
                f"{place_of('maturation', phase)} is of another kind than that of the first phase. "
                "Where size defines stage, it must be the same size in every phase."
            )


def two_stages(mesh: Mesh, adult_from: float | None = None, trait_name: str = "mass") -> TwoStages:
    """Return the life cycle of juveniles and adults on this mesh."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh is {mesh!r:.60}. Give Mesh(lower, upper, cells).")
    return _cached_two_stages(mesh, adult_from, trait_name)


@lru_cache(maxsize=16)
def _cached_two_stages(mesh: Mesh, adult_from: float | None, trait_name: str) -> TwoStages:
    """Build each graph only once, because every draw of a model asks for the same one."""
    flows = _FLOWS if adult_from is None else _FLOWS_BY_SIZE
    return TwoStages(dict.fromkeys(_MEMBERS, mesh), flows, adult_from, trait_name)
