"""The life cycle graph: states, the flows between them, and where each state lies in a vector."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ipmvole._types import Array
from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.ipm.flows import Flow, check_joined, check_states
from ipmvole.ipm.functions import (
    Fixed,
    Kind,
    Rate,
    Rates,
    SizeDistribution,
    ignores_trait,
    place_of,
)
from ipmvole.ipm.mesh import Mesh, at_size, carried_over, mean_mass, mesh_of, midpoints_of, on_mesh
from ipmvole.messages import listing, nearest

Counts = Mapping[str, ArrayLike]
"""A population: by state, the number in each cell."""
_MOST_BEYOND = 0.01

# Results have a column for each state, or for each rate, beside these.
_NOT_STATES = ("step", "total", "growth")
_NOT_RATES = ("before", "after", "response", "horizon", "value", "difference")


class Curve(NamedTuple):
    """A rate along the mesh of the states that use it. A distribution has two: mean and SD."""

    label: str
    mesh: Mesh | None


class Route(NamedTuple):
    """The distribution that takes a flow from the cells of one mesh to those of another.

    Attributes:
        within: if given, only those who arrive between these sizes take this route.
    """

    size: str | None
    source: Mesh | None
    target: Mesh | None
    within: tuple[float, float] | None = None


def sd_label(size: str) -> str:
    return f"{size}_sd"


def part_labels(size: str, distribution: SizeDistribution) -> dict[str, str]:
    """The label of each parameter's curve. Those of a Normal are the mean and SD that all have."""
    if distribution.form == "Normal":
        return {"mean": size, "sd": sd_label(size)}
    return {part: f"{size}_{part}" for part in distribution.parts}


