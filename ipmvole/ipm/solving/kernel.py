"""Evaluate the rates of one phase on the meshes of its life cycle, and build their matrix."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NoReturn, TypeGuard, cast

import numpy as np

from ipmvole._types import Array
from ipmvole.errors import InputError
from ipmvole.ipm.distributions import Normal
from ipmvole.ipm.flows import Flow, Survive
from ipmvole.ipm.functions import Rates, SizeDistribution, evaluate_by_age, place_of
from ipmvole.ipm.graph import Curve, Graph, Route, part_labels, sd_label
from ipmvole.ipm.mesh import (
    Domain,
    Mesh,
    ages_in,
    at_size,
    by_age,
    mesh_in,
    midpoints_of,
    share_between,
)
from ipmvole.ipm.solving.blocks import Blocks
from ipmvole.ipm.solving.cells import Eviction, Integration, cell_shares, law_shares
from ipmvole.ipm.solving.eigen import Dominant
from ipmvole.ipm.solving.laws import Law, NormalLaw
from ipmvole.messages import listing

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Arrival:
    """This is the distribution of size on `mesh`, for each cell that a flow may leave.

    Attributes:
        shares: the probability of each cell, `[to, from]`. It has one column only if the cell
            that is left makes no difference.
        whole, kept: `shares` is their product: the whole distribution, and the part of each cell
            that is within the route's sizes.
    """

    mesh: Mesh
    law: Law
    mean: Array
    sd: Array
    shares: Array
    whole: Array
    kept: Array | float = 1.0


def curve_values(
    graph: Graph,
    rates: Rates,
    phase: str | None,
    masses: Callable[[Mesh | None], Array] = midpoints_of,
) -> dict[Curve, Array]:
    """Return each rate's checked values at the `masses` of each mesh that it is used on.

    With ages, the values are those of each age in turn.
    A distribution has the mean and SD of the size on arrival and, unless Normal, its parameters.
    """
    found, noun = {}, graph.noun
    for name, mesh in graph.curves(rates):
        rate, mass, (title, kind) = rates[name], masses(mesh_in(mesh)), graph.describe_rate(name)
        place, evaluate = place_of(title, phase), partial(evaluate_by_age, noun=noun)
        if not mass.size:
            found[Curve(name, mesh)] = mass
        elif type(rate) is Normal:
            found[Curve(name, mesh)] = evaluate(rate.mean, mesh, mass, kind, f"{place}.mean")
            found[Curve(sd_label(name), mesh)] = evaluate(rate.sd, mesh, mass, "sd", f"{place}.sd")
        elif isinstance(rate, SizeDistribution):
            values = _distribution_values(name, rate, mesh, mass, place, noun)
            found |= {Curve(label, mesh): curve for label, curve in values.items()}
        else:
            found[Curve(name, mesh)] = evaluate(rate, mesh, mass, kind, place)
    return found


def _distribution_values(
    name: str, rate: SizeDistribution, domain: Domain, mass: Array, place: str, noun: str
) -> dict[str, Array]:
    parts = {
        part: evaluate_by_age(function, domain, mass, rate.kind(part), f"{place}.{part}", noun)
        for part, function in rate.parts.items()
    }
    mass = np.tile(mass, len(ages_in(domain)))
    if rate.form == "Normal":
        mean, sd, own = parts["mean"], parts["sd"], {}
    else:
        with np.errstate(all="ignore"):
            mean, sd = (moment + np.zeros(mass.size) for moment in rate.law(parts).moments())
        if not (valid := np.isfinite(mean + sd)).all():
            cell = int(valid.argmin())
            given = ", ".join(f"{part} = {values[cell]:.6g}" for part, values in parts.items())
            where = "" if np.isnan(mass[cell]) else f" at {noun} {mass[cell]:g}"
            raise InputError(
                f"{place}: there is no {rate.form} with {given}{where}. Check the range and scale "
                "of each parameter."
            )
        own = {label: parts[part] for part, label in part_labels(name, rate).items()}
    return {name: mean + mass if rate.is_increment else mean, sd_label(name): sd, **own}


def checked_amount(flow: Flow, values: Mapping[str, Array], mesh: Domain, place: str) -> Array:
    """Return a flow's amount from values whose last axis is the cell that it leaves."""
    with np.errstate(all="ignore"):
        amount = flow.amount(values)
    if amount.ndim == 0:
        amount = np.full(midpoints_of(mesh).size, amount)
    if amount.min() >= 0 and amount.max() < np.inf:
        return amount
    wrong = ~(np.isfinite(amount) & (amount >= -_ROUNDING))
    if wrong.any():
        raise InputError(
            f"{place} is {amount[wrong][0]:.6g}{at_size(mesh, np.argwhere(wrong)[0, -1])}, but "
            f"a flow must be finite and not negative. Check {listing(flow.uses) or 'its function'}."
        )
    return amount.clip(min=0)


