"""The life cycle graph holds the states, the flows between them, and their places in a vector."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pandas.api.types import is_list_like

from ipmvole._types import Array
from ipmvole.arguments import is_number
from ipmvole.errors import InputError, IpmvoleWarning
from ipmvole.ipm.flows import Flow, Survive, check_joined, check_states
from ipmvole.ipm.functions import (
    Fixed,
    Kind,
    Rate,
    Rates,
    SizeDistribution,
    at_age,
    functions_of,
    ignores_trait,
    place_of,
)
from ipmvole.ipm.mesh import (
    Ages,
    Domain,
    Mesh,
    ages_in,
    at_size,
    by_age,
    carried_over,
    mean_mass,
    mesh_in,
    mesh_of,
    midpoints_of,
    on_mesh,
    with_twice_the_cells,
)
from ipmvole.messages import listing, nearest

Counts = Mapping[str, ArrayLike]
"""A population gives, by state, the number in each cell."""
_MOST_BEYOND = 0.01
MOST_CELLS = 10_000
"""A kernel with this many cells takes 800 MB. One with ages may have as many entries."""

# Results have a column for each state, or for each rate, beside these.
_NOT_STATES = ("step", "total", "growth")
NOT_RATES = ("before", "after", "response", "horizon", "value", "difference")


class Curve(NamedTuple):
    """A curve is a rate along the mesh of the states that use it.

    A Normal has two, its mean and SD.
    """

    label: str
    mesh: Domain


class Route(NamedTuple):
    """A route is the distribution that takes a flow from the cells of one mesh to those of another.

    Attributes:
        within: if given, only those who arrive between these sizes take this route.
    """

    size: str | None
    source: Domain
    target: Mesh | None
    within: tuple[float, float] | None = None


def sd_label(size: str) -> str:
    return f"{size}_sd"


def part_labels(size: str, distribution: SizeDistribution) -> dict[str, str]:
    """Return the label of each parameter's curve.

    A Normal uses the labels of the mean and SD, which every distribution has.
    """
    if distribution.form == "Normal":
        return {"mean": size, "sd": sd_label(size)}
    return {part: f"{size}_{part}" for part in distribution.parts}


@dataclass(frozen=True, eq=False)
class Graph:
    """A graph holds the states and flows of a life cycle, without any values for their rates.

    Attributes:
        cells: where each state lies in a population vector.
        routes: that of each flow.
        users: by rate and mesh, the states whose flows use it.
        sizes: the names of the rates that are distributions.
    """

    states: Mapping[str, Domain]
    flows: Sequence[Flow]
    cells: Mapping[str, slice] = field(init=False, repr=False)
    routes: tuple[Route, ...] = field(init=False, repr=False)
    users: Mapping[str, Mapping[Domain, list[str]]] = field(init=False, repr=False)
    sizes: frozenset[str] = field(init=False, repr=False)

    never_adult: ClassVar[str] = "no recruit survives to a state that reproduces"

    def __post_init__(self) -> None:
        check_states(self.states)
        check_joined(self.flows, self.states)
        cells, first = {}, 0
        _check_size(self.states)
        for state, domain in self.states.items():
            cells[state] = slice(first, first := first + by_age(domain)[-1].stop)
        users: dict[str, dict[Domain, list[str]]] = {}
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
        return Route(flow.size, self.states[flow.source], mesh_in(self.states[flow.target]))

    def _check_names(self) -> None:
        if not self.users:
            raise InputError("No flow uses a rate. Name them, as in lambda r: r.survival.")
        for flow in self.flows:
            if both := [name for name in flow.uses if name in self.sizes]:
                raise InputError(
                    f"{flow} computes with {listing(both)}, which is also the size of a flow. "
                    "A rate is a number or a distribution: give them different names."
                )
        taken = (*NOT_RATES, *map(sd_label, self.sizes))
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
    def noun(self) -> str:
        """Return the word by which messages call the trait."""
        return "size"

    @property
    def length(self) -> int:
        """Return the number of cells in all states together."""
        return max(cells.stop for cells in self.cells.values())

    @property
    def meshes(self) -> list[Mesh]:
        return [mesh for mesh in dict.fromkeys(map(mesh_in, self.states.values())) if mesh]

    @cached_property
    def has_ages(self) -> bool:
        return any(isinstance(domain, Ages) for domain in self.states.values())

    def moves(self, flow: Flow) -> list[tuple[slice, slice]]:
        """Pair the cells of each age in a flow's source with the cells that they reach in its
        target.

        Without ages there is one pair, of all the cells of each state.
        """
        source, target = self.states[flow.source], by_age(self.states[flow.target])
        older = isinstance(flow, Survive) and isinstance(source, Ages)
        return [
            (cells, target[min(age + 1, len(target) - 1) if older else 0])
            for age, cells in enumerate(by_age(source))
        ]

    @property
    def means(self) -> dict[str, str]:
        """Return the states whose mean trait is reported, by the name that it has in results."""
        return {f"{state}_mass": state for state, mesh in self.states.items() if mesh_in(mesh)}

    def describe_rate(self, name: str) -> tuple[str, Kind]:
        """Return what messages call a rate, and the values that it may take."""
        return name, "number"

    def at(self, mesh: Domain, cell: int) -> str:
        return at_size(mesh, cell, self.noun)

    def members(self, state: str) -> str:
        """Return what tables call the members of a state."""
        return state

    def why_empty(self, state: str) -> str:
        return f'the stable population has nobody in state "{state}"'

    def describe_meshes(self) -> str:
        described = [
            f"{mesh.cells} cells from {self.noun} {mesh.lower:.4g} to {mesh.upper:.4g}"
            for mesh in self.meshes
        ]
        oldest = max(len(ages_in(domain)) for domain in self.states.values())
        return (" and ".join(described) or "no mesh") + f", at {oldest} ages" * self.has_ages

    def curves(self, names: Iterable[str], *, with_sd: bool = False) -> list[Curve]:
        """Return a curve for each of these rates on each of its meshes, and then any SDs."""
        curves = [Curve(name, mesh) for name in names for mesh in self.users[name]]
        sds = (Curve(sd_label(name), mesh) for name, mesh in curves if name in self.sizes)
        return [*curves, *sds] if with_sd else curves

    def doubled(self) -> Self | None:
        """Return the same graph with twice the cells; None if that would be too large."""
        states = {state: with_twice_the_cells(domain) for state, domain in self.states.items()}
        return replace(self, states=states) if _entries(states) <= MOST_CELLS**2 else None

    def cell_labels(self) -> list[tuple[str, float]]:
        """Return the state and mass of each entry of a population vector."""
        return [
            (state, mass)
            for state, mesh in self.states.items()
            for mass in midpoints_of(mesh).tolist()
        ]

    def split(self, vectors: Array) -> dict[str, Array]:
        """Split arrays `[..., cell]` of a whole population into one for each state."""
        return {state: vectors[..., cells] for state, cells in self.cells.items()}

    def mean_masses(self, numbers: Mapping[str, Array]) -> dict[str, Array]:
        """Return the mean size in each state of `means`, from its numbers `[..., cell]`."""
        return {
            name: mean_mass(numbers[state], self.states[state])
            for name, state in self.means.items()
        }

    def vector(self, population: Counts, place: str) -> Array:
        """Check a population against the states and their meshes, and return it as one vector
        `[cell]`.
        """
        if not isinstance(population, Mapping) or set(population) != set(self.states):
            raise InputError(
                f"{place} is {population!r:.60}. Give a dict with the numbers in each of "
                f"{listing(self.states)}, and no other state."
            )
        return np.concatenate([self._by_age(population[s], s, place) for s in self.states])

    def population(self, vector: Array) -> Counts:
        """Turn a vector `[cell]` back into numbers by state, each of which remembers its mesh."""
        vector.flags.writeable = False
        return Fixed[ArrayLike](
            (state, on_mesh(part, mesh) if (mesh := self.states[state]) else float(part[0]))
            for state, part in self.split(vector).items()
        )

    def _by_age(self, given: Any, state: str, place: str) -> Array:
        if not isinstance(domain := self.states[state], Ages):
            return self._counts(given, state, place)
        ages = ages_in(domain)
        if not isinstance(given, Mapping) and is_list_like(given) and len(given) == len(ages):
            given = dict(zip(ages, given, strict=True))
        elif is_number(given) and given == 0:
            given = {}
        if not (isinstance(given, Mapping) and all(age in ages for age in given)):
            raise InputError(
                f'{place} has {given!r:.60} for "{state}", whose ages are 0 to {domain.last}. Give '
                "its numbers at every age, or a dict of those at some ages: {0: ..., 3: ...}."
            )
        parts = [self._counts(given.get(age, 0), state, f"{place}, age {age},") for age in ages]
        return np.concatenate(parts)

    def _counts(self, given: ArrayLike, state: str, place: str) -> Array:
        mesh, members = mesh_in(self.states[state]), self.members(state)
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
        """Check that there is a rate of the right kind for each name in the flows, and no other."""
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
            for domain, states in self.users[name].items():
                if not mesh_in(domain) and not _without_trait(rate, domain):
                    raise InputError(
                        f"{place} is a function of the trait, but state {listing(states)}, which "
                        f"uses it, has none. Give a number{' or a function of age' * bool(domain)}."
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


def _without_trait(rate: Rate, domain: Domain) -> bool:
    if isinstance(rate, SizeDistribution) and rate.is_increment:
        return False
    functions = functions_of(rate).values()
    return all(ignores_trait(at_age(one, age)) for one in functions for age in ages_in(domain))


def _entries(states: Mapping[str, Domain]) -> int:
    """Count the entries of the kernel, in which each cell can lead to those of one age in every
    state.
    """
    cells = [by_age(domain) for domain in states.values()]
    return sum(own[-1].stop for own in cells) * sum(own[0].stop for own in cells)


def _check_size(states: Mapping[str, Domain]) -> None:
    if (entries := _entries(states)) > MOST_CELLS**2:
        cells = sum(by_age(domain)[-1].stop for domain in states.values())
        raise InputError(
            f"The life cycle has {cells:,} cells, and its kernel would take {8e-9 * entries:.3g} "
            f"GB. The limit is {MOST_CELLS:,} cells in all states together, divided by the square "
            'root of the number of any ages. Use fewer cells, with integration="cdf" if growth is '
            "narrower than a cell."
        )