@dataclass(frozen=True, eq=False)
class Graph:
    """States and flows, without any values.

    Attributes:
        cells: where each state lies in a population vector.
        routes: that of each flow.
        users: by rate and mesh, the states whose flows use it.
        sizes: the names of the rates that are distributions.
    """

    states: Mapping[str, Mesh | None]
    flows: Sequence[Flow]
    cells: Mapping[str, slice] = field(init=False, repr=False)
    routes: tuple[Route, ...] = field(init=False, repr=False)
    users: Mapping[str, Mapping[Mesh | None, list[str]]] = field(init=False, repr=False)
    sizes: frozenset[str] = field(init=False, repr=False)

    never_adult: ClassVar[str] = "no recruit survives to a state that reproduces"
    noun: ClassVar[str] = "size"
    """What messages call the trait."""

    def __post_init__(self) -> None:
        check_states(self.states)
        check_joined(self.flows, self.states)
        cells, first = {}, 0
        for state, mesh in self.states.items():
            cells[state] = slice(first, first := first + (mesh.cells if mesh else 1))
        users: dict[str, dict[Mesh | None, list[str]]] = {}
        for flow in self.flows:
            for name in (*flow.uses, *([] if flow.size is None else [flow.size])):
                states = users.setdefault(name, {}).setdefault(self.states[flow.source], [])
                if flow.source not in states:
                    states.append(flow.source)
        for name, value in {
            "states": MappingProxyType(dict(self.states)),
            "flows": tuple(self.flows),
            "cells": cells,
            "routes": tuple(map(self._route, self.flows)),
            "users": users,
            "sizes": frozenset(flow.size for flow in self.flows if flow.size is not None),
        }.items():
            object.__setattr__(self, name, value)
        self._check_names()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (dict(self.states), self.flows)

    def _route(self, flow: Flow) -> Route:
        return Route(flow.size, self.states[flow.source], self.states[flow.target])

    def _check_names(self) -> None:
        if not self.users:
            raise InputError("No flow uses a rate. Name them, as in lambda r: r.survival.")
        for flow in self.flows:
            if both := [name for name in flow.uses if name in self.sizes]:
                raise InputError(
                    f"{flow} computes with {listing(both)}, which is also the size of a flow. "
                    "A rate is a number or a distribution: give them different names."
                )
        taken = (*_NOT_RATES, *map(sd_label, self.sizes))
        for name in self.users:
            if not isinstance(name, str) or name in taken or ":" in name:
                raise InputError(
                    f"A rate cannot be called {name!r}: results use colons and {listing(taken)} "
                    "for other things. Rename it."
                )
        taken = (*_NOT_STATES, *self.means)
        if clash := [state for state in self.states if state in taken]:
            raise InputError(
                f"A state cannot be called {listing(clash)}: results use {listing(taken)} for "
                "other things. Rename it."
            )

    @property
    def length(self) -> int:
        """The number of cells in all states together."""
        return max(cells.stop for cells in self.cells.values())

    @property
    def meshes(self) -> list[Mesh]:
        return [mesh for mesh in dict.fromkeys(self.states.values()) if mesh]

    @property
    def means(self) -> dict[str, str]:
        """The states whose mean trait is reported, by the name that it has in results."""
        return {f"{state}_mass": state for state, mesh in self.states.items() if mesh}

    def describe_rate(self, name: str) -> tuple[str, Kind]:
        """What messages call a rate, and the values that it may take."""
        return name, "number"

    def at(self, mesh: Mesh | None, cell: int) -> str:
        return at_size(mesh, cell, self.noun)

    def members(self, state: str) -> str:
        """What tables call the members of a state."""
        return state

    def why_empty(self, state: str) -> str:
        return f'the stable population has nobody in state "{state}"'

    def describe_meshes(self) -> str:
        described = [
            f"{mesh.cells} cells from {self.noun} {mesh.lower:.4g} to {mesh.upper:.4g}"
            for mesh in self.meshes
        ]
        return " and ".join(described) or "no mesh"

    def curves(self, names: Iterable[str], *, with_sd: bool = False) -> list[Curve]:
        """Each of these rates on each mesh that it is used on; then, if asked for, the SDs."""
        curves = [Curve(name, mesh) for name in names for mesh in self.users[name]]
        sds = (Curve(sd_label(name), mesh) for name, mesh in curves if name in self.sizes)
        return [*curves, *sds] if with_sd else curves

    def doubled(self) -> Self:
        """The same graph with twice the cells."""
        states = {
            state: mesh and replace(mesh, cells=2 * mesh.cells)
            for state, mesh in self.states.items()
        }
        return replace(self, states=states)

    def cell_labels(self) -> list[tuple[str, float]]:
        """The state and mass of each entry of a population vector."""
        return [
            (state, mass)
            for state, mesh in self.states.items()
            for mass in midpoints_of(mesh).tolist()
        ]

    def split(self, vectors: Array) -> dict[str, Array]:
        """The last axis, cut into states."""
        return {state: vectors[..., cells] for state, cells in self.cells.items()}

    def mean_masses(self, numbers: Mapping[str, Array]) -> dict[str, Array]:
        """Each of `means`, from numbers by state and, on the last axis, cell."""
        return {
            name: mean_mass(numbers[state], mesh)
            for name, state in self.means.items()
            if (mesh := self.states[state])
        }

    def vector(self, population: Counts, place: str) -> Array:
        """A starting population, checked against the states and their meshes."""
        if not isinstance(population, Mapping) or set(population) != set(self.states):
            raise InputError(
                f"{place} is {population!r:.60}. Give a dict with the numbers in each of "
                f"{listing(self.states)}, and no other state."
            )
        return np.concatenate([self._counts(population[s], s, place) for s in self.states])

    def population(self, vector: Array) -> Counts:
        """The reverse of `vector`. Each state's numbers remember their mesh."""
        vector.flags.writeable = False
        return Fixed[ArrayLike](
            (state, on_mesh(part, mesh) if (mesh := self.states[state]) else float(part[0]))
            for state, part in self.split(vector).items()
        )

    def _counts(self, given: ArrayLike, state: str, place: str) -> Array:
        mesh, members = self.states[state], self.members(state)
        cells = mesh.cells if mesh else 1
        try:
            numbers = np.asarray(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{place} has {given!r:.60} for {members}. Give numbers.") from error
        if numbers.ndim == 0 and (cells == 1 or numbers == 0):
            numbers = np.full(cells, numbers)
        if numbers.shape != (cells,):
            raise InputError(
                f"{place} has {numbers.size} cells, but the mesh has {cells} for {members}. "
                "Make it on the same mesh, for example with Mesh.spread."
                if mesh
                else f'{place}: state "{state}" has no trait. Give one number for it.'
            )
        if not (numbers.min() >= 0 and numbers.max() < np.inf):
            wrong = ~(np.isfinite(numbers) & (numbers >= 0))
            raise InputError(
                f"{place} has {numbers[wrong][0]:g} {members}"
                f"{self.at(mesh, int(wrong.argmax()))}. Numbers must be finite and not negative."
            )
        if mesh and (old := mesh_of(given)) and old != mesh:
            numbers, beyond = carried_over(numbers, old, mesh)
            if beyond > _MOST_BEYOND * numbers.sum():
                warnings.warn(
                    f"{place} was made on another mesh, and {beyond / numbers.sum():.0%} of its "
                    f"{members} lie outside this one ({mesh.lower:.4g} to {mesh.upper:.4g}). They "
                    "were put in its end cells. Widen the mesh, or give another start.",
                    IpmvoleWarning,
                    stacklevel=2,
                )
        return numbers

    def check_rates(self, rates: Rates, phase: str | None) -> None:
        """That there is a rate of the right kind for each name in the flows, and no other."""
        if not isinstance(rates, Mapping):
            raise InputError(
                f"{place_of('rates', phase)} is {rates!r:.60}. Give a dict of "
                f"{listing(self.users)}."
            )
        if rates.keys() != self.users.keys():
            raise InputError(f"{place_of('rates', phase)}: {self._mismatch(rates)}")
        for name, rate in rates.items():
            place, spread = place_of(name, phase), isinstance(rate, SizeDistribution)
            if type(rate).__module__.startswith(("statsmodels.", "pygam.")):
                raise InputError(f"{place} is a regression. Give from_regression(it).")
            if spread != (name in self.sizes):
                remedy = (
                    "It is the size of a flow: give Normal(mean, sd) or another distribution."
                    if name in self.sizes
                    else "Flows compute with it: give a number or a function of the trait, such "
                    "as the .mean of a Normal. If it is a regression of a probability or a count, "
                    "fit it as binomial or Poisson: ols, and glm without a family, are Gaussian."
                )
                raise InputError(f"{place} is {rate!r:.60}. {remedy}")
            if isinstance(rate, SizeDistribution):
                labels = set(part_labels(name, rate).values()) - {name}
                if clash := sorted(labels & self.users.keys()):
                    raise InputError(
                        f"{place}: results call one of its parameters {listing(clash)}, which is "
                        "also a rate. Rename that rate."
                    )
            if None in self.users[name] and not _without_trait(rate):
                raise InputError(
                    f"{place} is a function of the trait, but state "
                    f"{listing(self.users[name][None])}, which uses it, has none. Give a number."
                )

    def _mismatch(self, rates: Rates) -> str:
        missing = [name for name in self.users if name not in rates]
        faults = []
        for name in missing:
            flow = next(flow for flow in self.flows if name in (*flow.uses, flow.size))
            faults.append(f'"{name}" is missing, which {flow} needs.')
        for name in (name for name in rates if name not in self.users):
            meant = nearest(str(name), missing, cutoff=0.5)
            hint = f'Did you mean "{meant}"?' if meant else "Remove it, or use it."
            faults.append(f'No flow uses "{name}". {hint}')
        return " ".join(faults)


def _without_trait(rate: Rate) -> bool:
    if isinstance(rate, SizeDistribution):
        return not rate.is_increment and all(map(ignores_trait, rate.parts.values()))
    return ignores_trait(rate)