def from_cells(shares: Array, cells: slice) -> Array:
    """Return the columns of `Arrival.shares` for these cells, or the one column that serves them
    all.
    """
    return shares if shares.shape[1] == 1 else shares[:, cells]


def _cuts(graph: Graph) -> tuple[list[slice], frozenset[int]]:
    """Return the `cuts` and the `middle` of the `Blocks` of a life cycle with ages."""
    cuts: list[slice] = []
    middle: set[int] = set()
    for state, domain in graph.states.items():
        first, ages = graph.cells[state].start, by_age(domain)
        middle.update(range(len(cuts) + 1, len(cuts) + len(ages) - 1))
        cuts += [slice(first + cells.start, first + cells.stop) for cells in ages]
    return cuts, frozenset(middle)


class Kernel:
    """A kernel does the numerical work on one phase's rates, each part once, when it is first
    needed.
    """

    def __init__(
        self,
        graph: Graph,
        rates: Rates,
        eviction: Eviction,
        phase: str | None,
        integration: Integration = "midpoint",
    ) -> None:
        self.graph, self.rates, self.eviction, self.phase = graph, rates, eviction, phase
        self.integration = integration

    @staticmethod
    def mixed(origins: Mapping[str, "Kernel"]) -> "Kernel":
        """Return the kernel that takes each rate from another, with the work already done on it."""
        first = next(iter(origins.values()))
        rates = {name: origin.rates[name] for name, origin in origins.items()}
        kernel = Kernel(first.graph, rates, first.eviction, None, first.integration)
        kernel.values = {c: origins[first.owners[c.label]].values[c] for c in first.values}
        kernel.arrivals = {
            route: origins[route.size].arrivals[route]
            for route in first.arrivals
            if route.size is not None
        }
        return kernel

    def __reduce__(self) -> tuple[object, ...]:
        # Workers can redo the work sooner than they can receive it.
        return Kernel, (self.graph, self.rates, self.eviction, self.phase, self.integration)

    @cached_property
    def values(self) -> dict[Curve, Array]:
        return curve_values(self.graph, self.rates, self.phase)

    @cached_property
    def distributions(self) -> dict[str, SizeDistribution]:
        return {size: cast(SizeDistribution, self.rates[size]) for size in self.graph.sizes}

    @cached_property
    def owners(self) -> dict[str, str]:
        """Return the rate that each label of `values` belongs to."""
        owners = {name: name for name in self.rates}
        for size, one in self.distributions.items():
            owners |= dict.fromkeys([sd_label(size), *part_labels(size, one).values()], size)
        return owners

    def inputs(self, names: Iterable[str]) -> list[Curve]:
        """Return the curves that can be changed one by one. The SDs of Normals come last."""
        first: list[Curve] = []
        last: list[Curve] = []
        for name, mesh in self.graph.curves(names):
            one = self.distributions.get(name)
            for label in part_labels(name, one).values() if one else [name]:
                (last if label == sd_label(name) else first).append(Curve(label, mesh))
        return first + last

    def values_for(self, flow: Flow) -> dict[str, Array]:
        mesh = self.graph.states[flow.source]
        return {name: self.values[Curve(name, mesh)] for name in flow.uses}

    @cached_property
    def amounts(self) -> list[Array]:
        """Return, for each flow, the arrivals per member of each cell that it leaves."""
        return [
            checked_amount(
                flow, self.values_for(flow), route.source, place_of(str(flow), self.phase)
            )
            for flow, route in zip(self.graph.flows, self.graph.routes, strict=True)
        ]

    @cached_property
    def arrivals(self) -> dict[Route, Arrival]:
        """Return the distribution of size for each route that ends in a state with a trait."""
        found = {}
        for route in dict.fromkeys(self.graph.routes):
            if route.size is not None and route.target:
                mean = self.values[Curve(route.size, route.source)]
                sd = self.values[Curve(sd_label(route.size), route.source)]
                law: Law = NormalLaw(mean, sd)
                if type(self.rates[route.size]) is not Normal:
                    law = self.law(route.size, route.source, self.values)
                shares = whole = self.on_cells(law, route.source, route.target)
                if (
                    not self.is_usual_normal(law)
                    and not (valid := np.isfinite(whole).all(axis=0)).all()
                ):
                    self._refuse_empty(route.size, route.source, route.target, int(valid.argmin()))
                kept: Array | float = 1.0
                if route.within:
                    kept = share_between(route.target, *route.within)[:, None]
                    shares = whole * kept
                found[route] = Arrival(route.target, law, mean, sd, shares, whole, kept)
        return found

    def law(self, size: str, source: Domain, values: Mapping[Curve, Array]) -> Law:
        """Return the distribution of size on arrival, given the values of its curves."""
        rate = self.distributions[size]
        if rate.form == "Normal":
            # The curve of its mean is that of the next size, even for an increment.
            return NormalLaw(values[Curve(size, source)], values[Curve(sd_label(size), source)])
        labels = part_labels(size, rate)
        law = rate.law({part: values[Curve(label, source)] for part, label in labels.items()})
        return law.shifted(midpoints_of(source)) if rate.is_increment else law

    def is_usual_normal(self, law: Law) -> TypeGuard[NormalLaw]:
        """Return whether this is a Normal under the midpoint rule, the usual case with formulas of
        its own.
        """
        usual = self.integration == "midpoint" and self.eviction in ("rescale", "none")
        return usual and isinstance(law, NormalLaw)

    def on_cells(self, law: Law, source: Domain, mesh: Mesh) -> Array:
        if self.is_usual_normal(law):
            return cell_shares(law.mean, law.sd, mesh, self.eviction)
        return law_shares(law, mesh, self.eviction, self.integration, len(ages_in(source)))

    def _refuse_empty(self, size: str, source: Domain, target: Mesh, cell: int) -> NoReturn:
        raise InputError(
            f"{place_of(self.graph.describe_rate(size)[0], self.phase)}"
            f"{self.graph.at(source, cell)} has no finite density on the mesh ({target.lower:g} to "
            f'{target.upper:g}) for eviction="{self.eviction}" to work with. Widen the mesh, or '
            'use eviction="ends".'
        )

    def shares(self, route: Route) -> Array:
        """Return the probabilities `[to, from]` of a route's cells, which are 1 for a state without
        a trait.
        """
        return self.arrivals[route].shares if route.target else np.ones((1, 1))

    def flows(self, kind: type[Flow] = Flow) -> list[tuple[Flow, Route, Array]]:
        """Return the flows of one kind, each with its route and amount."""
        every = zip(self.graph.flows, self.graph.routes, self.amounts, strict=True)
        return [(flow, route, amount) for flow, route, amount in every if isinstance(flow, kind)]

    def check_survival(self) -> None:
        for state, mesh in self.graph.states.items():
            leaving = [
                (flow, amount * self.shares(route).sum(axis=0) if route.within else amount)
                for flow, route, amount in self.flows(Survive)
                if flow.source == state
            ]
            total = np.sum([amount for _, amount in leaving], axis=0)
            if total.max() > 1 + _ROUNDING:
                names = dict.fromkeys(name for flow, _ in leaving for name in flow.uses)
                raise InputError(
                    f'{place_of("survival", self.phase)} from "{state}" adds up to '
                    f"{total.max():.13g}{self.graph.at(mesh, int(total.argmax()))}, over "
                    f"{' and '.join(str(flow) for flow, _ in leaving)}. It cannot exceed 1: check "
                    f"{listing(names) or 'their functions'}, or use Reproduce for new individuals."
                )

    def blocks(self, kind: type[Flow] = Flow, amounts: Sequence[Array] | None = None) -> Blocks:
        """Return the projection matrix, or the part of it that one kind of flow makes.

        `amounts` has one for every flow, in place of the kernel's own.
        """
        graph, parts = self.graph, dict[tuple[int, int], Array]()
        every = zip(graph.flows, graph.routes, amounts or self.amounts, strict=True)
        chosen = [(flow, route, amount) for flow, route, amount in every if isinstance(flow, kind)]
        if not graph.has_ages:
            matrix = np.zeros((graph.length, graph.length))
            for flow, route, amount in chosen:
                matrix[graph.cells[flow.target], graph.cells[flow.source]] += (
                    self.shares(route) * amount
                )
            return Blocks([slice(0, graph.length)], {(0, 0): matrix})
        cuts, middle = _cuts(graph)
        row_from = {cut.start: index for index, cut in enumerate(cuts)}
        for flow, route, amount in chosen:
            for source, target in graph.moves(flow):
                i = row_from[graph.cells[flow.target].start + target.start]
                j = row_from[graph.cells[flow.source].start + source.start]
                part = from_cells(self.shares(route), source) * amount[source]
                parts[i, j] = parts[i, j] + part if (i, j) in parts else part
        return Blocks(cuts, parts, middle)

    def matrix(self, kind: type[Flow] = Flow) -> Array:
        """Return the same as `blocks`, as an ordinary matrix `[to, from]`."""
        return self.blocks(kind).dense()

    @cached_property
    def whole(self) -> Blocks:
        """Return the `blocks` of all flows, which keep the work that has been done on them."""
        return self.blocks()

    @cached_property
    def stable(self) -> Dominant:
        return self.whole.dominant()

    @cached_property
    def reproductive_value(self) -> Array:
        """Return reproductive value `[cell]`, with a mean of 1 in the stable population, or else
        NaN.
        """
        left = self.whole.dominant(left=True).vector
        mean = left @ self.stable.vector
        return left / mean if mean > 0 else left * np.nan

    def responses(self) -> dict[str, float]:
        """Return λ, and the mean sizes in the stable population."""
        means = self.graph.mean_masses(self.graph.split(self.stable.vector))
        return {"lambda": self.stable.value} | {name: float(mean) for name, mean in means.items()}

    @cached_property
    def finer(self) -> "Kernel | None":
        """Return the kernel with twice the cells, unless that is too large."""
        if (graph := self.graph.doubled()) is None:
            return None
        return Kernel(graph, self.rates, self.eviction, self.phase, self.integration)

    def why_undefined(self, state: str | None = None) -> str:
        """Say why there is no stable distribution, or nobody of this state in it.

        Otherwise return "".
        """
        if self.stable.value == 0:
            return "the population dies out completely within a limited number of steps (λ = 0)"
        if not self.stable.defined:
            return (
                "separate parts of the population grow equally fast, so its long-run structure "
                "depends on where it starts"
            )
        if state is not None and not self.stable.vector[self.graph.cells[state]].any():
            return self.graph.why_empty(state)
        return ""
